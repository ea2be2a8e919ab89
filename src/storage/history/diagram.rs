//! Some of the history as a timing diagram.

use std::collections::BTreeMap;
use std::io::Write;
use std::time::Duration;

use jiff::tz::TimeZone;
use rusqlite::params;

use super::reader::{History, Window};
use super::{HistoryError, clock};
use crate::engine::TraceSort;
use crate::report::diagram::{self, Axis, DrumPlot, Lane, Style};
use crate::storage::history;

/// The times that a diagram spans.
#[derive(Clone, Copy)]
pub struct TimeRange {
    pub from_ms: i64,
    pub to_ms: i64,
}

impl TimeRange {
    /// The time at a place in a lane.
    pub fn time(self, x: f64) -> i64 {
        self.from_ms + (x / diagram::WIDTH * (self.to_ms - self.from_ms) as f64).round() as i64
    }
    fn x(self, at_ms: i64) -> f64 {
        let into = at_ms.clamp(self.from_ms, self.to_ms) - self.from_ms;
        diagram::WIDTH * into as f64 / (self.to_ms - self.from_ms) as f64
    }
}

/// `window`, from where the history begins.
pub fn span_of(reader: &History, window: &Window) -> Result<TimeRange, HistoryError> {
    let first: Option<i64> = reader.connection.query_row(
        "SELECT min(at_ms) FROM (SELECT min(at_ms) AS at_ms FROM event UNION ALL SELECT * FROM (SELECT at_ms FROM sample LIMIT 1))",
        [],
        |row| row.get(0),
    )?;
    let from_ms = window.since_ms.max(first.ok_or(HistoryError::Empty)?).max(0);
    let to_ms = window.until_ms;
    if from_ms >= to_ms {
        return Err(HistoryError::Absent("nothing was recorded at that time".into()));
    }
    Ok(TimeRange { from_ms, to_ms })
}

/// Draws `window`, with its times in `zone`.
pub fn draw(
    reader: &History,
    window: &Window,
    zone: &TimeZone,
    out: &mut impl Write,
) -> Result<(), HistoryError> {
    let span = span_of(reader, window)?;
    let mut panels = Vec::new();
    for drum in reader.drums_of(window)? {
        let lanes = lanes(reader, &drum, span, |_| true)?;
        let [from, to] = [span.from_ms, span.to_ms].map(|it| clock::show(it, "%F %T", zone));
        let step_names = step_names(reader, &drum, span)?;
        panels.push(DrumPlot {
            title: drum,
            subtitle: format!("{from} to {to}"),
            lanes,
            step_names,
        });
    }
    panels.retain(|panel| !panel.lanes.is_empty());
    let axis = Axis { ticks: ticks(span, zone), voids: voids(reader, span)? };
    Ok(diagram::draw(&panels, &axis, out)?)
}

/// A lane for each of a drum's signals whose sort is wanted.
pub fn lanes(
    reader: &History,
    drum: &str,
    span: TimeRange,
    is_wanted: impl Fn(TraceSort) -> bool,
) -> Result<Vec<Lane>, HistoryError> {
    let mut signals = reader.connection.prepare(
        "SELECT id, name, sort, unit, decimals, earlier FROM signal
         WHERE drum = ?1 AND (retired_ms IS NULL OR retired_ms > ?2) ORDER BY place",
    )?;
    // The last sample before the span gives the value at its start.
    let mut samples = reader.connection.prepare(
        "SELECT at_ms, value FROM sample WHERE signal = ?1 AND at_ms <= ?3 AND at_ms >=
           coalesce((SELECT max(at_ms) FROM sample WHERE signal = ?1 AND at_ms <= ?2), ?2) ORDER BY at_ms, id",
    )?;
    let mut lanes = Vec::new();
    for signal in signals.query_map(params![drum, span.from_ms], |row| row.try_into())? {
        let (id, name, sort, unit, decimals, earlier): (
            i64,
            String,
            String,
            String,
            u8,
            Option<f64>,
        ) = signal?;
        let Some(sort) = history::sort_of(&sort).filter(|it| is_wanted(*it)) else { continue };
        let mut lane = Lane::new(name, Style::of(sort));
        let mut at_start = earlier;
        let mut has_begun = false;
        for sample in
            samples.query_map(params![id, span.from_ms, span.to_ms], |row| row.try_into())?
        {
            let (at_ms, value): (i64, Option<f64>) = sample?;
            if at_ms <= span.from_ms {
                at_start = value;
                continue;
            }
            if !std::mem::replace(&mut has_begun, true) {
                record(&mut lane, 0.0, at_start);
            }
            record(&mut lane, span.x(at_ms), value);
        }
        if !has_begun {
            record(&mut lane, 0.0, at_start);
        }
        lane.label_scale(&unit, decimals);
        lanes.push(lane);
    }
    Ok(lanes)
}

