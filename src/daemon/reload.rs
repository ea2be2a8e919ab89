//! Applying an edited file, all of it or none, and telling whoever asked how that ended.
//!
//! Connecting to the socket asks for a reload. The reply is `ok`, or the reasons, one a line.
//! The socket is in the unit's runtime folder, which only the service's user and root can enter.

use std::io::{self, Read};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::io::AsyncWriteExt;
use tokio::net::UnixListener;
use tracing::{error, info, warn};

use super::state;
use crate::config::Config;
use crate::runtime::Controller;
use crate::runtime::access::Credentials;
use crate::runtime::log::{EXEMPT, Log};
use crate::runtime::sockets::Budget;

/// How many of a bad file's problems are logged.
const MOST_PROBLEMS: usize = 50;

pub struct Reloader {
    pub path: Option<PathBuf>,
    pub controller: Arc<Controller>,
    pub log: Arc<Log>,
    /// Whether the service has a state folder.
    pub has_folder: bool,
}

impl Reloader {
    /// Reloads. An error has one reason a line.
    pub fn reload(&self) -> Result<(), Vec<String>> {
        // What came before the reload is logged before it.
        self.controller.events.publish();
        let path = self
            .path
            .as_ref()
            .ok_or_else(|| vec!["a rehearsal cannot be reloaded: start it again".to_owned()])?;
        let config = Config::load(path).map_err(|bad| {
            bad.headlines().take(MOST_PROBLEMS).map(String::from).collect::<Vec<_>>()
        })?;
        let running = self.controller.config();
        let old = &running.service;
        let new = &config.service;
        let fixed = [
            ("modbus.listen", old.listen != new.listen),
            ("modbus.secure_listen", old.secure_listen != new.secure_listen),
            ("web.https", old.https != new.https),
            ("web.listen", old.web_listen != new.web_listen),
            ("state.dir", old.state_dir != new.state_dir),
            (
                "what is kept in a state folder that could not be made",
                !self.has_folder && state::is_needed(&config),
            ),
        ];
        let changed = fixed.into_iter().filter(|(_, changed)| *changed);
        let reasons: Vec<String> =
            changed.map(|(key, _)| format!("it changes {key}, which takes a restart")).collect();
        if !reasons.is_empty() {
            return Err(reasons);
        }
        let credentials = Credentials::read(new, None).map_err(|error| vec![error.to_string()])?;

        let config = Arc::new(config);
        let notes = self
            .controller
            .reload(Arc::clone(&config))
            .map_err(|conflict| vec![conflict.to_string()])?;
        self.controller.set_credentials(credentials);
        self.log.apply(config.service.log);
        announce(&config, &self.controller.credentials());
        state::log_notes(&notes);
        Ok(())
    }
}

/// Logs how a reload has ended.
pub fn log(outcome: &Result<(), Vec<String>>) {
    match outcome {
        Ok(()) => info!("reloaded"),
        Err(reasons) => reasons
            .iter()
            .for_each(|why| error!(target: EXEMPT, "reload refused, nothing changed: {why}")),
    }
}

/// Logs what someone starting or reloading this file should know.
pub fn announce(config: &Config, credentials: &Credentials) {
    for warning in config.warnings.headlines().map(String::from).chain(credentials.warnings()) {
        warn!(target: EXEMPT, "{warning}");
    }
    let Budget { descriptors, modbus, .. } = Budget::of(config);
    let wanted = config.service.max_connections;
    if modbus < wanted {
        warn!(
            "modbus.max_connections is lowered from {wanted} to {modbus} to fit the limit of {descriptors} file descriptors: \
             raise LimitNOFILE or `ulimit -n` for more"
        );
    }
}

const DONE: &str = "ok";

fn path() -> Option<PathBuf> {
    let folders = std::env::var_os("RUNTIME_DIRECTORY").filter(|it| !it.is_empty())?;
    Some(std::env::split_paths(&folders).next()?.join("reload.sock"))
}

/// Listens, if the service has a runtime folder.
pub(super) fn listen() -> Option<io::Result<UnixListener>> {
    let path = path()?;
    // One may be left from a process that was killed.
    let _ = std::fs::remove_file(&path);
    Some(UnixListener::bind(path))
}

pub(super) async fn answer(mut stream: tokio::net::UnixStream, outcome: Result<(), Vec<String>>) {
    let reply = outcome.map_or_else(|reasons| reasons.join("\n"), |()| DONE.to_owned());
    // The outcome is in the log too, for an asker that has gone.
    let _ = stream.write_all(reply.as_bytes()).await;
}

/// Asks the running service to reload, and says why if it did not.
pub fn ask() -> Result<(), String> {
    let path = path().ok_or("this is for the unit's ExecReload: use `systemctl reload drumd`, or send the service SIGHUP")?;
    let mut reply = String::new();
    let exchange =
        UnixStream::connect(&path).and_then(|mut stream| stream.read_to_string(&mut reply));
    exchange.map_err(|error| format!("cannot reach the service at {}: {error}", path.display()))?;
    if reply == DONE {
        Ok(())
    } else {
        Err(format!("the reload was refused, and nothing changed:\n{reply}"))
    }
}
