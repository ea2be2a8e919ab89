//! The things that a condition can read, and where in the store each shows.

use super::formula::Source;
use super::ids::{DrumId, StepNumber, TimerId};
use crate::engine::memory::store::{Bit, Word};

/// Something about a drum that is true or false.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum DrumState {
    /// Its Complete bit is on.
    Complete,
    /// It is timing or waiting.
    Running,
    /// A fault stands.
    Fault,
    /// It is parked.
    Parked,
    /// It is in one of these steps.
    Steps(StepRange),
}

/// The steps from one to another, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StepRange {
    /// The first.
    pub first: StepNumber,
    /// The last.
    pub last: StepNumber,
}

impl StepRange {
    /// One step.
    pub const fn only(step: StepNumber) -> Self {
        Self { first: step, last: step }
    }

    /// Whether the step with this number is among them.
    pub fn contains(self, number: u16) -> bool {
        (self.first.get()..=self.last.get()).contains(&number)
    }
}

impl DrumState {
    /// How many words of the store show one drum's state: one of bits, and then its step.
    pub const WORDS: usize = 2;

    /// A state that is read from the word that holds the step.
    pub const STEP: Self = Self::Steps(StepRange::only(StepNumber::FIRST));

    /// One state for each word and bit among those.
    pub const ALL: [Self; 5] =
        [Self::Complete, Self::Running, Self::Fault, Self::Parked, Self::STEP];

    /// Which of those words shows this, and in which bits.
    const fn place(self) -> (usize, u16) {
        match self {
            Self::Complete => (0, 1),
            Self::Running => (0, 2),
            Self::Fault => (0, 4),
            Self::Parked => (0, 8),
            Self::Steps(_) => (1, u16::MAX),
        }
    }
}

/// One thing that a condition can read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Signal {
    /// An input, an output, a flag or a memory point.
    Bit(Bit),
    /// A drum's state.
    State(DrumId, DrumState),
    /// That a `for` has run out, or that a `within` has not.
    Timer(TimerId),
    /// A number. It has no level of its own.
    Value(Source),
}

/// The bits of a timer's word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimerBit {
    /// A `for` has run out, or a `within` has not.
    Output,
    /// That stands even while its input is unknown.
    Pinned,
    /// The state file lists it as true.
    Kept,
}

/// Some bits of a word.
pub type Span = (Word, u16);

/// Where the signals begin that are known only by their number.
#[derive(Clone, Copy, Debug)]
pub struct Places {
    /// The first drum's state. The other drums' follow it.
    pub states: Word,
    /// The first timer. The others follow it, one to a word.
    pub timers: Word,
}

impl Places {
    /// Where a drum's state shows.
    pub fn of_state(self, drum: DrumId, state: DrumState) -> Span {
        let (word, bits) = state.place();
        (self.states.plus(DrumState::WORDS * drum.index() + word), bits)
    }

    /// Where a timer shows.
    pub fn of_timer(self, timer: TimerId, bit: TimerBit) -> Bit {
        self.timers.plus(timer.index()).bit(bit as usize)
    }

    /// Every word and bit that holds a signal.
    pub fn spans(self, signal: Signal) -> Vec<Span> {
        let of_bit = |bit: Bit| vec![(bit.word(), bit.mask())];
        match signal {
            Signal::Bit(bit) => of_bit(bit),
            Signal::State(drum, state) => vec![self.of_state(drum, state)],
            Signal::Timer(timer) => [TimerBit::Output, TimerBit::Pinned]
                .into_iter()
                .flat_map(|bit| of_bit(self.of_timer(timer, bit)))
                .collect(),
            Signal::Value(source) => source.words().map(|word| (word, u16::MAX)).collect(),
        }
    }
}
