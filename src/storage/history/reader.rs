//! Reading the history, whether or not a service is writing it.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use rusqlite::{Connection, OpenFlags, Params, Row, params};

use super::batches::Batches;
use super::{EventRow, HistoryError, Location};
use crate::config::suggest;
use crate::config::syntax::name;
use crate::report::wording;

pub(super) const EVENT: &str =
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
    /// Says whether they could all be read.
    pub fn list(
        &self,
        window: &Window,
        samples: bool,
        mut visit: impl FnMut(EventRow) -> std::io::Result<()>,
    ) -> Result<bool, HistoryError> {
        let times = window.since_ms..=window.until_ms;
        let ids = self.ids(window, "event INDEXED BY event_by_time WHERE", "event.id")?;
        let mut events = Batches::new(&self.connection, "event", EVENT, ids, |row| {
            let drum = row.get_ref(2)?.as_str_or_null()?;
            let is_own =
                window.drum.as_deref().zip(drum).is_none_or(|(wanted, drum)| wanted == drum);
            (is_own && times.contains(&row.get(1)?)).then(|| event(row)).transpose()
        });

        let signals = if samples { self.signals(window)? } else { HashMap::new() };
        let source =
            "signal CROSS JOIN sample INDEXED BY sample_by_signal WHERE signal = signal.id AND";
        let ids = if samples { self.ids(window, source, "sample.id")? } else { None };
        let mut samples =
            Batches::new(&self.connection, "sample", "id, at_ms, signal, value", ids, |row| {
                let (_, at_ms, signal, value): (i64, i64, i64, Option<f64>) = row.try_into()?;
                Ok(signals
                    .get(&signal)
                    .filter(|_| times.contains(&at_ms))
                    .map(|it| it.row(at_ms, value)))
            });

        loop {
            let next = match (events.peek()?, samples.peek()?) {
                (Some(event), sample) if sample.is_none_or(|sample| event < sample) => {
                    events.take()?
                }
                _ => samples.take()?,
            };
            let Some(row) = next else { return Ok(!events.is_damaged && !samples.is_damaged) };
            visit(row)?;
        }
    }

    /// From the first to the last id in `window`, by an index. If that is damaged, any id may be.
    fn ids(
        &self,
        window: &Window,
        source: &str,
        id: &str,
    ) -> Result<Option<RangeInclusive<i64>>, HistoryError> {
        let sql = format!("SELECT min({id}), max({id}) FROM {source} at_ms BETWEEN ?1 AND ?2");
        let ends = self.connection.query_row(&sql, [window.since_ms, window.until_ms], |row| {
            <(Option<i64>, Option<i64>)>::try_from(row)
        });
        match ends.map_err(HistoryError::from) {
            Ok((first, last)) => Ok(first.zip(last).map(|(first, last)| first..=last)),
            Err(error) if error.is_corrupt() => Ok(Some(0..=i64::MAX)),
            Err(error) => Err(error),
        }
    }

    /// The signals whose changes are listed, by their ids.
    fn signals(&self, window: &Window) -> rusqlite::Result<HashMap<i64, Listed>> {
        let mut signals = self.connection.prepare(
            "SELECT id, drum, name, sort, unit, decimals FROM signal
             WHERE sort IN ('input', 'flag', 'output', 'value') AND (?1 IS NULL OR drum = ?1)",
        )?;
        let signal = |row: &Row<'_>| {
            let (id, drum, name, sort, unit, decimals) = row.try_into()?;
            Ok((id, Listed { drum, name, sort, unit, decimals }))
        };
        signals.query_map([&window.drum], signal)?.collect()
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

pub(super) fn event(row: &Row<'_>) -> rusqlite::Result<EventRow> {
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

/// A signal whose changes are listed.
struct Listed {
    drum: String,
    name: String,
    sort: String,
    unit: String,
    decimals: u8,
}

impl Listed {
    fn row(&self, at_ms: i64, value: Option<f64>) -> EventRow {
        let shown = match value {
            None => "unknown".into(),
            Some(number) if self.sort == "value" => {
                wording::with_unit(number, self.decimals, &self.unit)
            }
            Some(level) => wording::on_off(level != 0.0).into(),
        };
        EventRow {
            drum: Some(self.drum.clone()),
            name: Some(self.name.clone()),
            value,
            ..EventRow::general(at_ms, &self.sort, format!("{} {shown}", self.name))
        }
    }
}
