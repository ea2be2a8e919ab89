//! When the cause of a change came, where timers have delayed it.
//!
//! A start needs a cause that came while its drum was free to start. So a timer remembers the
//! instant that began it. When it runs out, that instant travels with the change, through rungs,
//! flags and further timers. Any other change has its cause now, and needs no record.
//!
//! An initial value is a cause from before every instant. It gives no start, and no edge either.

use super::reader::Reader;
use crate::engine::memory::store::Word;
use crate::engine::program::TimerId;
use crate::engine::program::condition::{Condition, Expression, Places, Signal, Span, TimerBit};
use crate::engine::program::formula::Source;

/// The number of an instant. Two writes at the same time on the clock are two instants.
pub type InstantNumber = u64;

/// The change that began a timer, or a chain of timers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DelayedCause {
    pub instant: InstantNumber,
    /// The first timer of the chain.
    pub timer: TimerId,
}

impl DelayedCause {
    /// That of a timer whose input was found as it is: at start-up, at a reload, or on becoming known.
    pub fn initial_value(timer: TimerId) -> Self {
        Self { instant: 0, timer }
    }

    pub fn is_initial_value(self) -> bool {
        self.instant == 0
    }
}

/// The changes of this instant whose causes came earlier.
#[derive(Clone, Debug)]
pub struct Causes {
    instant: InstantNumber,
    places: Places,
    /// In order of their words.
    delayed: Vec<(Word, u16, DelayedCause)>,
}

impl Causes {
    /// A record with room for `capacity` changes in one instant.
    pub fn new(places: Places, capacity: usize) -> Self {
        Self { instant: 1, places, delayed: Vec::with_capacity(capacity) }
    }

    /// The instant that is being solved.
    pub fn instant(&self) -> InstantNumber {
        self.instant
    }

    /// Counts on from where another engine is.
    pub fn take_over(&mut self, old: &Self) {
        self.instant = old.instant;
    }

    pub fn end_instant(&mut self) {
        self.instant += 1;
        self.delayed.clear();
    }

    /// Whether every change of this instant has its cause now.
    pub fn is_empty(&self) -> bool {
        self.delayed.is_empty()
    }

    /// Notes that some bits have changed, by `cause` or else by something that happens now.
    pub fn note(&mut self, (word, bits): Span, cause: Option<DelayedCause>) {
        let first = self.delayed.partition_point(|(own, ..)| *own < word);
        for (_, earlier, _) in self.delayed[first..].iter_mut().take_while(|(own, ..)| *own == word)
        {
            *earlier &= !bits;
        }
        if let Some(cause) = cause {
            self.delayed.insert(first, (word, bits, cause));
        }
    }

    /// The oldest cause for which any of these conditions has its present value.
    pub fn of_any<'a>(
        &self,
        conditions: impl IntoIterator<Item = &'a Condition>,
        reader: Reader<'_>,
    ) -> Option<DelayedCause> {
        if self.is_empty() {
            return None;
        }
        conditions.into_iter().filter_map(|it| self.of(&it.expression, reader)).min()
    }

    /// Whether there is a condition, and a timer has just brought it an initial value.
    pub fn is_initial_value(&self, condition: Option<&Condition>, reader: Reader<'_>) -> bool {
        self.of_any(condition, reader).is_some_and(DelayedCause::is_initial_value)
    }

    /// The cause for which an expression has its present value, unless it needs no delayed one.
    pub fn of(&self, expression: &Expression, reader: Reader<'_>) -> Option<DelayedCause> {
        // Any one term of the `deciding` value is enough, so the newest cause among those counts.
        // With no such term every one is needed, and the oldest counts.
        let of_terms = |terms: &[Expression], deciding: bool| {
            let enough = || terms.iter().filter(|term| term.known(&reader) == Some(deciding));
            match enough().next() {
                None => terms.iter().filter_map(|term| self.of(term, reader)).min(),
                Some(_) => enough().try_fold(None, |newest, term| {
                    Some(newest.max(Some(self.of(term, reader)?)))
                })?,
            }
        };
        match expression {
            Expression::Constant(_) => None,
            Expression::Signal(signal) => self.of_signal(*signal),
            Expression::Compare(comparison) => {
                let mut oldest = None;
                for side in [&comparison.left, &comparison.right] {
                    side.visit(&mut |source| {
                        oldest = oldest.into_iter().chain(self.of_number(source)).min()
                    });
                }
                oldest
            }
            Expression::Not(inner) => self.of(inner, reader),
            Expression::Timed(_, timer, input) => {
                self.of_signal(Signal::Timer(*timer)).or_else(|| self.of(input, reader))
            }
            Expression::All(terms) => of_terms(terms, false),
            Expression::Any(terms) => of_terms(terms, true),
        }
    }

    fn of_signal(&self, signal: Signal) -> Option<DelayedCause> {
        let bit = match signal {
            Signal::Bit(bit) => bit,
            Signal::Timer(timer) => self.places.of_timer(timer, TimerBit::Output),
            Signal::State(drum, state) => return self.of_span(self.places.of_state(drum, state)),
            Signal::Value(source) => return self.of_number(source),
        };
        self.of_span((bit.word(), bit.mask()))
    }

    fn of_number(&self, source: Source) -> Option<DelayedCause> {
        source.words().find_map(|word| self.of_span((word, u16::MAX)))
    }

    fn of_span(&self, (word, bits): Span) -> Option<DelayedCause> {
        let first = self.delayed.partition_point(|(own, ..)| *own < word);
        let mut of_word = self.delayed[first..].iter().take_while(|(own, ..)| *own == word);
        of_word.find(|(_, changed, _)| changed & bits != 0).map(|(.., cause)| *cause)
    }
}
