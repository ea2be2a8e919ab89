//! Work that may block, on a thread of its own. Unlike tokio's `spawn_blocking`, nothing here
//! panics if the system has no thread to give.

use std::io;
use std::sync::mpsc;
use std::thread::Builder;
use std::time::Duration;

use tokio::runtime::Runtime;

/// What runs the tasks of one thread.
pub fn runtime() -> io::Result<Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

/// A thread whose outcome another thread waits for.
pub struct Background<T>(mpsc::Receiver<T>);

impl<T: Send + 'static> Background<T> {
    pub fn start(name: &str, work: impl FnOnce() -> T + Send + 'static) -> io::Result<Self> {
        let (done, outcome) = mpsc::channel();
        Builder::new().name(name.into()).spawn(move || done.send(work()))?;
        Ok(Self(outcome))
    }

    /// Its outcome, unless that takes longer than `timeout`.
    pub fn wait(self, timeout: Duration) -> Option<T> {
        self.0.recv_timeout(timeout).ok()
    }
}

/// Starts `work` at once. What this returns gives its outcome.
pub fn offload<T, W>(name: &str, work: W) -> impl Future<Output = io::Result<T>> + use<T, W>
where
    T: Send + 'static,
    W: FnOnce() -> T + Send + 'static,
{
    let (done, outcome) = tokio::sync::oneshot::channel();
    let started = Builder::new().name(name.into()).spawn(move || drop(done.send(work())));
    async move {
        started.map_err(|error| io::Error::other(format!("no thread can be started: {error}")))?;
        outcome.await.map_err(io::Error::other)
    }
}
