//! The drums as JSON, on request and as server-sent events.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use axum::extract::Path;
use axum::response::sse::{Event, Sse};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use futures_util::stream;
use parking_lot::Mutex;
use tokio::time::sleep;

use super::routes::{Caller, Refused};
use crate::config::Config;
use crate::engine::{DeviceId, Link, Status};
use crate::report::status::{Overview, Sample};
use crate::runtime::Controller;

pub async fn all(Extension(caller): Extension<Caller>) -> Response {
    Json(PlantSample::take(&caller.controller).overview(&caller.controller)).into_response()
}

pub async fn one(
    Extension(caller): Extension<Caller>,
    Path(drum): Path<String>,
) -> Result<Response, Refused> {
    caller.require_scans()?;
    let (program, id) = caller.find(&drum)?;
    let controller = &caller.controller;
    let sample = controller.with_program(&program, |guard| Sample::take(guard.engine(), id));
    Ok(Json(controller.status(&sample.ok_or_else(Refused::overtaken)?, &program, id))
        .into_response())
}

pub struct PlantSample {
    pub config: Arc<Config>,
    pub drums: Vec<Sample>,
    pub links: Vec<Link>,
    pub storage_failing: bool,
}

impl PlantSample {
    /// Every drum at one instant. Their forecasts come a moment later, one hold of the engine each.
    pub fn take(controller: &Controller) -> Self {
        let mut plant = Self::without_forecasts(controller);
        for ((id, _), sample) in plant.config.program.drums().zip(&mut plant.drums) {
            sample.forecast = controller
                .with_program(&plant.config.program, |guard| guard.engine().forecast(id))
                .flatten();
        }
        plant
    }

    pub fn without_forecasts(controller: &Controller) -> Self {
        controller.with(|guard| {
            let engine = guard.engine();
            let config = Arc::clone(guard.config());
            let devices = (0..config.devices.len()).map(DeviceId::new);
            Self {
                drums: config
                    .program
                    .drums()
                    .map(|(id, _)| Sample::without_forecast(engine, id))
                    .collect(),
                links: devices.map(|device| engine.link(device)).collect(),
                storage_failing: guard.storage_failing(),
                config,
            }
        })
    }

    pub fn overview(&self, controller: &Controller) -> Overview {
        let program = &self.config.program;
        let drums =
            program.drums().map(|(id, _)| controller.status(&self.drums[id.index()], program, id));
        Overview { drums: drums.collect() }
    }
}

/// The latest sample. Streams share it, so that many of them hold the engine no more than one.
#[derive(Default)]
pub struct Latest(Mutex<Option<(Instant, Arc<PlantSample>)>>);

impl Latest {
    /// A sample that is younger than `age`.
    pub fn within(&self, age: Duration, controller: &Controller) -> Arc<PlantSample> {
        let mut latest = self.0.lock();
        latest.take_if(|(taken, _)| taken.elapsed() >= age);
        let (_, plant) =
            latest.get_or_insert_with(|| (Instant::now(), Arc::new(PlantSample::take(controller))));
        Arc::clone(plant)
    }
}

/// How often the drums are looked at.
const LOOK: Duration = Duration::from_millis(40);
/// The longest silence, so that a client can tell a still drum from a dead link.
const REPEAT: Duration = Duration::from_millis(500);

pub async fn events(Extension(caller): Extension<Caller>) -> impl IntoResponse {
    caller.usage.is_streaming.store(true, Relaxed);
    let events = Sse::new(stream::unfold((caller, None), |(caller, last)| async move {
        let plant = next(&caller, last).await;
        let allowed = plant.config.service.policy.may_connect(caller.address.ip())
            && caller.controller.is_scanning();
        allowed.then(|| {
            (Event::default().json_data(plant.overview(&caller.controller)), (caller, Some(plant)))
        })
    }));
    // Without this, nginx holds the events back until it has a buffer full.
    ([("x-accel-buffering", "no")], events)
}

/// Waits until more than time has changed since `last`, or until it is time to repeat.
async fn next(caller: &Caller, last: Option<Arc<PlantSample>>) -> Arc<PlantSample> {
    let Some(last) = last else { return Arc::new(PlantSample::take(&caller.controller)) };
    let timeless = |sample: &Sample| {
        let status =
            Status { elapsed_ms: 0, dwell_ms: 0, remaining_ms: 0, heartbeat: 0, ..sample.status };
        (status, sample.values.clone())
    };
    let repeat = Instant::now() + REPEAT;
    loop {
        sleep(LOOK).await;
        let plant = caller.latest.within(LOOK / 2, &caller.controller);
        let same = Arc::ptr_eq(&plant.config, &last.config)
            && plant.storage_failing == last.storage_failing
            && plant.drums.iter().map(timeless).eq(last.drums.iter().map(timeless));
        if !same || Instant::now() >= repeat {
            return plant;
        }
    }
}
