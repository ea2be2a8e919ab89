//! The routes that change something.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Path, Query};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tracing::warn;

use super::routes::{Caller, Refused};
use crate::config::syntax::printable;
use crate::config::{Scope, WordOrder};
use crate::engine::{Button, Command, DrumId, Order, Program, Refusal, Status};
use crate::map::naming::{self, Assignment, TagLookup};
use crate::map::{Unit, tags};
use crate::report::status::{DrumStatus, Sample};
use crate::report::{preview, wording};
use crate::runtime::access::Peer;
use crate::runtime::threads::offload;
use crate::runtime::{EngineGuard, Rejection, SaveTicket};
use crate::simulate::rehearsal::SPEEDS;

/// The drum after a command.
#[derive(Serialize)]
struct CommandReply<'a> {
    #[serde(flatten)]
    drum: DrumStatus,
    /// Why the command could do nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    ignored: Option<&'a str>,
}

#[derive(Deserialize)]
struct SetBody {
    name: String,
    #[serde(default)]
    value: Value,
}

/// How the page sends a command that it asks about first.
#[derive(Deserialize)]
pub struct Asking {
    /// Say what it would do, and do nothing.
    #[serde(default)]
    preview: bool,
    /// Do it only if the drum is still where that preview found it.
    from: Option<String>,
}

/// What came of a request that was applied.
struct Applied {
    commands: Vec<Command>,
    before: Sample,
    after: Sample,
    /// All that it wrote is driven by something else.
    is_lost: bool,
    ticket: SaveTicket,
}

/// One request to change a drum.
struct DrumRequest {
    caller: Caller,
    peer: Peer,
    program: Arc<Program>,
    drum: DrumId,
    asking: Asking,
}

pub async fn press(
    Extension(caller): Extension<Caller>,
    Path((drum, action)): Path<(String, String)>,
    Query(asking): Query<Asking>,
    headers: HeaderMap,
) -> Result<Response, Refused> {
    let change = DrumRequest::new(caller, &drum, asking, &headers)?;
    let is_named =
        |button: &Button| action == button.name() || (action == "run" && *button == Button::Run);
    let unknown = || {
        Refused(
            StatusCode::NOT_FOUND,
            "the commands are start, pause, stop, jog, reset, ack and set".into(),
        )
    };
    let command = Command::Drum(
        change.drum,
        Order::Press(Button::ALL.into_iter().find(is_named).ok_or_else(unknown)?),
    );
    change
        .make(
            Unit::Drum(change.drum),
            Assignment::Commands(vec![command]),
            StatusCode::SERVICE_UNAVAILABLE,
        )
        .await
}

