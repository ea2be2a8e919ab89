//! The history, for the page. Each query has a thread of its own, so that none can hold up Stop.

use std::sync::Arc;

use axum::extract::{Path, Query};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use jiff::tz::{Offset, TimeZone};
use serde::Deserialize;
use serde_json::{Value, json};

use super::routes::{Caller, Refused};
use crate::runtime::threads::offload;
use crate::storage::history::{History, HistoryError, Window, clock, cycles, diagram};

const MOST_EVENTS: u32 = 100;
const MOST_FAULTS: u32 = 30;
const LONGEST_DIAGRAM_S: u32 = 86_400;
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
