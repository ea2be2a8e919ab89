//! What a drum remembers of its set points. This is part of the state file.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::engine::logic::segment::Segment;
use crate::engine::program::value::{Real, Value};

/// What a drum remembers of one set point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct RampState {
    /// What the step before was giving, unless that was the safe value.
    pub(super) before: Option<Real>,
    /// The current step's ramp, once it has started.
    pub(super) ramp: Option<Slope>,
}

/// A ramp, by time in step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Slope {
    pub(super) from: Real,
    pub(super) to: Real,
    pub(super) begins_ns: u64,
    pub(super) ends_ns: u64,
    /// The rate, or else the step's time, for which it was planned.
    pub(super) pace: Real,
}

impl Slope {
    pub(super) fn segment(self, setpoint: &Value) -> Segment {
        Segment {
            start: (Duration::from_nanos(self.begins_ns), self.from.0),
            end: (Duration::from_nanos(self.ends_ns), self.to.0),
            range: setpoint.range,
        }
    }
}
