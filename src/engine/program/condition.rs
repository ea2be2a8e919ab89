//! Conditions and the signals that they read, with their names already turned into addresses.

use std::ops::Range;

use super::formula::{Comparison, Formula, Source};
use super::{DrumId, StepNumber, TimerId};
use crate::engine::memory::store::{Bit, Word};

/// Whatever knows the levels and numbers that a condition reads. `None` is unknown.
pub trait Facts {
    /// A signal's level.
    fn level(&self, signal: Signal) -> Option<bool>;

    fn number(&self, source: Source) -> Option<f64>;

    /// Whether a timer's own bit stands even while its input is unknown.
    fn is_pinned(&self, _: TimerId) -> bool {
        false
    }
}

/// A function knows levels, and no numbers.
impl<F: Fn(Signal) -> Option<bool>> Facts for F {
    fn level(&self, signal: Signal) -> Option<bool> {
        self(signal)
    }

    fn number(&self, _: Source) -> Option<f64> {
        None
    }
}

/// Which edge of its condition a timer delays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delay {
    /// `A for 10s`: the PLC's on-delay.
    On,
    /// `A within 10s`: its off-delay.
    Off,
    /// No `for` or `within` has this. It is for a comparison that a ramp can change.
    Crossing,
}

/// One `for` or `within`. Conditions that spell the same share it.
#[derive(Clone, Debug, PartialEq)]
pub struct Timer {
    /// Which it is.
    pub delay: Delay,
    /// What it watches.
    pub input: Expression,
    /// How long it runs, in milliseconds.
    pub length: Formula,
    /// Its text, however the file spells it.
    pub key: String,
    /// The same without any duration, so that an edit of those leaves it equal.
    pub subject: String,
    /// It belongs to a simulation's script, and so runs on through a restart or the loss of a device.
    pub is_of_script: bool,
}

/// A Boolean expression over signals.
#[derive(Clone, Debug, PartialEq)]
pub enum Expression {
    /// `true` or `false`.
    Constant(bool),
    /// One name.
    Signal(Signal),
    /// `a < b`
    Compare(Box<Comparison>),
    /// `!a`
    Not(Box<Expression>),
    /// `a for 10s`, or `a within 10s`
    Timed(Delay, TimerId, Box<Expression>),
    /// `a & b & ...`
    All(Vec<Expression>),
    /// `a | b | ...`
    Any(Vec<Expression>),
}

impl Expression {
    /// The expression's value, unless that depends on something which `facts` do not know.
    pub fn known(&self, facts: &impl Facts) -> Option<bool> {
        // One term of the `deciding` value settles it, whatever the others are.
        let of_terms = |terms: &[Self], deciding: bool| {
            let mut value = Some(!deciding);
            for term in terms.iter().map(|term| term.known(facts)) {
                if term == Some(deciding) {
                    return term;
                }
                value = value.and(term);
            }
            value
        };
        match self {
            Self::Constant(value) => Some(*value),
            Self::Signal(signal) => facts.level(*signal),
            Self::Compare(comparison) => comparison.holds(&|source| facts.number(source)),
            Self::Not(inner) => inner.known(facts).map(|value| !value),
            Self::Timed(delay, timer, input) => match (delay, input.known(facts)) {
                (Delay::On, Some(false)) => Some(false),
                (Delay::Off, Some(true)) => Some(true),
                (_, None) if !facts.is_pinned(*timer) => None,
                _ => facts.level(Signal::Timer(*timer)),
            },
            Self::All(terms) => of_terms(terms, false),
            Self::Any(terms) => of_terms(terms, true),
        }
    }

    /// Whether it is plain from their forms that `other` is true whenever this is.
    pub fn implies(&self, other: &Self) -> bool {
        match (self, other) {
            _ if self == other => true,
            (_, Self::Any(terms)) => terms.iter().any(|term| self.implies(term)),
            (Self::All(terms), _) => terms.iter().any(|term| term.implies(other)),
            _ => false,
        }
    }

    /// Makes it read `new(bit)` in place of each bit. A timer sees only values at rest.
    pub fn redirect(&mut self, new: &impl Fn(Bit) -> Bit) {
        match self {
            Self::Signal(Signal::Bit(bit)) => *bit = new(*bit),
            Self::Constant(_) | Self::Signal(_) | Self::Compare(_) | Self::Timed(..) => {}
            Self::Not(inner) => inner.redirect(new),
            Self::All(terms) | Self::Any(terms) => {
                terms.iter_mut().for_each(|term| term.redirect(new));
            }
        }
    }

    /// How many of a condition's [`Condition::terms`] it takes up.
    pub fn count_terms(&self) -> usize {
        match self {
            Self::Constant(_) | Self::Signal(_) | Self::Compare(_) => 1,
            Self::Not(inner) => inner.count_terms(),
            Self::Timed(_, _, input) => input.count_terms() + 1,
            Self::All(parts) | Self::Any(parts) => parts.iter().map(Self::count_terms).sum(),
        }
    }

    /// Whether `test` is true of the expression, or of any part of it.
    pub fn has_part(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self)
            || match self {
                Self::Constant(_) | Self::Signal(_) | Self::Compare(_) => false,
                Self::Not(inner) | Self::Timed(_, _, inner) => inner.has_part(test),
                Self::All(terms) | Self::Any(terms) => terms.iter().any(|term| term.has_part(test)),
            }
    }

    /// Every signal that the expression reads.
    pub fn signals(&self) -> Vec<Signal> {
        match self {
            Self::Constant(_) => Vec::new(),
            Self::Signal(signal) => vec![*signal],
            Self::Compare(comparison) => {
                let values = comparison.sources().into_iter().map(Signal::Value);
                values.chain(comparison.crossing.map(Signal::Timer)).collect()
            }
            Self::Not(inner) => inner.signals(),
            Self::Timed(_, timer, input) => [input.signals(), vec![Signal::Timer(*timer)]].concat(),
            Self::All(terms) | Self::Any(terms) => terms.iter().flat_map(Self::signals).collect(),
        }
    }
}

/// An expression, and the words in which the user wrote it.
#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    /// What is evaluated.
    pub expression: Expression,
    /// What is shown.
    pub text: String,
    /// Where in the text each name and each comparison stands, and each `for` or `within` with its
    /// length, in order.
    pub terms: Box<[Range<u16>]>,
}

impl Condition {
    /// The words of the term at `index`.
    pub fn term(&self, index: usize) -> &str {
        self.terms.get(index).map_or("", |term| &self.text[term.start.into()..term.end.into()])
    }
}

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
    pub first: StepNumber,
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
