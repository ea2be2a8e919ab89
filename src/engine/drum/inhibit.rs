//! Start inhibit: the reasons for which what a drum does may start no other.
//!
//! Each bit has a shadow, which is its value had nobody intervened in this instant. An inhibited
//! change reaches the bit and not its shadow, and a wired start needs a rising edge in both.
//!
//! A timer can also bring a start whose cause came before a Stop. [`StartGate`] keeps that out.

use super::sensing::ConditionValues;
use super::turn::Context;
use crate::engine::logic::causes::{DelayedCause, InstantNumber};
use crate::engine::memory::image::{Permit, View};
use crate::engine::program::condition::Condition;

/// Why a drum's changes are no start. docs/maintainers/rules.md lists them under "Starts".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inhibit {
    /// Stop, Pause, a fault or Acknowledge.
    Intervention,
    /// Reset, Jog or a go-to.
    Command,
    /// A restart, a reload or a device coming back.
    Initialising,
    /// The end of a hold or of Reset.
    Release,
    /// The Start coil has turned off.
    StartDropped,
    /// A new time, mask or preset.
    Setting,
    /// The test of an output.
    OutputTest,
    /// A hold for an unknown value.
    Unknown,
    /// Logic that goes on oscillating.
    Oscillation,
    /// A change that is no start must not become one by passing through another drum.
    /// This one follows another rule in the shadow: it is held, say, only because a drum was stopped.
    ShadowMode,
    /// The same, where it leaves its step by another way in the shadow, or not at all.
    ShadowExit,
    /// The same, where it has just moved, and only outside the shadow is it due to move again.
    ShadowDue,
    /// The same, where it plans a ramp from values that may differ in the shadow.
    ShadowRamp,
}

#[cfg(test)]
thread_local! {
    /// A test sets this to show that it is this very reason which keeps its drum parked.
    pub static IGNORED_INHIBIT: std::cell::Cell<Option<Inhibit>> = const { std::cell::Cell::new(None) };
}

impl Permit {
    /// This permit, withdrawn if the reason `applies`.
    #[must_use]
    pub(super) fn unless(self, reason: Inhibit, applies: bool) -> Self {
        if applies && reason.is_in_force() { Self::Inhibited } else { self }
    }
}

impl Inhibit {
    fn is_in_force(self) -> bool {
        #[cfg(test)]
        if IGNORED_INHIBIT.get() == Some(self) {
            return false;
        }
        true
    }
}

/// Which causes may start one drum, when a timer brings them later.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct StartGate {
    /// The last instant in which it was not free to start.
    barred_at: InstantNumber,
    /// The last in which Stop or Pause was pressed, or a fault was raised.
    stopped_at: InstantNumber,
    /// That of the change which last ended its `fault_when` or `stop_when`. A timer which that
    /// change began is an automatic restart, written on purpose.
    restart_at: InstantNumber,
    was_fault_true: bool,
    was_stop_true: bool,
}

impl StartGate {
    /// Whether the cause for which `condition` is true may start the drum.
    pub(super) fn admits(self, condition: Option<&Condition>, context: &Context<'_>) -> bool {
        let cause = context.causes.of_any(condition, context.reader(View::Actual));
        cause.is_none_or(|DelayedCause { instant, timer }| {
            instant > self.barred_at
                || (self.is_restart(instant)
                    && !context.influence.unrelated_timers.contains(&timer))
        })
    }

    fn is_restart(self, instant: InstantNumber) -> bool {
        instant == self.restart_at && instant > self.stopped_at
    }

    /// Cancels every start that is on its way.
    pub fn stop(&mut self, now: InstantNumber) {
        self.stopped_at = now;
        self.barred_at = now;
    }

    /// Follows the drum's guards in one turn. `has_fault` is as it was before that turn.
    pub(super) fn watch(
        &mut self,
        context: &Context<'_>,
        conditions: ConditionValues,
        has_fault: bool,
    ) {
        let now = context.causes.instant();
        let controls = &context.chart.controls;
        let ended_at = |guard: Option<&Condition>| {
            context.causes.of_any(guard, context.reader(View::Actual)).map_or(now, |it| it.instant)
        };
        if has_fault || conditions.stop || self.was_stop_true {
            self.barred_at = now;
        }
        if std::mem::replace(&mut self.was_fault_true, conditions.fault) && !conditions.fault {
            self.restart_at = ended_at(controls.fault.as_deref());
        }
        if std::mem::replace(&mut self.was_stop_true, conditions.stop) && !conditions.stop {
            let instant = ended_at(controls.stop.as_deref());
            // Closing a guard is no reason to restart after a fault that had another cause.
            self.restart_at = if has_fault && instant != self.restart_at { 0 } else { instant };
        }
    }

    /// All that it makes of a cause that came in `instant`.
    pub fn verdict(self, instant: InstantNumber) -> [bool; 3] {
        [instant > self.barred_at, instant > self.stopped_at, instant == self.restart_at]
    }

    /// All that it remembers but for instants.
    pub(super) fn guards(self) -> [bool; 2] {
        [self.was_fault_true, self.was_stop_true]
    }
}
