//! Which signals depend on which, through a program's rungs, flags and counters.

use std::collections::{HashMap, HashSet};

use super::Program;
use super::signal::Signal;

/// For each signal, those that are one rung away in one direction.
pub struct Flow(HashMap<Signal, Vec<Signal>>);

impl Flow {
    /// The signals that are one rung away from `signal`.
    pub fn next(&self, signal: Signal) -> &[Signal] {
        self.0.get(&signal).map_or(&[], Vec::as_slice)
    }

    /// `start`, and every signal that it leads to.
    pub fn reach(&self, start: impl Iterator<Item = Signal>) -> HashSet<Signal> {
        let mut reached = HashSet::new();
        let mut open = start.collect::<Vec<_>>();
        while let Some(signal) = open.pop() {
            if reached.insert(signal) {
                open.extend(self.next(signal));
            }
        }
        reached
    }
}

impl Program {
    /// From what rungs read to what they drive.
    pub fn downstream(&self) -> Flow {
        self.flow(|read, driven| (read, driven))
    }

    /// From what rungs drive to what they read.
    pub fn upstream(&self) -> Flow {
        self.flow(|read, driven| (driven, read))
    }

    /// The same, but through no latch or counter.
    pub fn upstream_of_coils(&self) -> Flow {
        Flow(
            self.coils().map(|(bit, when)| (Signal::Bit(bit), when.expression.signals())).collect(),
        )
    }

    fn flow(&self, direct: impl Fn(Signal, Signal) -> (Signal, Signal)) -> Flow {
        let mut next: HashMap<Signal, Vec<Signal>> = HashMap::new();
        let rungs = self.rungs.iter().map(|rung| (Signal::Bit(rung.out), &rung.when));
        let flags = self.charts.iter().flat_map(|chart| &chart.flags);
        let flags = flags.flat_map(|flag| flag.conditions().map(|it| (Signal::Bit(flag.bit), it)));
        let counters = self.charts.iter().flat_map(|chart| &chart.counters);
        let counters = counters.flat_map(|counter| {
            counter.conditions().map(|it| (Signal::Value(counter.source()), it))
        });
        for (driven, condition) in rungs.chain(flags).chain(counters) {
            for read in condition.expression.signals() {
                let (from, to) = direct(read, driven);
                next.entry(from).or_default().push(to);
            }
        }
        Flow(next)
    }
}
