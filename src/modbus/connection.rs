//! One connection, from its first frame to its last.
//!
//! It gathers the replies to pipelined requests into one write. What it holds is bounded: it reads
//! no more while a client leaves its replies unread.

use std::cell::Cell;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::task::coop;
use tracing::{debug, warn};

use super::codec::{Framer, Front};
use super::query::NameCache;
use super::server::Dispatcher;
use crate::runtime::{Client, CloseReason, Controller};

/// Replies are sent once this many bytes of them wait.
const GATHERED: usize = 4096;

pub struct Connection<S> {
    stream: S,
    framer: Framer,
    replies: Vec<u8>,
    dispatcher: Dispatcher,
    controller: Arc<Controller>,
    client: Arc<Client>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Connection<S> {
    pub fn new(
        stream: S,
        controller: &Arc<Controller>,
        names: &Arc<NameCache>,
        client: Arc<Client>,
    ) -> Self {
        Self {
            stream,
            framer: Framer::default(),
            replies: Vec::new(),
            dispatcher: Dispatcher::new(controller, names, &client),
            controller: Arc::clone(controller),
            client,
        }
    }

    /// Answers until the client disconnects, or the server closes the connection.
    pub async fn serve(mut self) {
        let client = Arc::clone(&self.client);
        let peer = client.peer.address;
        tokio::select! {
            biased;
            () = client.closed() => {}
            Err(error) = self.converse() => match error.kind() {
                io::ErrorKind::UnexpectedEof => debug!(%peer, "disconnected"),
                _ => debug!(%peer, %error, "disconnected"),
            },
        }
        if let Some(why) = client.closing() {
            self.controller.stats.dropped.increment();
            warn!(%peer, "connection closed: {why}");
        }
        // TLS says goodbye, if there is room for that.
        let _ = self.stream.shutdown().now_or_never();
        drop(self.stream);
        self.controller.clients.remove(&client);
    }

    async fn converse(&mut self) -> io::Result<Infallible> {
        loop {
            match self.framer.front() {
                Front::Whole(_) => self.answer().await?,
                Front::Impossible => {
                    self.send(self.replies.len()).await?;
                    self.client.close(CloseReason::Garbled);
                    return Err(io::ErrorKind::InvalidData.into());
                }
                front @ (Front::Empty | Front::Partial) => {
                    self.send(self.replies.len()).await?;
                    self.note_stuck(front == Front::Partial);
                    self.receive().await?;
                }
            }
        }
    }

    async fn answer(&mut self) -> io::Result<()> {
        let earlier = self.replies.len();
        let batch = self.framer.take();
        let count = batch.len();
        let ticket = self.dispatcher.answer(&batch, &mut self.replies);
        drop(batch);
        self.client.stuck.set(None);
        if self.controller.storage.must_wait(ticket) {
            // The replies before this one must not wait for the disk with it.
            self.send(earlier).await?;
            self.controller.storage.synced(ticket).await;
        }
        if self.replies.len() >= GATHERED {
            self.send(self.replies.len()).await?;
        }
        yield_if_busy();
        // Each frame spends some of the task's turn, so a client that never pauses must share.
        for _ in 0..count {
            coop::consume_budget().await;
        }
        Ok(())
    }

    async fn receive(&mut self) -> io::Result<()> {
        match self.stream.read(self.framer.room()).await? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => self.framer.arrived(count),
        }
        self.client.active.set(Some(self.controller.clock.now()));
        Ok(())
    }

    /// Sends the first `count` bytes of the replies.
    async fn send(&mut self, count: usize) -> io::Result<()> {
        if count == 0 {
            return Ok(());
        }
        self.note_stuck(true);
        self.stream.write_all(&self.replies[..count]).await?;
        self.stream.flush().await?;
        self.client.stuck.set(None);
        self.replies.drain(..count);
        Ok(())
    }

    fn note_stuck(&self, is_stuck: bool) {
        let since = || self.client.stuck.get().unwrap_or_else(|| self.controller.clock.now());
        self.client.stuck.set(is_stuck.then(since));
    }
}

/// The core is offered after this many answers, if they came within [`BUSY`].
const ANSWERS: u32 = 16;
/// A slower server sleeps between requests anyway. It would only delay them by yielding.
const BUSY: Duration = Duration::from_micros(400);

thread_local! {
    static COUNT: Cell<u32> = const { Cell::new(0) };
    static SINCE: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Call after each answer, with no lock held.
pub fn yield_if_busy() {
    COUNT.set((COUNT.get() + 1) % ANSWERS);
    if COUNT.get() == 0 {
        if SINCE.get().is_some_and(|since| since.elapsed() < BUSY) {
            std::thread::yield_now();
        }
        SINCE.set(Some(Instant::now()));
    }
}
