//! The bits and numbers that come from the plant.

use crate::engine::{
    Bit, Command, DrumId, Order, Program, Purpose, Real, Signal, Source, Value, plc,
};

/// An input, a point or a reading. One that has two names is still one sensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Sensor {
    /// A bit of memory.
    Point(Bit),
    /// The input at this bit of a drum's, where that is not in memory.
    Input(DrumId, usize),
    /// The reading at this place among a drum's.
    Reading(DrumId, usize),
}

impl Sensor {
    /// That of a drum's input.
    pub fn of_input(drum: DrumId, index: usize, program: &Program) -> Self {
        let bit = program.chart(drum).inputs.address(index);
        if program.in_memory(bit.word()) { Self::Point(bit) } else { Self::Input(drum, index) }
    }

    /// Each sensor that `command` writes, with its value. A bit's is 0 or 1.
    pub fn written_by(command: Command, program: &Program) -> Vec<(Self, Real)> {
        match command {
            Command::Drum(drum, Order::Input(index, on)) => {
                vec![(Self::of_input(drum, index, program), Real(on.into()))]
            }
            Command::Drum(drum, Order::Reading(index, number)) => {
                vec![(Self::Reading(drum, index), number)]
            }
            Command::Memory { word, mask, bits } => {
                let is_points = (plc::FIRST_POINT_WORD..plc::SP.words).contains(&word);
                let is_inputs = || program.charts.iter().any(|it| it.inputs.words.contains(&word));
                let value = |bit: Bit| (Self::Point(bit), Real((bits & bit.mask() != 0).into()));
                word.bits(if is_points || is_inputs() { mask } else { 0 }).map(value).collect()
            }
            _ => Vec::new(),
        }
    }

    /// What a condition reads of it.
    pub fn signal(self, program: &Program) -> Signal {
        match self {
            Self::Point(bit) => Signal::Bit(bit),
            Self::Input(drum, index) => Signal::Bit(program.chart(drum).inputs.address(index)),
            Self::Reading(drum, index) => Signal::Value(reading(drum, index, program).source),
        }
    }

    /// What it is when nothing has written it: off, or with no value.
    pub fn unwritten(self) -> Real {
        Real(if matches!(self, Self::Reading(..)) { f64::NAN } else { 0.0 })
    }

    /// A client's write of it.
    pub fn write(self, value: Real) -> Command {
        match self {
            Self::Point(bit) => Command::point(bit, value.0 != 0.0),
            Self::Input(drum, index) => Command::Drum(drum, Order::Input(index, value.0 != 0.0)),
            Self::Reading(drum, index) => Command::Drum(drum, Order::Reading(index, value)),
        }
    }

    /// A device's read of it.
    pub fn sense(self, value: Real, program: &Program) -> Command {
        match self.signal(program) {
            Signal::Value(source @ Source::Reading(_)) => Command::Measure(source, value),
            Signal::Bit(bit) => Command::Sense(bit, value.0 != 0.0),
            _ => self.write(value),
        }
    }

    /// Whether it comes from inside after all: from a rung, a drum or the CPU.
    pub fn is_driven(self, program: &Program) -> bool {
        let Signal::Bit(bit) = self.signal(program) else { return false };
        let mut outputs = program.charts.iter().flat_map(|chart| chart.driven_bits());
        program.rungs.iter().any(|rung| rung.out == bit)
            || outputs.any(|(output, _)| output == bit)
            || (program.in_memory(bit.word()) && bit.word() >= plc::SP.words)
    }
}

/// The reading at this place among a drum's.
pub(super) fn reading(drum: DrumId, index: usize, program: &Program) -> &Value {
    &program.chart(drum).values_of(Purpose::Reading)[index]
}
