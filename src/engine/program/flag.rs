//! A drum's flags and counters.

use super::condition::Condition;
use super::formula::Source;
use crate::engine::memory::store::{Bit, Word};

/// A named bit that a drum works out for itself.
#[derive(Clone, Debug)]
pub struct Flag {
    /// The name as the file spells it.
    pub name: String,
    /// Where it shows.
    pub bit: Bit,
    /// What turns it on.
    pub set: Condition,
    /// What turns it off, if it is a latch.
    pub reset: Option<Condition>,
    /// If it is on only for the scan in which `set` rises, the bit that says whether that was true.
    pub was_true: Option<Bit>,
}

impl Flag {
    /// Whether it is on just while `set` is true.
    pub fn is_plain(&self) -> bool {
        self.reset.is_none() && self.was_true.is_none()
    }
    /// Its one or two conditions.
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        [&self.set].into_iter().chain(&self.reset)
    }
}

/// A count of the times that a condition has turned true.
#[derive(Clone, Debug)]
pub struct Counter {
    /// The name as the file spells it.
    pub name: String,
    /// The first of its [`Self::WORDS`] words.
    pub at: Word,
    /// What is counted.
    pub up: Condition,
    /// The count is 0 while this is true.
    pub reset: Option<Condition>,
}

impl Counter {
    /// Two words for the count, and one that says whether `up` was true.
    pub const WORDS: usize = 3;

    /// The count, as a formula reads it.
    pub fn source(&self) -> Source {
        Source::Counter(self.at)
    }

    /// The bit that says whether `up` was true.
    pub fn was_up(&self) -> Bit {
        self.at.plus(2).bit(0)
    }

    /// Its one or two conditions.
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        [&self.up].into_iter().chain(&self.reset)
    }
}
