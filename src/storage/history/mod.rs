//! What the drums did, in an SQLite file. docs/maintainers/formats.md has the schema.
//!
//! `recorder` is the thread that writes it: `builder` makes its rows, and `writer` keeps the file
//! within its limits, whatever `jumps` the clock makes. `reader` and the rest serve `drumd history` and the page.

mod batches;
mod builder;
pub mod clock;
pub mod cycles;
pub mod diagram;
pub mod jumps;
pub mod reader;
mod recorder;
pub mod writer;

use std::hash::{Hash, Hasher};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags};
use serde::Serialize;

use self::jumps::ClockStep;
pub use self::reader::{History, Window};
pub use self::recorder::Recorder;
use crate::engine::TraceSort;

/// The schema that this release writes.
pub const VERSION: u32 = 1;
const NAME: &str = "history.db";
/// How long one user of the file waits for another.
const BUSY_TIMEOUT: Duration = Duration::from_secs(1);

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
    /// Whether a page of the file is bad.
    pub fn is_corrupt(&self) -> bool {
        matches!(self, Self::Sql(error) if batches::is_corrupt(error))
    }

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
        connection.busy_timeout(BUSY_TIMEOUT)?;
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

/// The words for the sorts of signal.
const SORTS: [(TraceSort, &str); 7] = [
    (TraceSort::Input, "input"),
    (TraceSort::Flag, "flag"),
    (TraceSort::Step, "step"),
    (TraceSort::State, "state"),
    (TraceSort::Alarm, "alarm"),
    (TraceSort::Output, "output"),
    (TraceSort::Value, "value"),
];

pub fn sort_name(sort: TraceSort) -> &'static str {
    SORTS.iter().find(|(own, _)| *own == sort).map_or("", |(_, name)| name)
}

pub fn sort_of(name: &str) -> Option<TraceSort> {
    SORTS.iter().find(|(_, own)| *own == name).map(|(sort, _)| *sort)
}

/// A row of `event`. When it is read, it may also be a sample, which has a name and a value.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct EventRow {
    pub at_ms: i64,
    pub drum: Option<String>,
    pub kind: String,
    pub step: Option<u16>,
    pub step_name: Option<String>,
    pub dwell_ms: Option<i64>,
    pub cause: Option<String>,
    pub recipe: Option<String>,
    pub cycle: Option<u32>,
    pub name: Option<String>,
    pub value: Option<f64>,
    pub who: Option<String>,
    pub role: Option<String>,
    pub text: String,
}

impl EventRow {
    /// Something that is about no drum.
    pub fn general(at_ms: i64, kind: &str, text: String) -> Self {
        Self { at_ms, kind: kind.into(), text, ..Self::default() }
    }

    /// The row for a stretch that is not wholly recorded.
    pub fn gap(since_ms: i64, until_ms: i64, why: &str) -> Self {
        let length = until_ms.saturating_sub(since_ms).max(0);
        let text = format!("no record of the last {}: {why}", self::clock::span(length));
        Self { dwell_ms: Some(length), ..Self::general(until_ms, "gap", text) }
    }
}

/// A row of `signal`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Series {
    pub drum: String,
    pub name: String,
    pub sort: TraceSort,
    /// Its place among its drum's, in a diagram.
    pub place: u32,
    pub unit: String,
    pub decimals: u8,
    /// For the step, a JSON list of the steps' names.
    pub step_names: Option<String>,
}

impl Hash for Series {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (&self.drum, &self.name).hash(hasher);
    }
}

/// One thing to write.
#[derive(Clone, Debug)]
pub enum PendingRow {
    Event(Box<EventRow>),
    /// A signal took a value at this time, or lost its value.
    Sample(i64, Arc<Series>, Option<f64>),
    /// From this time on, there are only the signals that follow.
    Roster(i64),
    Signal(i64, Arc<Series>),
    /// Recording begins at this time, so there is a gap since the file's last row.
    Resume(i64),
    /// The clock has leapt, which may show that the rows before are wrongly dated.
    Leap(ClockStep),
}

impl PendingRow {
    pub fn at_ms(&self) -> i64 {
        match self {
            Self::Event(entry) => entry.at_ms,
            Self::Leap(step) => step.at_ms,
            Self::Sample(at_ms, ..)
            | Self::Roster(at_ms)
            | Self::Signal(at_ms, _)
            | Self::Resume(at_ms) => *at_ms,
        }
    }
}

impl From<EventRow> for PendingRow {
    fn from(entry: EventRow) -> Self {
        Self::Event(Box::new(entry))
    }
}
