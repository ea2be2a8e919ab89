//! One thread's work: an upset at a moment, with each "later" and each second upset.

use std::collections::HashSet;
use std::hash::{BuildHasher, Hash, Hasher};
use std::io;
use std::time::Duration;

use foldhash::HashMap;
use foldhash::quality::FixedState;
use parking_lot::Mutex;

use super::Tally;
use super::trial::{Happenings, Trial, around, just_after};
use super::upset::Upset;
use crate::simulate::{Run, Simulation, ceil_ms};

/// How many of the next things to happen are each tried as "later", or for a second upset.
const NEXT_THINGS: usize = 3;

/// For how many instants after its upsets a run is looked up at each. After that it is only at each
/// timed line, as one that has not rejoined another by then seldom does in between.
const CLOSE_INSTANTS: usize = 48;

/// What the threads share.
pub struct Shared<'a> {
    pub happenings: Happenings,
    pub upsets: Vec<Upset>,
    /// With none, no run is cut short or left out.
    pub memo: Option<Memo>,
    /// The key of the run with no upset, at each moment and with its time.
    pub undisturbed: HashSet<u64>,
    /// What runs with fewer upsets have found.
    pub known: Tally,
    pub simulation: &'a Simulation<'a>,
}

impl Shared<'_> {
    /// Long enough for every timer to run out. No timer bounds a `while`, so one gets the script's time.
    pub fn long_wait(&self, run: &Run<'_>) -> Duration {
        let has_movers = !self.simulation.script.movers.is_empty();
        let least = if has_movers { self.simulation.until } else { Duration::ZERO };
        // The tick is for a rule that breaks in the scan after the last timer.
        ceil_ms(run.engine().longest_wait().max(least) + 2 * self.simulation.tick)
    }

    /// When a run ends that has no more upsets to come. An upset can delay the rest of the script by
    /// a long wait, or have the drum begin it all again, so there is time for either.
    pub fn end(&self, run: &Run<'_>) -> Duration {
        let (until, wait) = (self.simulation.until, self.long_wait(run));
        (until + until.max(wait)).max(run.now() + wait)
    }
}

type Then<'t, E> = fn(&mut E, Trial<'t>) -> io::Result<()>;

pub struct Explorer<'a> {
    shared: &'a Shared<'a>,
    pub tally: Tally,
    /// The keys of the run that is being finished, with their times.
    keys: Vec<(u64, Duration)>,
    /// The states at which this first upset has had its seconds.
    seconded: HashSet<u64>,
}

impl<'a> Explorer<'a> {
    pub fn new(shared: &'a Shared<'a>) -> Self {
        Self { shared, tally: Tally::default(), keys: Vec::new(), seconded: HashSet::new() }
    }

    /// Tries one upset from here.
    pub fn try_one(&mut self, from: &Trial<'_>, upset: Upset) -> io::Result<()> {
        match self.begin(from, upset)? {
            Some(trial) => self.each_later(trial, Self::finish),
            None => Ok(()),
        }
    }

    /// Tries it with every second one: while it lasts, and soon after each way of ending it.
    pub fn try_pairs(&mut self, from: &Trial<'_>, upset: Upset) -> io::Result<()> {
        let Some(trial) = self.begin(from, upset)? else { return Ok(()) };
        self.seconded.clear();
        if trial.is_upset() {
            let end = trial.run.now() + self.shared.long_wait(&trial.run);
            self.try_seconds(trial.clone(), end, usize::MAX)?;
        }
        self.each_later(trial, |explorer, trial| {
            let end = explorer.shared.end(&trial.run);
            explorer.try_seconds(trial, end, NEXT_THINGS)
        })
    }

