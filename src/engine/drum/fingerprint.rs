//! One drum's part of the engine's fingerprint.

use std::hash::{Hash, Hasher};
use std::time::Duration;

use super::Drum;
use super::inhibit::StartGate;
use crate::engine::program::chart::Chart;
use crate::engine::program::formula::Formula;
use crate::engine::program::step::Entry;

impl Drum {
    /// Which delayed causes may start it.
    pub fn gate(&self) -> StartGate {
        self.gate
    }

    /// Feeds `hasher` all that decides what it will do, with instants counted from `now`.
    pub fn fingerprint(&self, now: Duration, chart: &Chart, hasher: &mut impl Hasher) {
        // Every field is named, so that a new one does not compile until it has a place.
        let Self {
            cycles: _,
            first_out: _,
            step,
            completion,
            passes,
            ramps,
            is_under_way,
            has_assigned,
            visit,
            is_done,
            has_no_way,
            awaits_route,
            awaits_guard,
            fault,
            parked,
            paused,
            mode,
            panel,
            gate,
            manual,
            reset_when,
            drive,
            time_and_mask,
            progress,
            in_step,
            dwell,
            towards_timeout,
            step_ends,
            fed,
            run_lapses,
            grace_ends,
            deadline,
        } = self;
        (step, completion, passes, ramps, is_under_way, has_assigned, visit, is_done).hash(hasher);
        (has_no_way, awaits_route, awaits_guard, fault, parked, paused, mode).hash(hasher);
        (panel, gate.guards(), reset_when, drive, time_and_mask, progress).hash(hasher);
        (manual.output(), manual.armed(), fed.map(|fed| now - fed)).hash(hasher);
        for instant in [*step_ends, *run_lapses, *grace_ends, *deadline, manual.ends()] {
            instant.map(|instant| instant.saturating_sub(now)).hash(hasher);
        }

        let step = chart.step(*step);
        let has_timeout = step.timeout.is_some() || step.options().timeout.is_some();
        let dwell = dwell.read(now);
        (in_step.read(now), has_timeout.then(|| towards_timeout.read(now))).hash(hasher);
        dwell.is_zero().hash(hasher);
        step.options().entries.iter().for_each(|entry| phase(entry, dwell).hash(hasher));
    }
}

/// The least dwell from which an entry would go on as it does from this one.
fn phase(entry: &Entry, dwell: Duration) -> Duration {
    if entry.times().any(|time| time.constant().is_none()) {
        return dwell;
    }
    let time = |time: &Option<Formula>| {
        let millis = time.as_ref().and_then(Formula::constant).unwrap_or(0.0);
        Duration::from_millis(millis.round() as u64)
    };
    let (after, period) = (time(&entry.after), time(&entry.period));
    match dwell.checked_sub(after) {
        Some(into) if !period.is_zero() => {
            after + Duration::from_nanos_u128(into.as_nanos() % period.as_nanos())
        }
        _ => dwell.min(after + time(&entry.length)),
    }
}
