//! The service: its threads, from start to stop.
//!
//! | Thread | Does | May wait for |
//! |---|---|---|
//! | main | scans, devices | nothing |
//! | modbus | the Modbus server | nothing |
//! | handshakes | TLS handshakes on the secure port | nothing |
//! | web | the page, JSON, metrics | nothing |
//! | supervisor | signals, reload, systemd, putting events into words | files, systemd |
//! | saver | the state files | the disk |
//! | history | the history | the disk |
//! | log | writing the log | stderr, the journal |
//!
//! Scans run on the main thread, so that it alone can be given real-time priority.

mod reload;
mod scan;
mod state;
mod supervisor;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tracing::info;

pub use self::reload::ask as ask_for_reload;
use self::reload::{Reloader, announce};

use self::supervisor::{Signals, Stop, Supervisor};
use crate::config::{Config, ServiceSettings};
use crate::engine::Engine;
use crate::runtime::access::{CredentialError, Credentials};
use crate::runtime::log::Log;
use crate::runtime::sockets::{self, ListenError};
use crate::runtime::threads::{Background, runtime};
use crate::runtime::{Controller, Machine, Storage};
use crate::simulate::rehearsal::Rehearsal;
use crate::storage::history::{Location, Recorder};
use crate::storage::state::OpenError;
use crate::{modbus, remote_io, web};

/// How long the service waits for its last save.
const LAST_SAVE: Duration = Duration::from_secs(5);
/// How long it waits for the end of its history.
const LAST_COMMIT: Duration = Duration::from_secs(2);

/// What a service runs.
pub enum Origin {
    /// The file at this path. The service reloads it, and keeps its state on disk.
    File(PathBuf),
    /// A rehearsal. The service opens no device, and leaves nothing on disk.
    Rehearsal {
        /// It stands for the token of `web.token_file`.
        token: String,
        rehearsal: Box<Rehearsal>,
    },
}

/// Runs until SIGTERM or SIGINT. `ready` is called once clients can connect.
pub fn run(
    config: Config,
    source: Origin,
    ready: impl FnOnce(Addresses) + Send + 'static,
) -> Result<(), Error> {
    let log = Arc::new(Log::start(config.service.log)?);
    let result = serve(Arc::new(config), source, &log, ready);
    log.flush();
    result
}

fn serve(
    config: Arc<Config>,
    source: Origin,
    log: &Arc<Log>,
    ready: impl FnOnce(Addresses) + Send + 'static,
) -> Result<(), Error> {
    // Signals are caught from the start, so that an early one stops the service in good order.
    let supervision = runtime()?;
    let signals = supervision.block_on(async { Signals::catch() })?;

    let settings = &config.service;
    let (path, fallback, mut engine) = match source {
        Origin::File(path) => (Some(path), None, Engine::new(Arc::clone(&config.program)).into()),
        Origin::Rehearsal { token, rehearsal } => {
            (None, Some(token), Machine::Rehearsed(rehearsal))
        }
    };
    let credentials = Credentials::read(settings, fallback)?;
    let listeners = Listeners::bind(settings)?;
    let addresses = listeners.addresses()?;
    announce(&config, &credentials);

    let restored = if path.is_some() { state::restore(&config, &mut engine)? } else { None };
    let has_folder = restored.is_some();
    let storage = if has_folder { Storage::durable() } else { Storage::volatile() };
    let controller = Controller::start(Arc::clone(&config), engine, storage)?;
    controller.set_credentials(credentials);
    let saving = restored.map(|restored| restored.keep_saving(&controller)).transpose()?;

    let place = settings.state_dir.as_ref().filter(|_| has_folder);
    let place = place.map_or(Location::Memory, |folder| Location::in_folder(folder));
    let recorder = Recorder::new(Arc::clone(&controller), place.clone());
    let recording = Background::start("history", move || recorder.run())?;

    let control = runtime()?;
    let alarm = control.block_on(async { scan::Alarm::new(&controller) })?;
    listeners.serve(&controller, place)?;
    drop(config);

    let (stop, stopped) = oneshot::channel::<Stop>();
    let reloader =
        Reloader { path, controller: Arc::clone(&controller), log: Arc::clone(log), has_folder };
    let supervisor = Supervisor {
        controller: Arc::clone(&controller),
        log: Arc::clone(log),
        reloader: Arc::new(reloader),
        signals,
    };
    std::thread::Builder::new().name("supervisor".into()).spawn(move || {
        let _ = stop.send(supervision.block_on(supervisor.run(|| ready(addresses))));
    })?;

    let mut cause: Option<Stop> = None;
    let scanning = async {
        tokio::select! {
            stop = stopped => cause = stop.ok(),
            () = scan::run(&controller, alarm) => {}
        }
        controller.storage.finish(controller.halt());
    };
    if controller.clock.is_rehearsal() {
        for device in &controller.config().program.devices {
            controller.device_errors.set(device, Some("the script has taken it offline".into()));
        }
        control.block_on(scanning);
    } else {
        supervisor::report_unsafe(
            &control.block_on(remote_io::run(Arc::clone(&controller), scanning)),
        );
    }

    let saved = saving.is_none_or(|saving| saving.wait(LAST_SAVE) == Some(true));
    controller.events.publish();
    controller.history.finish();
    recording.wait(LAST_COMMIT);
    info!("stopped");
    match cause {
        _ if !saved => Err(Error::Unsaved),
        Some(Stop { name, was_asked: false, .. }) => Err(Error::Signal(name)),
        _ => Ok(()),
    }
}

