//! Reading a table in the order of its ids, a batch at a time, and round any damaged pages.
//!
//! No statement stays open between batches. An open one would keep the service from emptying
//! SQLite's log, and so would soon stop the recording.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use rusqlite::{Connection, ErrorCode, Row};

const BATCH: usize = 1000;

pub fn is_corrupt(error: &rusqlite::Error) -> bool {
    error.sqlite_error_code() == Some(ErrorCode::DatabaseCorrupt)
}

/// The rows of one table that `pick` wants, each with its id.
pub struct Batches<'a, T, F> {
    connection: &'a Connection,
    sql: String,
    /// The ids that are yet to be read, if any are.
    ids: Option<RangeInclusive<i64>>,
    pick: F,
    ready: VecDeque<(i64, T)>,
    /// Whether some rows could not be read.
    pub is_damaged: bool,
}

impl<'a, T, F: FnMut(&Row<'_>) -> rusqlite::Result<Option<T>>> Batches<'a, T, F> {
    /// The first of `columns` must be `id`.
    pub fn new(
        connection: &'a Connection,
        table: &str,
        columns: &str,
        ids: Option<RangeInclusive<i64>>,
        pick: F,
    ) -> Self {
        let sql = format!("SELECT {columns} FROM {table} WHERE id BETWEEN ?1 AND ?2 ORDER BY id");
        Self { connection, sql, ids, pick, ready: VecDeque::new(), is_damaged: false }
    }

    /// The id of the next row, if there is one.
    pub fn peek(&mut self) -> rusqlite::Result<Option<i64>> {
        while self.ready.is_empty() && self.ids.is_some() {
            match self.read_batch() {
                Err(error) if is_corrupt(&error) => self.skip_damage(),
                outcome => outcome?,
            }
        }
        Ok(self.ready.front().map(|(id, _)| *id))
    }

    pub fn take(&mut self) -> rusqlite::Result<Option<T>> {
        self.peek()?;
        Ok(self.ready.pop_front().map(|(_, row)| row))
    }

    fn read_batch(&mut self) -> rusqlite::Result<()> {
        let Some((first, last)) = self.ids.clone().map(RangeInclusive::into_inner) else {
            return Ok(());
        };
        let mut statement = self.connection.prepare_cached(&self.sql)?;
        let mut rows = statement.query([first, last])?;
        for _ in 0..BATCH {
            let Some(row) = rows.next()? else {
                self.ids = None;
                break;
            };
            let id: i64 = row.get(0)?;
            self.ids = (id < last).then(|| id.max(first) + 1..=last);
            self.ready.extend((self.pick)(row)?.map(|picked| (id, picked)));
        }
        Ok(())
    }

    /// Moves on to the next id from which a row can be read: by ever longer strides, and then by halves.
    fn skip_damage(&mut self) {
        self.is_damaged = true;
        let Some((mut bad, last)) = self.ids.take().map(RangeInclusive::into_inner) else { return };
        let is_bad = |id: i64| {
            let first_row =
                self.connection.prepare_cached(&self.sql).and_then(|mut it| it.exists([id, last]));
            first_row.is_err_and(|error| is_corrupt(&error))
        };
        let mut stride: i64 = 1;
        let mut good = loop {
            let id = bad.saturating_add(stride).min(last);
            match is_bad(id) || id == bad {
                true if id == last => return,
                true => bad = id,
                false => break id,
            }
            stride = stride.saturating_mul(2);
        };
        while bad + 1 < good {
            let middle = bad.midpoint(good);
            *(if is_bad(middle) { &mut bad } else { &mut good }) = middle;
        }
        self.ids = Some(good..=last);
    }
}
