//! `drumd probe`

use std::io::Write;
use std::path::PathBuf;

use super::failure::{Failure, to_stderr};
use super::locate::{File, Locator};
use crate::config::syntax::name;
use crate::config::{Device, ReadBlock, WriteBlock};
use crate::remote_io;
use crate::report::table::Table;
use crate::report::wording;

#[derive(Debug, clap::Args)]
#[command(allow_missing_positional = true)]
pub struct Args {
    /// The configuration file
    file: Option<PathBuf>,
    /// The device's name
    device: String,
}

/// A block that reads back what `block` writes.
fn read_back(block: &WriteBlock) -> ReadBlock {
    ReadBlock {
        table: block.table,
        at: block.at,
        coding: block.coding,
        to: Vec::new(),
        readings: Vec::new(),
        names: block.names.clone(),
    }
}

pub fn run(args: Args, locator: Locator, out: &mut impl Write) -> Result<(), Failure> {
    let config = locator.or(File { file: args.file }).load()?;
    let wanted = name::key(&args.device);
    let Some(device) = config.devices.iter().find(|device| name::key(&device.name) == wanted)
    else {
        let names: Vec<&str> = config.devices.iter().map(|device| device.name.as_str()).collect();
        let known = if names.is_empty() { "none".into() } else { names.join(", ") };
        return Err(Failure::Other(format!(
            "there is no device `{}`: the file has {known}",
            args.device
        )));
    };
    let mut device = Device::clone(device);
    if device.reads.is_empty() {
        device.reads = device.writes.iter().map(read_back).collect();
    }
    let place = format!("{} at {}, unit {}", device.name, device.line.address, device.unit);
    let runtime = crate::runtime::threads::runtime()?;
    let blocks = runtime.block_on(remote_io::probe(&device, |remark| {
        to_stderr(format_args!("warning: {remark}\n"))
    }));
    let blocks = blocks.map_err(|why| Failure::Other(format!("{place}: {why}")))?;

    let mut table = Table::default();
    table.row(["address", "name", "raw", "value"]);
    for (block, cells) in device.reads.iter().zip(&blocks) {
        for (index, name) in block.names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            let (raw, value) = entry(block, cells, index);
            table.row(
                [&block.table.place(block.at, index, block.coding), name, &raw, &value]
                    .map(String::as_str),
            );
        }
    }
    Ok(write!(out, "{place}\n{table}")?)
}

/// One entry of a block: as it came, and as the drums would have it.
fn entry(block: &ReadBlock, cells: &[u16], index: usize) -> (String, String) {
    let Some(coding) = block.coding else {
        let on = block.bit(cells, index);
        return (u8::from(on).to_string(), wording::on_off(on).into());
    };
    let (raw, value) =
        coding.decode(&cells[index * coding.register_count()..][..coding.register_count()]);
    (raw.to_string(), value.map_or("invalid".into(), |value| value.to_string()))
}
