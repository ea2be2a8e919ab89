//! A finding as people are told it, and as a script that replays it.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use super::upset::{Kind, Move};
use super::{Finding, Verification};
use crate::config::syntax::parser::Term;
use crate::config::syntax::{duration, printable};
use crate::config::{Scope, ScriptCondition};
use crate::engine::{Button, Engine, Pattern, Signal, StepNumber};
use crate::report::wording;
use crate::simulate::trace::{outputs_text, step_text, time_text};
use crate::simulate::{Observer, Run, ceil_ms, describe};

/// How many rows of what the drums did are shown after each added line.
const MOST_ROWS: usize = 4;

/// A finding in words.
#[derive(Debug)]
pub struct Story {
    /// What breaks the rule, as it follows "is broken".
    pub cause: String,
    /// The last rows before it breaks, and then the value of each name in it.
    pub rows: Vec<String>,
    /// The usual cure for each of its kinds of upset.
    pub hints: Vec<String>,
    /// The script that replays it. Its lines keep their numbers.
    pub script: String,
}

impl Story {
    /// Runs a finding again, to tell it.
    pub fn of(finding: &Finding, verification: &Verification<'_>) -> io::Result<Self> {
        let program = verification.program;
        let scope = Scope::of(program);
        let rule = &verification.script.invariants[finding.rule];
        let simulation = verification.simulation();
        let mut run = Run::new(&simulation);
        let mut narrator = Narrator::new(rule, program.charts.len());
        for &(at, next) in &finding.moves {
            run.advance(at, &mut narrator)?;
            narrator.add_line(at, &capitalised(next, next.words(program, &scope)));
            run.act(next.action(), &mut narrator)?;
        }
        run.advance(finding.at, &mut narrator)?;

        let causes: Vec<String> =
            finding.upsets.iter().map(|(_, first)| first.words(program, &scope)).collect();
        let cause = format!("by {}", causes.join(", and then "));
        let has_run = finding.moves.iter().any(|(_, it)| matches!(it, Move::Press(_, Button::Run)));
        let left_on = if has_run { &[] } else { narrator.outputs_on.as_slice() };
        let mut hints: Vec<String> = match narrator.parked_off.as_slice() {
            [] => finding.upsets.iter().map(|(kind, _)| hint(*kind, left_on)).collect(),
            outputs => vec![format!(
                "A parked drum shows only its safe pattern. If {} must stay on, put it in `safe`.",
                outputs.join(" or ")
            )],
        };
        hints.dedup();
        let script = script(finding, verification, &scope, &cause);
        Ok(Self { cause, rows: narrator.rows, hints, script })
    }
}

fn capitalised(of: Move, words: String) -> String {
    match (of, words.strip_prefix("a ")) {
        (Move::Restart | Move::GoTo(..), Some(rest)) => rest[..1].to_uppercase() + &rest[1..],
        _ => words,
    }
}

/// `left_on` is the outputs of the rule that were on when it broke, unless a Run came before that.
fn hint(kind: Kind, left_on: &[String]) -> String {
    match kind {
        Kind::Pause => match left_on {
            [] => "Pause stops a step's time, but not the timers or the plant, and Run goes on in mid-step. Give the step `on_resume`, or the output `off_when`.".into(),
            [output] => format!("Pause leaves a step's plain outputs on. Write \"{output} if running\" to turn it off."),
            outputs => format!("Pause leaves a step's plain outputs on. Write \"if running\" after each of {} that must turn off.", outputs.join(", ")),
        },
        Kind::Stop => "Stop turns every output off, and Run goes on in mid-step. Give the step `on_resume`, or the output `off_when`.".into(),
        Kind::Jog => "Jog leaves a step whatever its time and event. Put the rule in the output's `off_when` or `on_when`.".into(),
        Kind::Reset => "Reset goes to the preset step at once. Put the rule in the output's `off_when` or `on_when`.".into(),
        Kind::Restart => "After a restart, timers begin again and Run goes on in mid-step. Give the step `on_resume`, or the output `off_when`.".into(),
        Kind::Sensor => "A step believes its inputs. Give it a `timeout`, or put the rule in `off_when` or `fault_when`.".into(),
        Kind::Device => "A lost device faults its drums, and Run then goes on in mid-step. Give the step `on_resume`, or the output `off_when`.".into(),
        Kind::Goto => "A go-to passes over the steps between. Put the rule in the output's `off_when` or `on_when`.".into(),
    }
}

/// The user's script with the finding's lines added, and its `expect` and `until` lines made comments.
fn script(
    finding: &Finding,
    verification: &Verification<'_>,
    scope: &Scope,
    cause: &str,
) -> String {
    let script = verification.script;
    let expectations = script.expectations.iter().map(|(_, expectation)| expectation.line);
    let mut unwanted: Vec<usize> = expectations.chain(script.until.map(|(_, line)| line)).collect();
    unwanted.sort_unstable();
    let mut text = String::new();
    for (number, line) in (1..).zip(script.text.lines()) {
        let mark = if unwanted.binary_search(&number).is_ok() { "# " } else { "" };
        text += &format!("{mark}{line}\n");
    }
    let line = script.invariants[finding.rule].line;
    text += &format!("\n# Line {line} is broken {}.\n", printable(cause));
    for (at, next) in &finding.moves {
        text += &format!("{} {}\n", duration::show(*at), next.line(verification.program, scope));
    }
    text + &format!("until {}\n", duration::show(ceil_ms(finding.at)))
}

