//! A device's `read` and `write` blocks.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::coding::{self, Coding};
use crate::config::field::{Field, TomlTable};
use crate::config::keys;
use crate::config::report::Place;
use crate::config::scope::Scope;
use crate::config::usage::Driver;
use crate::engine::{Bit, Purpose, Signal, Source, Value};

/// The most bits that one request reads: 2000 coils or 125 registers.
const MAX_READ: usize = 2000;
/// The most bits that one request writes: 1968 coils or 123 registers.
const MAX_WRITE: usize = 1968;
const MAX_BLOCKS: usize = 100;

/// One of the four tables of Modbus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ModbusTable {
    Coil,
    /// Discrete inputs.
    Discrete,
    /// Holding registers.
    Holding,
    /// Input registers.
    Input,
}

impl ModbusTable {
    /// The table's name in the file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Coil => "coil",
            Self::Discrete => "discrete",
            Self::Holding => "holding",
            Self::Input => "input",
        }
    }

    /// The first digit of a reference to it, as in 40001.
    pub fn digit(self) -> u8 {
        match self {
            Self::Coil => 0,
            Self::Discrete => 1,
            Self::Input => 3,
            Self::Holding => 4,
        }
    }

    /// How many bits one address holds.
    pub fn width(self) -> usize {
        if matches!(self, Self::Holding | Self::Input) { 16 } else { 1 }
    }

    /// The addresses that hold `entries` bits or values from address `at` on.
    fn span(self, at: u16, entries: usize, coding: Option<Coding>) -> Range<usize> {
        let count =
            coding.map_or(entries.div_ceil(self.width()), |it| entries * it.register_count());
        usize::from(at)..usize::from(at) + count
    }

    /// Where the entry at `index` of a block is, in words.
    pub fn place(self, at: u16, index: usize, coding: Option<Coding>) -> String {
        let name = self.name();
        let at = usize::from(at);
        match (coding, self.width()) {
            (Some(coding), _) => {
                format!("{name} {} {}", at + index * coding.register_count(), coding.type_name())
            }
            (None, 1) => format!("{name} {}", at + index),
            (None, width) => format!("{name} {} bit {}", at + index / width, index % width),
        }
    }
}

/// Bits or values that one request reads.
#[derive(Clone, Debug, PartialEq)]
pub struct ReadBlock {
    pub table: ModbusTable,
    /// The first address.
    pub at: u16,
    /// How its values are held, if it is analogue.
    pub coding: Option<Coding>,
    /// Where each bit goes, unless it is analogue. `None` skips one.
    pub to: Vec<Option<Bit>>,
    /// Where each value goes, if it is.
    pub readings: Vec<Option<Source>>,
    /// Either of those, as the file spells it.
    pub names: Vec<String>,
}

impl ReadBlock {
    /// Its addresses.
    pub fn span(&self) -> Range<usize> {
        self.table.span(self.at, self.names.len(), self.coding)
    }

    /// The bit at `index`, where `cells` has what was read at each address.
    pub fn bit(&self, cells: &[u16], index: usize) -> bool {
        cells[index / self.table.width()] >> (index % self.table.width()) & 1 == 1
    }
}

/// Bits or values that are written together.
#[derive(Clone, Debug, PartialEq)]
pub struct WriteBlock {
    pub table: ModbusTable,
    /// The first address.
    pub at: u16,
    /// How its values are held, if it is analogue.
    pub coding: Option<Coding>,
    /// What each bit shows, unless it is analogue. `None` shows 0.
    pub from: Vec<Option<Signal>>,
    /// What each value shows, if it is.
    pub setpoints: Vec<Value>,
    /// Either of those, as the file spells it.
    pub names: Vec<String>,
    /// Where the file has each.
    pub(in crate::config) places: Vec<Place>,
    /// Whether each address is written by itself, with FC5 or FC6.
    pub single: bool,
}

impl WriteBlock {
    /// Its addresses.
    pub fn span(&self) -> Range<usize> {
        self.table.span(self.at, self.names.len(), self.coding)
    }
}

pub fn read(
    device: TomlTable<'_>,
    name: &str,
    scope: &Scope,
    drivers: &mut Vec<Driver>,
) -> (Vec<ReadBlock>, Vec<WriteBlock>) {
    if ["read", "write"].into_iter().all(|key| device.get(key).is_none_or(Field::is_empty_list)) {
        device.report().error(
            device.place(),
            "the device has nothing to exchange: give it a `read` or a `write` block",
        );
    }

    let blocks = device.tables("read", MAX_BLOCKS, keys::READ).into_iter();
    let reads = blocks.filter_map(|block| read_block(block, name, scope, drivers)).collect();

    let mut writes: Vec<WriteBlock> = Vec::new();
    for table in device.tables("write", MAX_BLOCKS, keys::WRITE) {
        let Some(block) = write_block(table, scope) else { continue };
        let overlaps = |other: &&WriteBlock| {
            let own = block.span();
            let others = other.span();
            other.table == block.table && others.start < own.end && own.start < others.end
        };
        if matches!(block.table, ModbusTable::Discrete | ModbusTable::Input) {
            let name = block.table.name();
            let why = format!("write: the {name} table is read-only: use \"coil\" or \"holding\"");
            table.report().error(table.place(), why);
        } else if let Some(other) = writes.iter().find(overlaps) {
            let why = format!("write: this block overlaps the one at {}: move one", other.at);
            table.report().error(table.place(), why);
        }
        writes.push(block);
    }
    (reads, writes)
}

