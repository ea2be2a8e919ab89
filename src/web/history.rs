//! The history, for the page. Each query has a thread of its own, so that none can hold up Stop.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::{Path, Query};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use jiff::tz::{Offset, TimeZone};
use serde::Deserialize;
use serde_json::{Value, json};

use super::routes::{Caller, Refused};
use crate::engine::{Mode, Purpose, TraceSort};
use crate::report::diagram::Lane;
use crate::runtime::threads::offload;
use crate::storage::history::{History, HistoryError, Window, clock, cycles, diagram};

const MOST_EVENTS: u32 = 100;
const MOST_FAULTS: u32 = 30;
const MOST_CYCLES: usize = 20;
const LONGEST_DIAGRAM_S: u32 = 7 * 86_400;
/// A diagram of a cycle that has only just begun is this long.
const SHORTEST_CYCLE_MS: i64 = 10_000;
/// A diagram has its own style, and nothing else that is active.
const SVG_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

#[derive(Deserialize)]
pub struct Page {
    before: Option<i64>,
}

#[derive(Deserialize)]
pub struct DiagramQuery {
    until: Option<i64>,
    seconds: u32,
    /// How many minutes the browser's clock is ahead of UTC.
    #[serde(default)]
    offset: i16,
}

pub async fn summary(
    Extension(caller): Extension<Caller>,
    Path(drum): Path<String>,
    Query(page): Query<Page>,
) -> Result<Json<Value>, Refused> {
    let summary = read(&caller, &drum, move |reader, drum| {
        Ok(json!({
            "events": reader.latest(&drum, page.before.unwrap_or(i64::MAX), MOST_EVENTS)?,
            "faults": reader.faults(&drum, MOST_FAULTS)?,
            "cycles": cycles::latest(reader, &drum, MOST_CYCLES)?,
            "habits": cycles::typical_dwells(reader, &drum)?,
        }))
    });
    Ok(Json(summary.await?))
}

pub async fn diagram(
    Extension(caller): Extension<Caller>,
    Path(drum): Path<String>,
    Query(frame): Query<DiagramQuery>,
) -> Result<Response, Refused> {
    let now_ms = clock::millis(caller.controller.clock.wall());
    let until_ms = frame.until.map_or(now_ms, |until| until.min(now_ms));
    let since_ms = until_ms.saturating_sub(1000 * i64::from(frame.seconds.min(LONGEST_DIAGRAM_S)));
    let zone =
        TimeZone::fixed(Offset::from_seconds(60 * i32::from(frame.offset)).unwrap_or(Offset::UTC));
    let svg = read(&caller, &drum, move |reader, drum| {
        let mut svg = Vec::new();
        diagram::draw(reader, &Window { drum: Some(drum), since_ms, until_ms }, &zone, &mut svg)?;
        Ok(svg)
    });
    let headers =
        [(header::CONTENT_TYPE, "image/svg+xml"), (header::CONTENT_SECURITY_POLICY, SVG_POLICY)];
    Ok((headers, svg.await?).into_response())
}

#[derive(Deserialize)]
pub struct LanesQuery {
    until: Option<i64>,
    /// With none, it is this cycle.
    seconds: Option<u32>,
    /// Only the step and the values.
    #[serde(default)]
    trend: bool,
}

/// A diagram for the page to draw, and the set points' lines ahead of it.
pub async fn lanes(
    Extension(caller): Extension<Caller>,
    Path(drum): Path<String>,
    Query(frame): Query<LanesQuery>,
) -> Result<Json<Value>, Refused> {
    let (program, id) = caller.find(&drum)?;
    let controller = &caller.controller;
    let live = controller.with_program(&program, |guard| {
        let status = guard.engine().status(id);
        (
            clock::millis(controller.clock.wall()),
            status,
            status.mode.is_running().then(|| guard.engine().plan(id)),
        )
    });
    let (now_ms, status, plan) = live.ok_or_else(Refused::overtaken)?;
    let names = program.chart(id).values_of(Purpose::Setpoint).iter().map(|it| it.name.clone());
    let plan: BTreeMap<String, Vec<(u64, f64)>> =
        names.zip(plan.filter(|_| frame.until.is_none()).into_iter().flatten()).collect();
    let until_ms = frame.until.map_or(now_ms, |until| until.min(now_ms));

    let reply = read(&caller, &drum, move |reader, drum| {
        let since_ms = match frame.seconds {
            Some(seconds) => until_ms.saturating_sub(1000 * i64::from(seconds)),
            None => {
                let has_ended = status.is_done || status.mode == Mode::Complete;
                let began_ms = cycles::began_ms(reader, &drum, has_ended)?;
                began_ms
                    .unwrap_or(now_ms - i64::from(status.dwell_ms))
                    .min(now_ms - SHORTEST_CYCLE_MS)
            }
        };
        let since_ms = since_ms.max(until_ms.saturating_sub(1000 * i64::from(LONGEST_DIAGRAM_S)));
        let span = diagram::span_of(reader, &Window { drum: None, since_ms, until_ms })?;
        let is_wanted =
            |sort: TraceSort| !frame.trend || matches!(sort, TraceSort::Step | TraceSort::Value);
        let lanes = diagram::lanes(reader, &drum, span, is_wanted)?;
        let lane = |lane: &Lane| {
            let points = lane.points().into_iter().map(|(x, value)| json!([span.time(x), value]));
            json!({ "name": lane.label, "style": lane.style, "unit": lane.unit, "decimals": lane.decimals, "points": points.collect::<Value>() })
        };
        let voids = diagram::voids(reader, span)?.into_iter();
        Ok(json!({
            "from_ms": span.from_ms,
            "to_ms": span.to_ms,
            "lanes": lanes.iter().filter(|it| it.is_drawn()).map(lane).collect::<Value>(),
            "step_names": diagram::step_names(reader, &drum, span)?,
            "voids": voids.map(|(from, to, why)| json!([span.time(from), span.time(to), why])).collect::<Value>(),
            "plan": plan,
        }))
    });
    Ok(Json(reply.await?))
}

/// Runs a query of one drum, when it has its turn.
async fn read<T: Send + 'static>(
    caller: &Caller,
    drum: &str,
    query: impl FnOnce(&History, String) -> Result<T, HistoryError> + Send + 'static,
) -> Result<T, Refused> {
    if caller.controller.config().service.history.is_none() {
        return Err(Refused(StatusCode::NOT_FOUND, "the file has no [history] table".into()));
    }
    let (program, id) = caller.find(drum)?;
    let drum = program.chart(id).name.clone();
    let place = caller.archive.place.clone();
    let turn = Arc::clone(&caller.archive.turns).acquire_owned().await;
    let outcome = offload("query", move || {
        let _turn = turn;
        query(&History::open(&place)?, drum)
    });
    let unreadable = |error: HistoryError| {
        if error.is_corrupt() {
            caller.controller.history.report_damage(error.to_string());
        }
        Refused(StatusCode::SERVICE_UNAVAILABLE, format!("the history cannot be read: {error}"))
    };
    outcome.await.map_err(HistoryError::from).flatten().map_err(unreadable)
}
