//! A run as rows, one for each drum at start-up and then one for each change, and what they show.

use std::io::{self, Write};
use std::time::Duration;

use unicode_width::UnicodeWidthStr;

use super::Observer;
use crate::config::Scope;
use crate::config::syntax::parser::Term;
use crate::config::syntax::printable;
use crate::engine::{
    Change, Chart, DrumId, Engine, Event, Mode, Pattern, Program, Reasons, Status, StepNumber,
};
use crate::report::{table, wording};

/// The least width of a column of `--show`.
const VALUE_WIDTH: usize = 9;

/// Finds the drums that need a row, where `K` is all that a row shows of one.
struct Changes<'a, K> {
    selection: &'a Selection,
    drums: Vec<Option<K>>,
    marks: Vec<Option<f64>>,
}

impl<'a, K: PartialEq> Changes<'a, K> {
    fn new(selection: &'a Selection, program: &Program) -> Self {
        Self { selection, drums: program.charts.iter().map(|_| None).collect(), marks: Vec::new() }
    }

    /// Those whose `key` has changed. If none has, and a shown value has, the first drum gets its row.
    fn take(&mut self, engine: &Engine, key: impl Fn(&Status) -> K) -> Vec<(DrumId, Status)> {
        let mut rows = Vec::new();
        for (id, _) in self.selection.drums(engine.program()) {
            let status = engine.status(id);
            let before = self.drums[id.index()].replace(key(&status));
            if before != self.drums[id.index()] {
                rows.push((id, status));
            }
        }
        if !self.selection.marks(engine).eq(self.marks.iter().copied()) {
            self.marks = self.selection.marks(engine).collect();
            let first = self.selection.drums(engine.program()).next().filter(|_| rows.is_empty());
            rows.extend(first.map(|(id, _)| (id, engine.status(id))));
        }
        rows
    }
}

/// Rows for programs. One is written when a drum's step, Complete or outputs change.
pub struct CsvTrace<'a, W> {
    out: W,
    changes: Changes<'a, (StepNumber, bool, Pattern)>,
}

impl<'a, W: Write> CsvTrace<'a, W> {
    /// Writes the header.
    pub fn new(mut out: W, program: &Program, selection: &'a Selection) -> io::Result<Self> {
        // A name is letters, digits, `_`, `.` and `-`, with a letter first: it needs no quotes and is no formula.
        let names: String = selection.shown.iter().map(|(name, _)| format!(",{name}")).collect();
        writeln!(out, "time_ms,drum,step,complete,outputs{names}")?;
        Ok(Self { out, changes: Changes::new(selection, program) })
    }
}

impl<W: Write> Observer for CsvTrace<'_, W> {
    fn scanned(&mut self, now: Duration, engine: &Engine) -> io::Result<()> {
        for (id, status) in self.changes.take(engine, |it| (it.step, it.complete, it.outputs)) {
            let name = &engine.program().chart(id).name;
            let complete = u8::from(status.complete);
            write!(
                self.out,
                "{},{name},{},{complete},{:#06X}",
                now.as_millis(),
                status.step,
                status.outputs.bits()
            )?;
            for cell in self.changes.selection.cells(engine, false) {
                write!(self.out, ",{cell}")?;
            }
            writeln!(self.out)?;
        }
        Ok(())
    }
}

/// Rows for people. These also show each change in why a drum moves or stands.
pub struct TextTrace<'a, W> {
    out: W,
    widths: Vec<usize>,
    changes: Changes<'a, Status>,
    /// Each drum with no devices, so that a hold is not put down to one that is online.
    unwired: Vec<Chart>,
    /// The drums that have entered a step since the last scan.
    entered: Vec<DrumId>,
}

/// A step, as `2 Fill`.
pub fn step_text(chart: &Chart, step: StepNumber) -> String {
    format!("{step} {}", printable(&chart.step(step).name)).trim_end().to_owned()
}

/// The names of these outputs, or a dash for none.
pub fn outputs_text(chart: &Chart, outputs: Pattern) -> String {
    let labels = chart.output_labels().into_iter();
    let on: Vec<String> =
        labels.filter(|(index, _)| outputs.is_on(*index)).map(|it| it.1).collect();
    if on.is_empty() { "-".into() } else { on.join(" ") }
}

/// An instant, as `0:01:20.000`.
pub fn time_text(now: Duration) -> String {
    let seconds = now.as_secs();
    format!(
        "{}:{:02}:{:02}.{:03}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60,
        now.subsec_millis()
    )
}

