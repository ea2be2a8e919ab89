//! The open Modbus connections.

use std::future::poll_fn;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::task::Poll;
use std::time::Duration;

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::access::{Chain, Credentials, Peer};
use super::stats::Tally;

/// Why the server closes a connection.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CloseReason {
    /// It was the longest idle when all slots were taken.
    #[error("it made room for a new one, as all of modbus.max_connections were in use")]
    Displaced,
    /// It was silent for `modbus.idle_timeout`.
    #[error("it was silent for modbus.idle_timeout")]
    Idle,
    /// It stopped in mid-frame, or stopped reading.
    #[error("for 5 s it left a frame unfinished or its replies unread")]
    Stuck,
    /// A reload took away its right to connect.
    #[error("it is no longer in modbus.allow")]
    Disallowed,
    /// A reload has made its certificate bad, for this reason.
    #[error("{0}")]
    Distrusted(String),
    /// It sent what cannot be Modbus TCP.
    #[error("it sent a frame of impossible length")]
    Garbled,
}

/// An instant that one thread sets and another reads.
#[derive(Debug)]
pub struct Stamp(AtomicU64);

impl Stamp {
    const NEVER: u64 = u64::MAX;

    /// The instant, if there is one.
    pub fn get(&self) -> Option<Duration> {
        Some(self.0.load(Relaxed)).filter(|nanos| *nanos != Self::NEVER).map(Duration::from_nanos)
    }

    /// Sets or clears it.
    pub fn set(&self, instant: Option<Duration>) {
        self.0.store(instant.map_or(Self::NEVER, |instant| instant.as_nanos() as u64), Relaxed);
    }
}

impl Default for Stamp {
    fn default() -> Self {
        Self(AtomicU64::new(Self::NEVER))
    }
}

/// One connection.
#[derive(Debug)]
pub struct Client {
    /// Who it is.
    pub peer: Peer,
    /// When it connected, or last sent anything.
    pub active: Stamp,
    /// When its last accepted write was.
    pub wrote: Stamp,
    /// Since when it has left a frame unfinished or its replies unread.
    pub stuck: Stamp,
    /// How many requests it has made.
    pub requests: Tally,
    /// Its certificates, if it is on the secure port.
    chain: Chain,
    closing: OnceLock<CloseReason>,
    waker: AtomicWaker,
}

impl Client {
    /// How long it has been silent.
    pub fn idle(&self, now: Duration) -> Duration {
        now.saturating_sub(self.active.get().unwrap_or(now))
    }

    /// Tells its task to close it.
    pub fn close(&self, why: CloseReason) {
        self.closing.get_or_init(|| why);
        self.waker.wake();
    }

    /// Closes it if it has a certificate, and that is no longer good.
    pub fn vet(&self, credentials: &Credentials) {
        if let Some(tls) = credentials.tls.as_ref().filter(|_| !self.chain.is_empty())
            && let Err(why) = tls.vet(&self.chain)
        {
            self.close(CloseReason::Distrusted(why));
        }
    }

    /// Why it is being closed, if it is.
    pub fn closing(&self) -> Option<&CloseReason> {
        self.closing.get()
    }

    /// Waits until it is to be closed. Only its own task may call this.
    pub async fn closed(&self) {
        poll_fn(|context| {
            self.waker.register(context.waker());
            if self.closing().is_some() { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }
}

/// Every connection that holds a descriptor.
#[derive(Debug, Default)]
pub struct Clients {
    open: Mutex<Vec<Arc<Client>>>,
    changed: Notify,
}

impl Clients {
    /// Adds a connection that was made at `now`.
    pub fn add(&self, peer: Peer, chain: Chain, now: Duration) -> Arc<Client> {
        let client = Arc::new(Client {
            peer,
            active: Stamp::default(),
            wrote: Stamp::default(),
            stuck: Stamp::default(),
            requests: Tally::default(),
            chain,
            closing: OnceLock::new(),
            waker: AtomicWaker::new(),
        });
        client.active.set(Some(now));
        self.open.lock().push(Arc::clone(&client));
        self.changed.notify_waiters();
        client
    }

    /// Forgets a connection whose socket is closed.
    pub fn remove(&self, client: &Arc<Client>) {
        self.open.lock().retain(|other| !Arc::ptr_eq(other, client));
        self.changed.notify_waiters();
    }

    /// The connections that are not being closed, oldest first.
    pub fn live(&self) -> Vec<Arc<Client>> {
        self.open.lock().iter().filter(|client| client.closing().is_none()).cloned().collect()
    }

    /// The number of open sockets.
    pub fn count(&self) -> usize {
        self.open.lock().len()
    }

    /// Waits until the number of open sockets is as `wanted`.
    pub async fn until(&self, wanted: impl Fn(usize) -> bool) {
        loop {
            let changed = self.changed.notified();
            if wanted(self.count()) {
                return;
            }
            changed.await;
        }
    }
}