fn record(lane: &mut Lane, x: f64, value: Option<f64>) {
    match (lane.style, value) {
        (Style::Curve, _) => lane.plot(x, value, None),
        (_, Some(value)) => lane.record(x, value as u16),
        (_, None) => {}
    }
}

/// The names that the steps had then, or else those that they had last.
pub fn step_names(
    reader: &History,
    drum: &str,
    span: TimeRange,
) -> Result<BTreeMap<u16, String>, HistoryError> {
    let sql =
        "SELECT coalesce(max(step_names), '[]') FROM signal WHERE drum = ?1 AND sort = 'step'";
    let last: String = reader.connection.query_row(sql, [drum], |row| row.get(0))?;
    let last: Vec<String> = serde_json::from_str(&last).unwrap_or_default();
    let mut names: BTreeMap<u16, String> = (1..=u16::MAX).zip(last).collect();
    let mut then = reader.connection.prepare(
        "SELECT DISTINCT step, step_name FROM event WHERE drum = ?1 AND at_ms BETWEEN ?2 AND ?3 AND step IS NOT NULL",
    )?;
    for step in then.query_map(params![drum, span.from_ms, span.to_ms], |row| row.try_into())? {
        let (number, name) = step?;
        names.insert(number, name);
    }
    Ok(names)
}

/// Grid lines at round times of the local clock.
fn ticks(span: TimeRange, zone: &TimeZone) -> Vec<(f64, String)> {
    let spacing = diagram::spacing(Duration::from_millis((span.to_ms - span.from_ms) as u64))
        .as_millis() as i64;
    let form = match spacing {
        ..1000 => "%M:%S%.3f",
        1000..60_000 => "%T",
        60_000..86_400_000 => "%R",
        _ => "%m-%d",
    };
    let offset_ms = 1000 * i64::from(clock::local(span.from_ms, zone).offset().seconds());
    let first = span.from_ms + (-span.from_ms - offset_ms).rem_euclid(spacing);
    let tick = |at_ms: i64| (span.x(at_ms), clock::local(at_ms, zone).strftime(form).to_string());
    (first..=span.to_ms).step_by(spacing as usize).map(tick).collect()
}

/// The gaps and the steps of the clock, and the time since a service that is gone stopped.
pub fn voids(
    reader: &History,
    span: TimeRange,
) -> Result<Vec<(f64, f64, &'static str)>, HistoryError> {
    let mut voids = Vec::new();
    let mut stopped_ms = None;
    let sql =
        "WHERE drum IS NULL AND kind IN ('gap', 'clock', 'service') AND at_ms >= ?1 ORDER BY id";
    for entry in reader.select(sql, [span.from_ms])? {
        stopped_ms = (entry.text == super::writer::STOPPED).then_some(entry.at_ms);
        let began_ms = entry.at_ms.saturating_sub(entry.dwell_ms.unwrap_or(0));
        let [from_ms, to_ms] = [began_ms.min(entry.at_ms), began_ms.max(entry.at_ms)];
        if entry.kind != "service" && from_ms < span.to_ms {
            voids.push((
                span.x(from_ms),
                span.x(to_ms),
                if entry.kind == "gap" { "no record" } else { "clock set" },
            ));
        }
    }
    voids.extend(
        stopped_ms.filter(|it| *it < span.to_ms).map(|it| (span.x(it), diagram::WIDTH, "stopped")),
    );
    Ok(voids)
}
