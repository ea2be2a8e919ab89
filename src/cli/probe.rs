//! `drumd probe`

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use super::failure::{Failure, to_stderr};
use super::locate::{File, Locator};
use crate::config::syntax::name;
use crate::config::{Coding, Device, ReadBlock, WriteBlock};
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
        coding: block.registers(),
        invalid_for: Duration::ZERO,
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
    let registers = &cells[index * coding.register_count()..][..coding.register_count()];
    let (raw, value) = coding.decode(registers);
    let shown = value.map_or("invalid".into(), |value| value.to_string());
    if sensible(coding, registers).is_some() {
        return (raw.to_string(), shown);
    }
    let better = coding.in_other_orders().filter_map(|(order, other)| {
        Some(format!("{} with byte_order = \"{order}\"", sensible(other, registers)?))
    });
    let better: Vec<String> = better.collect();
    if better.is_empty() && raw.is_finite() && !coding.is_float() {
        return (raw.to_string(), shown);
    }
    let words: Vec<String> = registers.iter().map(|word| format!("{word:#06X}")).collect();
    let shown = value.map_or(shown, |value| format!("{value:.3e}"));
    (
        words.join(" "),
        if better.is_empty() { shown } else { format!("{shown}, but {}", better.join(", or ")) },
    )
}

/// What some registers stand for, if a sensor could have given it. A float whose bytes are in the
/// wrong order is nearly always tiny or huge.
fn sensible(coding: Coding, registers: &[u16]) -> Option<f64> {
    let (raw, value) = coding.decode(registers);
    value.filter(|_| !coding.is_float() || raw == 0.0 || (1e-5..1e9).contains(&raw.abs()))
}
