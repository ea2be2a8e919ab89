//! An engine on virtual time, worked by the names that scripts use.

use std::sync::Arc;
use std::time::Duration;

use crate::config::syntax::duration;
use crate::config::syntax::parser::Term;
use crate::config::{Config, Scope, Script};
use crate::engine::{
    Button, Change, Command, Conflict, DeviceId, DrumId, Engine, Event, Link, LinkNews, Note,
    Order, Real, Refusal, Signal, Snapshot, Status, earliest,
};
use crate::map::{Map, Unit};
use crate::report::status::{DrumStatus, Sample};
use crate::simulate::Simulation;
use crate::simulate::trace::{self, Selection};

pub const FIRST: usize = 0;

pub fn time(text: &str) -> Duration {
    duration::parse(text).unwrap()
}

pub fn load(text: &str) -> Config {
    Config::from_text("f.toml", text).unwrap_or_else(|problems| panic!("{problems}"))
}

/// A file with one drum, `d`.
pub fn drum(keys: &str) -> String {
    format!("[[drum]]\nname = 'd'\n{keys}\n")
}

/// A file with memory and these drums, by name and keys. A drum that has no `steps` of its own
/// idles in step 1, and runs its output `motor` for an hour in step 2.
pub fn machine(drums: &[(&str, &str)]) -> String {
    let mut text = String::from("[memory]\n");
    for (unit, (name, keys)) in (1..).zip(drums) {
        text += &format!("[[drum]]\nname='{name}'\nunit={unit}\n{keys}\n");
        if !keys.contains("outputs") {
            text += "outputs=['motor']\n";
        }
        if !keys.contains("steps") {
            text += "steps=[{name='Idle'}, {name='Run', time='1h', on=['motor']}]\n";
        }
    }
    text
}

/// Rungs, each as its condition and its bit.
pub fn rungs(rungs: &[(&str, &str)]) -> String {
    rungs.iter().map(|(when, out)| format!("[[rung]]\nwhen='{when}'\nout='{out}'\n")).collect()
}

/// A device that reads these bits, as in `'X0', 'X1'`.
pub fn rack(to: &str) -> String {
    format!(
        "[[device]]\nname='rack'\naddress='localhost'\nread=[{{table='discrete', at=0, to=[{to}]}}]\n"
    )
}

/// The rows of `simulate --format csv`, without the header. An empty script starts every drum.
pub fn simulate(config: &Config, script: &str, until: &str) -> String {
    let (rows, notices) = run(config, script, until, &[]);
    assert_eq!(notices, "");
    rows.lines().skip(1).collect::<Vec<_>>().join(" ")
}

/// What `simulate` says of a script: its warnings and its failures.
pub fn notices(config: &Config, script: &str, until: &str) -> String {
    run(config, script, until, &[]).1
}

/// Both, with these names for `--show`.
pub fn run(config: &Config, script: &str, until: &str, shown: &[&str]) -> (String, String) {
    let program = &config.program;
    let script = match script {
        "" => Script::start_all(program),
        _ => Script::parse(script.as_bytes(), "s".as_ref(), program)
            .unwrap_or_else(|problems| panic!("{problems}")),
    };
    let mut out = Vec::new();
    let mut notices = script.warnings.to_string();
    let shown: Vec<String> = shown.iter().map(|name| name.to_string()).collect();
    let selection = Selection::new(program, None, &shown).unwrap();
    let mut trace = trace::CsvTrace::new(&mut out, program, &selection).unwrap();
    Simulation::new(program, config.service.scan, &script, time(until))
        .run(&mut trace, |notice| notices += &format!("{}: {}\n", notice.line, notice.text))
        .unwrap();
    (String::from_utf8(out).unwrap(), notices)
}

/// Each time and step of the lone drum with these keys, as `TIME:STEP`.
pub fn path(keys: &str, script: &str, until: &str) -> String {
    let rows = simulate(&load(&drum(keys)), script, until);
    let mut rows: Vec<Vec<&str>> = rows.split(' ').map(|row| row.split(',').collect()).collect();
    rows.dedup_by_key(|row| row[2]);
    rows.iter().map(|row| format!("{}:{}", row[0], row[2])).collect::<Vec<_>>().join(" ")
}

/// Where the first drum is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub step: u16,
    pub elapsed_ms: u32,
}

pub struct Rig {
    pub config: Config,
    pub engine: Engine,
    pub now: Duration,
    pub events: Vec<Event>,
    pub notes: Vec<Note>,
}

impl Rig {
    pub fn new(text: &str) -> Self {
        Self::prepared(text, |_| Vec::new())
    }

    /// One drum, `d`, with these keys.
    pub fn drum(keys: &str) -> Self {
        Self::new(&drum(keys))
    }

    pub fn restored(text: &str, snapshot: &Snapshot) -> Self {
        Self::prepared(text, |engine| engine.restore(snapshot))
    }

    pub fn prepared(text: &str, prepare: impl FnOnce(&mut Engine) -> Vec<Note>) -> Self {
        let config = load(text);
        let mut engine = Engine::new(Arc::clone(&config.program));
        let notes = prepare(&mut engine);
        let mut rig = Self { config, engine, now: Duration::ZERO, events: Vec::new(), notes };
        rig.scan();
        rig
    }

    /// What comes back after a restart with this file.
    pub fn restart(&self, text: &str) -> Self {
        Self::restored(text, &self.engine.snapshot())
    }

