//! TLS handshakes on the secure port. They have a thread of their own, so that none delays a request.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::Sender;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tracing::{debug, info, warn};

use crate::config::syntax::printable;
use crate::modbus;
use crate::runtime::Controller;
use crate::runtime::access::{CertificateInfo, Chain, Credentials, Peer, Tls};
use crate::runtime::sockets::{self, Budget};

/// How long a handshake may take.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

/// A client that has shown a good certificate.
pub struct Secured {
    pub stream: TlsStream<TcpStream>,
    pub peer: Peer,
    pub chain: Chain,
    /// What that was checked against.
    pub credentials: Arc<Credentials>,
}

impl Secured {
    /// Has the calling thread wait for its socket from now on.
    pub fn adopt(&mut self) -> io::Result<()> {
        let (socket, _) = self.stream.get_mut();
        *socket = TcpStream::from_std(socket.as_fd().try_clone_to_owned()?.into())?;
        Ok(())
    }
}

/// Shakes hands until it is dropped, and passes on each client that is good.
pub async fn serve(controller: Arc<Controller>, listener: TcpListener, secured: Sender<Secured>) {
    // Oldest first.
    let mut open: Vec<(SocketAddr, JoinHandle<()>)> = Vec::new();
    loop {
        let (socket, address) = sockets::accept(&listener, "secure Modbus").await;
        if !modbus::is_allowed(&controller, address) {
            continue;
        }
        make_room(&mut open, &controller).await;
        let controller = Arc::clone(&controller);
        let secured = secured.clone();
        let greet = async move {
            match timeout(HANDSHAKE_TIMEOUT, shake(socket, address, &controller)).await {
                Ok(Some(client)) => drop(secured.send(client).await),
                Ok(None) => {}
                Err(_) => refuse(&controller, address, "its handshake took over 5 s"),
            }
        };
        open.push((address, tokio::spawn(greet)));
        // A flood of connections must leave turns for the handshakes that are under way.
        tokio::task::yield_now().await;
    }
}

/// Ends the oldest handshake of the host that has most, so that one host cannot keep another out.
async fn make_room(open: &mut Vec<(SocketAddr, JoinHandle<()>)>, controller: &Controller) {
    open.retain(|(_, task)| !task.is_finished());
    if open.len() < Budget::of(&controller.config()).handshakes {
        return;
    }
    let mut counts: HashMap<IpAddr, usize> = HashMap::new();
    open.iter().for_each(|(address, _)| *counts.entry(address.ip()).or_default() += 1);
    let most = counts.values().max();
    if let Some(oldest) = open.iter().position(|(address, _)| counts.get(&address.ip()) == most) {
        let (address, task) = open.remove(oldest);
        task.abort();
        // Its descriptor is free only once the task has gone.
        let _ = task.await;
        refuse(
            controller,
            address,
            "too many handshakes were unfinished, and most were this host's",
        );
    }
}

fn refuse(controller: &Controller, peer: SocketAddr, why: &str) {
    controller.stats.rejected.increment();
    warn!(%peer, "secure connection refused: {why}");
}

async fn shake(socket: TcpStream, address: SocketAddr, controller: &Controller) -> Option<Secured> {
    let credentials = controller.credentials();
    let tls: &Tls = credentials.tls.as_ref()?;
    let stream = match TlsAcceptor::from(Arc::clone(tls.modbus.as_ref()?))
        .accept(socket)
        .into_fallible()
        .await
    {
        Ok(stream) => stream,
        Err((error, mut socket)) => {
            match error.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(error) => refuse(controller, address, &tls.explain(error)),
                None => debug!(peer = %address, "it left during its handshake: {error}"),
            }
            // Closing with bytes unread would reset the connection, and the alert could be lost.
            let _ = socket.shutdown().await;
            let _ = timeout(
                HANDSHAKE_TIMEOUT / 5,
                tokio::io::copy(&mut socket, &mut tokio::io::sink()),
            )
            .await;
            return None;
        }
    };
    // A session that is resumed has its old certificate, which may since have expired.
    let chain: Chain = stream.get_ref().1.peer_certificates().unwrap_or_default().to_vec();
    tls.vet(&chain).inspect_err(|why| refuse(controller, address, why)).ok()?;
    let facts = CertificateInfo::of(chain.first()?)
        .inspect_err(|why| refuse(controller, address, &why.to_string()))
        .ok()?;
    let peer = Peer { address, proof: facts.proof() };
    announce(&peer, &facts, controller);
    Some(Secured { stream, peer, chain, credentials: Arc::clone(&credentials) })
}

fn announce(client: &Peer, facts: &CertificateInfo, controller: &Controller) {
    let peer = client.address;
    let subject = &facts.subject;
    let role = facts.role.clone().map(|role| role.as_deref().map(printable));
    let is_known = client.roles(&controller.config().service.policy).next().is_some();
    match role {
        Err(why) => warn!(%peer, subject, "{why}, so this client may only read"),
        Ok(Some(role)) if !is_known => {
            warn!(%peer, subject, "the file has no role `{role}`, so this client may only read")
        }
        Ok(role) => info!(%peer, subject, role, "a secure client connected"),
    }
    if let Some(warning) = facts.warning(Timestamp::now()) {
        warn!(%peer, "{warning}");
    }
}