    /// A copy of `from` with the upset begun, unless that could show nothing new.
    fn begin<'t>(&mut self, from: &Trial<'t>, upset: Upset) -> io::Result<Option<Trial<'t>>> {
        let is_open = |rule: &usize| !self.shared.known.explains(*rule, upset.kind);
        if upset.stands(&from.run) || !from.referee.open.iter().any(is_open) {
            return Ok(None);
        }
        let mut trial = from.clone();
        trial.referee.open.retain(is_open);
        let outcome = trial.begin(upset);
        self.tally.collect(&mut trial);
        outcome.map(|()| Some(trial))
    }

    fn try_seconds(&mut self, mut trial: Trial<'_>, end: Duration, most: usize) -> io::Result<()> {
        let shared = self.shared;
        let times =
            shared.happenings.upcoming(&trial.run, end, most, &mut trial.referee.clone())?;
        let moments = around(trial.run.now(), &times, (times.len() < most).then_some(end));
        for moment in std::iter::once(trial.run.now()).chain(moments) {
            trial.advance(moment)?;
            self.tally.collect(&mut trial);
            // If the first upset has changed nothing, the second has been tried alone already.
            let has_left_mark =
                trial.is_upset() || !shared.undisturbed.contains(&key(&trial.run, moment));
            let is_new = self.seconded.insert(key(&trial.run, (moment, trial.is_upset())));
            if (has_left_mark && is_new) || shared.memo.is_none() {
                shared.upsets.iter().try_for_each(|&second| self.try_one(&trial, second))?;
            }
        }
        Ok(())
    }

    /// Ends the upsets at once, just after each of the next things to happen, and after a long
    /// wait. Each of these runs goes on to `then`.
    fn each_later<'t>(&mut self, mut trial: Trial<'t>, then: Then<'t, Self>) -> io::Result<()> {
        if !trial.is_upset() {
            return then(self, trial);
        }
        let shared = self.shared;
        let long = trial.run.now() + shared.long_wait(&trial.run);
        let mut things_left = NEXT_THINGS;
        loop {
            let mut recovered = trial.clone();
            recovered.recover()?;
            self.tally.collect(&mut recovered);
            then(self, recovered)?;

            let is_short = trial.run.now() < long;
            let end = if is_short { long } else { shared.simulation.until };
            if trial.referee.open.is_empty() || trial.run.endless_line().is_some() {
                return Ok(());
            } else if things_left > 0
                && shared.happenings.reach_next(&mut trial.run, end, &mut trial.referee)?
            {
                things_left -= 1;
                trial.advance(just_after(trial.run.now()))?;
            } else if is_short {
                trial.advance(long)?;
            } else {
                self.tally.collect(&mut trial);
                return Ok(());
            }
            self.tally.collect(&mut trial);
        }
    }

    /// Runs to the end, or until it is in a state from which nothing more is known to break.
    fn finish(&mut self, mut trial: Trial<'_>) -> io::Result<()> {
        let end = self.shared.end(&trial.run);
        let mut clean_until = Duration::MAX;
        let mut lines_left = trial.run.lines_left();
        self.keys.clear();
        for count in 0.. {
            let is_at_line =
                std::mem::replace(&mut lines_left, trial.run.lines_left()) != lines_left;
            if trial.referee.open.is_empty() {
                break;
            } else if (count < CLOSE_INSTANTS || is_at_line)
                && let Some(until) = self.rejoin(&trial, end)
            {
                clean_until = until;
                break;
            }
            let Some(instant) = trial.run.next_instant() else { break };
            if instant > end {
                clean_until = instant - Duration::from_nanos(1);
                break;
            }
            trial.advance(instant)?;
            if self.tally.collect(&mut trial) {
                self.keys.clear();
            }
        }

        self.tally.count_run(&trial);
        if let (Some(memo), None) = (&self.shared.memo, trial.run.endless_line()) {
            self.keys.iter().for_each(|&(key, at)| memo.note(key, clean_until - at));
        }
        Ok(())
    }

    /// The instant up to which a run is known to break nothing more, if that is not before `end`.
    fn rejoin(&mut self, trial: &Trial<'_>, end: Duration) -> Option<Duration> {
        let memo = self.shared.memo.as_ref()?;
        let (key, now) = (key(&trial.run, &trial.referee.open), trial.run.now());
        let goes_round = self.keys.iter().take(CLOSE_INSTANTS).any(|(own, _)| *own == key);
        let clean_for = if goes_round { Some(Duration::MAX) } else { memo.clean_for(key) };
        let clean_until =
            clean_for.map(|time| now.saturating_add(time)).filter(|until| *until >= end);
        if clean_until.is_none() {
            self.keys.push((key, now));
        }
        clean_until
    }
}

const SHARDS: usize = 256;
/// With this many in each, all the shards take about 26 MB.
const MOST_IN_SHARD: usize = 3584;

/// The same number for two runs that will do the same from now on, and that have the same `rest`.
pub fn key(run: &Run<'_>, rest: impl Hash) -> u64 {
    let mut hasher = FixedState::default().build_hasher();
    run.fingerprint(&mut hasher);
    rest.hash(&mut hasher);
    hasher.finish()
}

/// Each has a cache line to itself, so that two cores do not fight over their locks.
#[derive(Default)]
#[repr(align(128))]
struct Shard(Mutex<HashMap<u64, Duration>>);

/// For each state's key, how long a run from it has been seen to break nothing. Every thread shares
/// it. It only ever saves work, so what is found does not depend on what it holds.
pub struct Memo(Vec<Shard>);

impl Memo {
    pub fn new() -> Self {
        Self((0..SHARDS).map(|_| Shard::default()).collect())
    }

    pub fn clean_for(&self, key: u64) -> Option<Duration> {
        self.shard(key).lock().get(&key).copied()
    }

    pub fn note(&self, key: u64, clean_for: Duration) {
        let mut shard = self.shard(key).lock();
        // Later moments lead to later states, so the oldest entries are the ones to drop.
        if shard.len() == MOST_IN_SHARD {
            shard.clear();
        }
        let known = shard.entry(key).or_default();
        *known = clean_for.max(*known);
    }

    fn shard(&self, key: u64) -> &Mutex<HashMap<u64, Duration>> {
        &self.0[key as usize % SHARDS].0
    }
}
