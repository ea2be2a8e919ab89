//! Retention at start-up and at the end.

use std::io;
use std::sync::Arc;

use tracing::{info, warn};

use super::Error;
use crate::config::{Config, ServiceSettings};
use crate::engine::{Engine, Note, Snapshot};
use crate::map::edits;
use crate::report::wording;
use crate::runtime::Controller;
use crate::runtime::threads::Background;
use crate::storage::state::{Folder, Found, OpenError, Saver};

/// A locked state folder whose state has been taken up.
pub struct Restored {
    folder: Folder,
    on_disk: Option<Snapshot>,
}

/// Whether a file asks for anything to be kept.
pub fn is_needed(config: &Config) -> bool {
    let Config { program, service, .. } = config;
    program.charts.iter().any(|chart| chart.retentive)
        || !program.retained_memory().is_empty()
        || service.history.is_some()
}

/// Takes up the saved state. There is none if the file needs no folder, and none can be made.
pub fn restore(config: &Config, engine: &mut Engine) -> Result<Option<Restored>, Error> {
    let settings = &config.service;
    let path = settings.state_dir.as_ref().ok_or(Error::NoStateFolder);
    let (folder, found) = match path.and_then(|path| Ok(Folder::open(path)?)) {
        Err(error @ (Error::NoStateFolder | Error::State(OpenError::Unusable { .. })))
            if !is_needed(config) =>
        {
            warn!("it runs without a state folder, as no drum is retentive: {error}");
            return Ok(None);
        }
        opened => opened?,
    };
    info!(folder = %folder.path().display(), "keeping state");
    let on_disk = match found {
        // An empty folder brings back just this, so there is nothing to write yet.
        Found::Nothing => Some(engine.snapshot()),
        Found::State(snapshot) => {
            log_notes(&engine.restore(&snapshot));
            tell_of_edits(engine, settings);
            Some(snapshot)
        }
        Found::Unreadable => {
            engine.restore_nothing();
            None
        }
    };
    Ok(Some(Restored { folder, on_disk }))
}

pub fn log_notes(notes: &[Note]) {
    for Note { drum, text } in notes {
        warn!(drum, "{text}");
    }
}

fn tell_of_edits(engine: &Engine, settings: &ServiceSettings) {
    let drums = engine.program().drums();
    let count: usize =
        drums.map(|(id, _)| edits::of_drum(engine, id, settings.word_order).len()).sum();
    if count > 0 {
        let settings = wording::count(count, "setting");
        info!("clients have changed {settings} from the file's value: `drumd settings` lists them");
    }
}

impl Restored {
    /// Starts the saver's thread. Its outcome is whether the last save reached the disk.
    pub fn keep_saving(self, controller: &Arc<Controller>) -> io::Result<Background<bool>> {
        let saver = Saver::new(Arc::clone(controller), self.folder, self.on_disk);
        Background::start("saver", move || saver.run())
    }
}
