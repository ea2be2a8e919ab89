//! Signals, systemd and the housekeeping of each second. No signal that can be caught may end the
//! service with an output on.

use std::convert::Infallible;
use std::future::pending;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::select_all;
use rustix::process::Signal as Number;
use tokio::net::{UnixListener, UnixStream};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{MissedTickBehavior, interval, sleep};
use tracing::{error, info, warn};

use super::reload::{self, Reloader};
use crate::config::syntax::printable;

use crate::runtime::Controller;
use crate::runtime::log::Log;
use crate::runtime::threads::offload;

const HOUSEKEEPING: Duration = Duration::from_secs(1);

pub struct Supervisor {
    pub controller: Arc<Controller>,
    pub log: Arc<Log>,
    pub reloader: Arc<Reloader>,
    pub signals: Signals,
}

impl Supervisor {
    /// Returns when the service is told to stop.
    pub async fn run(self, ready: impl FnOnce()) -> Stop {
        let Self { controller, log, reloader, signals: Signals { mut stops, hangup } } = self;
        let socket =
            reloader.path.as_ref().and_then(|_| reload::listen()).and_then(|it| {
                it.inspect_err(|error| warn!("only SIGHUP can reload: {error}")).ok()
            });
        notify(READY);
        ready();
        let stop = tokio::select! {
                            stop = stops.next() => stop,
                            never = reloads(&reloader, hangup, socket) => match never {},

                never = remind(&controller) => match never {},
        never = keep_house(&controller, &log) => match never {},
                            never = controller.events.keep_telling() => match never {},
                        };
        controller.events.publish();
        info!("stopping on {}", stop.name);
        notify(STOPPING);
        stop
    }
}

/// Leaves the names of the devices that did not take their safe pattern in `systemctl status`.
pub fn report_unsafe(devices: &[String]) {
    if !devices.is_empty() {
        let status =
            format!("Stopped, but could not send the safe pattern to: {}", devices.join(", "));
        set_status(&status);
    }
}

async fn reloads(
    reloader: &Arc<Reloader>,
    mut hangup: Signal,
    socket: Option<UnixListener>,
) -> Infallible {
    loop {
        let asker = tokio::select! {
            _ = hangup.recv() => None,
            asker = accept(socket.as_ref()) => Some(asker),
        };
        // Reading a big file takes a while, and the watchdog must be fed meanwhile.
        let own = Arc::clone(reloader);
        let outcome = offload("reload", move || own.reload())
            .await
            .unwrap_or_else(|it| Err(vec![it.to_string()]));
        reload::log(&outcome);
        let refusal = outcome.as_ref().err().and_then(|reasons| reasons.first());
        set_status(
            &refusal.map(|why| format!("The last reload was refused: {why}")).unwrap_or_default(),
        );
        if let Some(asker) = asker {
            tokio::spawn(reload::answer(asker, outcome));
        }
    }
}

async fn accept(socket: Option<&UnixListener>) -> UnixStream {
    let Some(socket) = socket else { return pending().await };
    loop {
        match socket.accept().await {
            Ok((asker, _)) => return asker,
            Err(_) => sleep(HOUSEKEEPING).await,
        }
    }
}

/// Repeats the warnings about certificates once a day.
async fn remind(controller: &Controller) -> Infallible {
    loop {
        sleep(Duration::from_hours(24)).await;
        controller.credentials().warnings().iter().for_each(|warning| warn!("{warning}"));
    }
}

async fn keep_house(controller: &Controller, log: &Log) -> Infallible {
    let watchdog = watchdog();
    let mut beat =
        interval(watchdog.map_or(HOUSEKEEPING, |limit| {
            (limit / 4).clamp(Duration::from_millis(1), HOUSEKEEPING)
        }));
    beat.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut stalled = false;
    loop {
        beat.tick().await;
        if watchdog.is_some() && controller.is_scanning() {
            notify(WATCHDOG);
        }
        // The saver cannot say so itself while it is stuck.
        let was_stalled =
            std::mem::replace(&mut stalled, controller.storage.is_stalled(controller.clock.now()));
        if stalled && !was_stalled {
            error!("storage is failing: a save has been under way for over 500 ms");
        }
        log.report_omissions();
    }
}

