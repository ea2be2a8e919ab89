//! The map from a client's side: commands to writes, and registers to a status.

use serde::{Deserialize, Serialize};

use super::layout::{self, BitItem, COILS, REGISTERS, StatusBit, WordItem, address_of};
use super::value::{self, join, split};
use crate::config::WordOrder;
use crate::engine::{
    Chart, Command, CounterWord, DrumId, DrumState, Fault, MAX_STEPS, Mode, Order, Pattern,
    Program, Purpose, Real, Signal, Status, StepNumber,
};

/// How many registers from 0 on hold everything that changes as a drum runs, but for its masks.
pub const BLOCK: usize = 112;

/// One Modbus write.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ModbusWrite {
    /// A coil and its value.
    Coil(u16, bool),
    /// Registers from this address on.
    Registers(u16, Vec<u16>),
    /// Some bits of a register: its address, which bits, and their values.
    Masked(u16, u16, u16),
}

pub(super) fn coil(item: BitItem, offset: usize) -> u16 {
    address_of(&COILS, item) + offset as u16
}

pub(super) fn register(item: WordItem, offset: usize) -> u16 {
    address_of(&REGISTERS, item) + offset as u16
}

/// The address of one word of a step's mask.
pub fn mask_address(step: StepNumber, word: usize) -> u16 {
    register(WordItem::Masks, usize::from(MAX_STEPS) * word + step.index())
}

/// The address of one word of a step's pattern.
pub fn pattern_address(step: StepNumber, word: usize) -> u16 {
    register(WordItem::Patterns, usize::from(MAX_STEPS) * word + step.index())
}

/// The first address of a step's time in milliseconds.
pub fn time_address(step: StepNumber) -> u16 {
    register(WordItem::Times, 2 * step.index())
}

/// The address of the first flag.
pub fn flags_address() -> u16 {
    coil(BitItem::Flags, 0)
}

/// A drum's values, where `read` gives some registers from an address on.
pub fn values<E>(
    chart: &Chart,
    order: WordOrder,
    mut read: impl FnMut(u16, usize) -> Result<Vec<u16>, E>,
) -> Result<Vec<Option<f64>>, E> {
    let mut numbers = Vec::new();
    for purpose in Purpose::ALL {
        let values = chart.values_of(purpose);
        let item = if purpose == Purpose::Counter {
            WordItem::Counters
        } else {
            WordItem::Floats(purpose)
        };
        let words = read(register(item, 0), 2 * values.len())?;
        for (own, halves) in values.iter().zip(words.as_chunks().0) {
            let bits = join(*halves, order);
            let number = if purpose == Purpose::Counter {
                bits.into()
            } else {
                value::from_float(own, bits)
            };
            numbers.push(Some(number).filter(|number: &f64| number.is_finite()));
        }
    }
    Ok(numbers)
}

/// The unit and write that give `command`, unless only a device can give it.
pub fn write(command: Command, program: &Program, order: WordOrder) -> Option<(u8, ModbusWrite)> {
    let word = |address: u16, value: u16| ModbusWrite::Registers(address, vec![value]);
    let (drum, command) = match command {
        Command::Drum(drum, command) => (drum, command),
        Command::Memory { word: at, mask, bits } => {
            let at = at.index() as u16;
            let write =
                if mask == u16::MAX { word(at, bits) } else { ModbusWrite::Masked(at, mask, bits) };
            return Some((program.memory.as_ref()?.unit.get(), write));
        }
        Command::Sense(..) | Command::Measure(..) | Command::Link(..) => return None,
    };
    let write = match command {
        Order::Coil(which, on) => ModbusWrite::Coil(coil(BitItem::Command(which), 0), on),
        Order::Press(button) => ModbusWrite::Coil(coil(BitItem::Button(button), 0), true),
        Order::Input(index, on) => ModbusWrite::Coil(coil(BitItem::Inputs, index), on),
        Order::Output(index, on) => ModbusWrite::Coil(coil(BitItem::Outputs, index), on),
        Order::Test(index, on) => ModbusWrite::Coil(coil(BitItem::Tests, index), on),
        Order::GoTo(step) => word(register(WordItem::GoTo, 0), step),
        Order::Preset(step) => word(register(WordItem::Counter(CounterWord::Preset), 0), step),
        Order::Heartbeat(value) => word(register(WordItem::Heartbeat, 0), value),
        Order::Mask { step, word: which, bits } => word(mask_address(step, which), bits),
        Order::Recipe(number) => word(register(WordItem::Recipe, 0), number),
        Order::Reading(index, Real(number))
        | Order::Parameter(index, Real(number))
        | Order::Variable(index, Real(number)) => {
            let purpose = match command {
                Order::Reading(..) => Purpose::Reading,
                Order::Variable(..) => Purpose::Variable,
                _ => Purpose::Parameter,
            };
            let bits =
                value::to_float(program.chart(drum).values_of(purpose).get(index)?, Some(number));
            ModbusWrite::Registers(
                register(WordItem::Floats(purpose), 2 * index),
                split(bits, order).into(),
            )
        }
        Order::Count(index, count) => ModbusWrite::Registers(
            register(WordItem::Counters, 2 * index),
            split(count, order).into(),
        ),
        Order::Time(step, millis) => {
            ModbusWrite::Registers(time_address(step), split(millis, order).into())
        }
    };
    Some((program.chart(drum).unit.get(), write))
}

