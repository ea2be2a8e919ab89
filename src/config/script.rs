//! A simulation script: timed writes, writes that answer the outputs, and what must be true.

use std::cell::RefCell;
use std::path::Path;
use std::time::Duration;

use super::hint::suggest;
use super::report::{Diagnostics, Place, Report};
use super::scope::{Scope, Sort, Viewpoint, tidy};
use super::syntax::parser::{self, Names, Parser, Term};
use super::syntax::point::Address;
use super::syntax::{duration, name};
use super::text;
use super::write::{Control, Target, real, switch};
use crate::engine::{
    Bit, Button, Coil, Command, Condition, Delay, DeviceId, DrumId, Expression, Formula, Measure,
    Order, Program, Purpose, Real, Signal, Source, Timer, TimerId, Value, plc,
};

/// What a timed line or a `when` does.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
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
        for (index, whole) in text.split('\n').enumerate().take_while(|_| !report.is_full()) {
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

const FORM: &str = "a line is a time, a name and a value, as in `1.5s wash.start on`";
const WHEN_FORM: &str = "write one such as `when tank.inlet for 30s then tank.full on`";
const WHILE_FORM: &str = "write one such as `while power move temp to sp at 200/h`";

/// One line that is being read.
pub(super) struct ScriptLine<'a> {
    pub number: usize,
    pub place: Place,
    pub program: &'a Program,
    pub scope: &'a Scope,
    pub report: &'a Report,
}

fn is(word: &str, keyword: &str) -> bool {
    word.eq_ignore_ascii_case(keyword)
}

fn is_link_state(word: &str) -> bool {
    is(word, "online") || is(word, "offline")
}

