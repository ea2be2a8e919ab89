//! Adding rows to the file, and dropping the oldest so that it stays within its limits.
//!
//! SQLite puts each transaction in a write-ahead log first. That counts towards `max_size`, so
//! transactions are small, and the log is emptied whenever it has grown.

use std::collections::HashMap;
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use rusqlite::types::Value;
use rusqlite::{Connection, OpenFlags, OptionalExtension, Row, params, params_from_iter};

use super::batches::Batches;
use super::jumps::{ClockStep, Unrecorded};
use super::reader::EVENT;
use super::{EventRow, HistoryError, Location, PendingRow, Series};
use crate::config::HistorySettings;
use crate::storage::history;

const PAGE: u64 = 4096;
/// What is left free on the disk, so that the history never keeps the state from being saved.
const RESERVE: u64 = 1 << 20;
/// The size of SQLite's `-shm` file.
const LOG_INDEX: u64 = 32 << 10;
/// The `text` of the first and the last row that a service writes.
pub const BEGAN: &str = "recording began";
pub const STOPPED: &str = "the service stopped";

/// How `max_size` is shared out.
#[derive(Clone, Copy)]
struct Limits {
    /// The log is emptied once it has this many bytes.
    log: u64,
    /// The most rows in a transaction. Each may change two pages.
    rows: u64,
    /// The most pages of the file itself.
    pages: u64,
}

impl Limits {
    fn of(max_size: u64) -> Self {
        let log = (max_size / 8).min(4 << 20);
        Self { log, rows: log / PAGE / 2, pages: (max_size - 3 * log - LOG_INDEX) / PAGE }
    }
}

/// The history, open for writing. After an error, drop it and open it again.
pub struct Writer {
    connection: Connection,
    place: Location,
    /// Which file it has open.
    inode: Option<u64>,
    next_id: i64,
    /// It is worked out again after each jump.
    unrecorded: Option<Unrecorded>,
    signals: HashMap<Arc<Series>, i64>,
}

impl Writer {
    /// Opens the history, or makes it.
    pub fn open(place: &Location) -> Result<Self, HistoryError> {
        check_room(place)?;
        take_over(place)?;
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE;
        let (connection, version) = place.open(flags)?;
        if version == 0 {
            connection.execute_batch(&format!(
                "PRAGMA page_size = {PAGE}; PRAGMA auto_vacuum = INCREMENTAL"
            ))?;
            connection.execute_batch(concat!("BEGIN;\n", include_str!("schema.sql"), "COMMIT"))?;
        }
        connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0")?;
        let last = "SELECT max(coalesce((SELECT max(id) FROM event), 0), coalesce((SELECT max(id) FROM sample), 0))";
        let next_id = connection.query_row(last, [], |row| row.get::<_, i64>(0))?.saturating_add(1);
        Ok(Self {
            connection,
            place: place.clone(),
            inode: inode(place),
            next_id,
            unrecorded: None,
            signals: HashMap::new(),
        })
    }

    /// Whether its file has been deleted, moved away or replaced.
    pub fn is_orphaned(&self) -> bool {
        inode(&self.place) != self.inode
    }

    /// Writes `rows`, and removes from them all that it has written.
    pub fn append(
        &mut self,
        rows: &mut Vec<PendingRow>,
        settings: HistorySettings,
    ) -> Result<(), HistoryError> {
        let limits = Limits::of(settings.max_size);
        let leap = |(index, row): (usize, &PendingRow)| match row {
            PendingRow::Leap(step) => Some((index, *step)),
            _ => None,
        };
        while let Some((before, step)) = rows.iter().enumerate().find_map(leap) {
            self.insert_first(before, rows, limits)?;
            // If this fails half way it is not tried again, so that no row moves twice.
            rows[0] = step.row(false).into();
            rows[0] = step.row(self.follow(step, limits)?).into();
        }
        self.insert_first(rows.len(), rows, limits)
    }