/// Why the service could not start, or did not stop cleanly.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// An address cannot be listened on.
    #[error(transparent)]
    Listen(#[from] ListenError),
    /// The state folder cannot be used.
    #[error(transparent)]
    State(#[from] OpenError),
    /// There is no state folder.
    #[error("there is nowhere to keep the state, as HOME is not set: set state.dir")]
    NoStateFolder,
    /// A token, a key or a certificate cannot be used.
    #[error(transparent)]
    Credentials(#[from] CredentialError),
    /// The last save failed.
    #[error("the last state could not be saved, so a restart will find an earlier one")]
    Unsaved,
    /// A signal stopped it that nobody sends for that purpose.
    #[error("it was stopped by {0}")]
    Signal(&'static str),
    /// A thread, timer or the like cannot be had.
    #[error("the system refused a resource: {0}")]
    System(#[from] io::Error),
}

/// Where a service listens.
#[derive(Clone, Copy, Debug)]
pub struct Addresses {
    /// For Modbus.
    pub modbus: SocketAddr,
    /// For HTTP.
    pub web: Option<SocketAddr>,
}

pub struct Listeners {
    modbus: TcpListener,
    secure: Option<TcpListener>,
    web: Option<TcpListener>,
}

impl Listeners {
    pub fn bind(settings: &ServiceSettings) -> Result<Self, ListenError> {
        let optional = |key: &'static str, address: Option<SocketAddr>| {
            address.map(|it| sockets::listen(key, it)).transpose()
        };
        Ok(Self {
            modbus: sockets::listen("modbus.listen", settings.listen)?,
            secure: optional("modbus.secure_listen", settings.secure_listen)?,
            web: optional("web.listen", settings.web_listen)?,
        })
    }

    pub fn addresses(&self) -> io::Result<Addresses> {
        let web = self.web.as_ref().map(TcpListener::local_addr).transpose()?;
        Ok(Addresses { modbus: self.modbus.local_addr()?, web })
    }

    pub fn serve(self, controller: &Arc<Controller>, history: Location) -> io::Result<()> {
        let config = controller.config();
        let own = || Arc::clone(controller);
        let (secured, arrivals) = mpsc::channel(1);
        let address =
            spawn("modbus", self.modbus, |listener| modbus::serve(own(), listener, arrivals))?;
        info!(%address, drums = config.program.charts.len(), "listening for Modbus TCP");
        if let Some(listener) = self.secure {
            let address = spawn("handshakes", listener, |listener| {
                modbus::handshakes::serve(own(), listener, secured)
            })?;
            info!(%address, "listening for Modbus/TCP Security");
        }
        if let Some(listener) = self.web {
            let address = spawn("web", listener, |listener| web::serve(own(), history, listener))?;
            info!(%address, "listening for HTTP{}", if config.service.https { "S" } else { "" });
        }
        Ok(())
    }
}

fn spawn<F>(
    name: &str,
    listener: TcpListener,
    serve: impl FnOnce(tokio::net::TcpListener) -> F,
) -> io::Result<SocketAddr>
where
    F: Future<Output = ()> + Send + 'static,
{
    let address = listener.local_addr()?;
    let runtime = runtime()?;
    let server = serve(runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?);
    std::thread::Builder::new().name(name.into()).spawn(move || runtime.block_on(server))?;
    Ok(address)
}
