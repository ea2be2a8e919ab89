//! The routes, who calls them, and the rules that hold for all of them.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use axum::body::{Body, HttpBody, to_bytes};
use axum::extract::Request;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use serde_json::json;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::drums::{self, Latest};
use super::{chart, command, history, metrics, service};
use crate::config::syntax::name;
use crate::engine::{DrumId, Program};
use crate::runtime::access::{Peer, Proof};
use crate::runtime::{Controller, Stamp};
use crate::storage::history::Location;

const MAX_BODY: usize = 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(5);
const POLICY: &str = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! scripts {
    ($($name:literal),*) => {
        [$((concat!("/", $name, ".js"), "text/javascript; charset=utf-8", include_str!(concat!("page/", $name, ".js")))),*]
    };
}

pub fn router() -> Router {
    let documents = [
        ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
        ("/page.css", "text/css; charset=utf-8", include_str!("page/page.css")),
    ];
    let scripts = scripts![
        "alert",
        "commands",
        "dom",
        "editor",
        "grid",
        "history",
        "link",
        "manual",
        "now",
        "overview",
        "page",
        "paper",
        "plot",
        "rehearsal",
        "side",
        "state",
        "words"
    ];
    let mut router = Router::new();
    for (path, kind, text) in documents.into_iter().chain(scripts) {
        router =
            router.route(path, get(move || async move { ([(header::CONTENT_TYPE, kind)], text) }));
    }
    router
        .route("/api/drums", get(drums::all))
        .route("/api/events", get(drums::events))
        .route("/api/service", get(service::service))
        .route("/api/drums/{name}", get(drums::one))
        .route("/api/drums/{name}/chart", get(chart::chart))
        .route("/api/drums/{name}/history", get(history::summary))
        .route("/api/drums/{name}/diagram", get(history::diagram))
        .route("/api/drums/{name}/lanes", get(history::lanes))
        .route("/api/drums/{name}/set", post(command::set))
        .route("/api/drums/{name}/{action}", post(command::press))
        .route("/api/speed", post(command::speed))
        .route("/metrics", get(metrics::metrics))
        .route("/healthz", get(health))
        .layer(middleware::from_fn(guard))
}

