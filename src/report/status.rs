//! The JSON of `status --json` and `/api/drums`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize, Serializer};
use serde_json::json;

use super::wording;
use crate::config::syntax::name;
use crate::engine::{
    BlockedReason, Button, Chart, Coil, Command, DeviceId, DrumId, Engine, MaskStyle, Mode, Order,
    Pattern, Program, Purpose, Reasons, Signal, Source, Status, Step, Value, Wiring,
};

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

/// One drum at one instant. It is taken under the lock, and put into words after it.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub status: Status,
    pub reasons: Reasons,
    /// For each of its values.
    pub values: Vec<Option<f64>>,
    /// The devices that it uses, and that are offline or have never been read.
    pub silent: Vec<DeviceId>,
}

impl Sample {
    pub fn take(engine: &Engine, id: DrumId) -> Self {
        let devices = engine.program().chart(id).devices.iter().copied();
        Self {
            status: engine.status(id),
            reasons: engine.reasons(id),
            values: engine.values(id),
            silent: devices.filter(|device| engine.is_silent(*device)).collect(),
        }
    }
}

/// A drum in words. docs/http.md explains the fields.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Account {
    pub why: String,
    pub advice: String,
    pub first_out: Option<String>,
    pub testing: Option<String>,
    pub unknown: Vec<String>,
    pub undelivered: Vec<String>,
    pub offline: BTreeMap<String, String>,
    pub unavailable: BTreeMap<String, String>,
}

impl Account {
    /// The account of the drum of `chart`, where `trouble` says what is wrong with a device.
    pub fn new(
        sample: &Sample,
        chart: &Chart,
        program: &Program,
        trouble: impl Fn(&Wiring) -> String,
    ) -> Self {
        let Sample { status, reasons, .. } = sample;
        let silent: Vec<&Wiring> = sample.silent.iter().map(|id| program.device(*id)).collect();
        let is_unknown = |signal: &Signal| silent.iter().any(|it| it.informs.contains(signal));
        let is_undelivered = |signal: &Signal| silent.iter().any(|it| it.delivers.contains(signal));
        Self {
            why: wording::why(status, reasons, chart, program),
            advice: wording::advice(status, reasons),
            first_out: Some(reasons.first_out.clone()).filter(|text| !text.is_empty()),
            testing: status.testing.map(|output| chart.outputs.label(output)),
            unknown: names(sensed(chart), is_unknown),
            undelivered: names(driven(chart), is_undelivered),
            offline: silent.iter().map(|device| (device.name.clone(), trouble(device))).collect(),
            unavailable: unavailable(reasons),
        }
    }

    /// Why `command` could do nothing now, if it presses a button or turns on that button's coil.
    pub fn blocked_reason(&self, command: Command) -> Option<&str> {
        let button = match command {
            Command::Drum(_, Order::Press(button)) => button,
            Command::Drum(_, Order::Coil(Coil::Start, true)) => Button::Run,
            Command::Drum(_, Order::Coil(Coil::Jog, true)) => Button::Jog,
            Command::Drum(_, Order::Coil(Coil::Acknowledge, true)) => Button::Acknowledge,
            _ => return None,
        };
        self.unavailable.get(command_name(button)).map(String::as_str)
    }

    /// Why the bit or the value of this name cannot be relied on, if it cannot.
    pub fn doubt(&self, name: &str) -> Option<String> {
        let lists = |names: &[String]| names.iter().any(|own| name::key(own) == name::key(name));
        let devices: Vec<&str> = self.offline.keys().map(String::as_str).collect();
        let doubt = if lists(&self.unknown) { "unknown" } else { "not delivered" };
        (lists(&self.unknown) || lists(&self.undelivered))
            .then(|| format!("{doubt}, as there is no answer from {}", devices.join(" and ")))
    }

    /// As much as a drum's registers show, which is all that an older service gives.
    pub fn of_registers(status: &Status, chart: &Chart, program: &Program) -> Self {
        let blocked = match status.mode {
            _ if status.fault.is_some() => {
                vec![(Button::Run, BlockedReason::Faulted), (Button::Jog, BlockedReason::Faulted)]
            }
            Mode::Reset => vec![(Button::Jog, BlockedReason::InReset)],
            Mode::Held => vec![(Button::Jog, BlockedReason::Held)],
            Mode::Complete => vec![(Button::Jog, BlockedReason::Complete)],
            _ => Vec::new(),
        };
        let reasons = Reasons { blocked, ..Reasons::default() };
        Self {
            unavailable: unavailable(&reasons),
            why: wording::why(status, &reasons, chart, program),
            advice: wording::advice(status, &reasons),
            ..Self::default()
        }
    }
}

/// The word for a button on the command line and in a route.
pub fn command_name(button: Button) -> &'static str {
    match button {
        Button::Run => "start",
        Button::Stop => "stop",
        Button::Pause => "pause",
        Button::Acknowledge => "ack",
        Button::Jog => "jog",
        Button::Reset => "reset",
    }
}

fn unavailable(reasons: &Reasons) -> BTreeMap<String, String> {
    let worded = |&(button, blocked_reason): &(Button, BlockedReason)| {
        (command_name(button).to_owned(), wording::blocked_reason(blocked_reason, reasons))
    };
    reasons.blocked.iter().map(worded).collect()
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
