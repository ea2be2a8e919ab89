//! When a device is sent `on_connect`.

use std::time::Duration;

use super::pace::backoff;
use crate::config::Greeting;

/// A device that stays offline is greeted ever more seldom, as some registers wear out.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// The first pause is as long as if it had failed this often.
const HEAD_START: u32 = 4;

#[derive(Clone, Debug, Default)]
pub struct Greeter {
    /// How many of the writes are done.
    done: usize,
    /// Whether the device has ever accepted them all.
    was_accepted: bool,
    /// How often they have been sent again since the last good exchange, and when they next may be.
    repeats: u32,
    idle_until: Duration,
}

impl Greeter {
    pub fn next(&self, all: &[Greeting]) -> Option<Greeting> {
        all.get(self.done).copied()
    }

    pub fn was_accepted(&self) -> bool {
        self.was_accepted
    }

    pub fn advance(&mut self, all: &[Greeting], now: Duration) {
        self.done += 1;
        if self.done == all.len() {
            self.was_accepted = true;
            self.begin_pause(now);
        }
    }

    pub fn restart(&mut self) {
        self.done = 0;
    }

    /// Begins a pause, and says when it ends.
    pub fn begin_pause(&mut self, now: Duration) -> Duration {
        self.repeats += 1;
        self.idle_until = now + backoff(HEAD_START + self.repeats, LONGEST_PAUSE);
        self.idle_until
    }

    /// Starts again, if it is done and has rested. A tripped watchdog may refuse all else until then.
    pub fn repeat(&mut self, all: &[Greeting], now: Duration) {
        if self.done >= all.len() && self.idle_until <= now {
            self.restart();
        }
    }

    /// There has been a good exchange.
    pub fn succeeded(&mut self) {
        self.repeats = 0;
        self.idle_until = Duration::ZERO;
    }
}