async fn guard(Extension(caller): Extension<Caller>, request: Request, next: Next) -> Response {
    caller.usage.active.set(Some(caller.controller.clock.now()));
    let mut response = match vet(&caller, request).await {
        Ok(request) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    };
    let headers = response.headers_mut();
    headers.entry(header::CONTENT_SECURITY_POLICY).or_insert(HeaderValue::from_static(POLICY));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

/// The request with its whole body, if it may be served.
async fn vet(caller: &Caller, request: Request) -> Result<Request, (StatusCode, &'static str)> {
    const TOO_LARGE: (StatusCode, &str) =
        (StatusCode::PAYLOAD_TOO_LARGE, "a body has at most 1 KiB\n");
    // A reload may have changed who is allowed since the connection was made.
    let config = caller.controller.config();
    if !config.service.policy.may_connect(caller.address.ip()) {
        return Err((StatusCode::FORBIDDEN, "this address is not in modbus.allow\n"));
    }
    let mut hosts = request.headers().get_all(header::HOST).iter();
    if config.service.hosts.as_ref().is_some_and(|known| !hosts.all(|host| is_own(host, known))) {
        return Err((StatusCode::FORBIDDEN, "this host name is not in web.hosts\n"));
    }
    let (head, body) = request.into_parts();
    if body.size_hint().lower() > MAX_BODY as u64 {
        return Err(TOO_LARGE);
    }
    match timeout(BODY_TIMEOUT, to_bytes(body, MAX_BODY)).await {
        Ok(Ok(bytes)) => Ok(Request::from_parts(head, Body::from(bytes))),
        Ok(Err(_)) => Err(TOO_LARGE),
        Err(_) => Err((StatusCode::REQUEST_TIMEOUT, "the body took over 5 s\n")),
    }
}

/// Whether a `Host` is one of `known`, or else one that no stranger's name server can point here.
fn is_own(host: &HeaderValue, known: &[String]) -> bool {
    let Ok(authority) = Authority::try_from(host.as_bytes()) else { return false };
    let name = authority.host().trim_end_matches('.').to_ascii_lowercase();
    name == "localhost"
        || known.contains(&name)
        || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
}

async fn health(Extension(caller): Extension<Caller>) -> (StatusCode, &'static str) {
    if caller.controller.is_scanning() {
        (StatusCode::OK, "ok\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "scans have stopped\n")
    }
}

/// A refusal, which is sent as `{"error": "..."}`.
pub struct Refused(pub StatusCode, pub String);

impl Refused {
    /// For a request that a reload has overtaken.
    pub fn overtaken() -> Self {
        Self(StatusCode::CONFLICT, "the file has just been reloaded: try again".into())
    }
}

impl IntoResponse for Refused {
    fn into_response(self) -> Response {
        let challenge =
            (self.0 == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        (self.0, challenge, Json(json!({ "error": self.1 }))).into_response()
    }
}

/// The history, and turns to read it.
pub struct Archive {
    pub place: Location,
    pub turns: Arc<Semaphore>,
}

/// How a connection is being used.
#[derive(Default)]
pub struct Usage {
    /// When it was made, or last had a request.
    pub active: Stamp,
    /// Whether it is feeding a stream of events.
    pub is_streaming: AtomicBool,
}

/// What every request knows of its connection and the service.
#[derive(Clone)]
pub struct Caller {
    pub controller: Arc<Controller>,
    pub archive: Arc<Archive>,
    pub latest: Arc<Latest>,
    pub address: SocketAddr,
    pub usage: Arc<Usage>,
}

impl Caller {
    /// The program in force, and its drum of this name.
    pub fn find(&self, drum: &str) -> Result<(Arc<Program>, DrumId), Refused> {
        let program = Arc::clone(&self.controller.config().program);
        let id = program.find(&name::key(drum));
        Ok((
            program,
            id.ok_or_else(|| Refused(StatusCode::NOT_FOUND, "there is no such drum".into()))?,
        ))
    }

    /// Refuses to show values that scans are not keeping live.
    pub fn require_scans(&self) -> Result<(), Refused> {
        let stopped = || Refused(StatusCode::SERVICE_UNAVAILABLE, "scans have stopped".into());
        self.controller.is_scanning().then_some(()).ok_or_else(stopped)
    }

    /// Who it is, by its token.
    pub fn identify(&self, headers: &HeaderMap) -> Result<Peer, Refused> {
        let offered = headers
            .get(header::AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.split_once(' '));
        let offered = offered.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let config = self.controller.config();
        let policy = &config.service.policy;
        let tokens = &self.controller.credentials().tokens;
        let host = self.address.ip();
        let forbidden = |why: String| Err(Refused(StatusCode::FORBIDDEN, why));
        if tokens.proofs().next().is_none() {
            return forbidden("the page is read-only, as web.token_file is not set".into());
        }
        let proof = tokens.find(offered.map_or("", |(_, token)| token.trim()));
        let needs_writer = match proof {
            Some(proof) => *proof == Proof::WebToken,
            None => tokens.proofs().all(|proof| *proof == Proof::WebToken),
        };
        if needs_writer && !policy.writers.lists(host) {
            return forbidden(format!("{host} is not in modbus.writers"));
        }
        let unknown = || Refused(StatusCode::UNAUTHORIZED, "the token is missing or wrong".into());
        let peer = Peer { address: self.address, proof: proof.ok_or_else(unknown)?.clone() };
        match peer.roles(policy).next().ok_or_else(unknown)? {
            role if role.addresses.is_none() || role.lists(host) => Ok(peer),
            _ => forbidden(format!("{host} is not in the addresses of this token's role")),
        }
    }
}
