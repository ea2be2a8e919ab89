//! What the service tells systemd, as sd_notify(3) has it.

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use tracing::warn;

use crate::config::syntax::printable;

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
