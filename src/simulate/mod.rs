//! The real engine on virtual time, with no sockets and no disk.

mod field;
mod judge;
mod observer;
mod plant;
mod run;
pub mod selection;
pub mod svg;
pub mod trace;
pub mod verify;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use self::judge::Judge;
pub use self::judge::{Notice, describe};
pub use self::observer::Observer;
pub use self::run::Run;
use crate::config::Script;
use crate::config::syntax::duration;
use crate::engine::Program;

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
}

impl<'a> Simulation<'a> {
    /// A run of `program`.
    pub fn new(program: &Program, tick: Duration, script: &'a Script, until: Duration) -> Self {
        let program = program.clone().detached().with_timers(script.timers.clone());
        Self { program: Arc::new(program), tick, script, until }
    }

    /// Runs to the end. `tell` is given each failure and each warning.
    pub fn run(
        &self,
        observer: &mut impl Observer,
        mut tell: impl FnMut(Notice),
    ) -> io::Result<()> {
        let mut judge = Judge::new(self.script, observer, &mut tell);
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
