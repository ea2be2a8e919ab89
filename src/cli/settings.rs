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
    let program = remote.program();
    let mut table = Table::default();
    table.row(["setting", "in the file", "now"]);
    let mut undo = Vec::new();
    let mut count = 0;
    for drum in remote.drums(args.drum.as_deref())? {
        let chart = program.chart(drum);
        let edits: Vec<Edit> = remote
            .wire
            .document(chart.unit.get(), Topic::Edits)?
            .ok_or_else(|| "the service is older than this command: restart it first".to_owned())?;
        count += edits.len();
        for edit in edits {
            table.row([format!("{}.{}", chart.name, edit.name), edit.file, edit.value]);
            undo.extend(edit.undo.into_iter().map(|write| (chart.unit.get(), write)));
        }
    }
    if count == 0 {
        return Ok(writeln!(out, "Every setting is as the file gives it.")?);
    }
    write!(out, "{table}")?;
    if args.revert {
        out.flush()?;
        undo.into_iter().try_for_each(|(unit, write)| remote.write(unit, write))?;
        writeln!(out, "Put back the file's value of {}.", wording::count(count, "setting"))?;
    }
    Ok(())
}
