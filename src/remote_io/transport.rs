//! Doing what a master says, on a real socket or serial port.

use std::future::pending;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use rustix::fs::{self, FlockOperation, Mode, OFlags};
use rustix::io::Errno;
use rustix::termios::{self, ControlModes, InputModes, OptionalActions, QueueSelector, Termios};
use tokio::net::TcpStream;
use tokio::net::unix::pipe::Receiver;
use tokio::task::yield_now;
use tokio::time::timeout;

use super::framing::LONGEST;
use super::master::{Action, Master};
use crate::config::{Line, Parity, Serial};
use crate::runtime::threads::offload;

/// The line, the address that it reached, and any settings that a port has not taken.
type Opened = Result<(OwnedFd, Option<SocketAddr>, Option<String>), String>;

type Closing = BoxFuture<'static, io::Result<()>>;

#[derive(Default)]
pub struct Wire {
    /// It may be a socket or a port. Both are read like a pipe.
    open: Option<Receiver>,
    opening: Option<BoxFuture<'static, Opened>>,
    /// A serial port that is being closed.
    closing: Option<Closing>,
    last_good: Option<SocketAddr>,
    /// The settings that the port did not take when it was last opened.
    ignored: Option<String>,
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
                let outcome = opened.and_then(|(fd, address, ignored)| {
                    self.last_good = address;
                    if std::mem::replace(&mut self.ignored, ignored.clone()) != ignored {
                        ignored.into_iter().for_each(|what| master.note_ignored_setting(what));
                    }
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
            self.closing = Some(offload("port", move || close_port(port)).boxed());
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
        let port = offload("port", move || open_port(&line.address, settings)).await;
        let (port, ignored) = port.map_err(|it| it.to_string())??;
        return Ok((port, None, ignored));
    }
    let stream = dial(last_good, look_up(line.address.clone())).await?;
    let address = stream.peer_addr().ok();
    Ok((stream.into_std().map_err(|it| it.to_string())?.into(), address, None))
}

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

const DROP_IN: &str = "Under systemd, serial ports are hidden until you install the drop-in /usr/share/doc/drumd/serial.conf";

/// Opens a port for this process alone, or says why not.
fn open_port(path: &str, serial: Serial) -> Result<(OwnedFd, Option<String>), String> {
    let explain = |errno: Errno| {
        let why = io::Error::from(errno);
        match errno {
            Errno::BUSY | Errno::WOULDBLOCK => {
                format!("cannot open {path}: another program has it open")
            }
            Errno::NOTTY => format!("cannot open {path}: it is not a serial port"),
            Errno::NOENT => format!("cannot open {path}: it is missing or unplugged. {DROP_IN}"),
            Errno::ACCESS | Errno::PERM => {
                format!("cannot open {path}: {why}. It usually needs the group dialout. {DROP_IN}")
            }
            _ => format!("cannot open {path}: {why}"),
        }
    };
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let port = fs::open(path, flags, Mode::empty()).map_err(explain)?;
    set_up(&port, serial).map_err(explain)?;
    let ignored = ignored_settings(&termios::tcgetattr(&port).map_err(explain)?, serial);
    Ok((port, ignored))
}

/// The settings that a port has not taken. A driver drops what its hardware cannot do, with no error.
fn ignored_settings(actual: &Termios, wanted: Serial) -> Option<String> {
    let has = |mode: ControlModes| actual.control_modes.contains(mode);
    let parity = match (has(ControlModes::PARENB), has(ControlModes::PARODD)) {
        (false, _) => Parity::None,
        (true, false) => Parity::Even,
        (true, true) => Parity::Odd,
    };
    let actual = Serial {
        baud: actual.output_speed(),
        parity,
        stop_bits: 1 + u8::from(has(ControlModes::CSTOPB)),
    };
    let keys = [
        // A driver may give the nearest rate that it can make, and 2% is near enough.
        ("`baud`", actual.baud.abs_diff(wanted.baud) > wanted.baud / 50),
        ("`parity`", actual.parity != wanted.parity),
        ("`stop_bits`", actual.stop_bits != wanted.stop_bits),
    ];
    let keys: Vec<&str> =
        keys.into_iter().filter_map(|(key, differs)| differs.then_some(key)).collect();
    (!keys.is_empty()).then(|| {
format!("{} did not take: the port runs at {actual}, and not at {wanted}. Use another port, or set the devices to match", keys.join(" and "))
})
}

fn set_up(port: &OwnedFd, serial: Serial) -> Result<(), Errno> {
    let mut settings = termios::tcgetattr(port)?;
    // Some programs heed the one lock and some the other, and root ignores the second.
    fs::flock(port, FlockOperation::NonBlockingLockExclusive)?;
    settings.make_raw();
    settings.set_speed(serial.baud)?;
    settings.input_modes = InputModes::empty();
    let modes = &mut settings.control_modes;
    modes.insert(ControlModes::CLOCAL | ControlModes::CREAD);
    modes.remove(ControlModes::CRTSCTS | ControlModes::CMSPAR);
    modes.set(ControlModes::PARENB, serial.parity != Parity::None);
    modes.set(ControlModes::PARODD, serial.parity == Parity::Odd);
    modes.set(ControlModes::CSTOPB, serial.stop_bits == 2);
    termios::tcsetattr(port, OptionalActions::Now, &settings)?;
    termios::tcflush(port, QueueSelector::IOFlush)?;
    termios::ioctl_tiocexcl(port)
}

/// Closes a port, without waiting for what it has yet to send. It may be gone already.
fn close_port(port: OwnedFd) {
    let _ = termios::tcflush(&port, QueueSelector::OFlush);
    let _ = termios::ioctl_tiocnxcl(&port);
}
