//! `drumd demo`

mod plant;

use std::io::{self, Write};
use std::path::Path;

use super::failure::Failure;
use crate::config::{self, Config, Context, Diagnostics};
use crate::daemon::{self, Addresses, FileOrigin, Plant};
use crate::runtime::access;
use crate::runtime::sockets::reachable;

/// The built-in file, with this process's environment.
pub fn config() -> Result<Config, Diagnostics> {
    let context =
        Context { path: Path::new("demo"), env: &config::environment(), read: &config::read_file };
    Config::parse(include_bytes!("washer.toml"), &context)
}

pub fn run() -> Result<(), Failure> {
    let config = config()?;
    let token = access::new_token()?;
    let fragment = if config.service.policy.web.token_file.is_none() {
        format!("#token={token}")
    } else {
        String::new()
    };
    let ready = move |addresses: Addresses| {
        drop(io::stdout().write_all(welcome(addresses, &fragment).as_bytes()))
    };
    Ok(daemon::run(
        config,
        FileOrigin::Demo { token, plant: Plant { beat: plant::BEAT, play: plant::play } },
        ready,
    )?)
}

fn welcome(addresses: Addresses, fragment: &str) -> String {
    let modbus = reachable(addresses.modbus);
    let host = modbus.ip();
    let port = modbus.port();
    let page = addresses
        .web
        .map(|web| format!("http://{}/{fragment}", reachable(web)))
        .unwrap_or_default();
    format!(
        "A parts washer is running: drum `washer`, unit 1, on Modbus TCP at {modbus}.

  Watch it and work it   {page}
  Read its step          mbpoll -0 -1 -p {port} -r 3 {host}
  Jog it                 mbpoll -0 -p {port} -t 0 -r 53 {host} 1
  See why it stands      drumd status --watch --connect {modbus}

Ctrl-C stops it. Its steps are logged below.

"
    )
}
