//! Why a drum moves or stands.

use crate::engine::{
    Chart, Coil, Fault, Mode, Pattern, Program, Reasons, Status, StepNumber, figures,
};

/// Everything that keeps a drum from moving, or else that it is running.
///
/// Where `reasons` say nothing, it names whole conditions. So it also serves a trace, and a client
/// that has only the drum's registers.
pub fn why(status: &Status, reasons: &Reasons, chart: &Chart, program: &Program) -> String {
    let halt = match status.fault {
        Some(code) => Some(fault(code, status.step, &reasons.first_out, chart, program)),
        None if status.is_done && (status.complete || reasons.stopped_by.is_empty()) => {
            Some("the cycle is done: Run begins the next".into())
        }
        None if !reasons.stopped_by.is_empty() => Some(format!("parked by {}", reasons.stopped_by)),
        None => status.parked.then(|| "parked until a new start".into()),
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
        _ if !undecided.is_empty() => return format!("held: {undecided}"),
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
