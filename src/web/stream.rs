//! The drums as server-sent events.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::Extension;
use axum::response::IntoResponse;
use axum::response::sse::{Event, Sse};
use futures_util::stream;
use tokio::time::{Instant, sleep};

use super::caller::Caller;
use super::survey::Survey;
use crate::engine::Status;
use crate::report::account::Sample;

/// How often the drums are looked at.
const LOOK: Duration = Duration::from_millis(40);
/// The longest silence, so that a client can tell a still drum from a dead link.
const REPEAT: Duration = Duration::from_millis(500);

pub async fn events(Extension(caller): Extension<Caller>) -> impl IntoResponse {
    caller.usage.is_streaming.store(true, Relaxed);
    let events = Sse::new(stream::unfold((caller, None), |(caller, last)| async move {
        let survey = next(&caller, last).await;
        let allowed = survey.config.service.policy.may_connect(caller.address.ip())
            && caller.controller.is_scanning();
        allowed.then(|| {
            (
                Event::default().json_data(survey.overview(&caller.controller)),
                (caller, Some(survey)),
            )
        })
    }));
    // Without this, nginx holds the events back until it has a buffer full.
    ([("x-accel-buffering", "no")], events)
}

/// Waits until more than time has changed since `last`, or until it is time to repeat.
async fn next(caller: &Caller, last: Option<Arc<Survey>>) -> Arc<Survey> {
    let Some(last) = last else { return Arc::new(Survey::take(&caller.controller)) };
    let timeless = |sample: &Sample| {
        let status =
            Status { elapsed_ms: 0, dwell_ms: 0, remaining_ms: 0, heartbeat: 0, ..sample.status };
        (status, sample.values.clone())
    };
    let repeat = Instant::now() + REPEAT;
    loop {
        sleep(LOOK).await;
        let survey = caller.latest.within(LOOK / 2, &caller.controller);
        let same = Arc::ptr_eq(&survey.config, &last.config)
            && survey.storage_failing == last.storage_failing
            && survey.drums.iter().map(timeless).eq(last.drums.iter().map(timeless));
        if !same || Instant::now() >= repeat {
            return survey;
        }
    }
}
