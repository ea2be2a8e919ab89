//! The states from which a run is known to break nothing more.

use std::hash::{BuildHasher, Hash, Hasher};
use std::time::Duration;

use foldhash::HashMap;
use foldhash::quality::FixedState;
use parking_lot::Mutex;

use crate::simulate::Run;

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
        // The work moves on through the script, so the newest are the most use.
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
