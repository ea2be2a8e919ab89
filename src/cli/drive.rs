//! The commands that work a drum: `start`, `pause`, `stop`, `ack`, `jog`, `reset` and `goto`.

use std::io::Write;

use super::failure::{Failure, to_stderr};
use super::locate::Locator;
use super::remote::{Connect, Remote};
use super::status;
use crate::config::syntax::printable;
use crate::engine::Button;
use crate::map::writes::ModbusWrite;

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
    let mut remote = Remote::open(&args.connect, locator)?;
    let unit = remote.drum(&args.drum)?;
    // Nothing can block Stop or Pause, so they are not kept waiting for a read.
    let blocked = match button {
        Button::Stop | Button::Pause => None,
        _ => remote.status(unit)?.unavailable.remove(button.name()),
    };
    remote.write(unit, &[ModbusWrite::press(button)])?;
    writeln!(out, "{}", status::headline(&remote.status(unit)?))?;
    out.flush()?;
    args.strict.judge(blocked.as_deref())
}

pub fn go_to(
    args: &Args,
    step: &str,
    locator: &Locator,
    out: &mut impl Write,
) -> Result<(), Failure> {
    let mut remote = Remote::open(&args.connect, locator)?;
    let unit = remote.drum(&args.drum)?;
    let writes = remote.order(&args.drum, "goto", step)?;
    remote.write(unit, &writes)?;
    Ok(writeln!(out, "{}", status::headline(&remote.status(unit)?))?)
}
