//! What happens in a run, and the moments at which to upset it.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash, Hasher};
use std::io;
use std::time::Duration;

use foldhash::quality::FixedState;

use super::upset;
use crate::config::syntax::duration::SHORTEST;
use crate::engine::{Program, Signal, TraceSort, Word};
use crate::simulate::{Observer, Run, ceil_ms};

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
