//! The live page, its JSON and the metrics. This file has the connections: how many, how big and for how long.

mod chart;
mod command;
mod drums;
mod history;
mod metrics;
mod routes;
mod service;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tracing::{debug, warn};

use self::drums::Latest;
use self::routes::{Archive, Caller, Usage};
use crate::runtime::Controller;
use crate::runtime::sockets::{self, Budget};
use crate::storage::history::Location;

/// How long a connection may take over its handshake or a request's head, or stay idle before one.
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_HEAD: usize = 16 << 10;

/// Serves until it is dropped.
pub async fn serve(controller: Arc<Controller>, history: Location, listener: TcpListener) {
    let router = routes::router();
    let archive = Arc::new(Archive { place: history, turns: Arc::new(Semaphore::new(1)) });
    let latest: Arc<Latest> = Arc::default();
    let mut open: Vec<(Arc<Usage>, JoinHandle<()>)> = Vec::new();
    loop {
        let (stream, address) = sockets::accept(&listener, "HTTP").await;
        let config = controller.config();
        if !config.service.policy.may_connect(address.ip()) {
            warn!(peer = %address, "HTTP connection refused: add {} to modbus.allow to let it in", address.ip());
            continue;
        }
        make_room(&mut open, Budget::of(&config).web).await;
        let usage: Arc<Usage> = Arc::default();
        usage.active.set(Some(controller.clock.now()));
        let caller = Caller {
            controller: Arc::clone(&controller),
            archive: Arc::clone(&archive),
            latest: Arc::clone(&latest),
            address,
            usage,
        };
        open.push((
            Arc::clone(&caller.usage),
            tokio::spawn(converse(stream, router.clone(), caller)),
        ));
    }
}

/// Closes the longest idle, and streams last, until there are fewer than `most`.
async fn make_room(open: &mut Vec<(Arc<Usage>, JoinHandle<()>)>, most: usize) {
    open.retain(|(_, task)| !task.is_finished());
    let worth = |usage: &Usage| (usage.is_streaming.load(Relaxed), usage.active.get());
    while open.len() >= most
        && let Some(least) = (0..open.len()).min_by_key(|index| worth(&open[*index].0))
    {
        let (_, task) = open.swap_remove(least);
        task.abort();
        // Its descriptor is free only once the task has gone.
        let _ = task.await;
    }
}

async fn converse(socket: TcpStream, router: Router, caller: Caller) {
    let peer = caller.address;
    let outcome = if caller.controller.config().service.https {
        async { answer(shake(socket, &caller).await?, router, caller).await }.await
    } else {
        answer(socket, router, caller).await
    };
    if let Err(error) = outcome {
        debug!(%peer, "an HTTP connection ended: {error}");
    }
}

async fn shake(socket: TcpStream, caller: &Caller) -> io::Result<TlsStream<TcpStream>> {
    let config = caller.controller.credentials().tls.as_ref().map(|tls| Arc::clone(&tls.web));
    let acceptor = TlsAcceptor::from(config.ok_or(io::ErrorKind::NotFound)?);
    timeout(HEAD_TIMEOUT, acceptor.accept(socket)).await?
}

async fn answer(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    router: Router,
    caller: Caller,
) -> io::Result<()> {
    let service = TowerToHyperService::new(router.layer(Extension(caller)));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD);
    http.serve_connection(TokioIo::new(stream), service).await.map_err(io::Error::other)
}
