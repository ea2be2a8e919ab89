//! The map from a client's side: the write that gives each command.

use serde::{Deserialize, Serialize};
use tokio_modbus::Request;

use super::layout::{BitItem, COILS, REGISTERS, WordItem, address_of};
use super::value::{self, split};
use crate::config::WordOrder;
use crate::engine::{
    Button, Command, CounterWord, MAX_STEPS, Order, Program, Purpose, Real, StepNumber,
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ModbusWrite {
    /// A coil and its value.
    Coil(u16, bool),
    /// Registers from this address on.
    Registers(u16, Vec<u16>),
    /// Some bits of a register: its address, which bits, and their values.
    Masked(u16, u16, u16),
}

impl ModbusWrite {
    /// The write that presses a button of a drum.
    pub fn press(button: Button) -> Self {
        Self::Coil(coil(BitItem::Button(button), 0), true)
    }

    /// The button that it presses, if it is to a drum's unit.
    pub fn button(&self) -> Option<Button> {
        Button::ALL.into_iter().find(|button| *self == Self::press(*button))
    }
}

impl From<ModbusWrite> for Request<'static> {
    fn from(write: ModbusWrite) -> Self {
        match write {
            ModbusWrite::Coil(at, on) => Self::WriteSingleCoil(at, on),
            ModbusWrite::Registers(at, words) => Self::WriteMultipleRegisters(at, words.into()),
            ModbusWrite::Masked(at, mask, bits) => Self::MaskWriteRegister(at, !mask, bits),
        }
    }
}

pub(super) fn coil(item: BitItem, offset: usize) -> u16 {
    address_of(COILS, item) + offset as u16
}

pub(super) fn register(item: WordItem, offset: usize) -> u16 {
    address_of(REGISTERS, item) + offset as u16
}

/// The address of one word of a step's mask.
pub fn mask_address(step: StepNumber, word: usize) -> u16 {
    register(WordItem::Masks, usize::from(MAX_STEPS) * word + step.index())
}

/// The first address of a step's time in milliseconds.
pub fn time_address(step: StepNumber) -> u16 {
    register(WordItem::Times, 2 * step.index())
}

/// The write that gives `command`, unless only a device can give it.
pub fn write(command: Command, program: &Program, order: WordOrder) -> Option<ModbusWrite> {
    let word = |address: u16, value: u16| ModbusWrite::Registers(address, vec![value]);
    let (drum, command) = match command {
        Command::Drum(drum, command) => (drum, command),
        Command::Memory { word: at, mask, bits } => {
            let at = at.index() as u16;
            let write =
                if mask == u16::MAX { word(at, bits) } else { ModbusWrite::Masked(at, mask, bits) };
            return Some(write);
        }
        Command::Sense(..) | Command::Measure(..) | Command::Link(..) => return None,
    };
    let write = match command {
        Order::Coil(which, on) => ModbusWrite::Coil(coil(BitItem::Command(which), 0), on),
        Order::Press(button) => ModbusWrite::press(button),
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
    Some(write)
}