fn read_block(
    block: TomlTable<'_>,
    device: &str,
    scope: &Scope,
    drivers: &mut Vec<Driver>,
) -> Option<ReadBlock> {
    let coding = coding::read(block);
    let driver = |field: Field<'_>, bit: Bit| Driver {
        who: format!("device {device}"),
        bits: vec![bit],
        place: field.place,
    };
    let mut to = Vec::new();
    let mut readings = Vec::new();
    let names;
    if let Some(coding) = coding {
        (readings, names) =
            entries(block, "to", MAX_READ / 16 / coding.register_count(), |field, text| {
                let source = scope.wired_value(text, Purpose::Reading)?.source;
                if let Some(other) = drivers.iter().find(|it| it.bits == [source.written_bit()]) {
                    return Err(format!("`{text}` is already read by {}", other.who));
                }
                drivers.push(driver(field, source.written_bit()));
                Ok(source)
            });
    } else {
        (to, names) = entries(block, "to", MAX_READ, |field, text| {
            scope.driven_bit(text).inspect(|&bit| drivers.push(driver(field, bit)))
        });
    }
    let (table, at) = position(block, names.len(), coding)?;
    Some(ReadBlock { table, at, coding, to, readings, names })
}

fn write_block(block: TomlTable<'_>, scope: &Scope) -> Option<WriteBlock> {
    let coding = coding::read(block);
    let single = |field: Field<'_>| match field.boolean()? {
        true if coding.is_some_and(|it| it.register_count() > 1) => {
            Err("half of a 32-bit value cannot be written by itself".into())
        }
        single => Ok(single),
    };
    let single = block.read("single", single).unwrap_or(false);
    let most = coding.map_or(MAX_WRITE, |coding| MAX_WRITE / 16 / coding.register_count());
    let fields = block.texts("from", most);
    let mut from = Vec::new();
    let mut setpoints = Vec::new();
    let names;
    if let Some(coding) = coding {
        (setpoints, names) = entries(block, "from", most, |_, text| setpoint(text, coding, scope));
        for (field, _) in fields.iter().filter(|(_, text)| text.trim().is_empty()) {
            field.error("a value cannot be skipped in writing: split the block in two");
        }
    } else {
        (from, names) = entries(block, "from", most, |_, text| scope.signal(text));
    }
    let (table, at) = position(block, names.len(), coding)?;
    let places = fields.iter().map(|(field, _)| field.place).collect();
    let setpoints = setpoints.into_iter().flatten().collect();
    Some(WriteBlock { table, at, coding, from, setpoints, names, places, single })
}

/// The set point that `text` names, if all of its range fits the block.
fn setpoint(text: &str, coding: Coding, scope: &Scope) -> Result<Value, String> {
    let setpoint = scope.wired_value(text, Purpose::Setpoint)?;
    let (least, most) = coding.limits();
    for value in [setpoint.range.0, setpoint.range.1] {
        let raw = coding.raw(value);
        let kind = coding.type_name();
        if !(least..=most).contains(&raw) {
            return Err(format!(
                "`{text}` can be {value}, which is the raw value {raw} and does not fit {kind}: \
                 narrow its `range`, or change the block's type or scaling"
            ));
        }
    }
    Ok(setpoint.clone())
}

fn entries<T>(
    block: TomlTable<'_>,
    key: &'static str,
    most: usize,
    mut resolve: impl FnMut(Field<'_>, &str) -> Result<T, String>,
) -> (Vec<Option<T>>, Vec<String>) {
    if let Some(field) = block.require(key, "[\"wash.full\"]").filter(|field| field.is_empty_list())
    {
        field.error("a block needs at least one name");
    }
    let entry = |(field, text): (Field<'_>, &str)| match text.trim() {
        "" => (None, String::new()),
        text => (field.read(|field| resolve(field, text)), text.to_owned()),
    };
    block.texts(key, most).into_iter().map(entry).unzip()
}

fn position(
    block: TomlTable<'_>,
    entries: usize,
    coding: Option<Coding>,
) -> Option<(ModbusTable, u16)> {
    let tables =
        [ModbusTable::Coil, ModbusTable::Discrete, ModbusTable::Holding, ModbusTable::Input];
    let table = block
        .require("table", "\"coil\"")
        .and_then(|it| it.read(|it| it.choice(&tables.map(|it| (it.name(), it)))));
    let field = block.require("at", "0")?;
    let at = field.read(|field| field.integer(0..=u16::MAX))?;
    let table = table?;
    if let Some(field) = block.get("type").filter(|_| table.width() == 1) {
        field.error("a value needs registers: use the \"holding\" or \"input\" table");
    }
    if table.span(at, entries, coding).end > 1 << 16 {
        field.error("the block runs past the last address, 65535");
    }
    // A coil's reference looks just like an address.
    let first_reference =
        (table != ModbusTable::Coil).then(|| 10_000 * u16::from(table.digit()) + 1);
    if let Some(offset) =
        first_reference.and_then(|first| at.checked_sub(first)).filter(|it| *it < 1000)
    {
        let why = format!(
            "at: this is sent as it is. If {at} is a reference that counts from 1, write {offset}"
        );
        field.report.warn(field.place, why);
    }
    Some((table, at))
}
