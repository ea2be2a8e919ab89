//! What an operator can do about a drum that stands, and why a button would do nothing.

use crate::engine::{BlockedReason, Coil, Mode, Reasons, Status};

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
    } else if let Some(end) = reasons.undecided.strip_prefix("fault_when is unknown until ") {
        Some(format!("wait until {end}"))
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
