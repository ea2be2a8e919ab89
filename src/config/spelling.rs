//! One way to write each name, condition and timer, however the file spells it. Conditions that
//! spell a timer alike share it.
//!
//! Shapes in state files depend on these, so what has been released must not change.

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};

use super::syntax::name;
use super::syntax::parser::Term;
use crate::engine::{
    Delay, DrumState, Expression, Formula, Signal, StepRange, Timer, TimerId, Word, plc,
};

/// The words after a drum's name that a condition reads as its state.
pub(super) const STATES: [(&str, DrumState); 4] = [
    ("complete", DrumState::Complete),
    ("running", DrumState::Running),
    ("fault", DrumState::Fault),
    ("parked", DrumState::Parked),
];

/// The full name of each thing in a program, in lower case.
#[derive(Debug)]
pub struct Spelling {
    drums: Vec<String>,
    members: BTreeMap<Signal, String>,
    memory: bool,
}

impl Spelling {
    /// With `memory`, a bit on a point is spelled as the point.
    pub fn new(memory: bool) -> Self {
        Self { drums: Vec::new(), members: BTreeMap::new(), memory }
    }

    /// Adds the next drum.
    pub fn add_drum<'a>(&mut self, key: &str, members: impl Iterator<Item = (&'a str, Term)>) {
        self.drums.push(key.to_owned());
        members.for_each(|(name, term)| self.add(term.signal(), name));
    }

    /// Adds something of the last drum's.
    pub fn add(&mut self, signal: Signal, name: &str) {
        let drum = self.drums.last().map_or("", String::as_str);
        self.members.insert(signal, format!("{drum}.{}", name::key(name)));
    }

    /// A signal. A timer has no name of its own.
    pub fn signal(&self, signal: Signal) -> String {
        match signal {
            Signal::Bit(bit) if self.memory && bit.word() < Word::v(plc::V_WORDS) => {
                plc::point_name(bit)
            }
            Signal::State(drum, state) => {
                let drum = &self.drums[drum.index()];
                match (state, STATES.iter().find(|(_, own)| *own == state)) {
                    (DrumState::Steps(steps), _) => format!("{drum}.step.{}", range(steps)),
                    (_, word) => format!("{drum}:{}", word.map_or("", |(word, _)| word)),
                }
            }
            _ => self.members.get(&signal).cloned().unwrap_or_default(),
        }
    }

    pub fn formula(&self, formula: &Formula) -> String {
        match formula {
            Formula::Constant(value) => value.to_string(),
            Formula::Value(source) => self.signal(Signal::Value(source.public())),
            Formula::Operation(operator, operands) => {
                let [left, right] = &**operands;
                format!("({}{}{})", self.formula(left), operator.sign(), self.formula(right))
            }
        }
    }

    /// A set point that a condition reads as its own drum does, or else nothing.
    pub fn own_setpoint(&self, expression: &Expression) -> String {
        let found = Cell::new(None);
        expression.has_part(&|part| {
            if let Expression::Compare(comparison) = part {
                for side in [&comparison.left, &comparison.right] {
                    side.visit(&mut |source| {
                        if source != source.public() {
                            found.set(Some(source.public()));
                        }
                    });
                }
            }
            found.get().is_some()
        });
        found.get().map(|source| self.signal(Signal::Value(source))).unwrap_or_default()
    }

    /// A condition, where `timer` spells each of its timers by its place.
    pub fn expression(&self, expression: &Expression, timer: &dyn Fn(usize) -> String) -> String {
        let join = |terms: &[Expression], sign: &str| {
            let terms: Vec<String> =
                terms.iter().map(|term| self.expression(term, timer)).collect();
            format!("({})", terms.join(sign))
        };
        match expression {
            Expression::Constant(value) => value.to_string(),
            Expression::Signal(signal) => self.signal(*signal),
            Expression::Compare(it) => {
                format!(
                    "({}{}{})",
                    self.formula(&it.left),
                    it.relation.sign(),
                    self.formula(&it.right)
                )
            }
            Expression::Not(inner) => format!("!{}", self.expression(inner, timer)),
            Expression::Timed(_, id, _) => timer(id.index()),
            Expression::All(terms) => join(terms, "&"),
            Expression::Any(terms) => join(terms, "|"),
        }
    }
}

/// Some steps, by number.
pub fn range(StepRange { first, last }: StepRange) -> String {
    if first == last { first.to_string() } else { format!("{first}..{last}") }
}

const MAX_TIMERS: usize = 10_000;

#[derive(Debug, Default)]
pub struct TimerTable {
    all: Vec<Timer>,
    /// By subject and key.
    by_text: HashMap<(String, String), TimerId>,
    is_of_script: bool,
}

impl TimerTable {
    /// A table that goes on from a program's timers, and shares none of them: a restart of the
    /// service is none of the script's.
    pub fn for_script(program_timers: Vec<Timer>) -> Self {
        Self { all: program_timers, by_text: HashMap::new(), is_of_script: true }
    }

    pub fn all(&self) -> &[Timer] {
        &self.all
    }

    pub fn find_or_add(
        &mut self,
        delay: Delay,
        input: &Expression,
        length: Formula,
        spelling: &Spelling,
    ) -> Result<TimerId, String> {
        let watched = spelling.expression(input, &|index| self.all[index].key.clone());
        let word = match delay {
            Delay::On => "for",
            Delay::Off => "within",
            Delay::Crossing => "crosses",
        };
        let key = format!("({watched} {word} {})", spelling.formula(&length));
        // A drum's own view of its set points is not everyone's, so the two can share no timer.
        let watched = spelling.expression(input, &|index| self.all[index].subject.clone());
        let subject = format!("({watched} {word}){}", spelling.own_setpoint(input));
        let text = (subject.clone(), key.clone());
        if let Some(&id) = self.by_text.get(&text) {
            return Ok(id);
        }
        if self.all.len() == MAX_TIMERS {
            return Err(format!("a service has at most {MAX_TIMERS} different timers"));
        }

        let id = TimerId::new(self.all.len());
        self.by_text.insert(text, id);
        let is_of_script = self.is_of_script;
        self.all.push(Timer { delay, input: input.clone(), length, key, subject, is_of_script });
        Ok(id)
    }
}
