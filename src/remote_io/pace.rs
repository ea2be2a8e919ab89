//! How long a device takes to answer, and pauses that grow.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

const REMEMBERED: usize = 16;
const FIRST_PAUSE: Duration = Duration::from_millis(10);

/// A device's latest times to answer, for each function.
#[derive(Clone, Debug, Default)]
pub struct Pace {
    times: BTreeMap<u8, VecDeque<Duration>>,
    /// How long the last reply took, if that was longer than usual. It may have slowed down for good.
    surprise: Duration,
}

impl Pace {
    pub fn note(&mut self, function: u8, took: Duration) {
        let is_surprise = self.usual(function).is_some_and(|usual| took > usual * 3 / 2);
        self.surprise = if is_surprise { took } else { Duration::ZERO };
        let times = self.times.entry(function).or_default();
        times.push_front(took);
        times.truncate(REMEMBERED);
    }

    /// The longest that it usually takes. One late reply among many says nothing.
    pub fn usual(&self, function: u8) -> Option<Duration> {
        let mut times: Vec<Duration> = self.times.get(&function)?.iter().copied().collect();
        times.sort_unstable();
        times.truncate(REMEMBERED - 1);
        times.pop()
    }

    /// How long its next reply may well take.
    pub fn expected(&self, function: u8) -> Duration {
        self.usual(function).unwrap_or_default().max(self.surprise) * 3 / 2
    }

    pub fn has_answered(&self) -> bool {
        !self.times.is_empty()
    }
}

/// The pause after this many failures in a row.
pub fn backoff(failures: u32, longest: Duration) -> Duration {
    FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(failures.saturating_sub(1))).min(longest)
}
