//! Which signals depend on which, through a program's rungs, flags and counters.

use std::collections::{HashMap, HashSet};

use super::Program;
use super::condition::{DrumState, Signal};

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

/// The level of each signal in a plant that stands.
pub struct Stopped {
    /// What is the same whatever the inputs, the latches and the drums' steps are.
    levels: HashMap<Signal, bool>,
    /// The drums' outputs, and the bits that rungs make from their outputs and states alone.
    of_drums: HashSet<Signal>,
}

impl Stopped {
    /// Solves the rungs of `program`.
    pub fn solve(program: &Program) -> Self {
        let coils: HashMap<Signal, _> =
            program.coils().map(|(bit, when)| (Signal::Bit(bit), &when.expression)).collect();
        let rungs: HashSet<Signal> = program.rungs.iter().map(|it| Signal::Bit(it.out)).collect();
        let mut levels = HashMap::new();
        let mut of_drums = HashSet::new();
        for (id, chart) in program.drums() {
            levels.insert(Signal::State(id, DrumState::Running), false);
            levels.insert(Signal::State(id, DrumState::Parked), true);
            for (bit, output) in chart.driven_bits() {
                let signal =
                    Signal::Bit(program.double_coil(bit).map_or(bit, |double_coil| double_coil.to));
                of_drums.insert(signal);
                match output {
                    Some(index) => levels.insert(signal, chart.safe.is_on(index)),
                    None => levels.remove(&signal),
                };
            }
        }

        let downstream = program.downstream();
        spread(&downstream, coils.keys(), |signal| {
            let level =
                coils.get(&signal).and_then(|it| it.known(&|read| levels.get(&read).copied()));
            level.is_some_and(|level| levels.insert(signal, level).is_none())
        });
        spread(&downstream, rungs.iter(), |signal| {
            let reads = if rungs.contains(&signal) { coils[&signal].signals() } else { Vec::new() };
            let is_of_drums =
                |it: &Signal| matches!(it, Signal::State(..)) || of_drums.contains(it);
            !reads.is_empty() && reads.iter().all(is_of_drums) && of_drums.insert(signal)
        });
        Self { levels, of_drums }
    }

    /// A signal's level after Stop, unless that depends on more.
    pub fn after_stop(&self, signal: Signal) -> Option<bool> {
        self.levels.get(&signal).copied()
    }

    /// What a device is sent for a signal when the service stops.
    pub fn at_exit(&self, signal: Signal) -> bool {
        self.of_drums.contains(&signal) && self.after_stop(signal) == Some(true)
    }
}

/// Offers each rung's bit to `settle`, and again after `settle` has settled one that it reads.
fn spread<'a>(
    downstream: &Flow,
    rungs: impl Iterator<Item = &'a Signal>,
    mut settle: impl FnMut(Signal) -> bool,
) {
    let mut open: Vec<Signal> = rungs.copied().collect();
    while let Some(signal) = open.pop() {
        if settle(signal) {
            open.extend(downstream.next(signal));
        }
    }
}
