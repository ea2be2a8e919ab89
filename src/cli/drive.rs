//! The commands that work a drum: `start`, `pause`, `stop`, `ack`, `jog`, `reset` and `goto`.

use std::io::Write;

use super::failure::{Failure, to_stderr};
use super::locate::Locator;
use super::remote::{Connect, Remote};
use super::status;
use crate::config::Scope;
use crate::config::syntax::printable;
use crate::engine::{Button, Command, Order};
use crate::report::status::Account;

#[derive(Debug, clap::Args)]
pub struct Strict {
    /// Exit 1 if the command can do nothing
    #[arg(long)]
    strict: bool,
}

impl Strict {
    /// Says why a command did nothing, if there is a reason.
    pub fn judge(&self, ignored: Option<&str>) -> Result<(), Failure> {
        let Some(why) = ignored.map(|why| format!("that did nothing: {}", printable(why))) else {
            return Ok(());
        };
        if self.strict {
            return Err(Failure::Other(why));
        }
        to_stderr(format_args!("warning: {why}\n"));
        Ok(())
    }
}

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The drum's name
    drum: String,
    #[command(flatten)]
    strict: Strict,
    #[command(flatten)]
    connect: Connect,
}

pub fn press(
    args: &Args,
    button: Button,
    locator: &Locator,
    out: &mut impl Write,
) -> Result<(), Failure> {
    send(args, locator, out, |scope| {
        Ok(Command::Drum(scope.drum(&args.drum)?, Order::Press(button)))
    })
}

pub fn go_to(
    args: &Args,
    step: &str,
    locator: &Locator,
    out: &mut impl Write,
) -> Result<(), Failure> {
    send(args, locator, out, |scope| {
        let drum = scope.drum(&args.drum)?;
        Ok(Command::Drum(drum, Order::GoTo(scope.step_number(drum, step)?)))
    })
}

/// Sends the command, then shows what its drum has made of it.
fn send(
    args: &Args,
    locator: &Locator,
    out: &mut impl Write,
    command: impl FnOnce(&Scope) -> Result<Command, String>,
) -> Result<(), Failure> {
    let mut remote = Remote::open(&args.connect, locator)?;
    let program = remote.program();
    let scope = Scope::of(&program);
    let drum = scope.drum(&args.drum)?;
    let command = command(&scope)?;
    // Nothing can hinder Stop or Pause, so they wait for no read.
    let is_urgent = matches!(command, Command::Drum(_, Order::Press(Button::Stop | Button::Pause)));
    let before = if is_urgent { Account::default() } else { remote.read(drum)?.account };
    remote.send(command)?;
    writeln!(out, "{}", status::headline(&remote.read(drum)?.view(&program)))?;
    out.flush()?;
    args.strict.judge(before.blocked_reason(command))
}
