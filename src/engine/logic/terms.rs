//! Naming the terms of a condition that matter now, in the user's own words.
//!
//! Explaining allocates nothing, so a scan may use it to note a first out.

use std::collections::{HashMap, HashSet, VecDeque};
use std::fmt::{self, Write};

use super::reader::Reader;
use super::timers::Timers;
use crate::engine::memory::image::Quality;
use crate::engine::memory::store::Bit;
use crate::engine::program::condition::{Condition, Expression, Facts, Signal};
use crate::engine::program::formula::{Comparison, Formula, Source};
use crate::engine::program::{Program, TimerId, figures};

/// Whether the words describe the present, or are kept to describe this instant later.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tense {
    Present,
    Past,
}

/// Puts conditions into words.
#[derive(Clone, Copy)]
pub struct Explainer<'a> {
    pub program: &'a Program,
    pub timers: &'a Timers,
    pub reader: Reader<'a>,
    pub tense: Tense,
}

/// A part of a condition.
#[derive(Clone, Copy)]
struct Part<'a> {
    expression: &'a Expression,
    /// The place of its first term among the condition's.
    first_term: usize,
    /// Whether it stands under an odd number of `!`.
    is_negated: bool,
}

impl Explainer<'_> {
    /// Writes the terms that make `condition` true, or else those that it lacks.
    pub fn explain(self, condition: &Condition, out: &mut impl Write) -> fmt::Result {
        let whole = Part { expression: &condition.expression, first_term: 0, is_negated: false };
        Sentence { explainer: self, condition, out, ends_in_remark: false }.write(whole, false)
    }

    /// What must happen for an unknown condition to become known, as in `a.door is written`.
    pub fn awaited(self, condition: &Condition) -> Vec<String> {
        let Self { program, timers, reader, .. } = self;
        let coils: HashMap<Bit, &Condition> = program.coils().collect();
        let mut awaited = Vec::new();
        let mut seen = HashSet::new();
        let mut open = VecDeque::from(condition.expression.signals());
        while let Some(signal) = open.pop_front() {
            let Some(quality) = reader.quality(signal).filter(|_| seen.insert(signal)) else {
                continue;
            };
            let event = match signal {
                Signal::Bit(bit) => match coils.get(&bit) {
                    Some(coil) => {
                        open.extend(coil.expression.signals());
                        continue;
                    }
                    None if quality == Quality::Unwritten => {
                        format!("{} is written", program.name_of(bit))
                    }
                    None => continue,
                },
                Signal::Timer(timer) => match timers.deadline(timer) {
                    Some(ends) => {
                        let left = figures::countdown(ends.saturating_sub(reader.now()));
                        format!("a timer from before the restart runs out, in {left}")
                    }
                    None => continue,
                },
                Signal::State(..) | Signal::Value(_) => continue,
            };
            awaited.push(event);
        }
        if awaited.is_empty() {
            awaited.push("a drum that it reads goes on".into());
        }
        awaited
    }

    fn holds(self, part: Part<'_>) -> bool {
        part.expression.known(&self.reader) == Some(!part.is_negated)
    }
}

/// One explanation that is being written.
struct Sentence<'a, W> {
    explainer: Explainer<'a>,
    condition: &'a Condition,
    out: &'a mut W,
    /// Whether a value or a time stands last, so that a comma must come before the next term.
    ends_in_remark: bool,
}

