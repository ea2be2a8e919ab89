//! The parts of a program that are solved.

use super::Program;
use super::condition::Condition;
use super::ids::{DrumId, TimerId};
use super::signal::Signal;
use crate::engine::memory::store::Bit;

/// One part of a program that reads some bits and writes others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    /// The rung at this place in the file.
    Rung(usize),
    /// The flag at this place among a drum's, which is plain.
    Flag(DrumId, usize),
    /// The flag at this place among a drum's, which is a latch.
    Latch(DrumId, usize),
    /// The flag at this place among a drum's, which is on for one scan.
    Pulse(DrumId, usize),
    /// The counter at this place among a drum's.
    Counter(DrumId, usize),
    /// A `for` or a `within`.
    Timer(TimerId),
    /// A drum.
    Drum(DrumId),
}

impl Node {
    /// What it gives, if it is a rung, a flag or a counter.
    pub fn signal(self, program: &Program) -> Option<Signal> {
        match self {
            Self::Rung(index) => Some(Signal::Bit(program.rungs[index].out)),
            Self::Flag(drum, index) | Self::Latch(drum, index) | Self::Pulse(drum, index) => {
                Some(Signal::Bit(program.chart(drum).flags[index].bit))
            }
            Self::Counter(drum, index) => {
                Some(Signal::Value(program.chart(drum).counters[index].source()))
            }
            Self::Timer(_) | Self::Drum(_) => None,
        }
    }

    /// Its bit and its condition, if the one simply follows the other.
    pub fn coil(self, program: &Program) -> Option<(Bit, &Condition)> {
        match self {
            Self::Rung(index) => Some((program.rungs[index].out, &program.rungs[index].when)),
            Self::Flag(drum, index) => {
                let flag = &program.chart(drum).flags[index];
                Some((flag.bit, &flag.set))
            }
            _ => None,
        }
    }
}