impl<'a, W: Write> TextTrace<'a, W> {
    /// Writes the header. Rows go out as they come, so the columns are sized from the charts.
    pub fn new(
        mut out: W,
        program: &Program,
        selection: &'a Selection,
        until: Duration,
    ) -> io::Result<Self> {
        let mut header = vec!["time", "drum", "step", "outputs on"];
        let mut widths: Vec<usize> = header.iter().map(|heading| heading.len()).collect();
        for (_, chart) in selection.drums(program) {
            for (number, step) in chart.numbered_steps() {
                let outputs = outputs_text(chart, chart.may_turn_on(step));
                let cells =
                    [time_text(until), chart.name.clone(), step_text(chart, number), outputs];
                for (width, cell) in widths.iter_mut().zip(cells) {
                    *width = cell.width().min(48).max(*width);
                }
            }
        }
        header.extend(selection.shown.iter().map(|(name, _)| name.as_str()).chain(["state"]));
        widths.extend(header[widths.len()..].iter().map(|name| name.width().max(VALUE_WIDTH)));
        writeln!(out, "{}", table::line(&header, &widths))?;
        let unwire = |chart: &Chart| Chart { devices: Vec::new(), ..chart.clone() };
        let unwired = program.charts.iter().map(unwire).collect();
        Ok(Self {
            out,
            widths,
            changes: Changes::new(selection, program),
            unwired,
            entered: Vec::new(),
        })
    }
}

impl<W: Write> Observer for TextTrace<'_, W> {
    fn happened(&mut self, event: Event) {
        if let Event::Drum(id, Change::Stepped(..)) = event {
            self.entered.push(id);
        }
    }
    fn scanned(&mut self, now: Duration, engine: &Engine) -> io::Result<()> {
        // A step that enters itself again changes nothing that a row shows. A cycle's end has its own row.
        for id in self.entered.drain(..).filter(|id| !engine.status(*id).complete) {
            self.changes.drums[id.index()] = None;
        }
        for (id, status) in self.changes.take(engine, Status::place_and_reason) {
            let chart = &self.unwired[id.index()];
            // One row covers the whole of a wait, in which the terms that are lacking may change. So
            // it names whole conditions.
            let mut reasons = Reasons::default();
            if engine.program().chart(id).devices.iter().any(|device| engine.is_silent(*device)) {
                reasons.offline = engine.reasons(id).offline;
            }
            let mut state = wording::why(&status, &reasons, chart, engine.program());
            if status.complete && status.mode != Mode::Complete {
                state = format!("cycle {} complete; {state}", status.cycles);
            }
            if status.pass > 0 {
                state = format!("pass {}; {state}", status.pass);
            }
            let mut cells = vec![
                time_text(now),
                chart.name.clone(),
                step_text(chart, status.step),
                outputs_text(chart, status.outputs),
            ];
            cells.extend(
                self.changes.selection.cells(engine, true).iter().map(|cell| printable(cell)),
            );
            cells.push(state);
            writeln!(self.out, "{}", table::line(&cells, &self.widths))?;
        }
        Ok(())
    }
}

/// `--drum` and `--show`
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// The one drum, or else all of them.
    pub drum: Option<DrumId>,
    /// Each name as it was given, with what it stands for.
    pub shown: Vec<(String, Term)>,
}

impl Selection {
    /// The selection of these names.
    pub fn new(program: &Program, drum: Option<&str>, names: &[String]) -> Result<Self, String> {
        let scope = Scope::of(program);
        let drum = drum.map(|name| scope.drum(name)).transpose()?;
        let term = |name: &String| Ok((name.trim().to_owned(), scope.shown(name.trim(), drum)?));
        Ok(Self { drum, shown: names.iter().map(term).collect::<Result<_, String>>()? })
    }

    /// The drums that it shows.
    pub fn drums<'p>(&self, program: &'p Program) -> impl Iterator<Item = (DrumId, &'p Chart)> {
        program.drums().filter(|(id, _)| self.drum.is_none_or(|only| only == *id))
    }

    /// Something for each name, that changes when it should have a row.
    pub(super) fn marks(&self, engine: &Engine) -> impl Iterator<Item = Option<f64>> {
        self.shown.iter().map(|(_, term)| match *term {
            Term::Signal(signal) => Some(engine.level(signal).into()),
            // A ramp makes no rows by itself.
            Term::Value(source, _) => {
                engine.segment(source).map(|it| it.end.1).or(engine.number(source))
            }
        })
    }

    /// The value of each name, with its unit if `for_people`.
    pub(super) fn cells(&self, engine: &Engine, for_people: bool) -> Vec<String> {
        let cell = |(_, term): &(String, Term)| match *term {
            Term::Signal(signal) => u8::from(engine.level(signal)).to_string(),
            Term::Value(source, _) => {
                let show = if for_people { wording::value } else { wording::figure };
                show(engine.program().value(source), engine.number(source))
            }
        };
        self.shown.iter().map(cell).collect()
    }
}