pub async fn set(
    Extension(caller): Extension<Caller>,
    Path(drum): Path<String>,
    Query(asking): Query<Asking>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, Refused> {
    const REFUSED: StatusCode = StatusCode::UNPROCESSABLE_ENTITY;
    let change = DrumRequest::new(caller, &drum, asking, &headers)?;
    let SetBody { name, value } = serde_json::from_slice(&body).map_err(|_| {
        Refused(REFUSED, r#"send JSON such as {"name": "time.3", "value": "45s"}"#.into())
    })?;
    let value = match value {
        Value::Null => String::new(),
        Value::String(text) => text,
        other => other.to_string(),
    };
    let word_order = change.caller.controller.config().service.word_order;
    let (unit, assignment) = change
        .resolve(name.trim(), value.trim(), word_order)
        .map_err(|why| Refused(REFUSED, why))?;
    change.make(unit, assignment, REFUSED).await
}

#[derive(Deserialize)]
struct SpeedBody {
    speed: u32,
}

/// Changes the speed of a rehearsal.
pub async fn speed(
    Extension(caller): Extension<Caller>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Json<Value>, Refused> {
    caller.identify(&headers)?;
    let speed = serde_json::from_slice(&body)
        .ok()
        .map(|SpeedBody { speed }| speed)
        .filter(|it| SPEEDS.contains(it));
    let why = || format!("the speed is a whole number from {} to {}", SPEEDS.start(), SPEEDS.end());
    let speed = speed.ok_or_else(|| Refused(StatusCode::UNPROCESSABLE_ENTITY, why()))?;
    match caller.controller.with(|guard| guard.set_speed(speed)) {
        true => Ok(Json(json!({ "speed": speed }))),
        false => Err(Refused(StatusCode::NOT_FOUND, "this is no rehearsal".into())),
    }
}

impl DrumRequest {
    fn new(
        caller: Caller,
        drum: &str,
        asking: Asking,
        headers: &HeaderMap,
    ) -> Result<Self, Refused> {
        let peer =
            caller.identify(headers).inspect_err(|Refused(_, why)| log_refusal(&caller, why))?;
        let (program, drum) = caller.find(drum)?;
        Ok(Self { caller, peer, program, drum, asking })
    }

    /// What a name stands for: something of the drum's, with or without its name, or else memory.
    fn resolve(
        &self,
        name: &str,
        value: &str,
        word_order: WordOrder,
    ) -> Result<(Unit, Assignment), String> {
        let program = &*self.program;
        let scope = &Scope::of(program);
        let own = Unit::Drum(self.drum);
        let assign = |unit: Unit, name: &str| {
            let tags = &tags::expand(tags::runs(program, unit));
            let (assignment, _) =
                TagLookup { program, scope, unit, tags, word_order }.assignment(name, value)?;
            Ok((unit, assignment))
        };
        assign(own, &format!("{}.{name}", program.chart(self.drum).name)).or_else(
            |mistake: String| match naming::unit_of(name, scope) {
                Ok(unit) if unit == own || unit == Unit::Memory => assign(unit, name),
                _ => Err(mistake),
            },
        )
    }

    /// Says what it would do. Only the copying holds the engine.
    async fn preview(
        &self,
        unit: Unit,
        assignment: Assignment,
        refused: StatusCode,
    ) -> Result<Response, Refused> {
        let drum = self.drum;
        let copy = self.caller.controller.with_program(&self.program, |guard| {
            (commands(assignment, unit, guard), guard.engine().clone(), place(guard, drum))
        });
        let (commands, engine, from) = copy.ok_or_else(Refused::overtaken)?;
        let tried = offload("preview", move || preview::of(engine, drum, &commands?)).await;
        let tried =
            tried.map_err(|error| Refused(StatusCode::SERVICE_UNAVAILABLE, error.to_string()))?;
        let preview = tried.map_err(|refusal| Refused(refused, refusal.reason))?;
        Ok(Json(json!({ "text": preview.text, "must_ask": preview.must_ask, "from": from }))
            .into_response())
    }

    /// Makes it. If the drum refuses, the reply has the status `refused`.
    async fn make(
        &self,
        unit: Unit,
        assignment: Assignment,
        refused: StatusCode,
    ) -> Result<Response, Refused> {
        let Self { caller, peer, program, drum, asking } = self;
        if asking.preview {
            return self.preview(unit, assignment, refused).await;
        }
        let controller = &caller.controller;
        let outcome = controller.with(|guard| {
            if !Arc::ptr_eq(guard.engine().program(), program) {
                return Ok(Err(Refused::overtaken()));
            }
            if asking.from.as_ref().is_some_and(|from| *from != place(guard, *drum)) {
                let why = "the drum has moved on since the question, so nothing was done";
                return Ok(Err(Refused(StatusCode::CONFLICT, why.into())));
            }
            let commands = self::commands(assignment, unit, guard)?;
            let before = Sample::take(guard.engine(), *drum);
            let is_lost = !commands.is_empty() && commands.iter().all(|it| guard.ignores(*it));
            let ticket = guard.write(peer, &commands)?;
            let after = Sample::take(guard.engine(), *drum);
            Ok(Ok(Applied { commands, before, after, is_lost, ticket }))
        });
        let Applied { commands, before, after, is_lost, ticket } = match outcome {
            Ok(made) => made?,
            Err(Rejection::Refused(refusal)) => return Err(Refused(refused, refusal.reason)),
            Err(Rejection::Forbidden(forbidden)) => {
                log_refusal(caller, &forbidden.to_string());
                return Err(Refused(StatusCode::FORBIDDEN, forbidden.to_string()));
            }
        };
        if controller.storage.must_wait(ticket) {
            controller.storage.synced(ticket).await;
        }
        let before = controller.status(&before, program, *drum);
        let button = commands.first().and_then(|command| command.button());
        let blocked_reason =
            button.and_then(|it| before.unavailable.get(it.name())).map(String::as_str);
        let ignored = blocked_reason.or(is_lost.then_some(wording::DRIVEN));
        Ok(Json(CommandReply { drum: controller.status(&after, program, *drum), ignored })
            .into_response())
    }
}

fn commands(
    assignment: Assignment,
    unit: Unit,
    guard: &EngineGuard<'_>,
) -> Result<Vec<Command>, Refusal> {
    match assignment {
        Assignment::Commands(commands) => Ok(commands),
        Assignment::Write(write) => guard.map(unit).write(&write),
    }
}

/// A word that changes whenever a drum moves, starts or stops, and with each reload.
fn place(guard: &EngineGuard<'_>, drum: DrumId) -> String {
    let Status { step, mode, parked, fault, .. } = guard.engine().status(drum);
    let mut hasher = DefaultHasher::new();
    (Arc::as_ptr(guard.config()), guard.moves(drum), step, mode.is_running(), parked, fault)
        .hash(&mut hasher);
    format!("{:x}", hasher.finish())
}

fn log_refusal(caller: &Caller, why: &str) {
    warn!(peer = %caller.address, "HTTP command refused: {}", printable(why));
}
