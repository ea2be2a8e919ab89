//! `drumd demo`: a rehearsal of a file's drums, or of the built-in washer.

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::failure::{Failure, to_stderr};
use super::simulate::read_script;
use crate::config::syntax::printable;
use crate::config::{
    self, Action, Config, Context, Diagnostics, HistorySettings, Script, ServiceSettings,
};
use crate::daemon::{self, Addresses, Origin};
use crate::runtime::access;
use crate::runtime::sockets::reachable;
use crate::simulate::rehearsal::{Rehearsal, SPEEDS};

/// It is not the service's own, so that no client takes a rehearsal for the machine.
const PORT: u16 = 5021;
const HISTORY: HistorySettings =
    HistorySettings { keep: Duration::from_hours(30 * 24), max_size: 64_000_000 };

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Rehearse this file's drums, and open none of its devices, ports or folders [default: a parts washer]
    file: Option<PathBuf>,
    /// A script that plays the plant
    #[arg(long, value_name = "SCRIPT")]
    script: Option<PathBuf>,
    /// How many times faster than the real clock to run
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = speeds())]
    speed: u32,
    /// The Modbus port, on loopback [default: 5021 with FILE, and else 5020]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
}

fn speeds() -> clap::builder::RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(i64::from(*SPEEDS.start())..=i64::from(*SPEEDS.end()))
}

/// The built-in file, with this process's environment.
pub fn config() -> Result<Config, Diagnostics> {
    built_in(&config::environment())
}

fn built_in(env: &[(String, String)]) -> Result<Config, Diagnostics> {
    let context = Context { path: Path::new("demo"), env, read: &config::read_file };
    Config::parse(include_bytes!("washer.toml"), &context)
}

/// A file's drums, served as the built-in one's are. Of its own settings, only those are kept that
/// change what a drum does or what a client reads.
fn rehearsed(path: &Path) -> Result<Config, Diagnostics> {
    let file = Config::load(path)?;
    let ServiceSettings { default_unit, word_order, scan, log, .. } = file.service;
    let listen = SocketAddr::from((Ipv4Addr::LOCALHOST, PORT));
    let history = Some(HISTORY);
    let service = ServiceSettings {
        default_unit,
        word_order,
        scan,
        log,
        listen,
        history,
        ..built_in(&[])?.service
    };
    Ok(Config { service, ..file })
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let mut config = args.file.as_deref().map_or_else(config, rehearsed)?;
    if let Some(port) = args.port {
        config.service.listen.set_port(port);
    }
    let program = &config.program;
    let script = match (&args.script, &args.file) {
        (Some(path), _) => without_restarts(read_script(path, program)?, path),
        (None, Some(_)) => Script { timers: program.timers.clone(), ..Script::default() },
        (None, None) => Script::parse(include_bytes!("washer.script"), Path::new("demo"), program)?,
    };
    let rehearsal = Rehearsal::new(program, config.service.scan, script, args.speed);
    config.program = Arc::clone(rehearsal.engine().program());

    let token = access::new_token()?;
    let has_own_token = config.service.policy.web.token_file.is_some();
    let fragment = if has_own_token { String::new() } else { format!("#token={token}") };
    let file = args.file.as_ref().map(|path| printable(&path.display().to_string()));
    let ready = move |addresses: Addresses| {
        drop(io::stdout().write_all(welcome(file, addresses, &fragment).as_bytes()))
    };
    Ok(daemon::run(config, Origin::Rehearsal { token, rehearsal: Box::new(rehearsal) }, ready)?)
}

fn without_restarts(mut script: Script, path: &Path) -> Script {
    let mut lines: Vec<usize> = Vec::new();
    lines.extend(
        script.writes.extract_if(.., |(_, it)| it.action == Action::Restart).map(|(_, it)| it.line),
    );
    lines.extend(
        script
            .answers
            .extract_if(.., |(_, it)| it.action == Action::Restart)
            .map(|(_, it)| it.line),
    );
    let restarts = lines.into_iter().map(|line| (line, "`restart`"));
    for (line, what) in restarts.chain(script.until.map(|(_, line)| (line, "`until`"))) {
        to_stderr(format_args!("{}:{line}: warning: a rehearsal ignores {what}\n", path.display()));
    }
    script
}

fn welcome(file: Option<String>, addresses: Addresses, fragment: &str) -> String {
    let modbus = reachable(addresses.modbus);
    let host = modbus.ip();
    let port = modbus.port();
    let page = addresses
        .web
        .map(|web| format!("http://{}/{fragment}", reachable(web)))
        .unwrap_or_default();
    match file {
        Some(file) => format!(
            "This is a rehearsal of {file}, on Modbus TCP at {modbus}. No machine moves, and nothing is saved.

  Watch it and work it   {page}
  Give each command      --connect {modbus}
  See why it stands      drumd status --watch --connect {modbus}

Ctrl-C stops it. Its steps are logged below.
"
        ),
        None => format!(
        "A parts washer is running: drum `washer`, unit 1, on Modbus TCP at {modbus}.

  Watch it and work it   {page}
  Read its step          mbpoll -0 -1 -p {port} -r 3 {host}
  Jog it                 mbpoll -0 -p {port} -t 0 -r 53 {host} 1
  See why it stands      drumd status --watch --connect {modbus}

Ctrl-C stops it. Its steps are logged below.

"
    ),
    }
}