    /// Dates the run's rows again, if the clock's step shows them to be wrong. Says whether it has.
    fn follow(&mut self, step: ClockStep, limits: Limits) -> Result<bool, HistoryError> {
        let Some(ids) = step.misdated(&self.connection, self.next_id - 1)? else {
            return Ok(false);
        };
        let size = limits.rows as usize / 2;
        let mut firsts: Vec<i64> = ids.clone().step_by(size).collect();
        // In this order, a power cut half way leaves no row looking older than it is.
        if step.step_ms < 0 {
            firsts.reverse();
        }
        self.unrecorded = None;
        for first in firsts {
            self.make_room(limits)?;
            step.redate(&self.connection, first..=first + size as i64 - 1, *ids.start())?;
        }
        Ok(true)
    }

    /// Copies all that can be read of a damaged file into this one, which must be new.
    pub fn salvage(
        mut self,
        damaged: &Path,
        settings: HistorySettings,
    ) -> Result<(), HistoryError> {
        let limits = Limits::of(settings.max_size);
        let (old, _) = Location::File(damaged.into()).open(OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        for (table, columns) in [("signal", "*"), ("event", EVENT), ("sample", "*")] {
            let cells = |row: &Row<'_>| {
                (0..row.as_ref().column_count())
                    .map(|it| row.get(it))
                    .collect::<Result<Vec<Value>, _>>()
                    .map(Some)
            };
            let mut rows = Batches::new(&old, table, columns, Some(0..=i64::MAX), cells);
            while rows.peek()?.is_some() {
                self.make_room(limits)?;
                let transaction = self.connection.unchecked_transaction()?;
                for _ in 0..limits.rows {
                    let Some(cells) = rows.take()? else { break };
                    let sql = format!(
                        "INSERT OR IGNORE INTO {table} VALUES ({})",
                        vec!["?"; cells.len()].join(",")
                    );
                    transaction.prepare_cached(&sql)?.execute(params_from_iter(cells))?;
                }
                transaction.commit()?;
            }
        }
        // A new signal could be given the id of one that is lost, and must not inherit its samples.
        self.connection.execute(
            "DELETE FROM sample WHERE signal > coalesce((SELECT max(id) FROM signal), 0)",
            [],
        )?;
        Ok(())
    }

    /// Writes the first `count` of `rows`, and removes those that it has written.
    fn insert_first(
        &mut self,
        count: usize,
        rows: &mut Vec<PendingRow>,
        limits: Limits,
    ) -> Result<(), HistoryError> {
        let mut written = 0;
        let outcome = rows[..count].chunks(limits.rows as usize).try_for_each(|chunk| {
            self.make_room(limits)?;
            let is_last = written + chunk.len() == count;
            // Syncing the last transaction syncs those before it.
            self.connection.pragma_update(
                None,
                "synchronous",
                if is_last { "FULL" } else { "NORMAL" },
            )?;
            self.connection.execute_batch("BEGIN")?;
            chunk.iter().try_for_each(|row| self.insert(row))?;
            self.connection.execute_batch("COMMIT")?;
            written += chunk.len();
            Ok(())
        });
        rows.drain(..written);
        outcome
    }

    /// Drops some of what is too old at `now_ms`, or too much. Says whether more may be left.
    pub fn tidy(&mut self, now_ms: i64, settings: HistorySettings) -> Result<bool, HistoryError> {
        let limits = Limits::of(settings.max_size);
        let oldest_ms = now_ms - settings.keep.as_millis() as i64;
        self.make_room(limits)?;
        let unrecorded =
            self.unrecorded.take().map_or_else(|| Unrecorded::read(&self.connection), Ok)?;
        let has_dropped = self.drop_oldest(limits, |id, at_ms| {
            at_ms.saturating_add(unrecorded.since(id)) < oldest_ms
        })?;
        let oldest_ms = oldest_ms.saturating_sub(unrecorded.since(0).max(0));
        self.unrecorded = Some(unrecorded);
        if has_dropped {
            return Ok(true);
        }
        let unused = "DELETE FROM signal WHERE retired_ms < ?1 AND NOT EXISTS (SELECT 1 FROM sample WHERE signal = signal.id)";
        if self.connection.execute(unused, [oldest_ms])? > 0 {
            self.signals.clear();
        }
        Ok(false)
    }

