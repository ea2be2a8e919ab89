//! What a unit id reaches, and the addresses that it has.

use std::ops::Range;

use crate::config::{Config, WordOrder};
use crate::engine::{DrumId, Engine, ErrorKind, Program, Refusal};

/// What a unit id reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// A drum.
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

/// One of the two tables of bits. On a drum they are the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BitTable {
    /// FC1, FC5 and FC15.
    Coils,
    /// FC2.
    DiscreteInputs,
}

/// One unit of an engine, at one instant.
#[derive(Clone, Copy)]
pub struct Map<'a> {
    /// The engine.
    pub engine: &'a Engine,
    /// The unit.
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
