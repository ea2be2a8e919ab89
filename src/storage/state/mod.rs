//! Keeping retained state on disk, and when to save it. The saver has a thread of its own.

mod folder;
pub mod format;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tracing::{error, info};

pub use self::folder::{Folder, Found, OpenError};
use crate::engine::{Engine, Snapshot, earliest};
use crate::runtime::{Backlog, Controller, Storage};

/// The least time between two saves of position.
const POSITION: Duration = Duration::from_millis(100);
/// The time between saves while a step is timing. With the save itself, it stays under 1 s.
const TIMING: Duration = Duration::from_millis(800);
/// The time between tries while the disk fails.
const RETRY: Duration = Duration::from_millis(500);
/// The time between looks at whether the folder is still there.
const LOOK: Duration = Duration::from_secs(1);

/// Somewhere to keep state.
pub trait Disk {
    /// Returns once `snapshot` would survive a power cut.
    fn save(&mut self, snapshot: &Snapshot) -> io::Result<()>;

    /// Whether what was saved has been taken away.
    fn is_gone(&self) -> bool {
        false
    }
}

/// Saves a controller's state.
pub struct Saver<D> {
    controller: Arc<Controller>,
    disk: D,
    /// What a restart would find, if that is known to be good.
    on_disk: Option<Snapshot>,
    /// When the last save began.
    last: Option<Duration>,
    /// Whether time in step was passing then.
    timing: bool,
    /// What is wrong with the disk, as last logged.
    trouble: Option<String>,
}

impl<D: Disk> Saver<D> {
    /// A saver for a disk from which a restart would now get `on_disk`.
    pub fn new(controller: Arc<Controller>, disk: D, on_disk: Option<Snapshot>) -> Self {
        Self { controller, disk, on_disk, last: None, timing: false, trouble: None }
    }

    /// Saves until [`Storage::finish`], and says whether that last state reached the disk.
    pub fn run(mut self) -> bool {
        loop {
            let controller = Arc::clone(&self.controller);
            let backlog = controller.storage.take_when(LOOK, |backlog| self.wait(backlog));
            if self.disk.is_gone() {
                self.on_disk = None;
            } else if backlog.is_none() {
                continue;
            }
            if let Some(engine) = backlog.and_then(|backlog| backlog.last) {
                return self.save(&engine);
            }
            // Once halted, an engine shows its safe patterns, which are no part of its state.
            let copy = controller
                .with(|guard| (!guard.engine().is_halted()).then(|| guard.engine().clone()));
            match copy {
                Some(engine) => drop(self.save(&engine)),
                None => {
                    self.timing = false;
                    self.trouble = None;
                }
            }
        }
    }

    fn wait(&self, backlog: &Backlog) -> Option<Duration> {
        let after = |wanted: bool, gap: Duration| {
            wanted.then(|| self.last.map_or(Duration::ZERO, |last| last + gap))
        };
        let due = match self.trouble {
            _ if backlog.last.is_some() => Some(Duration::ZERO),
            Some(_) => after(true, RETRY),
            None if backlog.settings => Some(Duration::ZERO),
            None => earliest(after(backlog.position, POSITION), after(self.timing, TIMING)),
        };
        due.map(|due| due.saturating_sub(self.controller.clock.now()))
    }

    fn save(&mut self, engine: &Engine) -> bool {
        let controller = &self.controller;
        let began = controller.clock.now();
        let snapshot = engine.snapshot();
        self.timing = engine.is_timing_retentive();
        if self.trouble.is_none() && self.on_disk.as_ref() == Some(&snapshot) {
            self.last = Some(began);
            controller.storage.end(Some(engine.revision()), false);
            return true;
        }

        controller.storage.begin(began);
        let result = self.disk.save(&snapshot);
        let slow = controller.clock.now() - began > Storage::SAVE_TIMEOUT;
        let trouble = match &result {
            Ok(()) => slow.then(|| "a save took over 500 ms".to_owned()),
            Err(error) => Some(error.to_string()),
        };
        match result {
            Ok(()) => controller.stats.saves.increment(),
            Err(_) => controller.stats.failed_saves.increment(),
        }
        controller.storage.end(result.is_ok().then(|| engine.revision()), trouble.is_some());
        match &trouble {
            _ if trouble == self.trouble => {}
            Some(trouble) => error!("storage is failing, and saving will be retried: {trouble}"),
            None => info!("storage works again"),
        }
        self.last = Some(began);
        self.trouble = trouble;
        self.on_disk = result.is_ok().then_some(snapshot);
        result.is_ok()
    }
}
