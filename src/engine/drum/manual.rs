//! Testing one output of a parked drum, and when that is allowed.

use std::time::Duration;

use super::Drum;
use super::sensing::ConditionValues;
use super::status::Link;
use crate::engine::program::bank::Pattern;

/// How long a write of 1 keeps an output on.
const TEST_LASTS: Duration = Duration::from_secs(2);

/// The test that is under way, and those that may begin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Manual {
    /// The output, and when it lets go.
    test: Option<(usize, Duration)>,
    /// The outputs that have been written 0 since anything last ended a test of them.
    armed: Pattern,
}

impl Manual {
    pub fn output(self) -> Option<usize> {
        self.test.map(|(output, _)| output)
    }

    /// The pattern with only that output on.
    pub fn pattern(self) -> Pattern {
        self.output().map_or(Pattern::NONE, |output| Pattern::NONE.with(output, true))
    }

    pub fn ends(self) -> Option<Duration> {
        self.test.map(|(_, ends)| ends)
    }

    pub fn armed(self) -> Pattern {
        self.armed
    }

    /// Whether a write of 1 would begin a test of this output, or keep one going.
    pub fn is_armed(self, output: usize) -> bool {
        self.armed.is_on(output) || self.output() == Some(output)
    }

    /// Writes an output's test coil, and says whether that began or ended a test.
    /// One that begins ends any other.
    pub fn write(&mut self, output: usize, on: bool, now: Duration) -> bool {
        let was_on = self.output() == Some(output);
        self.armed = self.armed.with(output, !on);
        if on || was_on {
            self.test = on.then_some((output, now + TEST_LASTS));
        }
        on != was_on
    }

    /// Lets go if time is up. It forgets every test and write of 0 of an output that is not
    /// `allowed`. Returns the output whose test has ended.
    pub fn supervise(&mut self, allowed: Pattern, now: Duration) -> Option<usize> {
        self.armed = self.armed & allowed;
        let ended = self.test.take_if(|(output, ends)| !allowed.is_on(*output) || *ends <= now);
        ended.map(|(output, _)| output)
    }
}

impl Drum {
    /// What keeps any output from being tested, as the end of a sentence that begins with "while".
    pub fn obstacle_to_tests(
        &self,
        conditions: ConditionValues,
        devices: Link,
    ) -> Option<&'static str> {
        if self.fault.is_some() {
            Some("it has a fault")
        } else if !self.parked {
            Some("it is not parked: press Stop first")
        } else if conditions.stop {
            Some("its stop_when is true")
        } else if conditions.awaits_guard {
            Some("one of its guards is unknown")
        } else {
            (devices != Link::Online).then_some("one of its devices is offline")
        }
    }

    /// Whether a write of 1 would begin a test of this output, or keep one going.
    pub fn is_armed(&self, output: usize) -> bool {
        self.manual.is_armed(output)
    }

    /// Writes an output's test coil, and says whether that began or ended a test.
    pub fn write_test(&mut self, output: usize, on: bool, now: Duration) -> bool {
        self.manual.write(output, on, now)
    }

    /// Ends any test, as a reload does.
    pub fn end_test(&mut self) {
        self.manual = Manual::default();
    }
}
