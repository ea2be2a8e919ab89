//! A device's `read` and `write` blocks.

use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::coding::{self, Coding};
use super::line::LONGEST;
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
    /// How long an invalid sample is ridden out on the last good one.
    pub invalid_for: Duration,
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
    /// Whether polls leave it alone, unless its raw value has changed.
    pub only_changes: bool,
    /// The least time between two writes that only follow a ramp.
    pub ramp_every: Duration,
    /// The words for off and for on, if each bit has a register of its own.
    pub words: Option<[u16; 2]>,
}

impl WriteBlock {
    /// Its addresses.
    pub fn span(&self) -> Range<usize> {
        self.table.span(self.at, self.names.len(), self.registers())
    }

    /// How its entries lie in registers, unless they are packed as bits.
    pub fn registers(&self) -> Option<Coding> {
        self.coding.or(self.words.map(|_| Coding::WORD))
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
    let is_judged = ["valid", "invalid_bits"].into_iter().any(|key| block.get(key).is_some());
    if let Some(field) =
        block.get("type").filter(|_| !is_judged && coding.is_some_and(|it| !it.is_float()))
    {
        let why = "type: a broken wire, or a module's code for \"no sensor\", will pass for a reading: \
           add `valid` with the least and the most raw value that is good, or `invalid_bits`";
        field.report.warn(field.place, why);
    }
    let invalid_for =
        block.read("invalid_for", |it| it.duration(Duration::ZERO..=LONGEST)).unwrap_or_default();
    Some(ReadBlock { table, at, coding, to, readings, names, invalid_for })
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
    let only_changes = block.read("only_changes", Field::boolean).unwrap_or(false);
    let ramp_every =
        block.read("ramp_every", |field| match field.duration(Duration::ZERO..=LONGEST)? {
            _ if !only_changes => {
                Err("each poll writes this block: add only_changes = true".into())
            }
            time => Ok(time),
        });
    let words = words(block);
    let registers = coding.or(words.map(|_| Coding::WORD));
    let most = registers.map_or(MAX_WRITE, |coding| MAX_WRITE / 16 / coding.register_count());
    let fields = block.texts("from", most);
    let mut from = Vec::new();
    let mut setpoints = Vec::new();
    let names;
    if let Some(coding) = coding {
        (setpoints, names) = entries(block, "from", most, |_, text| setpoint(text, coding, scope));
    } else {
        (from, names) = entries(block, "from", most, |_, text| scope.signal(text));
    }
    // A skipped bit is written as 0. A whole register of 0 could mean anything to the device.
    for (field, _) in
        fields.iter().filter(|(_, text)| registers.is_some() && text.trim().is_empty())
    {
        field.error("a value cannot be skipped in writing: split the block in two");
    }
    let (table, at) = position(block, names.len(), registers)?;
    let places = fields.iter().map(|(field, _)| field.place).collect();
    let setpoints = setpoints.into_iter().flatten().collect();
    Some(WriteBlock {
        table,
        at,
        coding,
        from,
        setpoints,
        names,
        places,
        single,
        only_changes,
        ramp_every: ramp_every.unwrap_or_default(),
        words,
    })
}

/// A block's `off` and `on`, if it has either.
fn words(block: TomlTable<'_>) -> Option<[u16; 2]> {
    let given = block.get("on").or(block.get("off"))?;
    if block.get("type").is_some() {
        given.error(
            "this is for bits, and a block with a `type` holds values: remove one or the other",
        );
    }
    let word = |key: &'static str, example: &str| {
        block.require(key, example)?.read(|it| it.integer(0..=u16::MAX))
    };
    let [off, on] = [word("off", "0x0200"), word("on", "0x0100")];
    if off.is_some() && off == on {
        given.error("`on` and `off` are the same word");
    }
    Some([off?, on?])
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
    if let Some(field) = block.get("type").or(block.get("on")).filter(|_| table.width() == 1) {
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
