//! Doing what a master says, on a real socket or serial port.

use std::future::pending;
use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::net::unix::pipe::Receiver;
use tokio::task::yield_now;

use super::dial::{dial, look_up};
use super::framing::LONGEST;
use super::master::{Action, Master};
use super::serial;
use crate::config::Line;
use crate::runtime::threads::offload;

type Opened = Result<(OwnedFd, Option<SocketAddr>), String>;

type Closing = BoxFuture<'static, io::Result<()>>;

#[derive(Default)]
pub struct Wire {
    /// It may be a socket or a port. Both are read like a pipe.
    open: Option<Receiver>,
    opening: Option<BoxFuture<'static, Opened>>,
    /// A serial port that is being closed.
    closing: Option<Closing>,
    last_good: Option<SocketAddr>,
}

impl Wire {
    /// Does the master's next action. It may be cancelled while it waits.
    pub async fn work(&mut self, master: &mut Master, clock: impl Fn() -> Duration) {
        match master.act(clock()) {
            Action::Open => {
                self.opening = Some(
                    open(Arc::clone(&master.line), self.last_good, self.closing.take()).boxed(),
                )
            }
            Action::Close => self.close(&master.line),
            Action::Send(bytes) => {
                // A request is far smaller than any buffer. If it does not fit, the line is stuck.
                let sent = self.open.as_ref().map(|fd| rustix::io::write(fd, &bytes));
                if sent != Some(Ok(bytes.len())) {
                    self.close(&master.line);
                    master.closed(clock());
                }
            }
            Action::Wait(until) => {
                self.wait(master, until.map(|it| it.saturating_sub(clock())), clock).await
            }
        }
    }

    async fn wait(
        &mut self,
        master: &mut Master,
        longest: Option<Duration>,
        clock: impl Fn() -> Duration,
    ) {
        let mut buffer = [0; LONGEST];
        let sleep = async {
            match longest {
                Some(Duration::ZERO) => {}
                Some(time) => tokio::time::sleep(time).await,
                None => pending().await,
            }
        };
        // What has arrived is taken before a deadline that has passed meanwhile.
        tokio::select! {
            biased;
            Some(count) = read(self.open.as_ref(), &mut buffer) => match count {
                Ok(0) | Err(_) => {
                    self.close(&master.line);
                    master.closed(clock());
                }
                Ok(count) => {
                    master.receive(&buffer[..count], clock());
                    // A device that babbles must not keep the scan from its thread.
                    if count == buffer.len() {
                        yield_now().await;
                    }
                }
            },
            Some(opened) = async { Some(self.opening.as_mut()?.await) } => {
                self.opening = None;
                let outcome = opened.and_then(|(fd, address)| {
                    self.last_good = address;
                    self.open = Some(Receiver::from_owned_fd_unchecked(fd).map_err(|it| it.to_string())?);
                    Ok(())
                });
                master.opened(outcome, clock());
            }
            () = sleep => {}
        }
    }

    fn close(&mut self, line: &Line) {
        if let Some(port) = self
            .open
            .take()
            .filter(|_| line.serial.is_some())
            .and_then(|it| it.into_nonblocking_fd().ok())
        {
            self.closing = Some(offload("port", move || serial::close(port)).boxed());
        }
    }

    /// Closes the line, so that another may open it.
    pub async fn finish(mut self, line: &Line) {
        self.close(line);
        if let Some(closing) = self.closing {
            let _ = closing.await;
        }
    }
}

async fn read(line: Option<&Receiver>, buffer: &mut [u8]) -> Option<io::Result<usize>> {
    let line = line?;
    loop {
        match line.readable().await.and_then(|()| line.try_read(buffer)) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            outcome => return Some(outcome),
        }
    }
}

async fn open(line: Arc<Line>, last_good: Option<SocketAddr>, closing: Option<Closing>) -> Opened {
    if let Some(closing) = closing {
        let _ = closing.await;
    }
    if let Some(settings) = line.serial {
        let port = offload("port", move || serial::open(&line.address, settings)).await;
        return Ok((port.map_err(|it| it.to_string())??, None));
    }
    let stream = dial(last_good, look_up(line.address.clone())).await?;
    let address = stream.peer_addr().ok();
    Ok((stream.into_std().map_err(|it| it.to_string())?.into(), address))
}
