//! Each cycle's steps, and how long each step usually takes.

use std::collections::BTreeMap;

use rusqlite::params;
use serde::Serialize;

use super::file::HistoryError;
use super::reader::{History, Window};
use super::row::EventRow;

/// How many of a drum's last events are looked at for its usual dwells.
const RECALLED: u32 = 5000;
/// The usual dwell is the median of at most this many.
const MOST_STAYS: usize = 100;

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

/// A drum's cycles that ended in `window`.
pub fn of_drum(reader: &History, drum: &str, window: &Window) -> Result<Vec<Cycle>, HistoryError> {
    // The first of them began before the window, where the cycle before it ended.
    let entries = reader.select(
        "INDEXED BY event_by_drum WHERE drum = ?1 AND kind IN ('step', 'cycle') AND at_ms <= ?3 AND at_ms >= coalesce(
           (SELECT at_ms FROM event WHERE drum = ?1 AND kind = 'cycle' AND at_ms < ?2 ORDER BY at_ms DESC LIMIT 1), 0)
         ORDER BY id",
        params![drum, window.since_ms, window.until_ms],
    )?;
    let mut cycles = Vec::new();
    let mut steps: BTreeMap<u16, Dwell> = BTreeMap::new();
    let mut recipe = None;
    for entry in entries {
        match (entry.cycle, entry.step) {
            (Some(cycle), _) => {
                let steps = std::mem::take(&mut steps).into_values().collect();
                cycles.push(Cycle {
                    at_ms: entry.at_ms,
                    drum: drum.into(),
                    cycle,
                    recipe: recipe.take(),
                    steps,
                });
            }
            (None, Some(step)) if entry.cause.as_deref() != Some("reset") => {
                let name = entry.step_name.unwrap_or_default();
                let own = steps.entry(step).or_insert(Dwell { step, name, dwell_ms: 0 });
                own.dwell_ms = own.dwell_ms.saturating_add(entry.dwell_ms.unwrap_or(0));
                recipe = entry.recipe;
            }
            (None, _) => steps.clear(),
        }
    }
    cycles.retain(|cycle| cycle.at_ms >= window.since_ms);
    Ok(cycles)
}

/// A step's last dwell, beside its usual one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Habit {
    pub step: u16,
    pub name: String,
    pub last_ms: i64,
    /// The median of those before it that had the same recipe, if there are any.
    pub usual_ms: Option<i64>,
}

/// The habit of each step that a drum has lately left by itself.
pub fn habits(reader: &History, drum: &str) -> Result<Vec<Habit>, HistoryError> {
    let latest =
        reader.select("WHERE drum = ?1 ORDER BY at_ms DESC LIMIT ?2", params![drum, RECALLED])?;
    let mut stays: BTreeMap<u16, Vec<EventRow>> = BTreeMap::new();
    for entry in latest {
        let is_own = !matches!(entry.cause.as_deref(), Some("jog" | "go-to" | "reset"));
        if let Some(step) = entry.step.filter(|_| entry.kind == "step" && is_own) {
            stays.entry(step).or_default().push(entry);
        }
    }
    let habit = |(step, stays): (u16, Vec<EventRow>)| {
        let (last, earlier) = stays.split_first()?;
        let alike =
            earlier.iter().filter(|it| it.recipe == last.recipe && it.step_name == last.step_name);
        let mut dwells: Vec<i64> = alike.filter_map(|it| it.dwell_ms).take(MOST_STAYS).collect();
        dwells.sort_unstable();
        let usual_ms = dwells.get(dwells.len() / 2).copied();
        Some(Habit { step, name: last.step_name.clone()?, last_ms: last.dwell_ms?, usual_ms })
    };
    Ok(stays.into_iter().filter_map(habit).collect())
}
