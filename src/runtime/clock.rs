//! The service's clocks.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use rustix::time::{
    self, ClockId, Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec,
};

/// Time since the service started, and a kernel timer on the same clock.
#[derive(Debug)]
pub struct Clock {
    epoch: Duration,
    alarm: OwnedFd,
    /// When a rehearsal began, and how many milliseconds it has played.
    rehearsed: Option<(SystemTime, AtomicU64)>,
}

fn monotonic() -> Duration {
    Duration::try_from(time::clock_gettime(ClockId::Monotonic)).unwrap_or_default()
}

impl Clock {
    pub(super) fn new(is_rehearsal: bool) -> io::Result<Self> {
        let alarm = time::timerfd_create(
            TimerfdClockId::Monotonic,
            TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC,
        )?;
        let rehearsed = is_rehearsal.then(|| (SystemTime::now(), AtomicU64::new(0)));
        Ok(Self { epoch: monotonic(), alarm, rehearsed })
    }

    /// The date and time that events bear. In a rehearsal it runs at the rehearsal's speed.
    pub fn wall(&self) -> SystemTime {
        match &self.rehearsed {
            Some((began, played)) => *began + Duration::from_millis(played.load(Relaxed)),
            None => SystemTime::now(),
        }
    }

    pub fn is_rehearsal(&self) -> bool {
        self.rehearsed.is_some()
    }

    pub(super) fn note_rehearsed(&self, now: Duration) {
        if let Some((_, played)) = &self.rehearsed {
            played.store(now.as_millis() as u64, Relaxed);
        }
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
