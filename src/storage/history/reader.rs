//! Reading the history, whether or not a service is writing it.

use std::collections::BTreeMap;

use rusqlite::{Connection, OpenFlags, Params, Row, params};
use serde::Serialize;

use super::{EventRow, HistoryError, Location};
use crate::config::suggest;
use crate::config::syntax::name;

const EVENT: &str =
    "id, at_ms, drum, kind, step, step_name, dwell_ms, cause, recipe, cycle, who, role, text";

/// Some of the history.
#[derive(Clone, Debug)]
pub struct Window {
    /// As the history spells it. With none, every drum.
    pub drum: Option<String>,
    pub since_ms: i64,
    pub until_ms: i64,
}

/// The history, open for reading.
pub struct History {
    pub(super) connection: Connection,
}

impl History {
    pub fn open(place: &Location) -> Result<Self, HistoryError> {
        match place.open(OpenFlags::SQLITE_OPEN_READ_ONLY)? {
            (_, 0) => Err(HistoryError::Empty),
            (connection, _) => Ok(Self { connection }),
        }
    }

    /// The drums, as the history spells them. Those of the latest file come first.
    pub fn drums(&self) -> Result<Vec<String>, HistoryError> {
        let sql = "SELECT drum FROM signal WHERE sort = 'step' ORDER BY retired_ms IS NOT NULL, retired_ms DESC, id";
        Ok(self
            .connection
            .prepare(sql)?
            .query_map([], |row| row.get(0))?
            .collect::<Result<_, _>>()?)
    }

    /// The history's spelling of a drum's name.
    pub fn find_drum(&self, typed: &str) -> Result<String, HistoryError> {
        let drums = self.drums()?;
        let found = drums.iter().find(|drum| name::key(drum) == name::key(typed)).cloned();
        found.ok_or_else(|| {
            HistoryError::Absent(format!("it has no drum `{typed}`: {}", suggest(typed, &drums)))
        })
    }

    /// The drums of a window.
    pub fn drums_of(&self, window: &Window) -> Result<Vec<String>, HistoryError> {
        window.drum.clone().map_or_else(|| self.drums(), |drum| Ok(vec![drum]))
    }

    /// Gives `visit` every event in order, and with `samples` every change of a bit or a value.
    pub fn list(
        &self,
        window: &Window,
        samples: bool,
        mut visit: impl FnMut(EventRow) -> std::io::Result<()>,
    ) -> Result<(), HistoryError> {
        let mut statement = self.connection.prepare(&format!(
            "SELECT {EVENT}, NULL, NULL FROM event INDEXED BY event_by_time
             WHERE at_ms BETWEEN ?1 AND ?2 AND (?3 IS NULL OR drum IS NULL OR drum = ?3)
             UNION ALL
             SELECT sample.id, at_ms, drum, sort, NULL, NULL, NULL, NULL, NULL, decimals, NULL, NULL, unit, name, value
             FROM signal CROSS JOIN sample INDEXED BY sample_by_signal ON signal = signal.id AND at_ms BETWEEN ?1 AND ?2
             WHERE ?4 AND sort IN ('input', 'flag', 'output', 'value') AND (?3 IS NULL OR drum = ?3)
             ORDER BY 1"
        ))?;
        let mut rows =
            statement.query(params![window.since_ms, window.until_ms, window.drum, samples])?;
        while let Some(row) = rows.next()? {
            visit(match row.get(13)? {
                Some(name) => sample(row, name)?,
                None => event(row)?,
            })?;
        }
        Ok(())
    }

    /// The last `count` events of a drum and of the service before `before_ms`, latest first.
    pub fn latest(
        &self,
        drum: &str,
        before_ms: i64,
        count: u32,
    ) -> Result<Vec<EventRow>, HistoryError> {
        let of = |owner: &str| {
            format!(
                "SELECT * FROM (SELECT {EVENT} FROM event WHERE {owner} AND at_ms < ?2 ORDER BY at_ms DESC LIMIT ?3)"
            )
        };
        let sql = format!(
            "{} UNION ALL {} ORDER BY 1 DESC LIMIT ?3",
            of("drum = ?1"),
            of("drum IS NULL")
        );
        self.events(&sql, params![drum, before_ms, count])
    }

    /// A drum's last `count` faults, latest first.
    pub fn faults(&self, drum: &str, count: u32) -> Result<Vec<EventRow>, HistoryError> {
        let sql = format!(
            "SELECT {EVENT} FROM event INDEXED BY event_faults WHERE drum = ?1 AND kind = 'fault' ORDER BY at_ms DESC LIMIT ?2"
        );
        self.events(&sql, params![drum, count])
    }

    /// The events that `conditions` pick, which follow `FROM event`.
    pub(super) fn select(
        &self,
        conditions: &str,
        values: impl Params,
    ) -> Result<Vec<EventRow>, HistoryError> {
        self.events(&format!("SELECT {EVENT} FROM event {conditions}"), values)
    }

    fn events(&self, sql: &str, values: impl Params) -> Result<Vec<EventRow>, HistoryError> {
        Ok(self.connection.prepare(sql)?.query_map(values, event)?.collect::<Result<_, _>>()?)
    }
}

fn event(row: &Row<'_>) -> rusqlite::Result<EventRow> {
    Ok(EventRow {
        at_ms: row.get(1)?,
        drum: row.get(2)?,
        kind: row.get(3)?,
        step: row.get(4)?,
        step_name: row.get(5)?,
        dwell_ms: row.get(6)?,
        cause: row.get(7)?,
        recipe: row.get(8)?,
        cycle: row.get(9)?,
        who: row.get(10)?,
        role: row.get(11)?,
        text: row.get(12)?,
        name: None,
        value: None,
    })
}

/// A sample has its decimals in the place of an event's cycle, and its unit in that of the text.
fn sample(row: &Row<'_>, name: String) -> rusqlite::Result<EventRow> {
    let kind: String = row.get(3)?;
    let value: Option<f64> = row.get(14)?;
    let shown = match value {
        None => "unknown".into(),
        Some(number) if kind == "value" => figure(number, row.get(9)?, &row.get::<_, String>(12)?),
        Some(level) => crate::report::wording::on_off(level != 0.0).into(),
    };
    let text = format!("{name} {shown}");
    Ok(EventRow {
        drum: row.get(2)?,
        kind,
        name: Some(name),
        value,
        text,
        at_ms: row.get(1)?,
        ..EventRow::default()
    })
}

/// A value with its decimals and its unit.
pub(super) fn figure(number: f64, decimals: u8, unit: &str) -> String {
    format!("{number:.*} {unit}", usize::from(decimals)).trim_end().into()
}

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
pub struct TypicalDwell {
    pub step: u16,
    pub name: String,
    pub last_ms: i64,
    /// The median of those before it that had the same recipe, if there are any.
    pub usual_ms: Option<i64>,
}

/// The habit of each step that a drum has lately left by itself.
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
    let habit = |(step, stays): (u16, Vec<EventRow>)| {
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
    Ok(stays.into_iter().filter_map(habit).collect())
}
