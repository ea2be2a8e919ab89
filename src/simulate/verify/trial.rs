//! One run with its upsets so far: what happens in it, the moments at which to upset it, and the
//! rules that it breaks.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash, Hasher};
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use arrayvec::ArrayVec;
use foldhash::quality::FixedState;

use super::upset::{self, Kind, Move, Upset};
use crate::config::ScriptCondition;
use crate::config::syntax::duration::SHORTEST;
use crate::engine::{Button, DrumId, Engine, Program, Signal, TraceSort, Word};
use crate::simulate::{Observer, Run, ceil_ms};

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

/// The steps and bits whose change is something that happens.
pub struct Happenings(Vec<(Word, u16)>);

impl Happenings {
    pub fn of(program: &Program) -> Self {
        let traces = program.drums().flat_map(|(id, _)| program.traces(id));
        let signals = traces
            .filter(|trace| trace.sort != TraceSort::Value)
            .map(|trace| trace.signal)
            .chain(program.rungs.iter().map(|rung| Signal::Bit(rung.out)))
            .chain(upset::sensors(program).into_iter().map(|sensor| sensor.signal(program)))
            .filter(|signal| !matches!(signal, Signal::Value(_)));
        let mut words: BTreeMap<Word, u16> = BTreeMap::new();
        for (word, bits) in signals.flat_map(|signal| program.places.spans(signal)) {
            *words.entry(word).or_default() |= bits;
        }
        Self(words.into_iter().collect())
    }

    /// Runs on until something happens, but not past `end`. Says whether anything did.
    pub fn reach_next(
        &self,
        run: &mut Run<'_>,
        end: Duration,
        observer: &mut impl Observer,
    ) -> io::Result<bool> {
        let before = self.digest(run);
        while let Some(instant) = run.next_instant().filter(|instant| *instant <= end) {
            run.advance(instant, observer)?;
            if self.digest(run) != before {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// When the next things happen, up to `end`. There are at most `most`.
    pub fn upcoming(
        &self,
        run: &Run<'_>,
        end: Duration,
        most: usize,
        observer: &mut impl Observer,
    ) -> io::Result<Vec<Duration>> {
        let mut run = run.clone();
        let mut times = Vec::new();
        while times.len() < most && self.reach_next(&mut run, end, observer)? {
            times.push(run.now());
        }
        Ok(times)
    }

    /// A number that changes when something happens.
    fn digest(&self, run: &Run<'_>) -> u64 {
        let mut hasher = FixedState::default().build_hasher();
        run.lines_left().hash(&mut hasher);
        self.0
            .iter()
            .for_each(|&(word, bits)| (run.engine().memory_word(word) & bits).hash(&mut hasher));
        hasher.finish()
    }
}

/// The moments round things that happen at these times: just before each, just after it, and midway
/// to the next, or else to `end`. `now` counts as something that has happened.
pub fn around(now: Duration, times: &[Duration], end: Option<Duration>) -> Vec<Duration> {
    let mut nexts = times.iter().copied().chain(end);
    let mut moments = Vec::new();
    for time in std::iter::once(now).chain(times.iter().copied()) {
        let first = just_after(time);
        moments.push(first);
        let last = nexts.next().map(|next| ceil_ms(next).saturating_sub(SHORTEST));
        if let Some(last) = last.filter(|last| *last > first) {
            moments.extend([ceil_ms(first + (last - first) / 2), last]);
        }
    }
    moments.dedup();
    moments
}

/// The first instant after this one that a script can name.
pub fn just_after(instant: Duration) -> Duration {
    ceil_ms(instant + Duration::from_nanos(1))
}
