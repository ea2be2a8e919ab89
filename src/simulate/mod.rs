//! The real engine on virtual time, with no sockets and no disk.

mod judge;
mod plant;
pub mod rehearsal;
pub mod svg;
pub mod trace;
pub mod verify;

use std::hash::{Hash, Hasher};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use self::judge::Judge;
pub use self::judge::{Notice, describe};
use self::plant::{Field, Listeners, Plant};
use crate::config::syntax::duration;
use crate::config::{Action, Script, ScriptWrite, Sensor};
use crate::engine::{Command, Engine, Event, Program, Refusal, earliest, plc};

/// A program, with the script to play to it.
pub struct Simulation<'a> {
    /// What runs. Its devices are online until the script says otherwise, and its watchdogs are off.
    pub program: Arc<Program>,
    /// The time between ticks.
    pub tick: Duration,
    /// The writes, and what must be true.
    pub script: &'a Script,
    /// The last instant.
    pub until: Duration,
    listeners: Option<Listeners>,
}

impl<'a> Simulation<'a> {
    /// A run of `program`.
    pub fn new(program: &Program, tick: Duration, script: &'a Script, until: Duration) -> Self {
        let program = program.clone().detached().with_timers(script.timers.clone());
        let listeners = Listeners::of(script, &program);
        Self { program: Arc::new(program), tick, script, until, listeners }
    }

    /// Runs to the end. `tell` is given each failure and each warning.
    pub fn run(
        &self,
        observer: &mut impl Observer,
        tell: impl FnMut(Notice) + Send,
    ) -> io::Result<()> {
        let mut judge = Judge::new(self.script, observer, tell);
        let mut run = Run::new(self);
        let expectations = &self.script.expectations;
        let (reached, missed) =
            expectations.split_at(expectations.partition_point(|(at, _)| *at <= self.until));
        for (at, expectation) in reached {
            run.advance(*at, &mut judge)?;
            if run.endless_line().is_none() {
                judge.expect(*at, expectation, run.engine());
            }
        }
        run.advance(self.until, &mut judge)?;
        match run.endless_line() {
            Some(line) => judge.give_up(run.now(), line),
            None => {
                missed.iter().for_each(|(at, expectation)| judge.miss(*at, expectation, self.until))
            }
        }
        Ok(())
    }
}

/// The first instant from `instant` on that a script can name.
pub fn ceil_ms(instant: Duration) -> Duration {
    ceil_to(instant, duration::SHORTEST)
}

fn ceil_to(instant: Duration, period: Duration) -> Duration {
    Duration::from_nanos_u128(instant.as_nanos().next_multiple_of(period.as_nanos()))
}

/// What a run shows as it goes.
pub trait Observer {
    /// The engine has scanned at `now`.
    fn scanned(&mut self, now: Duration, engine: &Engine) -> io::Result<()>;

    /// The write of a line went to something that is driven.
    fn ignored(&mut self, _line: usize) {}

    /// The write of a line was refused.
    fn refused(&mut self, _line: usize, _refusal: &Refusal) {}

    /// The engine has reported something, in the scan that it has yet to be shown after.
    fn happened(&mut self, _event: Event) {}
}

impl<O: Observer> Observer for &mut O {
    fn scanned(&mut self, now: Duration, engine: &Engine) -> io::Result<()> {
        O::scanned(self, now, engine)
    }

    fn ignored(&mut self, line: usize) {
        O::ignored(self, line)
    }

    fn refused(&mut self, line: usize, refusal: &Refusal) {
        O::refused(self, line, refusal)
    }

    fn happened(&mut self, event: Event) {
        O::happened(self, event)
    }
}

/// How many writes the `when` lines may make in one instant. A script that makes more never stops.
const MOST_ANSWERS: usize = 100_000;

/// An engine, and the script that is played to it.
#[derive(Clone)]
pub struct Run<'a> {
    simulation: &'a Simulation<'a>,
    engine: Engine,
    field: Field,
    plant: Plant<'a>,
    now: Duration,
    /// The next scan that can change anything.
    due: Option<Duration>,
    /// The timed lines that are still to come.
    lines: &'a [(Duration, ScriptWrite)],
    /// How many answers this instant has had.
    answers: usize,
    /// The `when` line that was answering for ever, which ends the run.
    endless_line: Option<usize>,
}

