//! Following a script's checks through a run, and saying what has failed.

use std::collections::HashSet;
use std::io;
use std::time::Duration;

use super::Observer;
use super::plant::holds;
use super::trace::time_text;
use crate::config::syntax::duration;
use crate::config::syntax::parser::Term;
use crate::config::{Script, ScriptCondition};
use crate::engine::{DrumState, Engine, Event, Refusal, Signal};
use crate::report::wording;

/// Something to be said of one line of a script.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice {
    /// The line, from 1.
    pub line: usize,
    /// Whether it fails the run, or is only a warning.
    pub is_failure: bool,
    /// What is wrong.
    pub text: String,
}

/// An observer that checks a run, and passes it on to another.
pub(super) struct Judge<'a, O> {
    script: &'a Script,
    pub observer: O,
    tell: Box<dyn FnMut(Notice) + Send + 'a>,
    /// For each `always` that is failing, its value and when it was reported.
    failing: Vec<Option<(Option<bool>, Duration)>>,
    /// The lines that have had a warning, which a `when` would repeat.
    warned: HashSet<usize>,
}

impl<O: Observer> Observer for Judge<'_, O> {
    fn scanned(&mut self, now: Duration, engine: &Engine) -> io::Result<()> {
        for (index, probe) in self.script.invariants.iter().enumerate() {
            let value = engine.holds(&probe.condition);
            let failing = &mut self.failing[index];
            // One that has been unknown for a while, and then turns false, has failed in a new way.
            let is_news =
                failing.is_none_or(|(was, at)| was.is_none() && value.is_some() && at < now);
            if value == Some(true) {
                *failing = None;
            } else if is_news {
                *failing = Some((value, now));
                self.fail(probe.line, failure("always", now, probe, engine));
            }
        }
        self.observer.scanned(now, engine)
    }

    fn ignored(&mut self, line: usize) {
        self.warn(line, "this write does nothing, as a rung or a drum drives what it names".into());
    }

    fn refused(&mut self, line: usize, refusal: &Refusal) {
        self.warn(line, format!("the write of line {line} is refused: {refusal}"));
        self.observer.refused(line, refusal);
    }

    fn happened(&mut self, event: Event) {
        self.observer.happened(event);
    }
}

impl<'a, O> Judge<'a, O> {
    pub fn new(script: &'a Script, observer: O, tell: impl FnMut(Notice) + Send + 'a) -> Self {
        let failing = vec![None; script.invariants.len()];
        Self { script, observer, tell: Box::new(tell), failing, warned: HashSet::new() }
    }

    pub fn expect(&mut self, now: Duration, probe: &ScriptCondition, engine: &Engine) {
        if !holds(probe, engine) {
            self.fail(probe.line, failure("expect", now, probe, engine));
        }
    }

    pub fn miss(&mut self, at: Duration, probe: &ScriptCondition, until: Duration) {
        let at = duration::show(at);
        let until = duration::show(until);
        let text = &probe.condition.text;
        self.fail(probe.line, format!("`expect {text}` at {at} is never reached, as the run ends at {until}: lengthen --for"));
    }

    pub fn give_up(&mut self, now: Duration, line: usize) {
        let at = time_text(now);
        self.fail(line, format!("at {at} the script answers itself for ever: give a `when` some time, as in `when X for 1s`"));
    }

    fn warn(&mut self, line: usize, text: String) {
        if self.warned.insert(line) {
            (self.tell)(Notice { line, is_failure: false, text });
        }
    }

    fn fail(&mut self, line: usize, text: String) {
        (self.tell)(Notice { line, is_failure: true, text });
    }
}

fn failure(word: &str, now: Duration, probe: &ScriptCondition, engine: &Engine) -> String {
    let values: Vec<String> =
        probe.names.iter().map(|(name, term)| describe(name, *term, engine)).collect();
    format!("at {} `{word} {}` failed: {}", time_text(now), probe.condition.text, values.join("; "))
}

/// A name of a condition with its value, as `starter is on`.
pub fn describe(name: &str, term: Term, engine: &Engine) -> String {
    match term {
        Term::Signal(signal @ Signal::State(drum, DrumState::Steps(_))) => {
            let step = engine.program().chart(drum).step_label(engine.status(drum).step);
            format!("{name} is {}, in step {step}", wording::on_off(engine.level(signal)))
        }
        Term::Signal(signal) => format!("{name} is {}", wording::on_off(engine.level(signal))),
        Term::Value(source, _) => {
            let value = wording::value(engine.program().value(source), engine.number(source));
            format!("{name} is {value}")
        }
    }
}
