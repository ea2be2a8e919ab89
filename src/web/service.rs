//! What the page shows of the service as a whole.

use std::sync::Arc;

use axum::http::HeaderMap;
use axum::{Extension, Json};
use serde_json::{Value, json};

use super::routes::{Caller, Refused};
use crate::config::{Config, Role};
use crate::engine::{self, Change, Command, DeviceId, DrumId, Event, Link, LinkNews, Purpose};
use crate::report::status::Sample;

use crate::runtime::{Client, Controller, Record};
use crate::simulate::rehearsal::Rehearsal;
use crate::storage::history::clock;

const MOST_CLIENTS_LISTED: usize = 50;
/// How many values a drum has on its card.
const MOST_READINGS: usize = 4;
const MOST_CHECKS_LISTED: usize = 200;

pub async fn service(
    Extension(caller): Extension<Caller>,
    headers: HeaderMap,
) -> Result<Json<Value>, Refused> {
    caller.require_scans()?;
    let controller = &caller.controller;
    let config = controller.config();
    let policy = &config.service.policy;
    let now = controller.clock.now();
    let clients = controller.clients.live();
    let client = |client: &Arc<Client>| {
        json!({
            "peer": client.peer.address.to_string(),
            "writer": client.peer.may_write(policy),
            "role": client.peer.roles(policy).next().and_then(|role| role.name.as_deref()),
            "requests": client.requests.get(),
            "idle_ms": client.idle(now).as_millis() as u64,
        })
    };
    let peer = caller.identify(&headers);
    let role = peer.as_ref().ok().and_then(|peer| peer.roles(policy).next());
    let drums: Option<Vec<Value>> =
        config.program.drums().map(|(id, _)| drum(controller, &config, id, role)).collect();
    Ok(Json(json!({
        "version": env!("CARGO_PKG_VERSION"),
        "now_ms": clock::millis(controller.clock.wall()),
        "rehearsal": controller.with(|guard| guard.rehearsal().map(rehearsal)),
        "read_only": peer.as_ref().err().map(|Refused(_, why)| why),
        "role": role.and_then(|role| role.name.as_deref()),
        "drums": drums.ok_or_else(Refused::overtaken)?,
        "devices": devices(controller, &config).ok_or_else(Refused::overtaken)?,
        "storage_failing": controller.storage.is_failing(now),
        "has_history": config.service.history.is_some(),
        "history_trouble": controller.history.trouble(),
        "connections": clients.len(),
        "clients": clients.iter().take(MOST_CLIENTS_LISTED).map(client).collect::<Value>(),
        "events": controller.events.recent().iter().rev().map(event).collect::<Value>(),
    })))
}

/// A drum in brief, with the rights that `role` has over it. Each is a hold of the engine by
/// itself, so that many pages of many drums keep no scan waiting.
fn drum(
    controller: &Controller,
    config: &Config,
    id: DrumId,
    role: Option<&Role>,
) -> Option<Value> {
    let program = &config.program;
    let chart = program.chart(id);
    let sample = controller.with_program(program, |guard| Sample::take(guard.engine(), id))?;
    let status = controller.status(&sample, program, id);
    let is_live = |value: &engine::Value| {
        matches!(value.source.purpose(), Purpose::Reading | Purpose::Setpoint)
    };
    let readings = chart.values.iter().zip(&status.value_texts).filter(|(value, _)| is_live(value));
    let rights = role
        .into_iter()
        .flat_map(|role| role.may.iter().filter(move |right| role.allows(**right, Some(id))));
    Some(json!({
        "name": chart.name,
        "state": status.state,
        "why": status.why,
        "step": status.step,
        "step_name": status.step_name,
        "steps": status.steps,
        "elapsed_ms": status.elapsed_ms,
        "remaining_ms": status.remaining_ms,
        "dwell_ms": status.dwell_ms,
        "cycle_remaining_ms": status.cycle_remaining_ms,
        "may_wait": status.may_wait,
        "ends_at_ms": status.ends_at_ms,
        "readings": readings.map(|(_, text)| text.as_str()).take(MOST_READINGS).collect::<Value>(),
        "out_of_range": status.out_of_range,
        "may": rights.map(|right| right.name()).collect::<Value>(),
    }))
}

fn rehearsal(rehearsal: &Rehearsal) -> Value {
    json!({
        "speed": rehearsal.speed(),
        "played_ms": rehearsal.now().as_millis() as u64,
        "checks": rehearsal.checks(MOST_CHECKS_LISTED),
    })
}

fn devices(controller: &Controller, config: &Config) -> Option<Value> {
    let ids = || (0..config.devices.len()).map(DeviceId::new);
    let links: Vec<Link> = controller
        .with_program(&config.program, |guard| ids().map(|id| guard.engine().link(id)).collect())?;
    let device = |(id, link): (DeviceId, Link)| {
        let wiring = config.program.device(id);
        json!({
            "name": wiring.name,
            "address": config.devices[id.index()].line.address,
            "online": link == Link::Online,
            "trouble": (link != Link::Online).then(|| controller.device_errors.of(wiring)),
        })
    };
    Some(ids().zip(links).map(device).collect())
}

fn event(record: &Record) -> Value {
    let what = record.described();
    json!({
        "at_ms": clock::millis(record.at),
        "drum": what.drum(),
        "text": what.to_string(),
        "who": record.author.as_ref().map(|author| author.address.ip()),
        "role": record.author.as_ref().and_then(|author| author.role.as_deref()),
        "abnormal": matches!(
            record.event,
            Event::Drum(_, Change::Faulted(..) | Change::Stalled(_)) | Event::Applied(Command::Link(_, LinkNews::Offline))
        ),
    })
}