impl<'a> Run<'a> {
    /// A run that has yet to make its first scan.
    pub fn new(simulation: &'a Simulation<'a>) -> Self {
        let mut engine = Engine::new(Arc::clone(&simulation.program));
        engine.assume_devices_online();
        Self {
            simulation,
            engine,
            field: Field::default(),
            plant: Plant::new(simulation),
            now: Duration::ZERO,
            due: Some(Duration::ZERO),
            lines: &simulation.script.writes,
            answers: 0,
            endless_line: None,
        }
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// The instant that it has come to.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// How many timed lines are still to come.
    pub fn lines_left(&self) -> usize {
        self.lines.len()
    }

    /// Whether a sensor is forced.
    pub fn is_forced(&self, sensor: Sensor) -> bool {
        self.field.is_forced(sensor)
    }

    /// The line of a `when` that answered for ever, if that has ended the run.
    pub fn endless_line(&self) -> Option<usize> {
        self.endless_line
    }

    /// The next instant at which anything can change.
    pub fn next_instant(&self) -> Option<Duration> {
        let next_line = self.lines.first().map(|(at, _)| *at);
        let next = earliest(earliest(self.due, self.plant.next_move()), next_line);
        next.filter(|_| self.endless_line.is_none())
    }

    /// Does all that is due up to `instant` and in it.
    ///
    /// In one instant, the scan that is due comes first, then the moves, and then the timed lines.
    pub fn advance(&mut self, instant: Duration, observer: &mut impl Observer) -> io::Result<()> {
        while let Some(now) = self.next_instant().filter(|next| *next <= instant) {
            self.set_clock(now);
            if self.due == Some(now) {
                self.engine.scan(now, &mut |event| observer.happened(event));
                self.observe(observer)?;
            } else if self.plant.next_move() == Some(now) {
                self.move_reading(observer)?;
            } else if let Some(((_, write), rest)) = self.lines.split_first() {
                self.lines = rest;
                self.perform(write, observer)?;
            }
            self.settle(observer)?;
        }
        if self.endless_line.is_none() {
            self.set_clock(instant);
            self.engine.catch_up(self.now, &mut |event| observer.happened(event));
        }
        Ok(())
    }

    /// Does what a line would that had this instant's time and stood last in the script.
    pub fn act(&mut self, action: Action, observer: &mut impl Observer) -> io::Result<()> {
        if self.endless_line.is_none() {
            self.perform(&ScriptWrite { line: 0, action }, observer)?;
            self.settle(observer)?;
        }
        self.advance(self.now, observer)
    }

    /// Feeds `hasher` all that decides what the run will do from now on.
    pub fn fingerprint(&self, hasher: &mut impl Hasher) {
        let now = self.now;
        self.engine.fingerprint(now, hasher);
        self.plant.fingerprint(now, hasher);
        let next_line = self.lines.first().map(|(at, _)| *at);
        (&self.field, self.lines.len(), self.endless_line).hash(hasher);
        [self.due, next_line].map(|at| at.map(|at| at.saturating_sub(now))).hash(hasher);

        let phase = |period: Duration| now.as_nanos() % period.as_nanos();
        let relays = self.simulation.program.memory.as_ref().map(|_| phase(plc::RELAY_PERIOD));
        (phase(self.simulation.tick), relays).hash(hasher);
    }

    fn set_clock(&mut self, now: Duration) {
        if now > self.now {
            self.now = now;
            self.answers = 0;
        }
    }

    fn move_reading(&mut self, observer: &mut impl Observer) -> io::Result<()> {
        self.engine.catch_up(self.now, &mut |event| observer.happened(event));
        let Some((line, reading, value)) = self.plant.take_move(&self.engine, &self.field) else {
            return Ok(());
        };
        let is_new = value != self.field.truth(reading);
        let command = is_new.then(|| self.field.set(reading, value, &self.simulation.program));
        match command.flatten() {
            Some(command) => self.send(line, &[command], observer),
            None => {
                self.plant.watch(self.now, &mut self.engine, &self.field);
                Ok(())
            }
        }
    }

    fn perform(&mut self, write: &ScriptWrite, observer: &mut impl Observer) -> io::Result<()> {
        let program = &*self.simulation.program;
        let command = match write.action {
            Action::Write(ref commands) => {
                let commands = self.field.write(commands, program);
                return self.send(write.line, &commands, observer);
            }
            Action::Restart => {
                self.restart(observer);
                None
            }
            Action::Link(device, true) => {
                let writes = self.field.connect(device, program);
                self.send_unseen(&writes, observer);
                None
            }
            Action::Link(device, false) => self.field.disconnect(device, &self.engine),
            Action::Force(sensor, value) => self.field.force(sensor, value, program),
            Action::Unforce(sensor) => self.field.unforce(sensor, program),
        };
        self.send(write.line, command.as_slice(), observer)
    }

    /// Nobody sees the engine until all is written again, as a restart takes no time.
    fn restart(&mut self, observer: &mut impl Observer) {
        self.engine.catch_up(self.now, &mut |event| observer.happened(event));
        let restarted = self.engine.restarted();
        let killed = std::mem::replace(&mut self.engine, restarted);
        self.engine.scan(self.now, &mut |event| observer.happened(event));
        self.send_unseen(&self.field.rewrites(&self.simulation.program), observer);
        self.engine.carry_script_timers(&killed);
    }

    fn send_unseen(&mut self, writes: &[Vec<Command>], observer: &mut impl Observer) {
        for commands in writes {
            // Only an output can be refused, if its mask has taken it back.
            let _ = self.engine.write(self.now, commands, &mut |event| observer.happened(event));
        }
    }

    fn send(
        &mut self,
        line: usize,
        commands: &[Command],
        observer: &mut impl Observer,
    ) -> io::Result<()> {
        if !commands.is_empty() && commands.iter().all(|&command| self.engine.ignores(command)) {
            observer.ignored(line);
        }
        match self.engine.write(self.now, commands, &mut |event| observer.happened(event)) {
            Ok(_) => self.observe(observer),
            Err(refusal) => {
                observer.refused(line, &refusal);
                Ok(())
            }
        }
    }

    fn observe(&mut self, observer: &mut impl Observer) -> io::Result<()> {
        self.plant.watch(self.now, &mut self.engine, &self.field);
        observer.scanned(self.now, &self.engine)
    }

    /// Makes the write of each `when` that has turned true, and then finds the next scan.
    /// It leaps over the ticks that would change nothing, so a step of days takes no time.
    fn settle(&mut self, observer: &mut impl Observer) -> io::Result<()> {
        while let Some(write) = self.plant.next_answer() {
            self.answers += 1;
            if self.answers > MOST_ANSWERS {
                self.endless_line = Some(write.line);
                return Ok(());
            }
            self.perform(write, observer)?;
        }
        let first_tick = |wake: Duration| {
            let wake = wake.max(self.now + Duration::from_nanos(1));
            ceil_to(wake, self.simulation.tick)
        };
        let tick = self.engine.idle_until().map(first_tick);
        self.due = earliest(tick, self.engine.deadline()).map(|due| due.max(self.now));
        Ok(())
    }
}
