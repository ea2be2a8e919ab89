//! A chart as text, for `check` and `status --watch`.

use unicode_width::UnicodeWidthStr;

use crate::engine::{Chart, MaskStyle, Pattern, StepNumber};
use crate::report::outline;
use crate::report::table::Table;
use crate::report::view::{self, Peg};

/// One step, with the settings to show for it.
pub struct StepRow {
    pub step: StepNumber,
    pub time_ms: u32,
    pub mask: Pattern,
}

/// The rows as a grid of pegs, with a mark at `current`.
pub fn table(chart: &Chart, rows: &[StepRow], current: Option<StepNumber>) -> String {
    let labels = chart.output_labels();
    let releases = chart.kind.mask_style() == Some(MaskStyle::Release);
    let mut table = Table::default();
    table.row(
        ["  step", "name", "time", "event", "timeout"]
            .into_iter()
            .chain(labels.iter().map(|(_, name)| name.as_str()))
            .chain(["◐", "set", "goes"]),
    );
    let mut any_masked = false;
    for row in rows {
        let step = chart.step(row.step);
        let peg = |(index, name): &(usize, String)| {
            let peg = view::peg(chart, step, row.mask, *index);
            any_masked |= peg == Peg::Masked;
            let peg = match peg {
                Peg::Off => "·",
                Peg::On => "●",
                Peg::Conditional => "◐",
                Peg::Masked => "⊘",
            };
            format!("{}{peg}", " ".repeat(name.width().saturating_sub(1) / 2))
        };
        let cells = [
            format!("{} {:>4}", if current == Some(row.step) { "▶" } else { " " }, row.step.get()),
            step.name.clone(),
            outline::time(step, row.time_ms).unwrap_or("-".into()),
            step.event.as_ref().map(|event| event.text.clone()).unwrap_or_default(),
            outline::timeout(step).unwrap_or_default(),
        ];
        table.row(cells.into_iter().chain(labels.iter().map(peg)).chain([
            outline::entries(chart, step),
            outline::settings(chart, step),
            outline::route(chart, step),
        ]));
    }
    let legend = match (any_masked, releases) {
        (false, _) => "",
        (true, true) => "  ⊘ is released by the step's mask\n",
        (true, false) => "  ⊘ is turned off by the step's mask\n",
    };
    format!("{}{legend}", table.without_empty_columns())
}
