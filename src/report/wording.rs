//! States and values in words, as the log, the page and the command line give them: why a drum
//! stands, what an operator can do about it, and why a button would do nothing.

use std::time::Duration;

pub use super::events::Described;
use crate::engine::{
    BlockedReason, Chart, Coil, Fault, Mode, Pattern, Program, Reasons, Status, StepNumber, Value,
    figures,
};

/// Why a write did nothing.
pub const DRIVEN: &str = "a device, a rung or a drum drives it";

/// Why a drum stands that nothing keeps stopped.
pub const PARKED: &str = "parked until a new start";

/// "on" or "off".
pub fn on_off(on: bool) -> &'static str {
    if on { "on" } else { "off" }
}

/// "1 rung", "2 rungs".
pub fn count(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// "a, b and c".
pub fn list(names: &[&str]) -> String {
    match names {
        [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}

/// "60,000".
pub fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// Milliseconds as a duration: "1m30s".
pub fn millis(millis: u32) -> String {
    figures::duration(Duration::from_millis(millis.into())).to_string()
}

/// A mask, as far as the words of `width` outputs go: "0x00FF".
pub fn mask(mask: Pattern, width: usize) -> String {
    let words = (0..Pattern::words_for(width)).rev().map(|word| format!("{:04X}", mask.word(word)));
    format!("0x{}", words.collect::<String>())
}

/// A value for people, with its decimals and its unit.
pub fn value(value: Option<&Value>, number: Option<f64>) -> String {
    value.map_or("unknown".into(), |value| figures::number(value, number).to_string())
}

/// The same, for a number of which only its decimals and its unit are known.
pub fn with_unit(number: f64, decimals: u8, unit: &str) -> String {
    format!("{number:.*} {unit}", usize::from(decimals)).trim_end().into()
}

/// A value for programs: a bare number with all its digits, or nothing.
pub fn figure(value: Option<&Value>, number: Option<f64>) -> String {
    value.zip(number).map(|(value, number)| value.exported(number).to_string()).unwrap_or_default()
}

/// Everything that keeps a drum from moving, or else that it is running.
///
/// Where `reasons` say nothing, it names whole conditions. So it also serves a trace.
pub fn why(status: &Status, reasons: &Reasons, chart: &Chart, program: &Program) -> String {
    let halt = match status.fault {
        Some(code) => Some(fault(code, status.step, &reasons.first_out, chart, program)),
        None if status.is_done && (status.complete || reasons.stopped_by.is_empty()) => {
            Some("the cycle is done: Run begins the next".into())
        }
        None if !reasons.stopped_by.is_empty() => Some(format!("parked by {}", reasons.stopped_by)),
        None => status.parked.then(|| PARKED.into()),
    };
    let test = status.testing.map(|output| {
        let blocked = if status.outputs.is_on(output) { "" } else { ", which off_when keeps off" };
        format!("testing {}{blocked}", chart.outputs.label(output))
    });
    let resume = status.resumes_at.map(|step| {
        let needs_run = status.parked || status.paused || status.mode == Mode::Frozen;
        format!(
            "{} go on at step {}",
            if needs_run { "Run will" } else { "it will" },
            chart.step_label(step)
        )
    });
    let parts = [halt, test, mode(status, reasons, chart, program), resume, left_on(status, chart)];
    parts.into_iter().flatten().collect::<Vec<String>>().join("; ")
}

/// `exact`, unless it is empty.
fn or_else(exact: &str, general: impl FnOnce() -> String) -> String {
    if exact.is_empty() { general() } else { exact.to_owned() }
}

fn mode(status: &Status, reasons: &Reasons, chart: &Chart, program: &Program) -> Option<String> {
    let controls = &chart.controls;
    Some(match (status.mode, &controls.reset, &controls.start) {
        (Mode::Reset, Some(reset), _) if !status.coil(Coil::Reset) => {
            format!("in reset by {}", or_else(&reasons.reset_by, || reset.text.clone()))
        }
        (Mode::Reset, ..) => "in reset: the Reset coil is on".into(),
        (Mode::Held, ..) => held(status, reasons, chart, program),
        (Mode::Complete, ..) => "complete: Reset begins a new cycle".into(),
        (Mode::Faulted, ..) => return None,
        (Mode::Frozen, ..) if status.parked => return None,
        (Mode::Frozen, ..) if status.paused => "paused until a new start".into(),
        (Mode::Frozen, _, Some(start)) => format!("paused: Start is off, and so is {}", start.text),
        (Mode::Frozen, ..) => "paused: Start is off".into(),
        (Mode::Waiting, ..) => waiting(status, reasons, chart),
        (Mode::Timing, ..) => "running".into(),
    })
}

fn waiting(status: &Status, reasons: &Reasons, chart: &Chart) -> String {
    let step = chart.step(status.step);
    let whole = || {
        let mut ways: Vec<&str> = step.event.iter().map(|event| event.text.as_str()).collect();
        if ways.is_empty() {
            ways.extend(step.options().gotos.iter().map(|goto| goto.when.text.as_str()));
            ways.extend(step.options().on_timeout.map(|_| "its timeout"));
        }
        or_else(&ways.join(", or "), || "its event".into())
    };
    let lack = if status.has_no_way {
        "a step to go to: all that it leads to are skipped or blank".into()
    } else {
        or_else(&reasons.lacks, whole)
    };
    match reasons.timeout_left {
        Some(left) => format!("waiting for {lack}; times out in {}", figures::countdown(left)),
        None => format!("waiting for {lack}"),
    }
}

/// `device a is offline`, or `devices a and b are offline`.
fn clause(subject: &str, of_one: &str, of_several: &str) -> String {
    let are_several = subject.split(' ').next().is_some_and(|sort| sort.ends_with('s'));
    format!("{subject} {}", if are_several { of_several } else { of_one })
}

fn held(status: &Status, reasons: &Reasons, chart: &Chart, program: &Program) -> String {
    let Reasons { held_by, undecided, offline, valueless, .. } = reasons;
    let outage = clause(&or_else(offline, || devices(chart, program)), "is offline", "are offline");
    let (cause, end) = match (&chart.controls.hold, held_by.is_empty(), offline.is_empty()) {
        _ if status.lacks_reading => {
            let readings = or_else(valueless, || readings(chart, program));
            (format!("held: {}", clause(&readings, "has no value", "have no value")), "that comes")
        }
        (_, false, true) => return format!("held by {held_by}"),
        _ if let Some(it) = undecided => {
            return format!("held: {} is unknown until {}", it.name, it.known_when);
        }
        (_, false, false) => (format!("held by {held_by}, and as {outage}"), "that ends"),
        (Some(hold), true, true) if chart.devices.is_empty() => {
            return format!("held by {}", hold.text);
        }
        (Some(hold), true, true) => (format!("held by {}, or as {outage}", hold.text), "that ends"),
        _ => (format!("held: {outage}"), "the device comes"),
    };
    match &chart.controls.start {
        _ if status.parked || status.paused || status.complete => cause,
        _ if status.coil(Coil::Start) => format!("{cause}; it will run when {end}"),
        Some(start) => format!("{cause}; it will run when {end}, if {}", start.text),
        None => cause,
    }
}

/// The outputs of devices that are on although the drum is parked.
fn left_on(status: &Status, chart: &Chart) -> Option<String> {
    let left_on_by_stop = chart.left_on_by_stop.iter().take(Pattern::BITS).enumerate();
    let on = left_on_by_stop.filter(|(index, _)| status.left_on.is_on(*index));
    let names: Vec<&str> = on.map(|(_, output)| output.name.as_str()).collect();
    (!names.is_empty()).then(|| format!("still on at a device: {}", names.join(", ")))
}

fn devices(chart: &Chart, program: &Program) -> String {
    let names: Vec<&str> =
        chart.devices.iter().map(|&device| program.device(device).name.as_str()).collect();
    if names.is_empty() { "a device".into() } else { format!("device {}", names.join(" or ")) }
}

fn readings(chart: &Chart, program: &Program) -> String {
    let used = chart.readings_used.iter().filter_map(|&source| program.value(source));
    let names: Vec<&str> = used.map(|reading| reading.name.as_str()).collect();
    if names.is_empty() { "a reading".into() } else { format!("reading {}", names.join(" or ")) }
}

/// A fault, with its first out if that is known.
pub(super) fn fault(
    fault: Fault,
    step: StepNumber,
    first_out: &str,
    chart: &Chart,
    program: &Program,
) -> String {
    let condition = || chart.controls.fault.as_ref().map_or("fault_when", |it| &it.text).to_owned();
    match fault {
        Fault::Timeout if first_out.is_empty() => format!("step {step} timed out"),
        Fault::Timeout => format!("step {step} timed out waiting for {first_out}"),
        Fault::Watchdog => "the PLC heartbeat stopped".into(),
        Fault::Device => format!("{} went offline", or_else(first_out, || devices(chart, program))),
        Fault::Condition => format!("faulted on {}", or_else(first_out, condition)),
        Fault::Reading => {
            clause(&or_else(first_out, || readings(chart, program)), "was invalid", "were invalid")
        }
        Fault::State => "the retained state was unreadable".into(),
    }
}

/// What will get the drum going from here, in order. It is empty if the drum needs nothing.
pub fn advice(status: &Status, reasons: &Reasons) -> String {
    let mut steps: Vec<String> = Vec::new();
    let persists = reasons.blocked.iter().any(|(_, it)| *it == BlockedReason::FaultPersists);
    if persists || status.mode == Mode::Held {
        steps.extend(remedy(reasons));
    }
    if status.fault.is_some() {
        steps.push("press Acknowledge".into());
    }
    if status.coil(Coil::Reset) {
        steps.push("turn the Reset coil off".into());
    }
    let standing = [&reasons.stopped_by, &reasons.reset_by, &reasons.held_by];
    steps.extend(standing.into_iter().filter(|it| !it.is_empty()).map(|it| format!("clear {it}")));
    if status.complete && !status.mode.is_running() {
        steps.push("press Reset".into());
    }
    if status.parked || status.paused || status.mode == Mode::Frozen {
        steps.push("press Run".into());
    }
    steps.join(", then ").replace("then press Run", "then Run")
}

/// The first thing to mend, of those that keep a fault standing.
fn remedy(reasons: &Reasons) -> Option<String> {
    if !reasons.offline.is_empty() {
        Some(format!("bring {} online", reasons.offline))
    } else if !reasons.valueless.is_empty() {
        Some(format!("get a good value for {}", reasons.valueless))
    } else if let Some(guard) = reasons.undecided.as_ref().filter(|it| it.is_fault_when()) {
        Some(format!("wait until {}", guard.known_when))
    } else {
        (!reasons.faulted_by.is_empty()).then(|| format!("clear {}", reasons.faulted_by))
    }
}

/// Why a button would do nothing.
pub fn blocked_reason(blocked_reason: BlockedReason, reasons: &Reasons) -> String {
    match blocked_reason {
        BlockedReason::Faulted => "a fault stands, and must be acknowledged first".into(),
        BlockedReason::FaultPersists => {
            let remedy = remedy(reasons).unwrap_or("mend it".into());
            format!("the cause of the fault is still there: {remedy} first")
        }
        BlockedReason::Stopped => format!("the drum is kept stopped by {}", reasons.stopped_by),
        BlockedReason::Complete => "the cycle is complete, and Reset begins a new one".into(),
        BlockedReason::InReset => "the drum is in reset".into(),
        BlockedReason::Held => "the drum is held".into(),
        BlockedReason::NoWayOn => "every step that this one leads to is skipped or blank".into(),
        BlockedReason::WayUndecided => "it is not yet known which step comes next".into(),
        BlockedReason::NoJog => "this kind of drum has no Jog".into(),
    }
}
