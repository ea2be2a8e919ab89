//! The Modbus TCP server, plain and secure.

mod admission;
pub mod codec;
mod connection;
pub mod handshakes;
pub mod identity;
pub mod query;
pub mod server;

use std::sync::Arc;

use tokio::net::TcpListener;
use tokio::sync::mpsc::Receiver;
use tracing::warn;

use self::connection::Connection;
use self::handshakes::Secured;
use self::query::NameCache;
use crate::runtime::access::Peer;
use crate::runtime::{Controller, sockets};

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
            if admission::is_allowed(&controller, address)
                && let Some(client) =
                    admission::admit(&controller, Peer::at(address), Vec::new()).await
            {
                tokio::spawn(Connection::new(stream, &controller, &names, client).serve());
            }
        }
    };
    let secure = async {
        while let Some(mut own) = secured.recv().await {
            if let Err(error) = own.adopt() {
                warn!(peer = %own.peer.address, "secure connection lost: {error}");
            } else if let Some(client) = admission::admit(&controller, own.peer, own.chain).await {
                // A reload during its handshake has not seen it.
                if !Arc::ptr_eq(&own.credentials, &controller.credentials()) {
                    client.vet(&controller.credentials());
                }
                tokio::spawn(Connection::new(own.stream, &controller, &names, client).serve());
            }
        }
    };
    tokio::join!(plain, secure, admission::patrol(&controller));
}
