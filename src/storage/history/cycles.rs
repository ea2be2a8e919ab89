//! What the steps' dwells add up to: whole cycles, and how long each step usually takes.

use std::collections::BTreeMap;
use std::io;

use rusqlite::params;
use serde::Serialize;

use super::reader::{self, EVENT};
use super::{EventRow, History, HistoryError, Window, jumps};

/// How many of a drum's last events are looked at for its usual dwells.
const RECALLED: u32 = 5000;
/// The usual dwell is the median of at most this many.
const MOST_STAYS: usize = 100;
/// How many events are read at once.
const BATCH: u32 = 1000;

/// The time that one cycle spent in a step, over all its passes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Dwell {
    pub step: u16,
    pub name: String,
    pub dwell_ms: i64,
}

/// One completed cycle.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Cycle {
    /// When it ended.
    pub at_ms: i64,
    pub drum: String,
    pub cycle: u32,
    pub recipe: Option<String>,
    /// In the order of their numbers.
    pub steps: Vec<Dwell>,
}

impl Cycle {
    pub fn dwell_ms(&self) -> i64 {
        self.steps.iter().fold(0, |total, step| total.saturating_add(step.dwell_ms))
    }
}

/// Gives `visit` each of a drum's cycles that ended in `window`.
pub fn of_drum(
    reader: &History,
    drum: &str,
    window: &Window,
    mut visit: impl FnMut(Cycle) -> io::Result<()>,
) -> Result<(), HistoryError> {
    let mut steps: BTreeMap<u16, Dwell> = BTreeMap::new();
    let mut recipe = None;
    steps_and_cycles(reader, drum, window, |entry| {
        match (entry.cycle, entry.step) {
            (Some(cycle), _) => {
                let steps = std::mem::take(&mut steps).into_values().collect();
                let cycle = Cycle {
                    at_ms: entry.at_ms,
                    drum: drum.into(),
                    cycle,
                    recipe: recipe.take(),
                    steps,
                };
                if cycle.at_ms >= window.since_ms {
                    visit(cycle)?;
                }
            }
            (None, Some(step)) if entry.cause.as_deref() != Some("reset") => {
                let name = entry.step_name.unwrap_or_default();
                let own = steps.entry(step).or_insert(Dwell { step, name, dwell_ms: 0 });
                own.dwell_ms = own.dwell_ms.saturating_add(entry.dwell_ms.unwrap_or(0));
                recipe = entry.recipe;
            }
            (None, _) => steps.clear(),
        }
        Ok(())
    })
}

/// Gives `visit` the rows that those cycles are made of, in order, and reads them a batch at a time.
fn steps_and_cycles(
    reader: &History,
    drum: &str,
    window: &Window,
    mut visit: impl FnMut(EventRow) -> io::Result<()>,
) -> Result<(), HistoryError> {
    // The first cycle began before the window, where the cycle before it ended.
    let before = "WHERE drum = ?1 AND kind = 'cycle' AND at_ms < ?2 ORDER BY at_ms DESC LIMIT 1";
    let since_ms =
        reader.select(before, params![drum, window.since_ms])?.first().map_or(0, |it| it.at_ms);
    let mut batch = reader.connection.prepare(&format!(
        "SELECT {EVENT} FROM event INDEXED BY event_by_drum
         WHERE drum = ?1 AND at_ms BETWEEN ?2 AND ?4 AND (at_ms > ?2 OR id > ?3) AND id BETWEEN ?5 AND ?6
         AND kind IN ('step', 'cycle') ORDER BY at_ms, id LIMIT {BATCH}"
    ))?;
    // The index is by time, which is the order of events only until the clock goes back.
    let setbacks = jumps::setbacks(&reader.connection)?;
    for (first_id, last_id) in [0].iter().chain(&setbacks).zip(setbacks.iter().chain(&[i64::MAX])) {
        let mut after = Some((since_ms, 0));
        while let Some((at_ms, id)) = after {
            let values = params![drum, at_ms, id, window.until_ms, first_id, last_id];
            let rows = batch.query_map(values, |row| Ok((row.get(0)?, reader::event(row)?)))?;
            let rows: Vec<(i64, EventRow)> = rows.collect::<Result<_, _>>()?;
            after = rows.last().map(|(id, row)| (row.at_ms, *id));
            rows.into_iter().try_for_each(|(_, row)| visit(row))?;
        }
    }
    Ok(())
}

