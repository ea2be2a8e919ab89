//! `drumd set`

use std::io::Write;

use super::drive::Strict;
use super::failure::Failure;
use super::locate::Locator;
use super::remote::{Connect, Remote};
use super::status;
use crate::config::syntax::printable;
use crate::map::Access;
use crate::map::tag::{Tag, Type};
use crate::map::writes::ModbusWrite;
use crate::modbus::query::{Question, Writes};
use crate::report::wording;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A writable tag of `drumd map`, or any name that a script can write
    name: String,
    /// on or off, a number, bits, a duration or a step
    #[arg(allow_negative_numbers = true)]
    value: String,
    #[command(flatten)]
    strict: Strict,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: &Args, locator: &Locator, out: &mut impl Write) -> Result<(), Failure> {
    let mut remote = Remote::open(&args.connect, locator)?;
    let info = remote.info()?;
    let question = Question::Set { name: args.name.clone(), value: args.value.clone() };
    let Writes { tag, writes, button } = remote.ask(&question)?;
    let blocked = match button {
        Some(button) => remote.status(tag.unit)?.unavailable.remove(&button),
        None => None,
    };

    let (_, old) = read(&mut remote, &tag)?;
    remote.write(tag.unit, &writes)?;
    let (cells, new) = read(&mut remote, &tag)?;
    if tag.access != Access::Write {
        writeln!(out, "{}", printable(&format!("{}: {old} -> {new}", tag.name)))?;
    }
    if Some(tag.unit) != info.memory_unit {
        writeln!(out, "{}", status::headline(&remote.status(tag.unit)?))?;
    }
    out.flush()?;

    let is_driven = old == new && writes.first().is_some_and(|write| is_lost(write, &tag, &cells));
    args.strict.judge(blocked.as_deref().or(is_driven.then_some(wording::DRIVEN)))
}

/// What is at a tag, and that as text. A recipe's number has its name too.
fn read(remote: &mut Remote, tag: &Tag) -> Result<(Vec<u16>, String), Failure> {
    let (cells, mut text) = remote.read(tag)?;
    if tag.kind == Type::Uint16 && tag.name.ends_with(".recipe") {
        text.extend(remote.status(tag.unit)?.selected_recipe.map(|name| format!(" ({name})")));
    }
    Ok((cells, text))
}

/// Whether a tag reads other than what was written to it.
fn is_lost(write: &ModbusWrite, tag: &Tag, cells: &[u16]) -> bool {
    let written = match write {
        ModbusWrite::Coil(_, on) => vec![u16::from(*on)],
        ModbusWrite::Masked(_, mask, bits) => vec![u16::from(mask & bits != 0)],
        ModbusWrite::Registers(_, values) => values.clone(),
    };
    tag.access != Access::Write && written != cells
}