/// The press that a write is, if it is one.
pub fn button_of(write: &ModbusWrite, drum: DrumId) -> Option<Command> {
    let ModbusWrite::Coil(address, true) = *write else { return None };
    let BitItem::Button(button) = layout::locate(&COILS, address.into())?.0.item else {
        return None;
    };
    Some(Command::Drum(drum, Order::Press(button)))
}

/// Where a client finds a signal.
#[derive(Clone, Copy, Debug)]
pub struct SignalAddress {
    /// The unit.
    pub unit: u8,
    /// The register.
    pub address: u16,
    /// The bits of it that matter.
    pub mask: u16,
    /// The least and the most that those are while the signal is on.
    pub when_on: (u16, u16),
}

/// Where to read a point, an input or a drum's step.
pub fn probe(signal: Signal, program: &Program) -> Option<SignalAddress> {
    let bit = match signal {
        Signal::Bit(bit) => bit,
        Signal::State(drum, DrumState::Steps(steps)) => {
            let unit = program.chart(drum).unit.get();
            let address = register(WordItem::Counter(CounterWord::Step), 0);
            return Some(SignalAddress {
                unit,
                address,
                mask: u16::MAX,
                when_on: (steps.first.get(), steps.last.get()),
            });
        }
        _ => return None,
    };
    let of_drum = |chart: &Chart| {
        let word = chart.inputs.words.iter().position(|word| *word == bit.word())?;
        Some((chart.unit, register(WordItem::Inputs, word)))
    };
    let (unit, address) = match &program.memory {
        Some(memory) if program.in_memory(bit.word()) => (memory.unit, bit.word().index() as u16),
        _ => program.charts.iter().find_map(of_drum)?,
    };
    Some(SignalAddress { unit: unit.get(), address, mask: bit.mask(), when_on: (1, u16::MAX) })
}

/// The first [`BLOCK`] registers of a drum.
#[derive(Clone, Copy, Debug)]
pub struct Block {
    words: [u16; BLOCK],
    order: WordOrder,
}

impl Block {
    /// The block, if these registers are a drum's. They show their own word order.
    pub fn new(words: &[u16]) -> Option<Self> {
        let words = words.try_into().ok()?;
        let blocks = [WordOrder::HighFirst, WordOrder::LowFirst].map(|order| Self { words, order });
        blocks.into_iter().find(|block| block.double(WordItem::Check) == layout::CHECK)
    }

    /// The order of the halves of its 32-bit values.
    pub fn order(&self) -> WordOrder {
        self.order
    }

    /// The number of steps in its chart.
    pub fn steps(&self) -> usize {
        self.word(WordItem::StepCount, 0).into()
    }

    /// The checksum of the names of its flags, values and recipes.
    pub fn names_check(&self) -> u32 {
        self.double(WordItem::NamesCheck)
    }

    /// The Storage failing bit.
    pub fn storage_failing(&self) -> bool {
        self.is(StatusBit::StorageFailing)
    }

    /// The status of the drum of `chart`, unless it has other steps. The mask is left all ones,
    /// and no flag, test or escape is noted.
    pub fn status(&self, chart: &Chart) -> Option<Status> {
        let step = |word: CounterWord| chart.step_number(self.word(WordItem::Counter(word), 0));
        let recipe = |item: WordItem| usize::from(self.word(item, 0)).checked_sub(1);
        let modes = [
            (StatusBit::InReset, Mode::Reset),
            (StatusBit::Fault, Mode::Faulted),
            (StatusBit::Held, Mode::Held),
            (StatusBit::Waiting, Mode::Waiting),
            (StatusBit::Running, Mode::Timing),
            (StatusBit::Complete, Mode::Complete),
        ];
        Some(Status {
            step: step(CounterWord::Step).filter(|_| self.steps() == chart.steps.len())?,
            preset: step(CounterWord::Preset)?,
            mode: modes
                .into_iter()
                .find(|(state, _)| self.is(*state))
                .map_or(Mode::Frozen, |(_, mode)| mode),
            complete: self.is(StatusBit::Complete),
            fault: Fault::from_code(self.word(WordItem::FaultCode, 0)),
            parked: self.is(StatusBit::Parked),
            paused: self.is(StatusBit::Paused),
            testing: None,
            out_of_range: self.is(StatusBit::OutOfRange),
            elapsed_ms: self.double(WordItem::Elapsed),
            dwell_ms: self.double(WordItem::Dwell),
            remaining_ms: self.double(WordItem::Remaining),
            cycles: self.double(WordItem::Cycles),
            pass: self.word(WordItem::Pass, 0),
            has_no_way: self.is(StatusBit::NoWayOn),
            recipes: recipe(WordItem::ActiveRecipe).zip(recipe(WordItem::Recipe)),
            lacks_reading: self.is(StatusBit::LacksReading),
            flags: Pattern::NONE,
            outputs: Pattern::from_words(|word| self.word(WordItem::Outputs, word)),
            inputs: Pattern::from_words(|word| self.word(WordItem::Inputs, word)),
            is_done: false,
            resumes_at: None,
            left_on: Pattern::NONE,
            mask: Pattern::ALL,
            coils: self.word(WordItem::Commands, 0),
            heartbeat: self.word(WordItem::Heartbeat, 0),
        })
    }

    fn word(&self, item: WordItem, offset: usize) -> u16 {
        self.words[usize::from(register(item, offset))]
    }

    fn double(&self, item: WordItem) -> u32 {
        join([self.word(item, 0), self.word(item, 1)], self.order)
    }

    fn is(&self, state: StatusBit) -> bool {
        self.word(WordItem::States, 0) >> state as u16 & 1 == 1
    }
}
