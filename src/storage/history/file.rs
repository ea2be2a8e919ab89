//! Where the history is, and what can be wrong with it.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags};

/// The schema that this release writes.
pub const VERSION: u32 = 1;
const NAME: &str = "history.db";
/// How long one user of the file waits for another.
const PATIENCE: Duration = Duration::from_secs(1);

/// Why the history cannot be written or read.
#[derive(Debug, thiserror::Error)]
pub enum HistoryError {
    #[error("it was written by a newer drumd, in schema {0}, and this one knows up to {VERSION}")]
    Newer(u32),
    #[error("the disk is full")]
    DiskFull,
    #[error(
        "another program has been reading it for so long that it would outgrow history.max_size"
    )]
    Held,
    #[error("nothing has been recorded yet")]
    Empty,
    #[error("{0}")]
    Absent(String),
    #[error(transparent)]
    Sql(#[from] rusqlite::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl HistoryError {
    /// Whether the file itself is bad, so that trying again cannot help.
    pub fn is_damage(&self) -> bool {
        let Self::Sql(error) = self else { return false };
        // `Unknown` is SQLite's code for a table or a column that is not there.
        matches!(
            error.sqlite_error_code(),
            Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt | ErrorCode::Unknown)
        ) || matches!(error, rusqlite::Error::SqlInputError { .. })
    }
}

/// Where a history is kept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Location {
    File(PathBuf),
    /// For the demo. It lasts while its writer is open.
    Memory,
}

impl Location {
    /// The history of a state folder.
    pub fn in_folder(folder: &Path) -> Self {
        Self::File(folder.join(NAME))
    }

    /// The file with this after its name: `-wal` and `-shm` are SQLite's own.
    pub fn with_suffix(&self, suffix: &str) -> Option<PathBuf> {
        let Self::File(path) = self else { return None };
        Some(path.with_file_name(format!("{NAME}{suffix}")))
    }

    /// Opens it, and gives its schema's version, which is 0 if it is empty.
    pub(super) fn open(&self, flags: OpenFlags) -> Result<(Connection, u32), HistoryError> {
        let connection = match self {
            // An absolute path cannot be taken for a URI.
            Self::File(path) => Connection::open_with_flags(std::path::absolute(path)?, flags)?,
            Self::Memory => Connection::open_with_flags(
                "file:/history?vfs=memdb",
                flags | OpenFlags::SQLITE_OPEN_URI,
            )?,
        };
        connection.busy_timeout(PATIENCE)?;
        connection.pragma_update(None, "temp_store", "MEMORY")?;
        match connection.pragma_query_value(None, "user_version", |row| row.get(0))? {
            version if version > VERSION => Err(HistoryError::Newer(version)),
            version => Ok((connection, version)),
        }
    }
}

impl std::fmt::Display for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Memory => f.write_str("the demo's memory"),
        }
    }
}