/// A drum's last `count` cycles, latest first, as far as its last events hold them.
pub fn latest(reader: &History, drum: &str, count: usize) -> Result<Vec<Cycle>, HistoryError> {
    let recalled =
        reader.select("WHERE drum = ?1 ORDER BY at_ms DESC LIMIT ?2", params![drum, RECALLED])?;
    let mut cycles = Vec::new();
    if let Some(first) = recalled.iter().filter(|it| it.kind == "cycle").take(count).last() {
        of_drum(
            reader,
            drum,
            &Window { drum: None, since_ms: first.at_ms, until_ms: i64::MAX },
            |cycle| {
                cycles.push(cycle);
                Ok(())
            },
        )?;
    }
    Ok(cycles.into_iter().rev().take(count).collect())
}

/// When a drum's cycle began, unless it is still in the first step of that. With `has_ended`, it is
/// the cycle that has just ended.
pub fn began_ms(
    reader: &History,
    drum: &str,
    has_ended: bool,
) -> Result<Option<i64>, HistoryError> {
    let ends = "WHERE drum = ?1 AND (kind = 'cycle' OR kind = 'step' AND cause = 'reset') ORDER BY at_ms DESC LIMIT 1 OFFSET ?2";
    let after_ms =
        reader.select(ends, params![drum, has_ended])?.first().map_or(i64::MIN, |it| it.at_ms);
    let first = "WHERE drum = ?1 AND at_ms > ?2 AND kind = 'step' ORDER BY at_ms LIMIT 1";
    let first = reader.select(first, params![drum, after_ms])?;
    Ok(first.first().map(|it| it.at_ms.saturating_sub(it.dwell_ms.unwrap_or(0))))
}

/// A step's last dwell, beside its usual one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct TypicalDwell {
    pub step: u16,
    pub name: String,
    pub last_ms: i64,
    /// The median of those before it that had the same recipe, if there are any.
    pub usual_ms: Option<i64>,
}

/// The typical dwell of each step that a drum has lately left by itself.
pub fn typical_dwells(reader: &History, drum: &str) -> Result<Vec<TypicalDwell>, HistoryError> {
    let latest =
        reader.select("WHERE drum = ?1 ORDER BY at_ms DESC LIMIT ?2", params![drum, RECALLED])?;
    let mut stays: BTreeMap<u16, Vec<EventRow>> = BTreeMap::new();
    for entry in latest {
        let is_own = !matches!(entry.cause.as_deref(), Some("jog" | "go-to" | "reset"));
        if let Some(step) = entry.step.filter(|_| entry.kind == "step" && is_own) {
            stays.entry(step).or_default().push(entry);
        }
    }
    let typical = |(step, stays): (u16, Vec<EventRow>)| {
        let (last, earlier) = stays.split_first()?;
        let alike =
            earlier.iter().filter(|it| it.recipe == last.recipe && it.step_name == last.step_name);
        let mut dwells: Vec<i64> = alike.filter_map(|it| it.dwell_ms).take(MOST_STAYS).collect();
        dwells.sort_unstable();
        let usual_ms = dwells.get(dwells.len() / 2).copied();
        Some(TypicalDwell {
            step,
            name: last.step_name.clone()?,
            last_ms: last.dwell_ms?,
            usual_ms,
        })
    };
    Ok(stays.into_iter().filter_map(typical).collect())
}
