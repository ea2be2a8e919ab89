//! One run with its upsets so far, watched for the rules that it breaks.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use arrayvec::ArrayVec;

use super::upset::{self, Kind, Move, Upset};
use crate::config::ScriptCondition;
use crate::engine::{Button, DrumId, Engine};
use crate::simulate::{Observer, Run};

/// The most upsets in one run.
pub const MOST_UPSETS: usize = 2;

/// A run that breaks a rule.
#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    /// The rule, by its place among the script's.
    pub rule: usize,
    /// When it breaks.
    pub at: Duration,
    /// The kind of each upset, with its first move.
    pub upsets: ArrayVec<(Kind, Move), MOST_UPSETS>,
    /// All that is added to the script up to then.
    pub moves: Vec<(Duration, Move)>,
}

/// What watches a trial.
#[derive(Clone)]
pub struct Referee<'a> {
    rules: &'a [ScriptCondition],
    is_cancelled: &'a AtomicBool,
    /// The rules that have yet to break, by their places.
    pub open: Vec<usize>,
    upsets: ArrayVec<(Kind, Move), MOST_UPSETS>,
    moves: Vec<(Duration, Move)>,
    pub findings: Vec<Finding>,
}

impl Observer for Referee<'_> {
    fn scanned(&mut self, now: Duration, engine: &Engine) -> io::Result<()> {
        self.open.retain(|&rule| {
            let is_broken = engine.holds(&self.rules[rule].condition) == Some(false);
            if is_broken {
                let (upsets, moves) = (self.upsets.clone(), self.moves.clone());
                self.findings.push(Finding { rule, at: now, upsets, moves });
            }
            !is_broken
        });
        if self.is_cancelled.load(Ordering::Relaxed) {
            Err(io::ErrorKind::Interrupted.into())
        } else {
            Ok(())
        }
    }
}

/// What is left to do about an upset that lasts.
#[derive(Clone, Copy, Debug)]
enum Ending {
    /// Run, for a drum that it stopped.
    Run(DrumId),
    /// This move, and then Acknowledge and Run for each drum with a fault.
    Mend(Move),
}

#[derive(Clone)]
pub struct Trial<'a> {
    pub run: Run<'a>,
    pub referee: Referee<'a>,
    endings: Vec<Ending>,
}

impl<'a> Trial<'a> {
    /// A trial with no upset yet. Any of its work fails once `is_cancelled` is set.
    pub fn new(run: Run<'a>, rules: &'a [ScriptCondition], is_cancelled: &'a AtomicBool) -> Self {
        let referee = Referee {
            rules,
            is_cancelled,
            open: (0..rules.len()).collect(),
            upsets: ArrayVec::new(),
            moves: Vec::new(),
            findings: Vec::new(),
        };
        Self { run, referee, endings: Vec::new() }
    }

    /// Whether an upset has yet to end.
    pub fn is_upset(&self) -> bool {
        !self.endings.is_empty()
    }

    pub fn advance(&mut self, instant: Duration) -> io::Result<()> {
        self.run.advance(instant, &mut self.referee)
    }

    pub fn begin(&mut self, upset: Upset) -> io::Result<()> {
        let first = upset.first_move(self.run.engine());
        let at_stake = first.drums_at_stake(self.run.engine());
        self.referee.upsets.push((upset.kind, first));
        self.make(first)?;
        let stopped = at_stake.into_iter().filter(|id| !self.run.engine().is_at_work(*id));
        self.endings.extend(stopped.map(Ending::Run).chain(first.undoing().map(Ending::Mend)));
        Ok(())
    }

    /// Ends every upset that lasts. What is broken is mended first, as it could refuse a Run.
    pub fn recover(&mut self) -> io::Result<()> {
        let mut to_run = Vec::new();
        let mut has_mended = false;
        for ending in std::mem::take(&mut self.endings) {
            match ending {
                Ending::Run(drum) => to_run.push(drum),
                Ending::Mend(mending) => {
                    self.make(mending)?;
                    has_mended = true;
                }
            }
        }
        if has_mended {
            for drum in upset::faulted(self.run.engine()) {
                self.make(Move::Press(drum, Button::Acknowledge))?;
                to_run.push(drum);
            }
        }
        to_run.sort();
        to_run.dedup();
        to_run.into_iter().try_for_each(|drum| self.make(Move::Press(drum, Button::Run)))
    }

    fn make(&mut self, next: Move) -> io::Result<()> {
        self.referee.moves.push((self.run.now(), next));
        self.run.act(next.action(), &mut self.referee)
    }
}