impl<W: Write> Sentence<'_, W> {
    fn write(&mut self, part: Part<'_>, is_nested: bool) -> fmt::Result {
        let Part { expression, first_term, is_negated } = part;
        let words = self.condition.term(first_term);
        match expression {
            Expression::Not(inner) => {
                self.write(Part { expression: inner, is_negated: !is_negated, ..part }, is_nested)
            }
            Expression::Constant(_) | Expression::Signal(_) => {
                write!(self.out, "{}{words}", if is_negated { "!" } else { "" })
            }
            Expression::Compare(comparison) => {
                self.negate(is_negated, |sentence| sentence.out.write_str(words))?;
                self.remark_on_values(comparison)
            }
            Expression::Timed(_, timer, input) => {
                let length = self.condition.term(first_term + input.count_terms());
                self.negate(is_negated, |sentence| {
                    sentence
                        .write(Part { expression: input, first_term, is_negated: false }, true)?;
                    let comma = sentence.end_remark();
                    write!(sentence.out, "{comma} {length}")
                })?;
                self.remark_on_timer(*timer)
            }
            Expression::All(members) => self.write_series(part, members, !is_negated, is_nested),
            Expression::Any(members) => self.write_series(part, members, is_negated, is_nested),
        }
    }

    /// Writes those members of `series` that are as true as it is.
    fn write_series(
        &mut self,
        series: Part<'_>,
        members: &[Expression],
        needs_all: bool,
        is_nested: bool,
    ) -> fmt::Result {
        let explainer = self.explainer;
        let holds = explainer.holds(series);
        let deciding = || {
            let parts = members.iter().scan(series.first_term, move |next, expression| {
                let first_term = *next;
                *next += expression.count_terms();
                Some(Part { expression, first_term, is_negated: series.is_negated })
            });
            parts.filter(move |part| explainer.holds(*part) == holds)
        };
        let are_several = deciding().count() > 1;
        let has_brackets = are_several && is_nested;
        if has_brackets {
            self.out.write_char('(')?;
        }
        for (index, part) in deciding().enumerate() {
            if index > 0 {
                let comma = self.end_remark();
                write!(self.out, "{comma} {} ", if needs_all || holds { "and" } else { "or" })?;
            }
            self.write(part, is_nested || are_several)?;
        }
        if has_brackets {
            self.ends_in_remark = false;
            self.out.write_char(')')?;
        }
        Ok(())
    }

    fn negate(
        &mut self,
        is_negated: bool,
        write: impl FnOnce(&mut Self) -> fmt::Result,
    ) -> fmt::Result {
        self.out.write_str(if is_negated { "!(" } else { "" })?;
        write(self)?;
        self.out.write_str(if is_negated { ")" } else { "" })
    }

    /// The comma that closes a remark, if one stands last.
    fn end_remark(&mut self) -> &'static str {
        if std::mem::take(&mut self.ends_in_remark) { "," } else { "" }
    }

    /// `, now 41.5 °C`, with names unless the comparison is of one value with a constant.
    fn remark_on_values(&mut self, comparison: &Comparison) -> fmt::Result {
        let Comparison { left, right, .. } = comparison;
        let is_plain = matches!(
            (left, right),
            (Formula::Value(_), Formula::Constant(_)) | (Formula::Constant(_), Formula::Value(_))
        );
        let Explainer { program, reader, tense, .. } = self.explainer;
        let mut lead = if tense == Tense::Present { ", now " } else { ", at " };
        let mut outcome = Ok(());
        let mut remark = |source: Source| {
            let Some(value) = program.value(source) else { return };
            let name = if is_plain { "" } else { &value.name };
            let space = if is_plain { "" } else { " " };
            let number = figures::number(value, reader.number(source));
            outcome = outcome.and_then(|()| write!(self.out, "{lead}{name}{space}{number}"));
            lead = ", ";
            self.ends_in_remark = true;
        };
        left.visit(&mut remark);
        right.visit(&mut remark);
        outcome
    }

    /// `, 4s left`, if the timer is running.
    fn remark_on_timer(&mut self, timer: TimerId) -> fmt::Result {
        let Explainer { timers, reader, .. } = self.explainer;
        let Some(deadline) = timers.deadline(timer) else { return Ok(()) };
        self.ends_in_remark = true;
        write!(self.out, ", {} left", figures::countdown(deadline.saturating_sub(reader.now())))
    }
}