/// Those that stop the service, and whether that was asked for. systemd's watchdog sends SIGABRT.
const STOPS: [Stop; 8] = [
    Stop { number: Number::TERM, name: "SIGTERM", was_asked: true },
    Stop { number: Number::INT, name: "SIGINT", was_asked: true },
    Stop { number: Number::QUIT, name: "SIGQUIT", was_asked: true },
    Stop { number: Number::POWER, name: "SIGPWR", was_asked: true },
    Stop { number: Number::ABORT, name: "SIGABRT", was_asked: false },
    Stop { number: Number::XCPU, name: "SIGXCPU", was_asked: false },
    Stop { number: Number::SYS, name: "SIGSYS", was_asked: false },
    Stop { number: Number::TRAP, name: "SIGTRAP", was_asked: false },
];

/// Those that would end the process, and mean nothing to it. SIGXFSZ should only fail a save.
const IGNORED: [Number; 8] = [
    Number::USR1,
    Number::USR2,
    Number::ALARM,
    Number::VTALARM,
    Number::PROF,
    Number::IO,
    Number::STKFLT,
    Number::XFSZ,
];

/// A signal that stops the service.
#[derive(Clone, Copy, Debug)]
pub struct Stop {
    number: Number,
    pub name: &'static str,
    /// If not, the service exits with a failure, so that systemd starts it again.
    pub was_asked: bool,
}

pub struct Stops(Vec<Signal>);

impl Stops {
    pub async fn next(&mut self) -> Stop {
        let (_, index, _) = select_all(self.0.iter_mut().map(|it| Box::pin(it.recv()))).await;
        STOPS[index]
    }
}

pub struct Signals {
    pub stops: Stops,
    pub hangup: Signal,
}

impl Signals {
    pub fn catch() -> io::Result<Self> {
        let catch = |number: i32| signal(SignalKind::from_raw(number));
        // A handler stays for good, though nobody listens to it.
        for number in
            IGNORED.map(Number::as_raw).into_iter().chain(libc::SIGRTMIN()..=libc::SIGRTMAX())
        {
            drop(catch(number)?);
        }
        let stops =
            STOPS.iter().map(|stop| catch(stop.number.as_raw())).collect::<io::Result<_>>()?;
        Ok(Self { stops: Stops(stops), hangup: signal(SignalKind::hangup())? })
    }
}

pub const READY: &str = "READY=1";
pub const STOPPING: &str = "STOPPING=1";
pub const WATCHDOG: &str = "WATCHDOG=1";

/// Sends one of those, if systemd is listening.
pub fn notify(state: &str) {
    if let Err(error) = send(state) {
        warn!("cannot notify systemd: {error}");
    }
}

/// Leaves a line in `systemctl status`.
pub fn set_status(text: &str) {
    notify(&format!("STATUS={}", printable(text)));
}

fn send(state: &str) -> io::Result<()> {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET").filter(|name| !name.is_empty()) else {
        return Ok(());
    };
    let address = match name.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name)?,
        None => SocketAddr::from_pathname(name)?,
    };
    let socket = UnixDatagram::unbound()?;
    // A listener that has stopped reading must not keep the service from stopping.
    socket.set_write_timeout(Some(Duration::from_millis(500)))?;
    socket.send_to_addr(format!("{state}\n").as_bytes(), &address).map(drop)
}

/// How long systemd waits for [`WATCHDOG`] from this process, if it does.
pub fn watchdog() -> Option<Duration> {
    let number = |name: &str| std::env::var(name).ok()?.parse::<u64>().ok();
    let is_ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
    number("WATCHDOG_USEC").filter(|_| is_ours).map(Duration::from_micros)
}