    pub fn reload(&mut self, text: &str) -> Result<&mut Self, Conflict> {
        let config = load(text);
        let mut engine = Engine::new(Arc::clone(&config.program));
        self.notes = engine.take_over(&self.engine)?;
        self.config = config;
        self.engine = engine;
        Ok(self.scan())
    }

    pub fn scan(&mut self) -> &mut Self {
        self.engine.scan(self.now, &mut |event| self.events.push(event));
        self
    }

    /// Lets time pass, with a scan at every tick and deadline.
    pub fn wait(&mut self, span: &str) -> &mut Self {
        let end = self.now + time(span);
        let period = self.config.service.scan.as_nanos();
        loop {
            let tick =
                Duration::from_nanos_u128((self.now.as_nanos() + 1).next_multiple_of(period));
            let Some(next) =
                earliest(Some(tick), self.engine.deadline()).filter(|next| *next <= end)
            else {
                break;
            };
            self.now = self.now.max(next);
            self.scan();
        }
        self.now = end;
        self.engine.catch_up(end, &mut drop);
        self
    }

    /// Lets time pass with no scan until its end.
    pub fn stall(&mut self, span: &str) -> &mut Self {
        self.now += time(span);
        self.scan()
    }

    pub fn write(&mut self, commands: &[Command]) -> Result<(), Refusal> {
        self.engine.write(self.now, commands, &mut |event| self.events.push(event)).map(drop)
    }

    /// One write of `name value` pairs with `+` between them.
    pub fn try_set(&mut self, write: &str) -> Result<(), Refusal> {
        let scope = Scope::of(&self.config.program);
        let commands = |pair: &str| {
            let (name, value) = pair.trim().split_once(' ').unwrap_or((pair.trim(), ""));
            scope.write(name, value).unwrap()
        };
        self.write(&write.split('+').flat_map(commands).collect::<Vec<_>>())
    }

    /// Writes, with commas between them.
    pub fn set(&mut self, writes: &str) -> &mut Self {
        writes.split(',').for_each(|write| self.try_set(write).unwrap());
        self
    }

    /// Asserts a condition, written as in a script but with no timer.
    #[track_caller]
    pub fn expect(&mut self, condition: &str) -> &mut Self {
        let line = format!("always {condition}");
        let script = Script::parse(line.as_bytes(), "s".as_ref(), &self.config.program)
            .unwrap_or_else(|problems| panic!("{problems}"));
        let holds = self.engine.holds(&script.invariants[0].condition);
        assert_eq!(holds, Some(true), "`{condition}` at {:?}: {}", self.now, self.why());
        self
    }

    /// One poll of the first device, which reads these `name value` pairs, with commas between
    /// them. A device that was not online comes online.
    pub fn poll(&mut self, values: &str) -> &mut Self {
        if self.engine.link(DeviceId::new(0)) != Link::Online {
            return self.first_read(values).link(LinkNews::Online);
        }
        self.write(&self.device_reads(values)).unwrap();
        self
    }

    /// The same, from a device that is not yet online.
    pub fn first_read(&mut self, values: &str) -> &mut Self {
        let mut commands = self.device_reads(values);
        commands.push(Command::Link(DeviceId::new(0), LinkNews::FirstRead));
        self.write(&commands).unwrap();
        self
    }

    fn device_reads(&self, values: &str) -> Vec<Command> {
        let scope = Scope::of(&self.config.program);
        let command = |pair: &str| {
            let (name, value) = pair.trim().split_once(' ').unwrap();
            match scope.shown(name, None).unwrap() {
                Term::Signal(Signal::Bit(bit)) => Command::Sense(bit, value == "on"),
                Term::Value(source, _) => Command::Measure(source, Real(value.parse().unwrap())),
                Term::Signal(_) => panic!("no device reads {name}"),
            }
        };
        values.split(',').map(command).collect()
    }

    pub fn press(&mut self, button: Button) -> &mut Self {
        self.write(&[Command::Drum(DrumId::new(FIRST), Order::Press(button))]).unwrap();
        self
    }

    pub fn of(&self, drum: usize) -> Status {
        self.engine.status(DrumId::new(drum))
    }

    pub fn status(&self) -> Status {
        self.of(FIRST)
    }

    pub fn place(&self) -> Place {
        Place { step: self.status().step.get(), elapsed_ms: self.status().elapsed_ms }
    }

    pub fn outputs(&self) -> u64 {
        self.status().outputs.bits()
    }

    pub fn why(&self) -> String {
        self.account().why
    }

    pub fn account(&self) -> DrumStatus {
        let program = &self.config.program;
        let sample = Sample::take(&self.engine, DrumId::new(FIRST));
        DrumStatus::new(&sample, &program.charts[FIRST], program, false, |_| "refused".into())
    }

    pub fn stalls(&self) -> usize {
        self.events
            .iter()
            .filter(|event| matches!(event, Event::Drum(_, Change::Stalled(_))))
            .count()
    }

    pub fn map(&self, unit: Unit) -> Map<'_> {
        Map {
            engine: &self.engine,
            unit,
            word_order: self.config.service.word_order,
            storage_failing: false,
        }
    }

    /// `count` words of V memory, from the one with this number.
    pub fn v(&self, first: u16, count: u16) -> Vec<u16> {
        self.map(Unit::Memory).read_words(first, count).unwrap()
    }
}
