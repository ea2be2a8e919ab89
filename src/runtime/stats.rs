//! Counts that any thread can add to without waiting.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// A number that only goes up.
#[derive(Debug, Default)]
pub struct Tally(AtomicU64);

impl Tally {
    /// Adds 1.
    pub fn increment(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    /// Adds `count`.
    pub fn add(&self, count: usize) {
        self.0.fetch_add(count as u64, Relaxed);
    }

    /// The count.
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// Durations, counted by size.
#[derive(Debug, Default)]
pub struct Histogram {
    /// One for each bound, and one for what is beyond them.
    buckets: [Tally; Self::BOUNDS_US.len() + 1],
    sum_ns: AtomicU64,
    max_ns: AtomicU64,
}

impl Histogram {
    /// The upper bound of each bucket, in microseconds.
    pub const BOUNDS_US: [u64; 11] =
        [50, 100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, 250_000];

    /// Counts one duration.
    pub fn record(&self, time: Duration) {
        let nanos = time.as_nanos() as u64;
        self.buckets[Self::BOUNDS_US.partition_point(|bound| bound * 1000 < nanos)].increment();
        self.sum_ns.fetch_add(nanos, Relaxed);
        self.max_ns.fetch_max(nanos, Relaxed);
    }

    /// How many fell in each bucket.
    pub fn counts(&self) -> impl Iterator<Item = u64> {
        self.buckets.iter().map(Tally::get)
    }

    /// All of them together.
    pub fn sum(&self) -> Duration {
        Duration::from_nanos(self.sum_ns.load(Relaxed))
    }

    /// The longest.
    pub fn max(&self) -> Duration {
        Duration::from_nanos(self.max_ns.load(Relaxed))
    }
}

/// What the service has done since it started.
#[derive(Debug, Default)]
pub struct Stats {
    /// How late each tick's scan was.
    pub tick_lateness: Histogram,
    /// How late each scan was that a step's time, a timeout or a watchdog called for.
    pub deadline_lateness: Histogram,
    /// Steps that ended too late to carry their time over.
    pub stalls: Tally,
    /// Faults, with code 1 first.
    pub faults: [Tally; 6],
    /// Modbus requests that only read.
    pub reads: Tally,
    /// Modbus requests to write.
    pub writes: Tally,
    /// Modbus exceptions, by code.
    pub exceptions: [Tally; 12],
    /// Modbus connections that were served.
    pub accepted: Tally,
    /// Those that were turned away.
    pub rejected: Tally,
    /// Those that the server closed.
    pub dropped: Tally,
    /// Whole good exchanges with devices.
    pub exchanges: Tally,
    /// Exchanges and connections that failed.
    pub failed_exchanges: Tally,
    /// Saves that reached the disk.
    pub saves: Tally,
    /// Saves that did not.
    pub failed_saves: Tally,
}
