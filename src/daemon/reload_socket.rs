//! A reload with an answer, for the unit's `ExecReload`. SIGHUP cannot say that it was refused.
//!
//! Connecting to the socket asks for a reload. The reply is `ok`, or the reasons, one a line.
//! The socket is in the unit's runtime folder, which only the service's user and root can enter.

use std::io::{self, Read};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use tokio::io::AsyncWriteExt;
use tokio::net::UnixListener;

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
