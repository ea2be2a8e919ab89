//! `drumd set`

use std::io::Write;

use super::drive::Strict;
use super::failure::Failure;
use super::locate::Locator;
use super::remote::{Connect, Remote};
use super::status;
use crate::config::Scope;
use crate::config::syntax::printable;
use crate::map::naming::{self, Assignment, TagLookup};
use crate::map::tag::Tag;
use crate::map::{Access, Unit, writes};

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
    let program = &remote.program();
    let scope = &Scope::of(program);
    let word_order = remote.word_order;
    let unit = naming::unit_of(&args.name, scope)?;
    let tags = &remote.tags(unit)?;
    let names = TagLookup { program, scope, unit, tags, word_order };
    let (assignment, tag) = names.assignment(&args.name, &args.value)?;

    let drum = if let Unit::Drum(drum) = unit { Some(drum) } else { None };
    let before = drum.map(|drum| remote.read(drum)).transpose()?;
    let old = remote.wire.cells(&tag)?;
    let (write, command) = match assignment {
        Assignment::Commands(commands) => {
            commands.iter().try_for_each(|command| remote.send(*command))?;
            let command = commands.first().copied();
            let write = command.and_then(|it| writes::write(it, program, word_order));
            (write.map(|(_, write)| write), command)
        }
        Assignment::Write(write) => {
            remote.write(tag.unit, write.clone())?;
            let command = drum.and_then(|drum| writes::button_of(&write, drum));
            (Some(write), command)
        }
    };
    let new = remote.wire.cells(&tag)?;

    if tag.access != Access::Write {
        let [old, new] = [&old, &new].map(|cells| tag.show(cells, word_order));
        writeln!(out, "{}: {old} -> {new}", printable(&tag.name))?;
    }
    if let Some(drum) = drum {
        writeln!(out, "{}", status::headline(&remote.read(drum)?.view(program)))?;
    }
    out.flush()?;
    let blocked_reason =
        before.as_ref().zip(command).and_then(|(it, command)| it.account.blocked_reason(command));
    let is_driven = old == new && write.is_some_and(|write| is_lost(&write, &tag, &new));
    args.strict.judge(blocked_reason.or(is_driven.then_some(crate::report::wording::DRIVEN)))
}

/// Whether a tag reads other than what was written to it.
fn is_lost(write: &writes::ModbusWrite, tag: &Tag, cells: &[u16]) -> bool {
    let written = match write {
        writes::ModbusWrite::Coil(_, on) => vec![u16::from(*on)],
        writes::ModbusWrite::Masked(_, mask, bits) => vec![u16::from(mask & bits != 0)],
        writes::ModbusWrite::Registers(_, values) => values.clone(),
    };
    tag.access != Access::Write && written != cells
}