impl ScriptLine<'_> {
    /// Adds what the line says to `script`, or else records its errors.
    pub fn read(&self, words: &[&str], script: &mut Script) -> Option<()> {
        let (first, rest) = words.split_first()?;
        match first.to_ascii_lowercase().as_str() {
            "always" => script.invariants.push(self.probe(rest)?),
            "when" => script.answers.push(self.answer(rest)?),
            "while" => script.movers.push(self.mover(rest)?),
            "until" => script.until = Some((self.check(until(rest, script))?, self.number)),
            _ => match self.check(split_time(words))? {
                (at, words @ [word, condition @ ..])
                    if is(word, "expect") && !self.is_own(word) && !self.is_link(words) =>
                {
                    script.expectations.push((at, self.probe(condition)?));
                }
                (at, write) => script.writes.push((at, self.write(write)?)),
            },
        }
        Some(())
    }

    fn check<T>(&self, result: Result<T, String>) -> Option<T> {
        self.report.check(self.place, result)
    }

    /// Whether a lone drum has a bit or a value of this name, which wins over a word of the script's.
    fn is_own(&self, word: &str) -> bool {
        self.scope.lone_drum().is_some_and(|drum| self.scope.find(drum, word).is_some())
    }

    /// Whether the words are a device's name and its state, whatever else that name could mean.
    fn is_link(&self, words: &[&str]) -> bool {
        matches!(words, [name, state] if is_link_state(state) && self.device(name).is_ok())
    }

    fn answer(&self, words: &[&str]) -> Option<(ScriptCondition, ScriptWrite)> {
        // A write has at most one `then` before it, since a bit may be called so too.
        let then = words.split_last().and_then(|(_, it)| it.iter().rposition(|it| is(it, "then")));
        let missing = || format!("`then` or the write after it is missing: {WHEN_FORM}");
        let then = self.check(then.ok_or_else(missing))?;
        let probe = self.probe(&words[..then]);
        let write = self.write(&words[then + 1..]);
        Some((probe?, write?))
    }

    fn mover(&self, words: &[&str]) -> Option<Mover> {
        let split = words.windows(3).rposition(|it| is(it[0], "move") && is(it[2], "to"));
        let missing = || format!("`move`, a reading or `to` is missing: {WHILE_FORM}");
        let split = self.check(split.ok_or_else(missing))?;
        let when = self.probe(&words[..split]);
        let name = words[split + 1];
        let moved = self.check(self.scope.target(name).and_then(|target| match target {
            Target::Drum(drum, Control::Member(Sort::Reading, index, _)) => Ok((drum, index)),
            _ => Err(format!("`{name}` is not a reading, and only a reading can move")),
        }));
        let names = self.scope.seen_from_outside();
        let (target, per_ms) = self.parse(&words[split + 3..], &names, target_and_rate)?;

        let (drum, index) = moved?;
        let unit = 10_f64.powi(-i32::from(reading(drum, index, self.program).decimals));
        let pace = Duration::from_nanos((1e6 * unit / per_ms).max(1.0) as u64);
        Some(Mover { when: when?, reading: Sensor::Reading(drum, index), target, unit, pace })
    }

    fn write(&self, words: &[&str]) -> Option<ScriptWrite> {
        Some(ScriptWrite { line: self.number, action: self.check(self.action(words))? })
    }

    fn action(&self, words: &[&str]) -> Result<Action, String> {
        let (first, rest) =
            words.split_first().ok_or(format!("the name and the value are missing: {FORM}"))?;
        // A press may well have a reading called `force`. No value is a name, so the two are told apart.
        let names_next = rest.first().is_some_and(|next| self.scope.target(next).is_ok());
        let is_name = self.is_link(words) || (self.is_own(first) && !names_next);
        let is_keyword = |keyword: &str| is(first, keyword) && !is_name;
        match rest {
            [] if is(first, "restart") => Ok(Action::Restart),
            _ if is_keyword("restart") => Err("`restart` has nothing after it".into()),
            [name, value @ ..] if is_keyword("force") => {
                let sensor = self.sensor(name)?;
                let value = match sensor {
                    Sensor::Reading(..) => real(&value.join(" "))?,
                    _ => switch(&value.join(" "))?.into(),
                };
                Ok(Action::Force(sensor, Real(value)))
            }
            [name] if is_keyword("unforce") => Ok(Action::Unforce(self.sensor(name)?)),
            _ if is_keyword("force") || is_keyword("unforce") => Err(
                "write `force tank.full on` to force an input, and `unforce tank.full` to free it"
                    .into(),
            ),
            [state] if is_link_state(state) && !first.contains('.') => {
                Ok(Action::Link(self.device(first)?, is(state, "online")))
            }
            value => self.commands(first, &value.join(" ")).map(Action::Write),
        }
    }

    fn commands(&self, name: &str, value: &str) -> Result<Vec<Command>, String> {
        if let (Ok(Target::Drum(drum, Control::Coil(coil))), "") = (self.scope.target(name), value)
        {
            let button = match coil {
                Coil::Start => {
                    return Err("Start is a coil: give it `on` or `off`, or press `run`".into());
                }
                Coil::Jog => Button::Jog,
                Coil::Reset => Button::Reset,
                Coil::Acknowledge => Button::Acknowledge,
            };
            return Ok(vec![Command::Drum(drum, Order::Press(button))]);
        }
        match self.scope.write(name, value) {
            Err(why) if self.scope.is_driven(name) => {
                self.report.warn(self.place, format!("this write does nothing: {why}"));
                Ok(Vec::new())
            }
            commands => commands,
        }
    }

    fn sensor(&self, name: &str) -> Result<Sensor, String> {
        let refuse =
            |what: &str| format!("`{name}` is {what}: only an input or a reading can be forced");
        let sensor = match self.scope.target(name)? {
            Target::Memory(Address::Point(bit)) => Sensor::Point(bit),
            Target::Memory(Address::Word(_)) => return Err(refuse("a word")),
            Target::Drum(drum, Control::Member(sort, index, _)) => match sort {
                Sort::Input => Sensor::of_input(drum, index, self.program),
                Sort::Reading => Sensor::Reading(drum, index),
                Sort::Output => return Err(refuse("an output")),
                Sort::Setpoint => return Err(refuse("a set point")),
                _ => return Err(refuse(&format!("a {}", sort.word()))),
            },
            Target::Drum(..) => return Err(refuse("a control")),
        };
        if sensor.is_driven(self.program) {
            return Err(format!(
                "`{name}` cannot be forced, as a rung, a drum or the CPU drives it"
            ));
        }
        Ok(sensor)
    }

    fn device(&self, text: &str) -> Result<DeviceId, String> {
        let names = || self.program.devices.iter().map(|device| &device.name);
        let found = names().position(|own| name::key(own) == name::key(text));
        found
            .map(DeviceId::new)
            .ok_or_else(|| format!("there is no device `{text}`: {}", suggest(text, names())))
    }

    fn probe(&self, words: &[&str]) -> Option<ScriptCondition> {
        let noting = Noting { names: self.scope.seen_from_outside(), seen: RefCell::default() };
        let condition = self.parse(words, &noting, |parser| parser.condition())?;
        Some(ScriptCondition { line: self.number, names: noting.seen.take(), condition })
    }

    fn parse<T>(
        &self,
        words: &[&str],
        names: &dyn Names,
        read: impl FnOnce(&mut Parser<'_>) -> Result<T, String>,
    ) -> Option<T> {
        let record = |errors: Vec<String>| {
            errors.into_iter().for_each(|it| self.report.error(self.place, it))
        };
        parser::parse(&tidy(&words.join(" ")), names, read).map_err(record).ok()
    }
}

fn until(words: &[&str], script: &Script) -> Result<Duration, String> {
    match script.until {
        Some((_, line)) => Err(format!("a script has one `until`, and line {line} is that")),
        None if words.is_empty() => {
            Err("the time is missing: write one such as `until 10min`".into())
        }
        None => duration::parse(&words.join(" ")),
    }
}

