//! The scan loop: a tokio interval for the ticks, and a kernel timer for the deadlines between them.

use std::io;
use std::time::Duration;

use tokio::net::unix::pipe;
use tokio::time::{Interval, MissedTickBehavior, interval};

use crate::runtime::Controller;

/// The controller's alarm, as something to wait for. It is no pipe, but this is the one way to wait for
/// a descriptor in tokio that needs no `unsafe`.
pub struct Alarm(pipe::Receiver);

impl Alarm {
    pub fn new(controller: &Controller) -> io::Result<Self> {
        pipe::Receiver::from_owned_fd_unchecked(controller.clock.alarm().try_clone_to_owned()?)
            .map(Self)
    }
}

fn ticks(period: Duration) -> Interval {
    let mut ticks = interval(period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    ticks
}

/// Scans until it is dropped.
pub async fn run(controller: &Controller, Alarm(alarm): Alarm) {
    let mut tick = ticks(controller.config().service.scan);
    loop {
        tokio::select! {
            biased;
            Ok(()) = alarm.readable() => {
                // This only clears tokio's note of it. Each expiry is a new edge for epoll, read or not.
                let _ = alarm.try_io(|| Err::<(), _>(io::ErrorKind::WouldBlock.into()));
                controller.with(|_| ());
                // Steps that are all overdue set the alarm off again at once. Let the devices see each.
                tokio::task::yield_now().await;
            }
            due = tick.tick() => {
                controller.stats.tick_lateness.record(due.elapsed());
                controller.tick();
                let period = controller.config().service.scan;
                if period != tick.period() {
                    tick = ticks(period);
                }
            }
        }
    }
}
