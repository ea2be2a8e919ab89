//! Timers through a restart and a reload. A timer stays itself when only its duration is edited.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use crate::engine::Engine;
use crate::engine::memory::image::Permit;
use crate::engine::program::Program;
use crate::engine::program::condition::{Condition, Timer};
use crate::engine::program::ids::TimerId;
use crate::engine::program::signal::{Signal, TimerBit};

/// A timer that was true. This is part of the state file.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct KeptTimer {
    subject: String,
    key: String,
}

fn identity(timer: &Timer) -> (&str, &str) {
    (&timer.subject, &timer.key)
}

impl Engine {
    pub(super) fn keep_timers(&self) -> Vec<KeptTimer> {
        let is_kept =
            |id: TimerId| self.image.values().bit(self.program.places.of_timer(id, TimerBit::Kept));
        let kept = self.program.numbered_timers().filter(|(id, _)| is_kept(*id));
        kept.map(|(_, it)| KeptTimer { subject: it.subject.clone(), key: it.key.clone() }).collect()
    }

    pub(super) fn restore_timers(&mut self, kept: &[KeptTimer]) {
        let present: HashSet<_> = self.program.timers.iter().map(identity).collect();
        let kept: HashSet<_> =
            kept.iter().map(|it| (it.subject.as_str(), it.key.as_str())).collect();
        // One that has gone may have been given another duration.
        let edited: HashSet<&str> =
            kept.difference(&present).map(|(subject, _)| *subject).collect();
        for (id, timer) in self.program.numbered_timers() {
            if kept.contains(&identity(timer)) || edited.contains(timer.subject.as_str()) {
                self.timers.restore(id, timer.delay, self.now);
                let influence = self.influence.timer(id);
                self.timers.publish(
                    id,
                    influence,
                    Permit::Inhibited,
                    &self.program,
                    &mut self.image,
                );
            }
        }
    }

    /// Call once the links have been taken over.
    pub(super) fn take_timers(&mut self, old: &Self) {
        let predecessors = predecessors(&self.program, &old.program);
        for (index, was) in predecessors.into_iter().enumerate() {
            self.timers.take_over(TimerId::new(index), &old.timers, was);
            self.tell_timer_of_links(TimerId::new(index));
        }
    }
}

/// For each timer of `new`, the timer of `old` that it goes on from, if any. That is the one with
/// the same text, or else the one that had its place in the file and differs only in duration.
fn predecessors(new: &Program, old: &Program) -> Vec<Option<TimerId>> {
    let by_text: HashMap<_, _> = old.numbered_timers().map(|(id, it)| (identity(it), id)).collect();
    let mut predecessors: Vec<_> =
        new.timers.iter().map(|timer| by_text.get(&identity(timer)).copied()).collect();
    if !predecessors.contains(&None) {
        return predecessors;
    }
    let old_places = places(old);
    for (place, timers) in places(new) {
        let Some(before) = old_places.get(&place) else { continue };
        let unchanged: HashSet<TimerId> = timers
            .iter()
            .filter_map(|id| by_text.get(&identity(&new.timers[id.index()])))
            .copied()
            .collect();
        let mut gone = before.iter().filter(|was| !unchanged.contains(was));
        for id in timers {
            if predecessors[id.index()].is_none() {
                predecessors[id.index()] = gone.next().or(before.first()).copied();
            }
        }
    }
    predecessors
}

/// Where a timer stands in a file, and what it watches.
#[derive(PartialEq, Eq, Hash)]
struct Place<'a> {
    /// A drum, or nothing for a rung.
    drum: &'a str,
    /// The key, flag, counter or rung.
    part: String,
    subject: &'a str,
}

/// The timers at each place, in the order of the file.
fn places(program: &Program) -> HashMap<Place<'_>, Vec<TimerId>> {
    let mut parts: Vec<(&str, &str, &Condition)> = Vec::new();
    parts.extend(program.rungs.iter().map(|rung| ("", rung.name.as_str(), &rung.when)));
    for chart in &program.charts {
        let flags =
            chart.flags.iter().flat_map(|flag| flag.conditions().map(|it| (&*flag.name, it)));
        let counters =
            chart.counters.iter().flat_map(|own| own.conditions().map(|it| (&*own.name, it)));
        let of_steps = chart.events().chain(chart.logic()).map(|condition| ("", condition));
        let controls = chart.controls.keyed().map(|(key, it)| -> (&str, _) { (key, it) });
        let own = controls.chain(flags).chain(counters).chain(of_steps);
        parts.extend(own.map(|(part, condition)| (chart.key.as_str(), part, condition)));
    }
    let mut places: HashMap<Place<'_>, Vec<TimerId>> = HashMap::new();
    for (drum, part, condition) in parts {
        for signal in condition.expression.signals() {
            if let Signal::Timer(id) = signal {
                let subject = &program.timers[id.index()].subject;
                places
                    .entry(Place { drum, part: part.to_lowercase(), subject })
                    .or_default()
                    .push(id);
            }
        }
    }
    places
}
