//! Modbus addresses, to and from the engine. There are no sockets here.

#[cfg(test)]
mod docs;
mod drum_read;
mod drum_write;
pub mod edits;
pub mod layout;
mod memory;
pub mod naming;
pub mod tag;
pub mod tags;
mod value;
pub mod writes;

use std::ops::Range;

pub use self::drum_read::LastStatus;
pub use self::layout::Access;
pub use self::value::join;
use self::writes::ModbusWrite;
use crate::config::{Config, ModbusTable, WordOrder};
use crate::engine::{Command, DrumId, Engine, ErrorKind, Program, Refusal, Word, plc};

impl Map<'_> {
    /// Reads `count` bits.
    pub fn read_bits(
        self,
        table: ModbusTable,
        address: u16,
        count: u16,
    ) -> Result<Vec<bool>, Refusal> {
        match self.unit {
            Unit::Drum(drum) => {
                Ok(drum_read::bits(self, drum, span(address, count.into(), layout::READABLE)?))
            }
            Unit::Memory => memory::read_bits(self.engine, table, address, count.into()),
        }
    }

    /// The addresses of `count` registers, if they can all be read.
    pub fn readable_words(self, address: u16, count: usize) -> Result<Range<usize>, Refusal> {
        span(
            address,
            count,
            if self.unit == Unit::Memory { plc::V_WORDS.into() } else { layout::READABLE },
        )
    }

    /// Reads `count` registers.
    pub fn read_words(self, address: u16, count: u16) -> Result<Vec<u16>, Refusal> {
        self.read_more_words(address, count, &mut LastStatus::default())
    }

    /// The same, as one of several reads between which the engine does not change.
    pub fn read_more_words(
        self,
        address: u16,
        count: u16,
        last: &mut LastStatus,
    ) -> Result<Vec<u16>, Refusal> {
        let addresses = self.readable_words(address, count.into())?;
        Ok(match self.unit {
            Unit::Drum(drum) => drum_read::registers(self, drum, addresses, last),
            Unit::Memory => memory::read_words(self.engine, addresses),
        })
    }

    /// The number behind the float at `address`, which may have more digits than the float can hold.
    pub fn number_at(self, address: u16) -> Option<f64> {
        let Unit::Drum(drum) = self.unit else { return None };
        let (row, offset) = layout::locate(layout::REGISTERS, address.into())?;
        let layout::WordItem::Floats(purpose) = row.item else { return None };
        let value = self.engine.program().chart(drum).values_of(purpose).get(offset / 2)?;
        Some(value.exported(self.engine.number(value.source)?))
    }

    /// The commands that a write of coils stands for.
    pub fn write_bits(self, address: u16, values: &[bool]) -> Result<Vec<Command>, Refusal> {
        match self.unit {
            Unit::Drum(drum) => drum_write::bits(drum, address.into(), values),
            Unit::Memory => memory::write_bits(address, values),
        }
    }

    /// The commands that any write stands for.
    pub fn write(self, write: &ModbusWrite) -> Result<Vec<Command>, Refusal> {
        match *write {
            ModbusWrite::Coil(address, on) => self.write_bits(address, &[on]),
            ModbusWrite::Registers(address, ref values) => self.write_words(address, values),
            ModbusWrite::Masked(address, mask, bits) => self.write_masked(address, mask, bits),
        }
    }

    /// The commands that a write of the bits of `mask` in one register stands for.
    pub fn write_masked(self, address: u16, mask: u16, bits: u16) -> Result<Vec<Command>, Refusal> {
        let others = self.read_words(address, 1)?[0] & !mask;
        match self.unit {
            Unit::Drum(_) => {
                let mut commands = self.write_words(address, &[others | bits & mask])?;
                commands.retain(|command| drum_write::is_within(*command, mask));
                Ok(commands)
            }
            Unit::Memory => Ok(vec![Command::Memory {
                word: Word::v(address),
                mask,
                bits: others | bits & mask,
            }]),
        }
    }

    /// The commands that a write of registers stands for.
    pub fn write_words(self, address: u16, values: &[u16]) -> Result<Vec<Command>, Refusal> {
        match self.unit {
            Unit::Drum(drum) => drum_write::registers(self, drum, address.into(), values),
            Unit::Memory => {
                Ok(memory::write_words(self.readable_words(address, values.len())?, values))
            }
        }
    }
}

/// What a unit id reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Drum(DrumId),
    /// The DirectLOGIC memory.
    Memory,
}

impl Unit {
    /// Every drum, and then the memory if there is one.
    pub fn all(program: &Program) -> impl Iterator<Item = Self> {
        let drums = program.drums().map(|(id, _)| Self::Drum(id));
        drums.chain(program.memory.as_ref().map(|_| Self::Memory))
    }

    /// Its id. It is 0 for memory that `program` does not have.
    pub fn id(self, program: &Program) -> u8 {
        match self {
            Self::Drum(drum) => program.chart(drum).unit.get(),
            Self::Memory => program.memory.as_ref().map_or(0, |memory| memory.unit.get()),
        }
    }
}

/// What each of the 256 unit ids reaches.
#[derive(Debug)]
pub struct Units(Vec<Option<Unit>>);

impl Units {
    /// The units of a file.
    pub fn of(config: &Config) -> Self {
        let mut units = vec![None; 256];
        for unit in Unit::all(&config.program) {
            units[usize::from(unit.id(&config.program))] = Some(unit);
        }
        let default = config.service.default_unit.and_then(|unit| units[usize::from(unit.get())]);
        units[0] = default;
        units[255] = default;
        Self(units)
    }

    /// What `id` reaches.
    pub fn get(&self, id: u8) -> Option<Unit> {
        self.0[usize::from(id)]
    }
}

/// One unit of an engine, at one instant.
#[derive(Clone, Copy)]
pub struct Map<'a> {
    pub engine: &'a Engine,
    pub unit: Unit,
    /// The order of the halves of 32-bit values on a drum.
    pub word_order: WordOrder,
    /// The Storage failing bit.
    pub storage_failing: bool,
}

/// `count` addresses from `address` on, if they all lie below `end`.
pub(super) fn span(address: u16, count: usize, end: usize) -> Result<Range<usize>, Refusal> {
    let span = usize::from(address)..usize::from(address) + count;
    if span.end > end {
        let reason = format!("address {} is beyond this unit's last, {}", span.end - 1, end - 1);
        return Err(Refusal::new(ErrorKind::Address, reason));
    }
    Ok(span)
}
