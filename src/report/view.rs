//! The JSON of `status --json` and `/api/drums`.

use serde::{Serialize, Serializer};
use serde_json::json;

use super::account::Account;
use super::wording;
use crate::engine::{Chart, MaskStyle, Mode, Pattern, Source, Status, Step, Value};

/// Every drum at one instant.
#[derive(Debug, Serialize)]
pub struct Overview<'a> {
    /// The drums, in file order.
    pub drums: Vec<DrumView<'a>>,
}

/// Names and their values, in bit order.
#[derive(Debug)]
pub struct Bits(pub Vec<(String, bool)>);

impl Bits {
    fn new(labels: Vec<(usize, String)>, values: Pattern) -> Self {
        Self(labels.into_iter().map(|(index, name)| (name, values.is_on(index))).collect())
    }

    /// The names of those that are on.
    pub fn on(&self) -> Vec<&str> {
        self.0.iter().filter(|(_, on)| *on).map(|(name, _)| name.as_str()).collect()
    }
}

impl Serialize for Bits {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, on)| (name, on)))
    }
}

/// Named numbers, each with its value if it has one.
#[derive(Debug)]
pub struct Values<'a>(pub Vec<(&'a Value, Option<f64>)>);

impl Values<'_> {
    /// Each name with its value and unit, for people.
    pub fn texts(&self) -> Vec<String> {
        self.0
            .iter()
            .map(|&(value, number)| {
                format!("{} {}", value.name, wording::value(Some(value), number))
            })
            .collect()
    }
}

impl Serialize for Values<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let json = |value: &Value, number: f64| match value.source {
            Source::Counter(_) => json!(number as u64),
            Source::Switch(_) => json!(number != 0.0),
            _ => json!(value.exported(number)),
        };
        serializer.collect_map(
            self.0.iter().map(|&(value, number)| (&value.name, number.map(|it| json(value, it)))),
        )
    }
}

/// One drum. docs/http.md explains the fields.
#[derive(Debug, Serialize)]
pub struct DrumView<'a> {
    pub name: &'a str,
    pub unit: u8,
    pub kind: &'static str,
    pub state: &'static str,
    #[serde(flatten)]
    pub account: Account,
    pub step: u16,
    pub step_name: &'a str,
    pub steps: usize,
    pub preset: u16,
    pub running: bool,
    pub waiting: bool,
    pub complete: bool,
    pub parked: bool,
    pub fault: u8,
    pub out_of_range: bool,
    pub storage_failing: bool,
    pub elapsed_ms: u32,
    pub remaining_ms: u32,
    pub dwell_ms: u32,
    pub cycles: u32,
    pub pass: u16,
    pub flags: Bits,
    pub values: Values<'a>,
    pub recipe: Option<&'a str>,
    pub selected_recipe: Option<&'a str>,
    pub outputs: Bits,
    pub inputs: Bits,
    pub masked: Vec<String>,
}

impl<'a> DrumView<'a> {
    /// The view of the drum of `chart`.
    pub fn new(
        status: &Status,
        values: &[Option<f64>],
        account: Account,
        chart: &'a Chart,
        storage_failing: bool,
    ) -> Self {
        let step = chart.step(status.step);
        let labels = chart.output_labels();
        let masked = masked(chart, chart.may_turn_on(step), status.mask);
        let masked = labels.iter().filter(|(index, _)| masked.is_on(*index) && !status.parked);
        let recipe = |index: usize| chart.recipes.all.get(index).map(|recipe| recipe.name.as_str());
        Self {
            name: &chart.name,
            unit: chart.unit.get(),
            kind: chart.kind.name(),
            state: status.state().name(),
            account,
            step: status.step.get(),
            step_name: &step.name,
            steps: chart.steps.len(),
            preset: status.preset.get(),
            running: status.mode.is_running(),
            waiting: status.mode == Mode::Waiting,
            complete: status.complete,
            parked: status.parked,
            fault: status.fault.map_or(0, |fault| fault as u8),
            out_of_range: status.out_of_range,
            storage_failing,
            elapsed_ms: status.elapsed_ms,
            remaining_ms: status.remaining_ms,
            dwell_ms: status.dwell_ms,
            cycles: status.cycles,
            pass: status.pass,
            recipe: status.recipes.and_then(|(active, _)| recipe(active)),
            selected_recipe: status.recipes.and_then(|(_, selected)| recipe(selected)),
            flags: Bits::new(
                chart.flags.iter().map(|it| it.name.clone()).enumerate().collect(),
                status.flags,
            ),
            values: Values(chart.values.iter().zip(values.iter().copied()).collect()),
            masked: masked.map(|(_, name)| name.clone()).collect(),
            outputs: Bits::new(labels, status.outputs),
            inputs: Bits::new(chart.inputs.labels(), status.inputs),
        }
    }
}

/// The outputs to which a step's mask makes a difference: those it turns off, or releases.
pub fn masked(chart: &Chart, pattern: Pattern, mask: Pattern) -> Pattern {
    if chart.kind.mask_style() == Some(MaskStyle::Release) { !mask } else { pattern & !mask }
}

/// What a step does with one output, as a chart shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peg {
    Off,
    On,
    /// It is on for some of the step, or on some condition.
    Conditional,
    /// The mask turns it off, or releases it.
    Masked,
}

/// The peg of output `index` in a step that has `mask`.
pub fn peg(chart: &Chart, step: &Step, mask: Pattern, index: usize) -> Peg {
    if masked(chart, chart.may_turn_on(step), mask).is_on(index) {
        Peg::Masked
    } else if step.pattern.is_on(index) {
        Peg::On
    } else if chart.may_turn_on(step).is_on(index) {
        Peg::Conditional
    } else {
        Peg::Off
    }
}
