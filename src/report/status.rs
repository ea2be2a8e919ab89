//! The status document: one drum at one instant. HTTP serves it, and the commands print from it.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{chart, wording};
use crate::config::syntax::name;
use crate::engine::{
    Chart, DeviceId, DrumId, Engine, Flag, Forecast, Mode, Pattern, Program, Purpose, Reasons,
    Signal, Source, Status, Value, Wiring,
};

/// All that the document needs of the engine. It is copied under the lock, and put into words after it.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub status: Status,
    pub reasons: Reasons,
    /// For each of its values.
    pub values: Vec<Option<f64>>,
    /// The devices that it uses, and that are offline or have never been read.
    pub silent: Vec<DeviceId>,
    /// What is behind each flag that `reasons` name.
    pub flags: Vec<String>,
    pub forecast: Option<Forecast>,
}

impl Sample {
    pub fn take(engine: &Engine, id: DrumId) -> Self {
        Self { forecast: engine.forecast(id), ..Self::without_forecast(engine, id) }
    }

    /// A forecast walks the whole chart, which is too slow for every drum in one hold of the engine.
    pub fn without_forecast(engine: &Engine, id: DrumId) -> Self {
        let reasons = engine.reasons(id);
        let devices = engine.program().chart(id).devices.iter().copied();
        Self {
            status: engine.status(id),
            flags: open_flags(engine, engine.program().chart(id), &reasons),
            reasons,
            forecast: None,
            values: engine.values(id),
            silent: devices.filter(|device| engine.is_silent(*device)).collect(),
        }
    }
}

/// The most flags that are opened for one drum.
const MOST_OPENED: usize = 4;

/// The terms and values of each flag that `reasons` name, and of each flag that those name in turn.
fn open_flags(engine: &Engine, chart: &Chart, reasons: &Reasons) -> Vec<String> {
    let Reasons { lacks, held_by, stopped_by, reset_by, faulted_by, .. } = reasons;
    let mut opened: Vec<(&Flag, String)> = Vec::new();
    while opened.len() < MOST_OPENED {
        let texts = [lacks, held_by, stopped_by, reset_by, faulted_by]
            .into_iter()
            .chain(opened.iter().map(|it| &it.1));
        let mut words =
            texts.flat_map(|text| text.split(|c: char| !name::is_name_char(c) && c != '.'));
        let is_new = |flag: &&Flag| flag.is_plain() && opened.iter().all(|it| it.0.bit != flag.bit);
        let named = |word: &str| {
            chart.flags.iter().filter(is_new).find(|it| it.name.eq_ignore_ascii_case(word))
        };
        let Some(flag) = words.find_map(named) else { break };
        drop(words);
        opened.push((flag, engine.explain(&flag.set)));
    }
    let sentence = |(flag, terms): (&Flag, String)| {
        let verb = if engine.level(Signal::Bit(flag.bit)) { "is on by" } else { "needs" };
        format!("{} {verb} {terms}", flag.name)
    };
    opened.into_iter().map(sentence).collect()
}

/// The JSON of `/api/drums` and `status --json`.
#[derive(Debug, Serialize)]
pub struct Overview {
    /// In file order.
    pub drums: Vec<DrumStatus>,
}

/// Names and their levels, in bit order.
pub type Bits = IndexMap<String, bool>;

/// One drum. docs/http.md explains the fields.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct DrumStatus {
    pub name: String,
    pub unit: u8,
    pub kind: String,
    pub state: String,
    pub why: String,
    pub because: Vec<String>,
    pub advice: String,
    pub first_out: Option<String>,
    pub testing: Option<String>,
    pub unknown: Vec<String>,
    pub undelivered: Vec<String>,
    pub offline: BTreeMap<String, String>,
    pub unavailable: BTreeMap<String, String>,
    pub step: u16,
    pub step_name: String,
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
    pub cycle_remaining_ms: Option<u64>,
    pub may_wait: bool,
    pub ends_at_ms: Option<i64>,
    pub cycles: u32,
    pub pass: u16,
    pub flags: Bits,
    pub values: IndexMap<String, serde_json::Value>,
    pub recipe: Option<String>,
    pub selected_recipe: Option<String>,
    pub outputs: Bits,
    pub inputs: Bits,
    pub masked: Vec<String>,
    /// The values as people read them, with their names and units. The JSON has only the numbers.
    #[serde(skip)]
    pub value_texts: Vec<String>,
}

