//! A simulation script: timed writes, writes that answer the outputs, and what must be true.

mod line;
mod sensor;

use std::path::Path;
use std::time::Duration;

use self::line::ScriptLine;
pub use self::sensor::Sensor;
use super::report::{Diagnostics, Report};
use super::scope::Scope;
use super::syntax::parser::Term;
use super::text;
use crate::engine::{Coil, Command, Condition, DeviceId, Formula, Order, Program, Real, Timer};

/// What a timed line or a `when` does.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// One write.
    Write(Vec<Command>),
    /// A kill and a restart, in no time.
    Restart,
    /// A device comes online, or goes offline.
    Link(DeviceId, bool),
    /// A sensor gives this, whatever the plant does.
    Force(Sensor, Real),
    /// It follows the plant again.
    Unforce(Sensor),
}

/// The action of one line.
#[derive(Clone, Debug, PartialEq)]
pub struct ScriptWrite {
    /// Its line in the file, from 1.
    pub line: usize,
    /// What it does.
    pub action: Action,
}

/// A `while` line.
#[derive(Clone, Debug, PartialEq)]
pub struct Mover {
    /// When it moves its reading.
    pub when: ScriptCondition,
    /// The reading.
    pub reading: Sensor,
    /// Where that goes.
    pub target: Formula,
    /// One unit of the reading's last decimal.
    pub unit: f64,
    /// How long it takes to move by that.
    pub pace: Duration,
}

/// A condition of a script.
#[derive(Clone, Debug, PartialEq)]
pub struct ScriptCondition {
    /// Its line in the file, from 1.
    pub line: usize,
    /// The condition.
    pub condition: Condition,
    /// Each name in it, once.
    pub names: Vec<(String, Term)>,
}

/// A checked script. What has a time is in order of time, and of the file where times are equal.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Script {
    /// The writes that have a time.
    pub writes: Vec<(Duration, ScriptWrite)>,
    /// Each `when`, with its write.
    pub answers: Vec<(ScriptCondition, ScriptWrite)>,
    /// Each `while`.
    pub movers: Vec<Mover>,
    /// The time of its `until`, and the line.
    pub until: Option<(Duration, usize)>,
    /// Each `always`.
    pub invariants: Vec<ScriptCondition>,
    /// Each `expect`.
    pub expectations: Vec<(Duration, ScriptCondition)>,
    /// The program's timers, and then the script's own.
    pub timers: Vec<Timer>,
    /// What is allowed, but may be a mistake.
    pub warnings: Diagnostics,
    /// The file, decoded.
    pub text: String,
}

impl Script {
    /// Whether it has an `always` or an `expect`.
    pub fn has_checks(&self) -> bool {
        !self.invariants.is_empty() || !self.expectations.is_empty()
    }

    /// How long it runs: to its `until`, or else to its last timed line, if it has either.
    pub fn span(&self) -> Option<Duration> {
        let last_write = self.writes.last().map(|(at, _)| *at);
        let last_expectation = self.expectations.last().map(|(at, _)| *at);
        self.until.map(|(until, _)| until).or(last_write.max(last_expectation))
    }

    /// The script that gives every drum Start at 0, in one write.
    pub fn start_all(program: &Program) -> Self {
        let write = ScriptWrite { line: 0, action: Action::Write(Self::starts(program)) };
        Self {
            writes: vec![(Duration::ZERO, write)],
            timers: program.timers.clone(),
            ..Self::default()
        }
    }

    /// The commands of that write.
    pub fn starts(program: &Program) -> Vec<Command> {
        program
            .drums()
            .map(|(drum, _)| Command::Drum(drum, Order::Coil(Coil::Start, true)))
            .collect()
    }

    /// Checks the bytes of the script at `path` against `program`.
    pub fn parse(bytes: &[u8], path: &Path, program: &Program) -> Result<Self, Diagnostics> {
        let scope = Scope::of(program);
        let report = Report::default();
        let (text, start) = text::open(bytes, path, &report)
            .map_err(|error| Diagnostics::unreadable(path, &error))?;
        let mut script = Self::default();
        let mut offset = 0;
        for (index, whole) in text.split('\n').enumerate() {
            let text = without_comment(whole).trim_end();
            let place = start.at(offset..offset + text.len());
            let line =
                ScriptLine { number: index + 1, place, program, scope: &scope, report: &report };
            line.read(&text.split_whitespace().collect::<Vec<_>>(), &mut script);
            offset += whole.len() + 1;
        }
        script.writes.sort_by_key(|(at, _)| *at);
        script.expectations.sort_by_key(|(at, _)| *at);
        script.timers = scope.timers();
        script.text = text;
        report.conclude(Some(script)).map(|(script, warnings)| Self { warnings, ..script })
    }
}

/// A `#` starts a comment, but for the one in `T#5S` or `16#FF`.
fn without_comment(line: &str) -> &str {
    let is_prefix = |at: usize| {
        let word = line[..at].rsplit(char::is_whitespace).next().unwrap_or("");
        let goes_on = line[at + 1..].starts_with(|c: char| c.is_ascii_hexdigit());
        goes_on && ["t", "time", "16", "2"].iter().any(|prefix| word.eq_ignore_ascii_case(prefix))
    };
    line.match_indices('#').find(|&(at, _)| !is_prefix(at)).map_or(line, |(at, _)| &line[..at])
}
