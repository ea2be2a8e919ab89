//! Between those who change retained state and the thread that saves it. Nothing here waits for
//! the disk but [`Storage::synced`].

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tokio::sync::watch;

use super::SaveTicket;
use crate::engine::{Engine, Revision};

/// What is waiting to be saved.
#[derive(Debug, Default)]
pub struct Backlog {
    /// A client's reply is waiting.
    pub settings: bool,
    /// A drum has moved.
    pub position: bool,
    /// The service is stopping, and this is its last state.
    pub last: Option<Box<Engine>>,
}

/// How saving is going.
#[derive(Debug)]
pub struct Storage {
    backlog: Mutex<Backlog>,
    wake: Condvar,
    /// The last position that the backlog has been told of.
    position: AtomicU64,
    /// The revision of the settings on disk.
    synced: watch::Sender<u64>,
    failing: AtomicBool,
    /// When the save under way will have taken too long, in nanoseconds, or else `u64::MAX`.
    overdue: AtomicU64,
}

impl Storage {
    /// A save that takes longer than this counts as failing, and no reply waits longer for one.
    pub const SAVE_TIMEOUT: Duration = Duration::from_millis(500);

    /// For a service with a thread that saves.
    pub fn durable() -> Self {
        Self::with_synced(0)
    }

    /// For a service that saves nothing, so that no reply waits.
    pub fn volatile() -> Self {
        Self::with_synced(u64::MAX)
    }

    fn with_synced(revision: u64) -> Self {
        Self {
            backlog: Mutex::new(Backlog { position: true, ..Backlog::default() }),
            wake: Condvar::new(),
            position: AtomicU64::new(0),
            synced: watch::Sender::new(revision),
            failing: AtomicBool::new(false),
            overdue: AtomicU64::new(u64::MAX),
        }
    }

    /// Whether the last save failed or was slow, or the one under way is overdue.
    pub fn is_failing(&self, now: Duration) -> bool {
        self.failing.load(SeqCst) || self.is_stalled(now)
    }

    /// Whether the save under way is overdue.
    pub fn is_stalled(&self, now: Duration) -> bool {
        now.as_nanos() >= self.overdue.load(SeqCst).into()
    }

    /// Whether the reply to this write has to wait. It never waits for a disk that is failing.
    pub fn must_wait(&self, ticket: SaveTicket) -> bool {
        ticket.settings > 0 && *self.synced.borrow() < ticket.settings && !self.failing.load(SeqCst)
    }

    /// Waits until the write is on disk, or the disk has failed or taken too long.
    pub async fn synced(&self, ticket: SaveTicket) {
        let mut synced = self.synced.subscribe();
        let done =
            synced.wait_for(|synced| *synced >= ticket.settings || self.failing.load(SeqCst));
        if tokio::time::timeout(Self::SAVE_TIMEOUT, done).await.is_err() {
            self.failing.store(true, SeqCst);
            // The save may have ended at this very moment. Another will turn the bit off again.
            self.note_settings();
        }
    }

    pub(super) fn note_settings(&self) {
        self.backlog.lock().settings = true;
        self.wake.notify_one();
    }

    pub(super) fn note_position(&self, revision: u64) {
        if self.position.swap(revision, SeqCst) != revision
            && !std::mem::replace(&mut self.backlog.lock().position, true)
        {
            self.wake.notify_one();
        }
    }

    /// Asks for one last save, of `engine`.
    pub fn finish(&self, engine: Engine) {
        self.backlog.lock().last = Some(Box::new(engine));
        self.wake.notify_one();
    }

    /// For the saver: sleeps until `wait` says that the backlog is due, then takes it. `wait` gives
    /// how much longer to sleep, or `None` for until something changes. That ends after `longest`.
    pub fn take_when(
        &self,
        longest: Duration,
        wait: impl Fn(&Backlog) -> Option<Duration>,
    ) -> Option<Backlog> {
        let mut backlog = self.backlog.lock();
        loop {
            match wait(&backlog) {
                Some(Duration::ZERO) => return Some(std::mem::take(&mut backlog)),
                Some(time) => drop(self.wake.wait_for(&mut backlog, time)),
                None if self.wake.wait_for(&mut backlog, longest).timed_out() => return None,
                None => {}
            }
        }
    }

    /// For the saver: a save begins at `now`.
    pub fn begin(&self, now: Duration) {
        self.overdue.store((now + Self::SAVE_TIMEOUT).as_nanos() as u64, SeqCst);
    }

    /// For the saver: the save has ended, and has put this revision on disk if any.
    pub fn end(&self, saved: Option<Revision>, failing: bool) {
        self.failing.store(failing, SeqCst);
        self.overdue.store(u64::MAX, SeqCst);
        self.synced
            .send_modify(|synced| *synced = saved.map_or(*synced, |revision| revision.settings));
    }
}
