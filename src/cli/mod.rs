//! The command line: one file for each command.

mod args;
mod check;
mod demo;
mod drive;
mod failure;
mod get;
mod history;
mod init;
mod locate;
#[cfg(test)]
mod man;
mod map;
mod probe;
mod remote;
mod set;
mod settings;
mod simulate;
mod status;
mod test_output;
mod verify;
mod watch;

use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use self::args::{Cli, Task};
use self::failure::Failure;
use self::locate::Locator;
use crate::config::syntax::name;
use crate::config::{self, Config};
use crate::daemon::{self, Origin};
use crate::engine::Button;

/// Runs the `drumd` program with this process's arguments.
pub fn main() -> ExitCode {
    let Cli { config, command } =
        Cli::try_parse().unwrap_or_else(|error| args::with_hint(error).exit());
    let mut out = BufWriter::new(io::stdout());
    match run(command, Locator::new(config), &mut out).and_then(|()| Ok(out.flush()?)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}

fn run(command: Task, locator: Locator, out: &mut impl Write) -> Result<(), Failure> {
    match command {
        Task::Demo(args) => demo::run(&args),
        Task::Run(file) => {
            let path = locator.or(file).require()?;
            if let Some(word) = path.to_str().filter(|it| name::parse(it).is_ok() && !path.exists())
            {
                let why = format!(
                    "there is no file `{word}`. `drumd run` runs the service: to start a drum, use `drumd start {word}`"
                );
                return Err(Failure::BadFile(why));
            }
            Ok(daemon::run(Config::load(&path)?, Origin::File(path), drop)?)
        }
        Task::Check(file) => check::run(&locator.or(file), out),
        Task::Init(args) => init::run(&args, out),
        Task::Simulate(args) => simulate::run(args, locator, out),
        Task::Verify(args) => verify::run(args, locator, out),
        Task::Map(args) => map::run(args, locator, out),
        Task::History(args) => history::run(args, locator, out),
        Task::Probe(args) => probe::run(args, locator, out),
        Task::Status(args) if args.watch => watch::run(args, locator, out),
        Task::Status(args) => status::run(args, locator, out),
        Task::Start(args) => drive::press(&args, Button::Run, &locator, out),
        Task::Pause(args) => drive::press(&args, Button::Pause, &locator, out),
        Task::Stop(args) => drive::press(&args, Button::Stop, &locator, out),
        Task::Ack(args) => drive::press(&args, Button::Acknowledge, &locator, out),
        Task::Jog(args) => drive::press(&args, Button::Jog, &locator, out),
        Task::Reset(args) => drive::press(&args, Button::Reset, &locator, out),
        Task::Goto { drum, step } => drive::go_to(&drum, &step, &locator, out),
        Task::Get(args) => get::run(&args, &locator, out),
        Task::Set(args) => set::run(&args, &locator, out),
        Task::Settings(args) => settings::run(&args, &locator, out),
        Task::TestOutput(args) => test_output::run(&args, &locator, out),
        Task::Schema => Ok(writeln!(out, "{:#}", config::json_schema())?),
        Task::Completions { shell } => {
            // The generator panics if its writer fails, so it gets one that cannot.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "drumd", &mut script);
            Ok(out.write_all(&script)?)
        }
        Task::Reload => daemon::ask_for_reload().map_err(Failure::Other),
    }
}