/// What follows the `to` of a `while`: where the reading goes, and how far in a millisecond.
fn target_and_rate(parser: &mut Parser<'_>) -> Result<(Formula, f64), String> {
    let target = parser.amount(Measure::Number)?;
    if !parser.take_word("at") {
        return Err(format!("`at` and a rate are missing: {WHILE_FORM}"));
    }
    let (distance, millis) = parser.rate()?;
    let distance = distance.constant().filter(|it| *it > 0.0);
    let distance = distance.ok_or("the rate is a plain number above 0, whichever way it moves")?;
    match parser.next_word() {
        Some(word) => Err(format!("`{word}` is out of place: {WHILE_FORM}")),
        None => Ok((target, distance / millis as f64)),
    }
}

/// A line's time, and the words after it.
fn split_time<'a>(words: &'a [&'a str]) -> Result<(Duration, &'a [&'a str]), String> {
    // A time may have spaces in it, as in `1 min 30 s`. The name is the first word that is no part of one.
    let is_digit = |c: char| c.is_ascii_digit();
    let in_time = |pair: &&[&str]| {
        pair[1].starts_with(is_digit)
            || (!pair[0].ends_with(char::is_alphabetic) && duration::unit(pair[1]).is_some())
    };
    let (time, rest) = words.split_at(1 + words.windows(2).take_while(in_time).count());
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

/// An input, a point or a reading. One that has two names is still one sensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Sensor {
    /// A bit of memory.
    Point(Bit),
    /// The input at this bit of a drum's, where that is not in memory.
    Input(DrumId, usize),
    /// The reading at this place among a drum's.
    Reading(DrumId, usize),
}

impl Sensor {
    /// That of a drum's input.
    pub fn of_input(drum: DrumId, index: usize, program: &Program) -> Self {
        let bit = program.chart(drum).inputs.address(index);
        if program.in_memory(bit.word()) { Self::Point(bit) } else { Self::Input(drum, index) }
    }

    /// Each sensor that `command` writes, with its value. A bit's is 0 or 1.
    pub fn written_by(command: Command, program: &Program) -> Vec<(Self, Real)> {
        match command {
            Command::Drum(drum, Order::Input(index, on)) => {
                vec![(Self::of_input(drum, index, program), Real(on.into()))]
            }
            Command::Drum(drum, Order::Reading(index, number)) => {
                vec![(Self::Reading(drum, index), number)]
            }
            Command::Memory { word, mask, bits } => {
                let is_points = (plc::FIRST_POINT_WORD..plc::SP.words).contains(&word);
                let is_inputs = || program.charts.iter().any(|it| it.inputs.words.contains(&word));
                let value = |bit: Bit| (Self::Point(bit), Real((bits & bit.mask() != 0).into()));
                word.bits(if is_points || is_inputs() { mask } else { 0 }).map(value).collect()
            }
            _ => Vec::new(),
        }
    }

    /// What a condition reads of it.
    pub fn signal(self, program: &Program) -> Signal {
        match self {
            Self::Point(bit) => Signal::Bit(bit),
            Self::Input(drum, index) => Signal::Bit(program.chart(drum).inputs.address(index)),
            Self::Reading(drum, index) => Signal::Value(reading(drum, index, program).source),
        }
    }

    /// What it is when nothing has written it: off, or with no value.
    pub fn unwritten(self) -> Real {
        Real(if matches!(self, Self::Reading(..)) { f64::NAN } else { 0.0 })
    }

    /// A client's write of it.
    pub fn write(self, value: Real) -> Command {
        match self {
            Self::Point(bit) => Command::point(bit, value.0 != 0.0),
            Self::Input(drum, index) => Command::Drum(drum, Order::Input(index, value.0 != 0.0)),
            Self::Reading(drum, index) => Command::Drum(drum, Order::Reading(index, value)),
        }
    }

    /// A device's read of it.
    pub fn sense(self, value: Real, program: &Program) -> Command {
        match self.signal(program) {
            Signal::Value(source @ Source::Reading(_)) => Command::Measure(source, value),
            Signal::Bit(bit) => Command::Sense(bit, value.0 != 0.0),
            _ => self.write(value),
        }
    }

    /// Whether it comes from inside after all: from a rung, a drum or the CPU.
    pub fn is_driven(self, program: &Program) -> bool {
        let Signal::Bit(bit) = self.signal(program) else { return false };
        let mut outputs = program.charts.iter().flat_map(|chart| chart.driven_bits());
        program.rungs.iter().any(|rung| rung.out == bit)
            || outputs.any(|(output, _)| output == bit)
            || (program.in_memory(bit.word()) && bit.word() >= plc::SP.words)
    }
}

/// The reading at this place among a drum's.
pub(super) fn reading(drum: DrumId, index: usize, program: &Program) -> &Value {
    &program.chart(drum).values_of(Purpose::Reading)[index]
}
