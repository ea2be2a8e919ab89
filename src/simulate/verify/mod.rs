//! Trying every upset at every moment of a script, against its `always` lines.
//!
//! There is no model here: each run is the simulator's, copied at a moment and then given more
//! lines. So a finding is a script, and replays.

mod explorer;
pub mod story;
mod trial;
mod upset;

use std::collections::{BTreeMap, HashSet};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;
use std::{io, thread};

use self::explorer::{Explorer, Memo, Shared};
pub use self::trial::{Finding, MOST_UPSETS};
use self::trial::{Happenings, Trial, around};
pub use self::upset::Kind;
use self::upset::Upset;
use super::{Run, Simulation};
use crate::config::Script;
use crate::engine::Program;

/// The most things that may happen in a script's own run.
pub const MOST_HAPPENINGS: usize = 300_000;

/// What to try.
#[derive(Clone, Copy)]
pub struct Verification<'a> {
    /// What runs.
    pub program: &'a Program,
    /// The time between ticks.
    pub tick: Duration,
    /// The plant, and the rules.
    pub script: &'a Script,
    /// The script's last instant.
    pub until: Duration,
    /// The kinds of upset.
    pub kinds: &'a [Kind],
    /// The most upsets in a run, up to [`MOST_UPSETS`].
    pub depth: usize,
    /// How many threads share the work.
    pub threads: usize,
    /// Whether to leave out what has been seen. That changes no finding, as a test shows.
    pub takes_shortcuts: bool,
}

/// How far the work has come, for another thread to see.
#[derive(Debug, Default)]
pub struct Progress {
    /// How many upsets the runs now have. The counts begin again for each number.
    pub depth: AtomicUsize,
    /// The pieces of work that have been handed out.
    pub begun: AtomicUsize,
    /// How many there are.
    pub total: AtomicUsize,
    /// Set this to end the work early.
    pub is_cancelled: AtomicBool,
}

/// What came of it.
#[derive(Debug, PartialEq)]
pub struct Verdict {
    /// One for each rule and kind of upset.
    pub findings: Vec<Finding>,
    /// The rules that break with no upset, in the time that runs go on after the script.
    pub unaided: Vec<Finding>,
    /// How many runs had an upset.
    pub runs: u64,
    /// At how many moments.
    pub moments: usize,
    /// The kinds of upset that the program can have, of those that were asked for.
    pub kinds: Vec<Kind>,
    /// The line of a `when` that answered for ever, and so cut some run short.
    pub endless_line: Option<usize>,
    /// Whether all was tried.
    pub is_complete: bool,
}

/// More happens in the script than [`MOST_HAPPENINGS`].
#[derive(Debug)]
pub struct TooLong;

/// What the run with no upset shows.
#[derive(Default)]
struct Baseline {
    /// Its moments, but for those at which it repeats itself.
    moments: Vec<Duration>,
    unaided: Vec<Finding>,
}

impl Verification<'_> {
    /// The simulation of the script as it stands.
    pub fn simulation(&self) -> Simulation<'_> {
        Simulation::new(self.program, self.tick, self.script, self.until)
    }

    /// Does the work.
    pub fn run(&self, progress: &Progress) -> Result<Verdict, TooLong> {
        let simulation = self.simulation();
        let mut shared = Shared {
            happenings: Happenings::of(&simulation.program),
            upsets: Upset::all(&simulation.program, self.kinds),
            memo: self.takes_shortcuts.then(Memo::new),
            undisturbed: HashSet::new(),
            known: Tally::default(),
            simulation: &simulation,
        };
        // The only error is that the work was cancelled, which the verdict says.
        let Baseline { moments, unaided } =
            self.baseline(&mut shared, progress).unwrap_or(Ok(Baseline::default()))?;
        for depth in 1..=self.depth {
            progress.begun.store(0, Ordering::Relaxed);
            progress.total.store(moments.len() * shared.upsets.len(), Ordering::Relaxed);
            progress.depth.store(depth, Ordering::Relaxed);
            let tallies =
                in_threads(self.threads, || self.explore(&shared, &moments, depth, progress));
            tallies.into_iter().for_each(|tally| shared.known.merge(tally));
            shared.known.discount(&unaided);
        }

        let mut kinds: Vec<Kind> = shared.upsets.iter().map(|upset| upset.kind).collect();
        kinds.dedup();
        Ok(Verdict {
            findings: shared.known.findings(),
            unaided,
            runs: shared.known.runs,
            moments: moments.len(),
            kinds,
            endless_line: shared.known.endless_line,
            is_complete: !progress.is_cancelled.load(Ordering::Relaxed),
        })
    }

    /// Runs the script with no upset.
    fn baseline(
        &self,
        shared: &mut Shared<'_>,
        progress: &Progress,
    ) -> io::Result<Result<Baseline, TooLong>> {
        let mut trial = Trial::new(
            Run::new(shared.simulation),
            &self.script.invariants,
            &progress.is_cancelled,
        );
        trial.advance(Duration::ZERO)?;
        let mut referee = trial.referee.clone();
        let times = shared.happenings.upcoming(
            &trial.run,
            self.until,
            MOST_HAPPENINGS + 1,
            &mut referee,
        )?;
        if times.len() > MOST_HAPPENINGS {
            return Ok(Err(TooLong));
        }

        let mut states = HashSet::new();
        let mut moments = Vec::new();
        for moment in around(trial.run.now(), &times, Some(self.until)) {
            trial.advance(moment)?;
            shared.undisturbed.insert(explorer::key(&trial.run, moment));
            if states.insert(explorer::key(&trial.run, ())) || !self.takes_shortcuts {
                moments.push(moment);
            }
        }
        // A run with upsets is longer than the script's own. A rule that would break in that extra
        // time anyway must not be blamed on an upset.
        let longer = shared.long_wait(&trial.run) * 2 * self.depth as u32;
        trial.advance(shared.end(&trial.run) + longer)?;
        Ok(Ok(Baseline { moments, unaided: trial.referee.findings }))
    }

    /// One thread's share of the runs with `depth` upsets.
    fn explore(
        &self,
        shared: &Shared<'_>,
        moments: &[Duration],
        depth: usize,
        progress: &Progress,
    ) -> Tally {
        // Each thread has a program of its own, or the cores would fight over its reference counts.
        let simulation = self.simulation();
        let mut from =
            Trial::new(Run::new(&simulation), &self.script.invariants, &progress.is_cancelled);
        let mut explorer = Explorer::new(shared);
        let mut outcome = Ok(());
        while outcome.is_ok() && !shared.upsets.is_empty() {
            let task = progress.begun.fetch_add(1, Ordering::Relaxed);
            let Some(&moment) = moments.get(task / shared.upsets.len()) else { break };
            let upset = shared.upsets[task % shared.upsets.len()];
            explorer.tally.task = task;
            outcome = from.advance(moment).and_then(|()| {
                if depth == 1 {
                    explorer.try_one(&from, upset)
                } else {
                    explorer.try_pairs(&from, upset)
                }
            });
        }
        explorer.tally
    }
}

