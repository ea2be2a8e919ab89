//! A simulation that follows the real clock at some speed, and that clients can write to.
//!
//! It is the simulator's own run, so each step comes at the very instant that `simulate` gives it.

use std::collections::BTreeMap;
use std::io;
use std::ops::RangeInclusive;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use serde::Serialize;

use super::judge::{Judge, Notice};
use super::{Observer, Run, Simulation};
use crate::config::syntax::duration;
use crate::config::{Action, Script, ScriptCondition, Sensor};
use crate::engine::{Command, Engine, ErrorKind, Event, Order, Program, Refusal, earliest};

/// How many times faster than the real clock a rehearsal may go.
pub const SPEEDS: RangeInclusive<u32> = 1..=3600;

/// Keeps what a run reports.
#[derive(Default)]
struct Witness {
    events: Vec<Event>,
    /// How many events there were when the engine had first scanned.
    first_scan: Option<usize>,
    refusal: Option<Refusal>,
}

impl Observer for Witness {
    fn scanned(&mut self, _: Duration, _: &Engine) -> io::Result<()> {
        self.first_scan.get_or_insert(self.events.len());
        Ok(())
    }

    fn refused(&mut self, line: usize, refusal: &Refusal) {
        if line == 0 {
            self.refusal = Some(refusal.clone());
        }
    }

    fn happened(&mut self, event: Event) {
        // A reading may move on every tick, and would crowd out all else.
        if !matches!(
            event,
            Event::Applied(Command::Drum(_, Order::Reading(..)) | Command::Measure(..))
        ) {
            self.events.push(event);
        }
    }
}

/// How one line of the script has fared.
#[derive(Clone, Debug, Serialize)]
pub struct Check {
    pub line: usize,
    pub text: String,
    /// Whether it has been put to the test yet.
    pub is_reached: bool,
    /// Its latest failure.
    pub failure: Option<String>,
}

pub struct Rehearsal {
    simulation: &'static Simulation<'static>,
    run: Run<'static>,
    judge: Judge<'static, Witness>,
    notices: Receiver<Notice>,
    /// By line.
    failures: BTreeMap<usize, String>,
    /// The `expect` lines that are still to come.
    expectations: &'static [(Duration, ScriptCondition)],
    speed: u32,
    /// A real instant, and the rehearsal's own at that moment.
    anchor: (Duration, Duration),
}

impl Rehearsal {
    /// A rehearsal that begins at the real instant 0. It lasts as long as the process, so its
    /// script is never freed.
    pub fn new(program: &Program, tick: Duration, script: Script, speed: u32) -> Self {
        let script: &'static Script = Box::leak(Box::new(script));
        let simulation = Box::leak(Box::new(Simulation::new(program, tick, script, Duration::MAX)));
        let (sender, notices) = mpsc::channel();
        Self {
            simulation,
            run: Run::new(simulation),
            judge: Judge::new(script, Witness::default(), move |notice| drop(sender.send(notice))),
            notices,
            failures: BTreeMap::new(),
            expectations: &script.expectations,
            speed,
            anchor: (Duration::ZERO, Duration::ZERO),
        }
    }

    pub fn engine(&self) -> &Engine {
        &self.run.engine
    }

    pub fn engine_mut(&mut self) -> &mut Engine {
        &mut self.run.engine
    }

    /// The instant that it has come to, on its own clock.
    pub fn now(&self) -> Duration {
        self.run.now()
    }

    pub fn speed(&self) -> u32 {
        self.speed
    }

    /// Goes on at `speed` from where it is, as of the instant `real`. Whatever time it owed is forgotten.
    pub fn set_speed(&mut self, speed: u32, real: Duration) {
        self.speed = speed;
        self.anchor = (real, self.now());
    }

    /// Plays the next instant that is due by the instant `real`, and says whether there was one.
    pub fn play_next(&mut self, real: Duration, events: &mut Vec<Event>) -> bool {
        if self.engine().is_halted() || self.run.endless_line().is_some() {
            return false;
        }
        let reached = self.anchor.1 + real.saturating_sub(self.anchor.0) * self.speed;
        // A script knows only whole milliseconds, so a client's write must come at one too.
        let reached = Duration::from_millis(reached.as_millis() as u64);
        let next = earliest(self.run.next_instant(), self.expectations.first().map(|(at, _)| *at));
        let next = next.filter(|next| *next <= reached);
        // The witness does no I/O, so a run cannot fail.
        let _ = self.run.advance(next.unwrap_or(reached), &mut self.judge);
        while let [(at, expectation), rest @ ..] = self.expectations
            && *at <= self.run.now()
        {
            self.judge.expect(*at, expectation, &self.run.engine);
            self.expectations = rest;
        }
        self.note_endless_line();
        events.append(&mut self.judge.observer.events);
        next.is_some()
    }

    /// Takes a client's write, as if it were a line of the script. Returns the events of the write
    /// itself, and then those of the script's answers to it.
    pub fn write(&mut self, commands: &[Command]) -> Result<[Vec<Event>; 2], Refusal> {
        if self.run.endless_line().is_some() {
            return Err(Refusal::new(
                ErrorKind::Moment,
                "the script has brought the rehearsal to a halt",
            ));
        }
        // The plant would remember a coil of a write that the engine then refused.
        self.engine().refusal(commands).map_or(Ok(()), Err)?;
        self.judge.observer = Witness::default();
        let _ = self.run.act(Action::Write(commands.into()), &mut self.judge);
        self.note_endless_line();
        let Witness { mut events, first_scan, refusal } = std::mem::take(&mut self.judge.observer);
        let answers = events.split_off(first_scan.unwrap_or(events.len()));
        refusal.map_or(Ok([events, answers]), Err)
    }

    fn note_endless_line(&mut self) {
        if let Some(line) = self.run.endless_line() {
            self.judge.give_up(self.run.now(), line);
        }
    }

    /// Whether a client's command would do nothing. What a device would read can be set by hand.
    pub fn ignores(&self, command: Command) -> bool {
        let program = &self.simulation.program;
        match Sensor::written_by(command, program).as_slice() {
            [] => self.engine().ignores(command),
            sensors => {
                sensors.iter().all(|(it, _)| it.is_driven(program) || self.run.is_forced(*it))
            }
        }
    }

    /// Takes the next thing that there is to say of the script.
    pub fn take_notice(&mut self) -> Option<Notice> {
        let notice = self.notices.try_iter().find(|notice| notice.line > 0)?;
        if notice.is_failure {
            self.failures.insert(notice.line, notice.text.clone());
        }
        Some(notice)
    }

    /// At most `most` of the script's checks: those that have failed, and then the rest in order.
    pub fn checks(&self, most: usize) -> Vec<Check> {
        let script = self.simulation.script;
        let check = |line: usize, text: String, is_reached: bool| Check {
            line,
            text,
            is_reached,
            failure: None,
        };
        let always = script.invariants.iter().map(|it| (it, None));
        let expected = script.expectations.iter().map(|(at, it)| (it, Some(*at)));
        let sound = always.chain(expected).filter(|(it, _)| !self.failures.contains_key(&it.line));
        let sound = sound.map(|(it, at)| match at {
            None => check(it.line, format!("always {}", it.condition.text), true),
            Some(at) => check(
                it.line,
                format!("{} expect {}", duration::show(at), it.condition.text),
                at <= self.now(),
            ),
        });
        let failed = self.failures.iter().map(|(line, why)| Check {
            failure: Some(why.clone()),
            ..check(*line, String::new(), true)
        });
        failed.chain(sound).take(most).collect()
    }
}
