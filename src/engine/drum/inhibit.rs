//! Start inhibit: the reasons for which what a drum does may start no other.
//!
//! Each bit has a shadow, which is its value had nobody intervened in this instant. An inhibited
//! change reaches the bit and not its shadow, and a wired start needs a rising edge in both.

use crate::engine::memory::image::Permit;

/// Why a drum's changes are no start. Each quotes docs/behaviour.md.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inhibit {
    /// "Stop, Pause, a fault and Acknowledge are no new start, on this drum or any other."
    Intervention,
    /// "Nor are Reset, Jog and go-to."
    Command,
    /// "Nor is a restart, a reload or a device coming back."
    Initialising,
    /// "Nor is the end of a hold or of Reset."
    Release,
    /// "Nor is the Start coil turning off."
    StartDropped,
    /// "Nor is a new time, mask or preset."
    Setting,
    /// "Nor is the test of an output."
    OutputTest,
    /// "Nor is logic that goes on oscillating."
    Oscillation,
    /// "A change that is no new start cannot become one by passing through other drums." This one
    /// follows another rule in the shadow: it is held, say, only because a drum was stopped.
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
