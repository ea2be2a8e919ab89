//! What each signal means. None that can be caught may end the service with an output on.

use std::io;

use futures_util::future::select_all;
use rustix::process::Signal as Number;
use tokio::signal::unix::{Signal, SignalKind, signal};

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
