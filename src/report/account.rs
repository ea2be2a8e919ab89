//! What only the service can say of a drum: exactly why it stands, and what cannot be relied on.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::wording;
use crate::config::syntax::name;
use crate::engine::{
    BlockedReason, Button, Chart, Coil, Command, DeviceId, DrumId, Engine, Mode, Order, Program,
    Purpose, Reasons, Signal, Status, Wiring,
};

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
