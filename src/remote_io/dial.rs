//! Connecting to a host that may have several addresses, or a slow name server.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::runtime::threads::offload;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// Connects to the last good address, or else to the first of those found by `lookup` that answers.
pub async fn dial(
    last_good: Option<SocketAddr>,
    lookup: impl Future<Output = io::Result<impl Iterator<Item = SocketAddr>>>,
) -> Result<TcpStream, String> {
    let mut failure: Option<String> = None;
    let mut attempt = async |address: SocketAddr| {
        let outcome = connect(address).await;
        outcome.map_err(|why| failure.get_or_insert(format!("cannot connect: {why}")).clone())
    };
    let mut outcome = Err("cannot look up its name: it has no address".to_owned());
    if let Some(address) = last_good {
        outcome = attempt(address).await;
    }
    if outcome.is_ok() {
        return outcome;
    }
    let found = lookup
        .await
        .map_err(|why| format!("cannot connect, as its name cannot be looked up: {why}"))?;
    for address in found.filter(|address| Some(*address) != last_good) {
        outcome = attempt(address).await;
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

/// The addresses of a host and port. Only a name needs a thread.
pub async fn look_up(address: String) -> io::Result<std::vec::IntoIter<SocketAddr>> {
    match address.parse() {
        Ok(literal) => Ok(vec![literal].into_iter()),
        Err(_) => offload("lookup", move || address.to_socket_addrs()).await?,
    }
}

async fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let stream = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??;
    stream.set_nodelay(true).map(|()| stream)
}
