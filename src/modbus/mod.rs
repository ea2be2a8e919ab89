//! The Modbus TCP server, plain and secure. This file says who gets a connection, and who loses one.

pub mod codec;
mod connection;
pub mod handshakes;
pub mod identity;
pub mod query;
pub mod server;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::mpsc::Receiver;
use tracing::{debug, warn};

use self::connection::Connection;
use self::handshakes::Secured;
use self::query::NameCache;
use crate::config::Policy;
use crate::runtime::access::{Chain, Peer};
use crate::runtime::sockets::{self, Budget};
use crate::runtime::{Client, CloseReason, Controller};

/// Serves the clients of `listener`, and those that have shaken hands, until it is dropped.
pub async fn serve(
    controller: Arc<Controller>,
    listener: TcpListener,
    mut secured: Receiver<Secured>,
) {
    let names: Arc<NameCache> = Arc::default();
    let plain = async {
        loop {
            let (stream, address) = sockets::accept(&listener, "Modbus").await;
            if is_allowed(&controller, address)
                && let Some(client) = admit(&controller, Peer::at(address), Vec::new()).await
            {
                tokio::spawn(Connection::new(stream, &controller, &names, client).serve());
            }
        }
    };
    let secure = async {
        while let Some(mut own) = secured.recv().await {
            if let Err(error) = own.adopt() {
                warn!(peer = %own.peer.address, "secure connection lost: {error}");
            } else if let Some(client) = admit(&controller, own.peer, own.chain).await {
                // A reload during its handshake has not seen it.
                if !Arc::ptr_eq(&own.credentials, &controller.credentials()) {
                    client.vet(&controller.credentials());
                }
                tokio::spawn(Connection::new(own.stream, &controller, &names, client).serve());
            }
        }
    };
    tokio::join!(plain, secure, patrol(&controller));
}

/// How long a frame may stay unfinished, or a reply unread.
const STUCK: Duration = Duration::from_secs(5);
/// A connection that wrote this recently is commanding a drum, and is the last to be displaced.
const COMMANDING: Duration = Duration::from_secs(10);
/// How many displaced sockets may still be open.
const ON_THEIR_WAY_OUT: usize = 4;
const PATROL: Duration = Duration::from_millis(250);

/// Whether a connection may come from this address. If not, that is logged.
pub fn is_allowed(controller: &Controller, peer: SocketAddr) -> bool {
    let is_allowed = controller.config().service.policy.may_connect(peer.ip());
    if !is_allowed {
        controller.stats.rejected.increment();
        warn!(%peer, "connection refused: add {} to modbus.allow to let it in", peer.ip());
    }
    is_allowed
}

/// Takes a new connection, making room for it if need be, or else turns it away.
pub async fn admit(controller: &Controller, peer: Peer, chain: Chain) -> Option<Arc<Client>> {
    let config = controller.config();
    let policy = &config.service.policy;
    let limit = Budget::of(&config).modbus;
    if controller.clients.count() >= limit
        && !make_room(controller, policy, limit - 1, peer.may_write(policy))
    {
        controller.stats.rejected.increment();
        warn!(peer = %peer.address, "connection refused: writers hold all {limit} of modbus.max_connections");
        return None;
    }
    // Connections that were just closed hold their descriptors until their tasks have run.
    controller.clients.until(|open| open < limit + ON_THEIR_WAY_OUT).await;
    controller.stats.accepted.increment();
    debug!(peer = %peer.address, "connected");
    Some(controller.clients.add(peer, chain, controller.clock.now()))
}

/// Closes the longest idle, non-writers first, until `most` are left. Says whether it could.
fn make_room(
    controller: &Controller,
    policy: &Policy,
    most: usize,
    may_displace_writers: bool,
) -> bool {
    let now = controller.clock.now();
    let mut clients = controller.clients.live();
    let excess = clients.len().saturating_sub(most);
    clients.retain(|client| may_displace_writers || !client.peer.may_write(policy));
    if clients.len() < excess {
        return false;
    }
    if excess > 0 {
        clients.select_nth_unstable_by_key(excess - 1, |client| {
            let commanding =
                client.wrote.get().is_some_and(|wrote| now.saturating_sub(wrote) < COMMANDING);
            (client.peer.may_write(policy), commanding, client.active.get())
        });
    }
    clients[..excess].iter().for_each(|client| client.close(CloseReason::Displaced));
    true
}

/// Closes connections that are stuck, idle or no longer allowed. One task does it for all, so
/// that a request costs no timer.
pub async fn patrol(controller: &Controller) {
    loop {
        controller.clients.until(|open| open > 0).await;
        tokio::time::sleep(PATROL).await;
        let now = controller.clock.now();
        let config = controller.config();
        let settings = &config.service;
        for client in controller.clients.live() {
            if client.stuck.get().is_some_and(|since| now.saturating_sub(since) >= STUCK) {
                client.close(CloseReason::Stuck);
            } else if settings.idle_timeout.is_some_and(|timeout| client.idle(now) >= timeout) {
                client.close(CloseReason::Idle);
            } else if !settings.policy.may_connect(client.peer.address.ip()) {
                client.close(CloseReason::Disallowed);
            }
        }
        make_room(controller, &settings.policy, Budget::of(&config).modbus, true);
    }
}