    fn insert(&mut self, row: &PendingRow) -> Result<(), HistoryError> {
        match row {
            PendingRow::Event(entry) => self.insert_event(entry)?,
            PendingRow::Sample(at_ms, series, value) => {
                let signal =
                    self.signals.get(series).copied().map_or_else(|| self.declare(series), Ok)?;
                let mut insert =
                    self.connection.prepare_cached("INSERT INTO sample VALUES (?, ?, ?, ?)")?;
                insert.execute(params![self.next_id, at_ms, signal, value])?;
                self.next_id = self.next_id.saturating_add(1);
            }
            PendingRow::Roster(at_ms) => {
                self.connection.execute(
                    "UPDATE signal SET retired_ms = ?1 WHERE retired_ms IS NULL",
                    [at_ms],
                )?;
                self.signals.clear();
            }
            PendingRow::Signal(_, series) => drop(self.declare(series)?),
            PendingRow::Resume(at_ms) => {
                if let Some((last_ms, why)) = self.ending()? {
                    self.insert_event(&EventRow::gap(last_ms, *at_ms, why))?;
                }
            }
            PendingRow::Leap(step) => self.insert_event(&step.row(false))?,
        }
        Ok(())
    }

    fn insert_event(&mut self, entry: &EventRow) -> Result<(), HistoryError> {
        self.unrecorded.take_if(|_| matches!(entry.kind.as_str(), "gap" | "clock"));
        let mut insert = self
            .connection
            .prepare_cached("INSERT INTO event VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
        insert.execute(params![
            self.next_id,
            entry.at_ms,
            entry.drum,
            entry.kind,
            entry.step,
            entry.step_name,
            entry.dwell_ms,
            entry.cause,
            entry.recipe,
            entry.cycle,
            entry.who,
            entry.role,
            entry.text
        ])?;
        self.next_id = self.next_id.saturating_add(1);
        Ok(())
    }

    /// Adds a signal or brings it up to date, and gives its id.
    fn declare(&mut self, series: &Arc<Series>) -> Result<i64, HistoryError> {
        let Series { drum, name, sort, place, unit, decimals, step_names } = &**series;
        let mut upsert = self.connection.prepare_cached(
            "INSERT INTO signal (drum, name, sort, place, unit, decimals, step_names) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
             ON CONFLICT DO UPDATE SET place = ?4, unit = ?5, decimals = ?6, step_names = ?7, retired_ms = NULL
             RETURNING id",
        )?;
        let values =
            params![drum, name, history::sort_name(*sort), place, unit, decimals, step_names];
        let id = upsert.query_row(values, |row| row.get(0))?;
        self.signals.insert(Arc::clone(series), id);
        Ok(id)
    }

    /// The time of the last row, and why none follows it.
    fn ending(&self) -> Result<Option<(i64, &'static str)>, HistoryError> {
        let last = "SELECT at_ms, kind = 'service' AND text = ?2 FROM event WHERE id = ?1
                    UNION ALL SELECT at_ms, 0 FROM sample WHERE id = ?1";
        let found = self.connection.query_row(last, params![self.next_id - 1, STOPPED], |row| {
            let why = if row.get(1)? {
                "the service was stopped"
            } else {
                "the service was killed, or the history was off"
            };
            Ok((row.get(0)?, why))
        });
        Ok(found.optional()?)
    }

    /// Leaves room for one more transaction.
    fn make_room(&mut self, limits: Limits) -> Result<(), HistoryError> {
        check_room(&self.place)?;
        self.connection.pragma_update(None, "synchronous", "NORMAL")?;
        loop {
            self.empty_log(limits)?;
            let pages = self.count("page_count")?;
            let free = self.count("freelist_count")?;
            if pages > limits.pages && free > 0 {
                // `max_size` has been lowered.
                let mut vacuum = self
                    .connection
                    .prepare(&format!("PRAGMA incremental_vacuum({})", limits.rows))?;
                vacuum.query_map([], |_| Ok(()))?.collect::<Result<(), _>>()?;
            } else if pages.saturating_sub(free) + limits.rows <= limits.pages
                || !self.drop_oldest(limits, |_, _| true)?
            {
                return Ok(self.connection.pragma_update(
                    None,
                    "max_page_count",
                    limits.pages as i64,
                )?);
            }
        }
    }

    fn count(&self, pragma: &str) -> Result<u64, HistoryError> {
        Ok(self.connection.pragma_query_value(None, pragma, |row| row.get::<_, u32>(0))?.into())
    }

    fn empty_log(&self, limits: Limits) -> Result<(), HistoryError> {
        let size = self
            .place
            .with_suffix("-wal")
            .and_then(|path| path.metadata().ok())
            .map_or(0, |it| it.len());
        if size < limits.log {
            return Ok(());
        }
        let is_busy =
            self.connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
        if is_busy { Err(HistoryError::Held) } else { Ok(()) }
    }

    /// Drops one transaction's worth of the first rows, for as long as their ids and times are old.
    /// Says whether there were any.
    fn drop_oldest(
        &mut self,
        limits: Limits,
        is_old: impl Fn(i64, i64) -> bool,
    ) -> Result<bool, HistoryError> {
        let mut first_rows = self.connection.prepare_cached(
            "SELECT id, at_ms FROM event UNION ALL SELECT id, at_ms FROM sample ORDER BY id LIMIT ?1",
        )?;
        let mut last_id: Option<i64> = None;
        for row in first_rows.query_map([limits.rows as i64], |row| <(i64, i64)>::try_from(row))? {
            match row? {
                (id, at_ms) if is_old(id, at_ms) => last_id = Some(id),
                _ => break,
            }
        }
        let Some(last_id) = last_id else { return Ok(false) };
        let transaction = self.connection.unchecked_transaction()?;
        // A signal that has not changed since then must not lose its value.
        transaction.execute(
            "UPDATE signal SET earlier = last.value
             FROM (SELECT signal, value, max(id) FROM sample NOT INDEXED WHERE id <= ?1 GROUP BY signal) AS last
             WHERE signal.id = last.signal",
            [last_id],
        )?;
        transaction.execute("DELETE FROM sample WHERE id <= ?1", [last_id])?;
        transaction.execute("DELETE FROM event WHERE id <= ?1", [last_id])?;
        transaction.commit()?;
        Ok(true)
    }
}

fn inode(place: &Location) -> Option<u64> {
    Some(place.with_suffix("")?.metadata().ok()?.ino())
}

fn check_room(place: &Location) -> Result<(), HistoryError> {
    let Location::File(path) = place else { return Ok(()) };
    let disk = rustix::fs::statvfs(path.with_file_name(".")).map_err(std::io::Error::from)?;
    if disk.f_bavail.saturating_mul(disk.f_frsize) < RESERVE {
        Err(HistoryError::DiskFull)
    } else {
        Ok(())
    }
}

/// Replaces each file that is another user's with a copy, as after a restore with `sudo cp`.
fn take_over(place: &Location) -> std::io::Result<()> {
    for suffix in ["", "-wal", "-shm"] {
        if let Some((path, copy)) = place.with_suffix(suffix).zip(place.with_suffix(".new"))
            && rustix::fs::access(&path, rustix::fs::Access::WRITE_OK)
                == Err(rustix::io::Errno::ACCESS)
        {
            let mut own = File::create(&copy)?;
            std::io::copy(&mut File::open(&path)?, &mut own)?;
            own.sync_all()?;
            std::fs::rename(copy, path)?;
        }
    }
    Ok(())
}
