//! Listening sockets, and how the descriptors are shared out.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::time::Duration;

use rustix::process::{Resource, getrlimit};
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use tokio::net::TcpStream;

use crate::config::Config;

/// Why an address cannot be listened on, and what to do about it.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}: {source}. {}", self.fix())]
pub struct ListenError {
    key: &'static str,
    address: SocketAddr,
    source: io::Error,
}

impl ListenError {
    fn fix(&self) -> String {
        let key = self.key;
        let port = self.address.port();
        let another = format!(
            "set {key} in the file, or DRUMD_{}, to another",
            key.replace('.', "__").to_uppercase()
        );
        match self.source.kind() {
            io::ErrorKind::AddrInUse => {
                format!(
                    "Stop the program that has the port (`ss -ltnp sport = {port}` names it), or {another} port"
                )
            }
            io::ErrorKind::PermissionDenied => format!(
                "A port below 1024 needs CAP_NET_BIND_SERVICE: run drumd.service, which grants it, \
                 or `sudo setcap cap_net_bind_service=+ep` on the program, or {another} port, such as 5020"
            ),
            _ => format!("To listen elsewhere, {another} address"),
        }
    }
}

/// Listens on `address`, which `key` gave. The address need not exist yet, as at boot.
pub fn listen(key: &'static str, address: SocketAddr) -> Result<TcpListener, ListenError> {
    let open = || {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
        socket.set_reuse_address(true)?;
        if address.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        if let Err(error) = socket.bind(&address.into()) {
            if error.kind() != io::ErrorKind::AddrNotAvailable {
                return Err(error);
            }
            if address.is_ipv6() {
                socket.set_freebind_v6(true)
            } else {
                socket.set_freebind_v4(true)
            }?;
            socket.bind(&address.into())?;
            tracing::warn!(
                "{key} is {address}, which this host does not have yet: clients can connect once it does"
            );
        }
        harden(&SockRef::from(&socket))?;
        socket.listen(1024)?;
        Ok(socket.into())
    };
    open().map_err(|source| ListenError { key, address, source })
}

/// Sets what every accepted socket inherits from its listener.
fn harden(socket: &SockRef<'_>) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    // A peer that has vanished is found in 40 s, whether or not a reply to it is under way.
    let probes = TcpKeepalive::new()
        .with_time(Duration::from_secs(20))
        .with_interval(Duration::from_secs(5));
    socket.set_tcp_keepalive(&probes.with_retries(4))?;
    socket.set_tcp_user_timeout(Some(Duration::from_secs(40)))?;
    // Left alone, the kernel would hold megabytes for a client that never reads.
    socket.set_send_buffer_size(32 << 10)?;
    socket.set_recv_buffer_size(32 << 10)
}

/// The next connection to the server of `protocol`. A mapped IPv4 peer is given as IPv4.
pub async fn accept(listener: &tokio::net::TcpListener, protocol: &str) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => {
                return (stream, SocketAddr::new(peer.ip().to_canonical(), peer.port()));
            }
            // The client gave up while it waited to be accepted.
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::error!(
                    "cannot accept {protocol} connections, and will try again: {error}"
                );
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

/// The address at which this host reaches one of its own listeners.
pub fn reachable(listen: SocketAddr) -> SocketAddr {
    match listen {
        _ if !listen.ip().is_unspecified() => listen,
        SocketAddr::V4(_) => (Ipv4Addr::LOCALHOST, listen.port()).into(),
        SocketAddr::V6(_) => (Ipv6Addr::LOCALHOST, listen.port()).into(),
    }
}

/// How many connections each server may hold, so that saving and devices always find a descriptor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    /// The process's descriptor limit.
    pub descriptors: usize,
    /// For Modbus.
    pub modbus: usize,
    /// For handshakes on the secure port.
    pub handshakes: usize,
    /// For HTTP.
    pub web: usize,
}

impl Budget {
    /// For the service's own threads, listeners and files, and for sockets on their way out.
    const RESERVED: usize = 40;
    /// For its three files, as they are written and as they are read.
    const FOR_HISTORY: usize = 6;
    const MOST_WEB: usize = 64;
    const MOST_HANDSHAKES: usize = 64;

    /// The budget for `config` under this process's limit.
    pub fn of(config: &Config) -> Self {
        let descriptors = getrlimit(Resource::Nofile)
            .current
            .and_then(|it| it.try_into().ok())
            .unwrap_or(usize::MAX);
        // A device may need a second socket, to look up its name.
        let settings = &config.service;
        let history = if settings.history.is_some() { Self::FOR_HISTORY } else { 0 };
        let spare = descriptors.saturating_sub(Self::RESERVED + history + 2 * config.devices.len());
        let share = |listen: Option<SocketAddr>, most: usize| {
            listen.map_or(0, |_| (spare / 4).clamp(1, most))
        };
        let web = share(settings.web_listen, Self::MOST_WEB);
        let handshakes = share(settings.secure_listen, Self::MOST_HANDSHAKES);
        let modbus = spare.saturating_sub(web + handshakes).clamp(1, settings.max_connections);
        Self { descriptors, modbus, handshakes, web }
    }
}
