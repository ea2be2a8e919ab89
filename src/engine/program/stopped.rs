//! What rungs and flags give while every drum is stopped and shows its safe pattern.

use std::collections::{HashMap, HashSet};

use super::Program;
use super::flow::Flow;
use super::signal::{DrumState, Signal};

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