/// Writes down a run until a rule breaks.
struct Narrator<'a> {
    rule: &'a ScriptCondition,
    rows: Vec<String>,
    /// What the drums have done since the last added line.
    recent: VecDeque<String>,
    /// Whether older rows than those have been left out.
    has_gap: bool,
    /// Each drum's step, its outputs and whether it has a fault.
    drums: Vec<Option<(StepNumber, Pattern, bool)>>,
    /// For each name of the rule, its level and since when.
    levels: Vec<(bool, Duration)>,
    /// The outputs of the rule that were on when it broke.
    outputs_on: Vec<String>,
    /// Those that were off then, on a parked drum that had none of them on.
    parked_off: Vec<String>,
    is_over: bool,
}

impl<'a> Narrator<'a> {
    fn new(rule: &'a ScriptCondition, drums: usize) -> Self {
        Self {
            rule,
            rows: Vec::new(),
            recent: VecDeque::new(),
            has_gap: false,
            drums: vec![None; drums],
            levels: vec![(false, Duration::ZERO); rule.names.len()],
            outputs_on: Vec::new(),
            parked_off: Vec::new(),
            is_over: false,
        }
    }

    /// Adds a row that is always shown. Before the first, one row is enough to say where things stood.
    fn add_line(&mut self, now: Duration, text: &str) {
        if self.rows.is_empty() {
            self.rows.extend(self.recent.pop_back());
            self.recent.clear();
        } else if self.has_gap {
            self.rows.push("...".into());
        }
        self.rows.extend(self.recent.drain(..).chain([row(now, text)]));
        self.has_gap = false;
    }

    fn follow_drums(&mut self, now: Duration, engine: &Engine) {
        for (id, chart) in engine.program().drums() {
            let status = engine.status(id);
            let state = (status.step, status.outputs, status.fault.is_some());
            let verb = match self.drums[id.index()].replace(state) {
                Some(before) if before == state => continue,
                Some((.., false)) if status.fault.is_some() => "faults in",
                Some((step, ..)) if step == status.step => "is in",
                _ => "enters",
            };
            let outputs = match status.outputs {
                Pattern::NONE => "nothing on".into(),
                outputs => outputs_text(chart, outputs),
            };
            let text =
                format!("{} {verb} {}: {outputs}", chart.name, step_text(chart, status.step));
            self.recent.push_back(row(now, &text));
            if self.recent.len() > MOST_ROWS {
                self.recent.pop_front();
                self.has_gap = true;
            }
        }
    }

    fn note_outputs(&mut self, engine: &Engine) {
        let is_named =
            |signal: &Signal| self.rule.names.iter().any(|(_, term)| term.signal() == *signal);
        for (id, chart) in engine.program().drums() {
            let named = |on: bool| -> Vec<String> {
                let outputs = chart
                    .outputs
                    .signals()
                    .filter(|(_, it)| is_named(it) && engine.level(*it) == on);
                outputs.map(|(name, _)| name.to_owned()).collect()
            };
            if engine.status(id).parked && named(true).is_empty() {
                self.parked_off.extend(named(false));
            }
            self.outputs_on.extend(named(true));
        }
    }

    /// The value of each name in the rule. Where the rule has a timer, it says for how long.
    fn values(&self, now: Duration, engine: &Engine) -> String {
        let signals = self.rule.condition.expression.signals();
        let is_timed = signals.iter().any(|signal| matches!(signal, Signal::Timer(_)));
        let value = |((name, term), (on, since)): (&(String, Term), &(bool, Duration))| match term {
            Term::Signal(_) if !on && since.is_zero() => describe(name, *term, engine),
            Term::Signal(_) if is_timed && now > *since => {
                format!(
                    "{name} has been {} for {}",
                    wording::on_off(*on),
                    duration::show(now - *since)
                )
            }
            Term::Signal(_) if is_timed => {
                format!("{name} has just turned {}", wording::on_off(*on))
            }
            _ => describe(name, *term, engine),
        };
        self.rule.names.iter().zip(&self.levels).map(value).collect::<Vec<_>>().join("; ")
    }
}

impl Observer for Narrator<'_> {
    fn scanned(&mut self, now: Duration, engine: &Engine) -> io::Result<()> {
        if self.is_over {
            return Ok(());
        }
        self.follow_drums(now, engine);
        for ((_, term), level) in self.rule.names.iter().zip(&mut self.levels) {
            let on = matches!(term, Term::Signal(signal) if engine.level(*signal));
            if on != level.0 {
                *level = (on, now);
            }
        }
        if engine.holds(&self.rule.condition) == Some(false) {
            self.is_over = true;
            self.add_line(now, &self.values(now, engine));
            self.note_outputs(engine);
        }
        Ok(())
    }
}

fn row(now: Duration, text: &str) -> String {
    format!("{}  {}", time_text(now), printable(text))
}
