//! Which signals depend on which, through a program's rungs, flags and counters, and so what each
//! of them is while every drum is stopped. Every question of that sort is asked of this one graph,
//! when a file is loaded. A scan only uses the answers.

use std::collections::{HashMap, HashSet};

use petgraph::Direction::Incoming;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{
    Dfs, EdgeFiltered, IntoNeighbors, NodeFiltered, Reversed, Visitable, Walker,
};

use super::Program;
use super::condition::{Condition, DrumState, Signal};

/// How a signal follows one that its condition reads.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Follows {
    /// As a rung or a plain flag does.
    AtOnce,
    /// As a latch, a `rises` flag or a counter does.
    WithMemory,
}

/// It has an edge from each signal that a rung, a flag or a counter reads to the one that it drives.
pub struct DependencyGraph {
    graph: DiGraph<Signal, Follows>,
    nodes: HashMap<Signal, NodeIndex>,
}

impl DependencyGraph {
    /// The graph of `program`.
    pub fn of(program: &Program) -> Self {
        let mut graph = DiGraph::new();
        let mut nodes = HashMap::new();
        let mut add = |condition: &Condition, driven: Signal, follows: Follows| {
            for read in condition.expression.signals() {
                let [from, to] =
                    [read, driven].map(|it| *nodes.entry(it).or_insert_with(|| graph.add_node(it)));
                graph.add_edge(from, to, follows);
            }
        };
        program.coils().for_each(|(bit, when)| add(when, Signal::Bit(bit), Follows::AtOnce));
        for chart in &program.charts {
            for flag in chart.flags.iter().filter(|flag| !flag.is_plain()) {
                flag.conditions()
                    .for_each(|it| add(it, Signal::Bit(flag.bit), Follows::WithMemory));
            }
            for counter in &chart.counters {
                let count = Signal::Value(counter.source());
                counter.conditions().for_each(|it| add(it, count, Follows::WithMemory));
            }
        }
        Self { graph, nodes }
    }

    /// `start`, and all that depends on it.
    pub fn downstream(&self, start: impl IntoIterator<Item = Signal>) -> Vec<Signal> {
        self.reach(&self.graph, start)
    }

    /// `start`, and all that it depends on.
    pub fn upstream(&self, start: impl IntoIterator<Item = Signal>) -> Vec<Signal> {
        self.reach(Reversed(&self.graph), start)
    }

    /// The same, but through no latch, `rises` flag or counter.
    pub fn upstream_of_coils(&self, start: impl IntoIterator<Item = Signal>) -> Vec<Signal> {
        let coils = EdgeFiltered::from_fn(&self.graph, |edge| *edge.weight() == Follows::AtOnce);
        self.reach(Reversed(&coils), start)
    }

    /// Each signal once.
    fn reach(
        &self,
        graph: impl IntoNeighbors<NodeId = NodeIndex> + Visitable,
        start: impl IntoIterator<Item = Signal>,
    ) -> Vec<Signal> {
        let mut walk = Dfs::empty(graph);
        let mut unconnected = HashSet::new();
        for signal in start {
            match self.nodes.get(&signal) {
                Some(node) => walk.stack.push(*node),
                None => unconnected.extend([signal]),
            }
        }
        walk.iter(graph).map(|node| self.graph[node]).chain(unconnected).collect()
    }

    /// Whether a signal is worked out from others.
    pub fn is_derived(&self, signal: Signal) -> bool {
        self.nodes
            .get(&signal)
            .is_some_and(|node| self.graph.neighbors_directed(*node, Incoming).next().is_some())
    }

    /// The signals that are worked out straight from one.
    fn readers(&self, signal: Signal) -> impl Iterator<Item = Signal> {
        let readers =
            self.nodes.get(&signal).into_iter().flat_map(|node| self.graph.neighbors(*node));
        readers.map(|node| self.graph[node])
    }

    /// Each set of signals, of those that are `among` some, that depend on each other or on themselves.
    pub fn circles(&self, among: impl Fn(Signal) -> bool) -> Vec<Vec<Signal>> {
        let sets =
            kosaraju_scc(&NodeFiltered::from_fn(&self.graph, |node| among(self.graph[node])));
        let circles = sets
            .into_iter()
            .filter(|set| set.len() > 1 || self.graph.contains_edge(set[0], set[0]));
        circles.map(|set| set.into_iter().map(|node| self.graph[node]).collect()).collect()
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
    pub fn solve(program: &Program, graph: &DependencyGraph) -> Self {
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

        spread(graph, coils.keys(), |signal| {
            let level =
                coils.get(&signal).and_then(|it| it.known(&|read| levels.get(&read).copied()));
            level.is_some_and(|level| levels.insert(signal, level).is_none())
        });
        spread(graph, rungs.iter(), |signal| {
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
    graph: &DependencyGraph,
    rungs: impl Iterator<Item = &'a Signal>,
    mut settle: impl FnMut(Signal) -> bool,
) {
    let mut open: Vec<Signal> = rungs.copied().collect();
    while let Some(signal) = open.pop() {
        if settle(signal) {
            open.extend(graph.readers(signal));
        }
    }
}
