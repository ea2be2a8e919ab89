//! The monotonic clock, with an alarm finer than tokio's whole milliseconds.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::time::{
    self, ClockId, Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec,
};

/// Time since the service started, and a kernel timer on the same clock.
#[derive(Debug)]
pub struct Clock {
    epoch: Duration,
    alarm: OwnedFd,
}

fn monotonic() -> Duration {
    Duration::try_from(time::clock_gettime(ClockId::Monotonic)).unwrap_or_default()
}

impl Clock {
    pub(super) fn new() -> io::Result<Self> {
        let alarm = time::timerfd_create(
            TimerfdClockId::Monotonic,
            TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC,
        )?;
        Ok(Self { epoch: monotonic(), alarm })
    }

    /// The present instant.
    pub fn now(&self) -> Duration {
        monotonic().saturating_sub(self.epoch)
    }

    /// Becomes readable when the alarm goes off.
    pub fn alarm(&self) -> BorrowedFd<'_> {
        self.alarm.as_fd()
    }

    pub(super) fn set_alarm(&self, at: Duration) {
        let Ok(it_value) = Timespec::try_from(self.epoch + at) else { return };
        let once = Itimerspec { it_interval: Timespec::default(), it_value };
        // This cannot fail for a valid time. If it did, the next tick would still run the scan.
        let _ = time::timerfd_settime(&self.alarm, TimerfdTimerFlags::ABSTIME, &once);
    }
}