impl DrumStatus {
    /// The status of the drum of `chart`, where `error_of` says what is wrong with a device.
    pub fn new(
        sample: &Sample,
        chart: &Chart,
        program: &Program,
        storage_failing: bool,
        error_of: impl Fn(&Wiring) -> String,
    ) -> Self {
        let Sample { status, reasons, .. } = sample;
        let silent: Vec<&Wiring> = sample.silent.iter().map(|id| program.device(*id)).collect();
        let is_unknown = |signal: &Signal| silent.iter().any(|it| it.informs.contains(signal));
        let is_undelivered = |signal: &Signal| silent.iter().any(|it| it.delivers.contains(signal));
        let blocked = reasons.blocked.iter();
        let step = chart.step(status.step);
        let labels = chart.output_labels();
        let masked = chart::masked(chart, chart.may_turn_on(step), status.mask);
        let masked = labels.iter().filter(|(index, _)| masked.is_on(*index) && !status.parked);
        let recipe = |index: usize| chart.recipes.all.get(index).map(|recipe| recipe.name.clone());
        let values = || chart.values.iter().zip(sample.values.iter().copied());
        Self {
            name: chart.name.clone(),
            unit: chart.unit.get(),
            kind: chart.kind.name().into(),
            state: status.state().name().into(),
            why: wording::why(status, reasons, chart, program),
            because: sample.flags.clone(),
            advice: wording::advice(status, reasons),
            first_out: Some(reasons.first_out.clone()).filter(|text| !text.is_empty()),
            testing: status.testing.map(|output| chart.outputs.label(output)),
            unknown: names(sensed(chart), is_unknown),
            undelivered: names(driven(chart), is_undelivered),
            offline: silent.iter().map(|device| (device.name.clone(), error_of(device))).collect(),
            unavailable: blocked
                .map(|&(button, why)| (button.name().into(), wording::blocked_reason(why, reasons)))
                .collect(),
            step: status.step.get(),
            step_name: step.name.clone(),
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
            cycle_remaining_ms: sample.forecast.map(|it| it.remaining_ms),
            may_wait: sample.forecast.is_some_and(|it| it.may_wait),
            ends_at_ms: None,
            cycles: status.cycles,
            pass: status.pass,
            flags: bits(chart.flags.iter().map(|flag| flag.name.clone()).enumerate(), status.flags),
            values: values()
                .map(|(value, number)| (value.name.clone(), to_json(value, number)))
                .collect(),
            recipe: status.recipes.and_then(|(active, _)| recipe(active)),
            selected_recipe: status.recipes.and_then(|(_, selected)| recipe(selected)),
            masked: masked.map(|(_, name)| name.clone()).collect(),
            outputs: bits(labels, status.outputs),
            inputs: bits(chart.inputs.labels(), status.inputs),
            value_texts: values()
                .map(|(value, number)| {
                    format!("{} {}", value.name, wording::value(Some(value), number))
                })
                .collect(),
        }
    }

    /// Why the bit or the value of this name cannot be relied on, if it cannot.
    pub fn unreliable(&self, name: &str) -> Option<String> {
        let lists = |names: &[String]| names.iter().any(|own| name::key(own) == name::key(name));
        let devices: Vec<&str> = self.offline.keys().map(String::as_str).collect();
        let state = if lists(&self.unknown) { "unknown" } else { "not delivered" };
        (lists(&self.unknown) || lists(&self.undelivered))
            .then(|| format!("{state}, as there is no answer from {}", devices.join(" and ")))
    }
}

/// The levels of some named bits, each given with its place.
pub fn bits(labels: impl IntoIterator<Item = (usize, String)>, levels: Pattern) -> Bits {
    labels.into_iter().map(|(index, name)| (name, levels.is_on(index))).collect()
}

fn to_json(value: &Value, number: Option<f64>) -> serde_json::Value {
    match value.source {
        Source::Counter(_) => json!(number.map(|number| number as u64)),
        Source::Switch(_) => json!(number.map(|number| number != 0.0)),
        _ => json!(number.map(|number| value.exported(number))),
    }
}

fn names<'a>(
    members: impl Iterator<Item = (&'a str, Signal)>,
    wanted: impl Fn(&Signal) -> bool,
) -> Vec<String> {
    members.filter(|(_, signal)| wanted(signal)).map(|(name, _)| name.to_owned()).collect()
}

fn values(chart: &Chart, purpose: Purpose) -> impl Iterator<Item = (&str, Signal)> {
    chart.values_of(purpose).iter().map(|value| (value.name.as_str(), Signal::Value(value.source)))
}

/// A drum's inputs, flags and readings.
fn sensed(chart: &Chart) -> impl Iterator<Item = (&str, Signal)> {
    let flags = chart.flags.iter().map(|flag| (flag.name.as_str(), Signal::Bit(flag.bit)));
    chart.inputs.signals().chain(flags).chain(values(chart, Purpose::Reading))
}

/// Its outputs and set points.
fn driven(chart: &Chart) -> impl Iterator<Item = (&str, Signal)> {
    chart.outputs.signals().chain(values(chart, Purpose::Setpoint))
}
