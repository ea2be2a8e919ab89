//! Where the file's times leap: while the service was off, and where the clock was set.
//!
//! A host with no clock battery may start in any year. So a row's age counts only the time that
//! was recorded, and a run that began on a wrong date is dated again once the clock is set.

use std::ops::RangeInclusive;

use rusqlite::{Connection, OptionalExtension, params};

use super::writer::BEGAN;
use super::{EventRow, clock};

/// A smaller step of the clock is only its drift being corrected.
pub const LEAP_MS: i64 = 60_000;
/// Rows that have gone unchallenged for this long are taken to bear the right date.
const SETTLED_MS: i64 = 86_400_000;
/// 2020. No clock that reads less can be right.
const PLAUSIBLE_MS: i64 = 1_577_836_800_000;
/// The `cause` of a `clock` row whose run was dated again.
const REDATED: &str = "redated";

/// The time of the last row before `id`, in SQL.
fn time_before(id: &str) -> String {
    let last = |table: &str| {
        format!(
            "SELECT * FROM (SELECT id, at_ms FROM {table} WHERE id < {id} ORDER BY id DESC LIMIT 1)"
        )
    };
    format!(
        "(SELECT at_ms FROM ({} UNION ALL {}) ORDER BY id DESC LIMIT 1)",
        last("event"),
        last("sample")
    )
}

/// Each `gap` row and each leap of the clock, by its id, with how far it is from the row before.
fn all(connection: &Connection) -> rusqlite::Result<Vec<(i64, i64)>> {
    let mut jumps = connection.prepare_cached(&format!(
        "SELECT id, at_ms, coalesce({}, at_ms) FROM event AS jump INDEXED BY event_by_drum
         WHERE drum IS NULL AND (kind = 'gap' OR kind = 'clock' AND dwell_ms NOT BETWEEN 1 - ?1 AND ?1 - 1)
         ORDER BY id",
        time_before("jump.id")
    ))?;
    let jump = |row: &rusqlite::Row<'_>| {
        Ok((row.get(0)?, row.get::<_, i64>(1)?.saturating_sub(row.get(2)?)))
    };
    jumps.query_map([LEAP_MS], jump)?.collect()
}

/// The ids of the rows at which time goes back.
pub fn setbacks(connection: &Connection) -> rusqlite::Result<Vec<i64>> {
    let mut setbacks = connection.prepare(&format!(
        "SELECT id FROM event AS jump INDEXED BY event_by_drum WHERE drum IS NULL
         AND kind IN ('gap', 'clock') AND (dwell_ms < 0 OR at_ms < {}) ORDER BY id",
        time_before("jump.id")
    ))?;
    setbacks.query_map([], |row| row.get(0))?.collect()
}

/// For each jump, its id and the sum of it and all later ones.
#[derive(Debug, Default)]
pub struct Unrecorded(Vec<(i64, i64)>);

impl Unrecorded {
    pub fn read(connection: &Connection) -> rusqlite::Result<Self> {
        let mut jumps = all(connection)?;
        for index in (1..jumps.len()).rev() {
            jumps[index - 1].1 = jumps[index - 1].1.saturating_add(jumps[index].1);
        }
        Ok(Self(jumps))
    }

    /// The time that has passed on the clock since the row `id`, but was not recorded.
    pub fn since(&self, id: i64) -> i64 {
        self.0.get(self.0.partition_point(|(jump, _)| *jump <= id)).map_or(0, |(_, sum)| *sum)
    }
}

/// The clock was set by `step_ms`, and then read `at_ms`.
#[derive(Clone, Copy, Debug)]
pub struct ClockStep {
    pub at_ms: i64,
    pub step_ms: i64,
}

impl ClockStep {
    pub fn row(self, was_redated: bool) -> EventRow {
        let way = if self.step_ms > 0 { "forward" } else { "back" };
        let effect = if was_redated { ", and this run's rows with it" } else { "" };
        let text = format!("the clock was set {way} by {}{effect}", clock::span(self.step_ms));
        EventRow {
            dwell_ms: Some(self.step_ms),
            cause: was_redated.then(|| REDATED.into()),
            ..EventRow::general(self.at_ms, "clock", text)
        }
    }

    /// The ids of the rows that it shows to be wrongly dated, if any are. They go back to the start
    /// of the run, or to a leap that was not followed.
    pub fn misdated(
        self,
        connection: &Connection,
        last_id: i64,
    ) -> rusqlite::Result<Option<RangeInclusive<i64>>> {
        let start = "SELECT coalesce((SELECT id FROM event WHERE id = start.id - 1 AND kind = 'gap'), id), at_ms
             FROM event AS start INDEXED BY event_by_drum WHERE drum IS NULL
             AND (kind = 'service' AND text = ?1 OR kind = 'clock' AND cause IS NULL AND dwell_ms NOT BETWEEN 1 - ?2 AND ?2 - 1)
             ORDER BY 1 DESC LIMIT 1";
        let start =
            connection.query_row(start, params![BEGAN, LEAP_MS], |row| <(i64, i64)>::try_from(row));
        let Some((first_id, began_ms)) = start.optional()? else { return Ok(None) };
        let before: Option<i64> =
            connection.query_row(&format!("SELECT {}", time_before("?1")), [first_id], |row| {
                row.get(0)
            })?;

        let earliest_ms = before.unwrap_or(0).max(PLAUSIBLE_MS);
        let moved_ms = began_ms.saturating_add(self.step_ms);
        let is_young = self.at_ms.saturating_sub(moved_ms) < SETTLED_MS;
        let is_wrong = match self.step_ms > 0 {
            true => is_young || began_ms < earliest_ms,
            false => is_young && moved_ms >= earliest_ms,
        };
        Ok(is_wrong.then_some(first_id..=last_id))
    }

    /// Moves the rows `ids`. The gap that they follow grows or shrinks to match.
    pub fn redate(
        self,
        connection: &Connection,
        ids: RangeInclusive<i64>,
        first_id: i64,
    ) -> rusqlite::Result<()> {
        let transaction = connection.unchecked_transaction()?;
        for table in ["event", "sample"] {
            let sql = format!("UPDATE {table} SET at_ms = at_ms + ?3 WHERE id BETWEEN ?1 AND ?2");
            transaction.execute(&sql, [*ids.start(), *ids.end(), self.step_ms])?;
        }
        let gap = format!(
            "SELECT coalesce({}, at_ms), at_ms, text FROM event WHERE id = ?1 AND kind = 'gap'",
            time_before("?1")
        );
        let gap = transaction
            .query_row(&gap, [first_id], |row| <(i64, i64, String)>::try_from(row))
            .optional()?;
        if let Some((since_ms, until_ms, text)) = gap.filter(|_| ids.contains(&first_id)) {
            let why = text.split_once(": ").map_or(text.as_str(), |(_, why)| why);
            let gap = EventRow::gap(since_ms, until_ms, why);
            transaction.execute(
                "UPDATE event SET dwell_ms = ?2, text = ?3 WHERE id = ?1",
                params![first_id, gap.dwell_ms, gap.text],
            )?;
        }
        transaction.commit()
    }
}
