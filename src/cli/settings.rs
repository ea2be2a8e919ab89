//! `drumd settings`

use std::io::Write;

use super::failure::Failure;
use super::locate::Locator;
use super::remote::{Connect, Remote};
use crate::map::edits::Edit;
use crate::modbus::query::Topic;
use crate::report::table::Table;
use crate::report::wording;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The drum's name [default: every drum]
    drum: Option<String>,
    /// Put the file's values back
    #[arg(long)]
    revert: bool,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: &Args, locator: &Locator, out: &mut impl Write) -> Result<(), Failure> {
    let mut remote = Remote::open(&args.connect, locator)?;

    let mut table = Table::default();
    table.row(["setting", "in the file", "now"]);
    let mut undo = Vec::new();

    for unit in remote.drums(args.drum.as_deref())? {
        let edits: Vec<Edit> = remote.document(unit, Topic::Edits)?;
        let drum = remote.status(unit)?.name;
        for edit in edits {
            table.row([format!("{drum}.{}", edit.name), edit.file, edit.value]);
            undo.push((unit, edit.undo));
        }
    }
    if undo.is_empty() {
        return Ok(writeln!(out, "Every setting is as the file gives it.")?);
    }
    write!(out, "{table}")?;
    if args.revert {
        out.flush()?;
        undo.iter().try_for_each(|(unit, writes)| remote.write(*unit, writes))?;
        writeln!(out, "Put back the file's value of {}.", wording::count(undo.len(), "setting"))?;
    }
    Ok(())
}