/// What `work` gives on each of `count` threads, or on as many as the system allows.
fn in_threads<T: Send>(count: usize, work: impl Fn() -> T + Sync) -> Vec<T> {
    thread::scope(|scope| {
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, &work).ok();
        let others: Vec<_> = (1..count).map_while(spawn).collect();
        let own = work();
        let join = |other: thread::ScopedJoinHandle<'_, T>| {
            other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        };
        others.into_iter().map(join).chain([own]).collect()
    })
}

/// The number of a piece of work. These go in order of their moments.
pub type TaskNumber = usize;

/// The outcome of some work. Put together in any order, the parts give the same whole.
#[derive(Debug, Default)]
pub struct Tally {
    /// How many runs have ended.
    pub runs: u64,
    /// The first line of a `when` that answered for ever in one of them.
    pub endless_line: Option<usize>,
    /// The work that is under way, which settles a tie between findings.
    pub task: TaskNumber,
    /// By rule and kind. A finding with two upsets is here under each.
    best: BTreeMap<(usize, Kind), (Finding, TaskNumber)>,
}

fn rank((finding, task): &(Finding, TaskNumber)) -> (usize, Duration, TaskNumber) {
    (finding.upsets.len(), finding.at, *task)
}

impl Tally {
    /// Takes what a trial has found since this was last called, and says whether that is anything.
    pub fn collect(&mut self, trial: &mut Trial<'_>) -> bool {
        let has_found = !trial.referee.findings.is_empty();
        for finding in trial.referee.findings.drain(..) {
            for &(kind, _) in &finding.upsets {
                self.offer((finding.rule, kind), (finding.clone(), self.task));
            }
        }
        has_found
    }

    pub fn count_run(&mut self, trial: &Trial<'_>) {
        self.runs += 1;
        self.note_endless(trial.run.endless_line());
    }

    pub fn merge(&mut self, other: Self) {
        self.runs += other.runs;
        self.note_endless(other.endless_line);
        other.best.into_iter().for_each(|(key, found)| self.offer(key, found));
    }

    /// Whether a rule is known to break with this kind of upset.
    pub fn explains(&self, rule: usize, kind: Kind) -> bool {
        self.best.contains_key(&(rule, kind))
    }

    /// Drops the findings that come no sooner than their rule breaks with no upset.
    pub fn discount(&mut self, unaided: &[Finding]) {
        let is_unaided =
            |found: &Finding| unaided.iter().any(|it| it.rule == found.rule && it.at <= found.at);
        self.best.retain(|_, (found, _)| !is_unaided(found));
    }

    /// Each finding once, by rule and then by kind.
    pub fn findings(&self) -> Vec<Finding> {
        let mut findings: Vec<Finding> = Vec::new();
        for (finding, _) in self.best.values() {
            if !findings.contains(finding) {
                findings.push(finding.clone());
            }
        }
        findings
    }

    fn offer(&mut self, key: (usize, Kind), found: (Finding, TaskNumber)) {
        if self.best.get(&key).is_none_or(|best| rank(&found) < rank(best)) {
            self.best.insert(key, found);
        }
    }

    fn note_endless(&mut self, line: Option<usize>) {
        self.endless_line = self.endless_line.into_iter().chain(line).min();
    }
}
