//! A simulation script: timed writes, writes that answer the outputs, and what must be true.

use std::cell::RefCell;
use std::path::Path;
use std::time::Duration;

use super::phrase::tidy;
use super::report::{Diagnostics, Place, Report};
use super::scope::{Scope, Viewpoint};
use super::syntax::duration;
use super::syntax::parser::{self, Names, Term};
use super::text;
use crate::engine::{
    Coil, Command, Condition, Delay, Expression, Formula, Order, Program, Timer, TimerId,
};

/// The commands of one line.
#[derive(Clone, Debug, PartialEq)]
pub struct ScriptWrite {
    /// Its line in the file, from 1.
    pub line: usize,
    /// What it writes.
    pub commands: Vec<Command>,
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
    /// Each `always`.
    pub invariants: Vec<ScriptCondition>,
    /// Each `expect`.
    pub expectations: Vec<(Duration, ScriptCondition)>,
    /// The program's timers, and then the script's own.
    pub timers: Vec<Timer>,
    /// What is allowed, but may be a mistake.
    pub warnings: Diagnostics,
}

impl Script {
    /// Whether it has an `always` or an `expect`.
    pub fn has_checks(&self) -> bool {
        !self.invariants.is_empty() || !self.expectations.is_empty()
    }

    /// The script that gives every drum Start at 0, in one write.
    pub fn start_all(program: &Program) -> Self {
        let start = |(drum, _)| Command::Drum(drum, Order::Coil(Coil::Start, true));
        let write = ScriptWrite { line: 0, commands: program.drums().map(start).collect() };
        Self {
            writes: vec![(Duration::ZERO, write)],
            timers: program.timers.clone(),
            ..Self::default()
        }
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
            let line = ScriptLine { number: index + 1, place, scope: &scope, report: &report };
            line.read(&text.split_whitespace().collect::<Vec<_>>(), &mut script);
            offset += whole.len() + 1;
        }
        script.writes.sort_by_key(|(at, _)| *at);
        script.expectations.sort_by_key(|(at, _)| *at);
        script.timers = scope.timers();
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

/// One line that is being read.
struct ScriptLine<'a> {
    number: usize,
    place: Place,
    scope: &'a Scope,
    report: &'a Report,
}

impl ScriptLine<'_> {
    /// Adds what the line says to `script`, or else records its errors.
    fn read(&self, words: &[&str], script: &mut Script) -> Option<()> {
        let (first, rest) = words.split_first()?;
        if first.eq_ignore_ascii_case("always") {
            script.invariants.push(self.probe(rest)?);
        } else if first.eq_ignore_ascii_case("when") {
            // A write has at most one `then` before it, since a bit may be called so too.
            let then = rest
                .split_last()
                .and_then(|(_, rest)| rest.iter().rposition(|it| it.eq_ignore_ascii_case("then")));
            let form = "`then` or the write after it is missing: write one such as `when tank.inlet for 30s then tank.full on`";
            let then = self.check(then.ok_or(form.into()))?;
            let probe = self.probe(&rest[..then]);
            let write = self.write(&rest[then + 1..]);
            script.answers.push((probe?, write?));
        } else {
            let (at, rest) = self.check(split_time(words))?;
            match rest.split_first() {
                Some((word, condition)) if self.is_expect(word) => {
                    script.expectations.push((at, self.probe(condition)?));
                }
                _ => script.writes.push((at, self.write(rest)?)),
            }
        }
        Some(())
    }

    fn check<T>(&self, result: Result<T, String>) -> Option<T> {
        self.report.check(self.place, result)
    }

    /// A lone drum's own bit of that name wins.
    fn is_expect(&self, word: &str) -> bool {
        let is_own =
            self.scope.lone_drum().is_some_and(|drum| self.scope.find(drum, word).is_some());
        word.eq_ignore_ascii_case("expect") && !is_own
    }

    fn write(&self, words: &[&str]) -> Option<ScriptWrite> {
        let missing = || format!("the name and the value are missing: {FORM}");
        let (name, value) = self.check(words.split_first().ok_or_else(missing))?;
        let commands = match self.scope.write(name, &value.join(" ")) {
            Err(why) if self.scope.is_driven(name) => {
                self.report.warn(self.place, format!("this write does nothing: {why}"));
                Vec::new()
            }
            commands => self.check(commands)?,
        };
        Some(ScriptWrite { line: self.number, commands })
    }

    fn probe(&self, words: &[&str]) -> Option<ScriptCondition> {
        let text = tidy(&words.join(" "));
        let noting = Noting { names: self.scope.seen_from_outside(), seen: RefCell::default() };
        let parsed = parser::parse(&text, &noting, |parser| parser.condition());
        let record = |errors: Vec<String>| {
            errors.into_iter().for_each(|it| self.report.error(self.place, it))
        };
        let condition = parsed.map_err(record).ok()?;
        Some(ScriptCondition { line: self.number, names: noting.seen.take(), condition })
    }
}

const FORM: &str = "a line is a time, a name and a value, as in `1.5s wash.start on`";

/// A line's time, and the words after it.
fn split_time<'a>(words: &'a [&'a str]) -> Result<(Duration, &'a [&'a str]), String> {
    // A time may have spaces in it, as in `1 min 30 s`. The name is the first word that is no part of one.
    let in_time = |word: &&&str| {
        word.starts_with(|c: char| c.is_ascii_digit()) || duration::unit(word).is_some()
    };
    let (time, rest) = words.split_at(1 + words[1..].iter().take_while(in_time).count());
    let at = duration::parse(&time.join(" ")).map_err(|error| format!("{error}; {FORM}"))?;
    Ok((at, rest))
}

/// Names that remember which of them were asked for.
struct Noting<'a> {
    names: Viewpoint<'a>,
    seen: RefCell<Vec<(String, Term)>>,
}

impl Names for Noting<'_> {
    fn term(&self, name: &str) -> Result<Term, String> {
        let term = self.names.term(name)?;
        let mut seen = self.seen.borrow_mut();
        if !seen.iter().any(|(_, own)| *own == term) {
            seen.push((name.to_owned(), term));
        }
        Ok(term)
    }

    fn timer(&self, delay: Delay, input: &Expression, length: Formula) -> Result<TimerId, String> {
        self.names.timer(delay, input, length)
    }
}
