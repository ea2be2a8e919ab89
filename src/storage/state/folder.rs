//! The state folder: two files that take turns, so that a torn save leaves the one before it.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use tracing::{error, warn};

use super::Disk;
use super::format::{self, Unusable};
use crate::engine::Snapshot;

const SLOTS: [&str; 2] = ["state.a", "state.b"];

/// Why the service cannot use its state folder.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    /// It cannot be made or opened.
    #[error("cannot open the state folder {}: {source}. Set state.dir to a folder that this user may write", path.display())]
    Unusable {
        /// The folder.
        path: PathBuf,
        /// The cause.
        source: io::Error,
    },
    /// Another instance has it.
    #[error("the state folder {} is locked: another drumd is using it. Stop that one, or give this one its own state.dir", path.display())]
    Locked {
        /// The folder.
        path: PathBuf,
    },
    /// A later release wrote it.
    #[error(
        "{} was written by a newer drumd, in format version {version}, and this one reads up to {}. \
         It has been left untouched: install the newer drumd, or move the folder away to start afresh",
        path.display(), format::VERSION
    )]
    Newer {
        /// The file.
        path: PathBuf,
        /// Its format version.
        version: u32,
    },
}

/// What a folder held at start-up.
#[derive(Debug, PartialEq, Eq)]
pub enum Found {
    /// No state was ever saved.
    Nothing,
    /// The last good save.
    State(Snapshot),
    /// There are files, and none can be read.
    Unreadable,
}

/// A state folder, locked for as long as this lives.
#[derive(Debug)]
pub struct Folder {
    path: PathBuf,
    lock: File,
    /// The folders in which a new name may not be on disk yet.
    unsynced: Vec<PathBuf>,
    /// The number of the last good save.
    sequence: u64,
    /// The slot that does not hold it.
    next: usize,
    /// Slots that were unreadable at start-up, and are not yet kept aside.
    bad: [bool; 2],
}

impl Folder {
    /// Makes the folder if need be, locks it and reads it.
    pub fn open(path: &Path) -> Result<(Self, Found), OpenError> {
        let mut unsynced = Vec::new();
        let lock = lock(path, &mut unsynced)?;
        let mut folder =
            Self { path: path.into(), lock, unsynced, sequence: 0, next: 0, bad: [false; 2] };
        let mut found = Found::Nothing;
        for (slot, name) in SLOTS.into_iter().enumerate() {
            let path = path.join(name);
            let why = match fs::read(&path).map(|bytes| format::decode(&bytes)) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                Ok(Err(Unusable::Newer(version))) => {
                    return Err(OpenError::Newer { path, version });
                }
                Ok(Ok((sequence, snapshot))) => {
                    if found == Found::Nothing || sequence > folder.sequence {
                        folder.sequence = sequence;
                        folder.next = 1 - slot;
                        found = Found::State(snapshot);
                    }
                    continue;
                }
                Ok(Err(damage)) => damage.to_string(),
                Err(error) => error.to_string(),
            };
            warn!("cannot use {}: {why}", path.display());
            folder.bad[slot] = true;
        }
        if let Some(slot) =
            folder.bad.iter().position(|bad| *bad).filter(|_| found == Found::Nothing)
        {
            error!("no retained state can be read from {}", path.display());
            folder.next = slot;
            found = Found::Unreadable;
        }
        Ok((folder, found))
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Gives a bad file a second name that nothing will overwrite. It keeps its first until a good
    /// file replaces it, so that a crash in between still finds it, and still faults.
    fn keep_aside(&mut self, slot: usize) -> io::Result<()> {
        let path = self.path.join(SLOTS[slot]);
        let stamp = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros();
        let aside = self.path.join(format!("{}.bad-{stamp}", SLOTS[slot]));
        match fs::hard_link(&path, &aside).or_else(|_| fs::rename(&path, &aside)) {
            Ok(()) => warn!("the bad state file is kept as {}", aside.display()),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Puts a new file in a slot, whole or not at all.
    fn create(&mut self, slot: usize, bytes: &[u8]) -> io::Result<()> {
        let temporary = self.path.join("state.new");
        // A file that is left over may belong to another user, and could not be overwritten.
        let _ = fs::remove_file(&temporary);
        let mut file = File::create(&temporary)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        if self.bad[slot] {
            self.keep_aside(slot)?;
        }
        fs::rename(&temporary, self.path.join(SLOTS[slot]))?;
        self.bad[slot] = false;
        self.unsynced.push(self.path.clone());
        Ok(())
    }

    fn write(&mut self, slot: usize, bytes: &[u8]) -> io::Result<()> {
        let existing = (!self.bad[slot])
            .then(|| File::options().write(true).open(self.path.join(SLOTS[slot])));
        match existing {
            // Overwriting in place changes no metadata that matters, so it costs one sync.
            Some(Ok(mut file)) => file.write_all(bytes).and_then(|()| file.sync_data())?,
            // A file that is missing, damaged or another user's is replaced.
            _ => self.create(slot, bytes)?,
        }
        self.unsynced.dedup();
        while let Some(folder) = self.unsynced.last() {
            File::open(folder)?.sync_all()?;
            self.unsynced.pop();
        }
        Ok(())
    }
}

impl Disk for Folder {
    fn save(&mut self, snapshot: &Snapshot) -> io::Result<()> {
        if self.is_gone() {
            warn!(
                "the state folder {} has been deleted or replaced, so it is made again",
                self.path.display()
            );
            self.lock = lock(&self.path, &mut self.unsynced).map_err(io::Error::other)?;
            // Any files that have appeared there are moved aside, or they could be taken for newer saves.
            for (slot, name) in SLOTS.into_iter().enumerate() {
                self.keep_aside(slot)?;
                let _ = fs::remove_file(self.path.join(name));
            }
        }
        let slot = self.next;
        let sequence = self.sequence.saturating_add(1);
        self.write(slot, &format::encode(sequence, snapshot)?).map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("{}: {error}", self.path.join(SLOTS[slot]).display()),
            )
        })?;
        self.sequence = sequence;
        self.next = 1 - slot;
        Ok(())
    }

    fn is_gone(&self) -> bool {
        let identity = |it: fs::Metadata| (it.dev(), it.ino());
        match self.path.metadata() {
            Ok(now) => self.lock.metadata().is_ok_and(|locked| identity(locked) != identity(now)),
            Err(error) => error.kind() == io::ErrorKind::NotFound,
        }
    }
}

/// Makes a folder and its parents, and locks it. Each folder that gains a name is added to `unsynced`.
fn lock(path: &Path, unsynced: &mut Vec<PathBuf>) -> Result<File, OpenError> {
    let unusable = |source: io::Error| OpenError::Unusable { path: path.into(), source };
    let whole = std::path::absolute(path).map_err(unusable)?;
    let missing = whole.ancestors().take_while(|folder| !folder.exists());
    let parents: Vec<PathBuf> = missing.filter_map(Path::parent).map(PathBuf::from).collect();
    let folder = fs::create_dir_all(path).and_then(|()| File::open(path)).map_err(unusable)?;
    unsynced.extend(parents);
    match folder.try_lock() {
        Ok(()) => Ok(folder),
        Err(TryLockError::WouldBlock) => Err(OpenError::Locked { path: path.into() }),
        Err(TryLockError::Error(source)) => Err(unusable(source)),
    }
}
