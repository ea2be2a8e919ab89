//! One line's connection: when it is opened, and what its closing means.

use std::time::Duration;

use super::pace::backoff;

/// After this many brief connections in a row, hanging up is the module's habit, and no reboot.
const HABIT: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionState {
    /// It may be opened from this instant on.
    Closed(Duration),
    Opening,
    Open,
}

#[derive(Clone, Debug)]
pub struct Session {
    pub state: SessionState,
    opened: Duration,
    /// When the last reply came, or else when it was opened.
    pub heard: Duration,
    replies: u64,
    /// Attempts in a row that gave no reply.
    failures: u32,
    /// Connections in a row that the module closed after one reply, or one poll.
    brief: u32,
}

impl Session {
    pub fn new() -> Self {
        let never = Duration::ZERO;
        Self {
            state: SessionState::Closed(never),
            opened: never,
            heard: never,
            replies: 0,
            failures: 0,
            brief: 0,
        }
    }

    pub fn open(&mut self, now: Duration) {
        self.state = SessionState::Open;
        self.opened = now;
        self.heard = now;
        self.replies = 0;
    }

    pub fn hear(&mut self, now: Duration) {
        self.heard = now;
        self.failures = 0;
        self.replies += 1;
    }

    /// Whether this connection has had a reply. If so, its end is no failure.
    pub fn has_served(&self) -> bool {
        self.replies > 0
    }

    /// Ends the connection, or the attempt at one.
    pub fn close(&mut self, now: Duration, longest_pause: Duration) {
        self.failures += u32::from(!self.has_served());
        let pause =
            if self.has_served() { Duration::ZERO } else { backoff(self.failures, longest_pause) };
        self.state = SessionState::Closed(now + pause);
        self.replies = 0;
    }

    /// The module has hung up. Says whether that is just its habit.
    pub fn note_hang_up(&mut self, poll: Duration) -> bool {
        let is_brief = self.replies == 1 || (self.has_served() && self.heard - self.opened < poll);
        self.brief = if is_brief { HABIT.min(self.brief + 1) } else { 0 };
        self.brief == HABIT
    }
}
