//! When an output may be tested.

use std::time::Duration;

use super::Drum;
use super::condition_values::ConditionValues;
use super::manual::Manual;
use super::status::Link;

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
