//! Who makes a request, and how it is told no.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use axum::Json;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;
use tokio::sync::Semaphore;

use super::survey::Latest;
use crate::config::syntax::name;
use crate::engine::{DrumId, Program};
use crate::runtime::access::{Peer, Proof};
use crate::runtime::{Controller, Stamp};
use crate::storage::history::Location;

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
