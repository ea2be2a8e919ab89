//! The order in which a program's parts are solved, and which of them a change to each bit wakes.
//!
//! Rungs that read each other keep their file order, since ladder idioms rely on it. In a loop,
//! logic comes before drums, and file order breaks the tie between drums that read each other.

use std::collections::BTreeMap;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{Dfs, Reversed};

use super::chart::{Chart, Controls};
use super::condition::{Condition, Delay, DrumState, Signal, Span};
use super::formula::{Formula, Purpose};
use super::{DrumId, Program, TimerId};
use crate::engine::memory::store::{Bit, Word};

/// Every node, with the drums last.
fn nodes(program: &Program) -> Vec<Node> {
    let mut nodes: Vec<Node> = (0..program.rungs.len()).map(Node::Rung).collect();
    for (id, chart) in program.drums() {
        for (index, flag) in chart.flags.iter().enumerate() {
            nodes.push(if flag.reset.is_some() {
                Node::Latch(id, index)
            } else if flag.was_true.is_some() {
                Node::Pulse(id, index)
            } else {
                Node::Flag(id, index)
            });
        }
        nodes.extend((0..chart.counters.len()).map(|index| Node::Counter(id, index)));
    }
    nodes.extend((0..program.timers.len()).map(|index| Node::Timer(TimerId::new(index))));
    nodes.extend(program.drums().map(|(id, _)| Node::Drum(id)));
    nodes
}

/// A node's place in the order of solving.
pub type Rank = usize;

/// Which nodes read each bit, sorted by word.
#[derive(Debug)]
struct Readers(Vec<(Word, u16, u32)>);

impl Readers {
    fn of(&self, (word, bits): Span) -> impl Iterator<Item = usize> {
        let first = self.0.partition_point(|(read, ..)| *read < word);
        let of_word = self.0[first..].iter().take_while(move |(read, ..)| *read == word);
        of_word.filter(move |(_, read, _)| read & bits != 0).map(|(.., node)| *node as usize)
    }
}

/// A program's nodes, and the ways between them.
#[derive(Debug)]
pub struct SolveOrder {
    /// By rank.
    nodes: Vec<Node>,
    /// By rank.
    latches: Vec<bool>,
    /// The rank of each drum.
    drums: Vec<Rank>,
    /// The rank of each timer.
    timers: Vec<Rank>,
    /// Whether any rungs read each other.
    has_rung_loops: bool,
    readers: Readers,
    /// The bits of which it matters, after a restart, whether they were on before it.
    triggers: Vec<Span>,
}

impl SolveOrder {
    /// The order of `program`.
    pub fn of(program: &Program) -> Self {
        let nodes = nodes(program);
        let mut readers = Readers(Vec::new());
        for (index, &node) in (0..).zip(&nodes) {
            let spans = merged(reads(program, node));
            readers.0.extend(spans.into_iter().map(|(word, bits)| (word, bits, index)));
        }
        readers.0.sort_unstable();
        let mut edges: Vec<Edge> = Vec::new();
        for (writer, &node) in (0..).zip(&nodes) {
            let read_by = merged(writes(program, node)).into_iter().flat_map(|it| readers.of(it));
            edges.extend(read_by.map(|reader| (writer, reader as u32)));
        }
        edges.sort_unstable();
        edges.dedup();

        let order = sort(&nodes, &edges);
        let mut ranks = vec![0; nodes.len()];
        for (rank, &node) in order.iter().enumerate() {
            ranks[node] = rank;
        }
        for (.., node) in &mut readers.0 {
            *node = ranks[*node as usize] as u32;
        }
        let latches = latches(&nodes, &edges);
        let drums = ranks.split_off(ranks.len() - program.charts.len());
        let timers = ranks.split_off(ranks.len() - program.timers.len());
        Self {
            nodes: order.iter().map(|&node| nodes[node]).collect(),
            latches: order.iter().map(|&node| latches[node]).collect(),
            drums,
            timers,
            has_rung_loops: among_rungs(&nodes, &edges).any(|(writer, reader)| {
                writer != reader && latches[writer as usize] && latches[reader as usize]
            }),
            triggers: triggers(program, &nodes, &edges),
            readers,
        }
    }

    /// Every node, by rank.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The rank of a drum.
    pub fn rank(&self, drum: DrumId) -> Rank {
        self.drums[drum.index()]
    }

    pub fn rank_of_timer(&self, timer: TimerId) -> Rank {
        self.timers[timer.index()]
    }

    /// Whether there may be rungs that read each other, and so could keep each other unknown.
    pub fn has_rung_loops(&self) -> bool {
        self.has_rung_loops
    }

    /// Whether a node is a rung that reads its own bit, directly or through other rungs.
    pub fn is_latch(&self, rank: Rank) -> bool {
        self.latches[rank]
    }

    /// The nodes that read any of these bits.
    pub fn readers(&self, span: Span) -> impl Iterator<Item = Rank> {
        self.readers.of(span)
    }

    /// The bits of `word` that any node reads.
    pub fn bits_read(&self, word: Word) -> u16 {
        let read = |mask: &u16| self.readers((word, *mask)).next().is_some();
        (0..16).map(|bit| 1 << bit).filter(read).sum()
    }

    /// The bits of which it matters, after a restart, whether they were on before it.
    pub fn triggers(&self) -> &[Span] {
        &self.triggers
    }
}

fn merged(spans: Vec<Span>) -> BTreeMap<Word, u16> {
    let mut merged = BTreeMap::new();
    for (word, bits) in spans {
        *merged.entry(word).or_default() |= bits;
    }
    merged
}

fn spans(program: &Program, signals: impl IntoIterator<Item = Signal>) -> Vec<Span> {
    signals.into_iter().flat_map(|signal| program.places.spans(signal)).collect()
}

fn signals<'a>(conditions: impl IntoIterator<Item = &'a Condition>) -> Vec<Signal> {
    conditions.into_iter().flat_map(|condition| condition.expression.signals()).collect()
}

fn values(formula: &Formula) -> impl Iterator<Item = Signal> {
    formula.sources().into_iter().map(Signal::Value)
}

fn reads(program: &Program, node: Node) -> Vec<Span> {
    let signals = match node {
        Node::Rung(index) => signals([&program.rungs[index].when]),
        Node::Flag(drum, index) | Node::Latch(drum, index) | Node::Pulse(drum, index) => {
            signals(program.chart(drum).flags[index].conditions())
        }
        Node::Counter(drum, index) => {
            // A client may write the count while its reset is true.
            let counter = &program.chart(drum).counters[index];
            [signals(counter.conditions()), vec![Signal::Value(counter.source())]].concat()
        }
        Node::Timer(id) => {
            let timer = &program.timers[id.index()];
            let own = (timer.delay == Delay::Crossing).then_some(Signal::Timer(id));
            timer.input.signals().into_iter().chain(values(&timer.length)).chain(own).collect()
        }
        Node::Drum(id) => return drum_reads(program, program.chart(id)),
    };
    spans(program, signals)
}

fn drum_reads(program: &Program, chart: &Chart) -> Vec<Span> {
    let mut signals = signals(chart.conditions());
    signals.extend(chart.formulas().flat_map(values));
    signals.extend(chart.readings_used.iter().copied().map(Signal::Value));
    if chart.releases() {
        let points = chart.driven_bits().filter(|(bit, _)| program.in_memory(bit.word()));
        signals.extend(points.map(|(bit, _)| Signal::Bit(bit)));
    }
    // A write to a setting that is not in memory names its drum.
    let settings = chart.setting_words().filter(|word| program.in_memory(*word));
    spans(program, signals).into_iter().chain(settings.map(|word| (word, u16::MAX))).collect()
}

fn writes(program: &Program, node: Node) -> Vec<Span> {
    let signals: Vec<Signal> = match node {
        Node::Rung(_) | Node::Flag(..) | Node::Latch(..) | Node::Pulse(..) | Node::Counter(..) => {
            Vec::from_iter(node.signal(program))
        }
        Node::Timer(id) => vec![Signal::Timer(id)],
        Node::Drum(id) => {
            let chart = program.chart(id);
            let doubled = program.double_coils_of(chart).map(|double_coil| double_coil.to);
            let bits = chart.driven_bits().map(|(bit, _)| bit).chain(doubled);
            let bits =
                bits.chain((0..chart.recipes.all.len()).map(|index| chart.recipes.bit(index)));
            let given = chart
                .values_of(Purpose::Setpoint)
                .iter()
                .chain(chart.values_of(Purpose::Parameter))
                .chain(chart.values_of(Purpose::Variable));
            let states = DrumState::ALL.map(|it| Signal::State(id, it));
            bits.map(Signal::Bit)
                .chain(states)
                .chain(given.map(|it| Signal::Value(it.source)))
                .collect()
        }
    };
    spans(program, signals)
}

/// The conditions of a drum that act on an edge, or that tell an unknown input from one that is off.
fn edge_sensitive_conditions(chart: &Chart) -> impl Iterator<Item = &Condition> {
    let Controls { start, jog, reset, hold, fault: _, run, stop, acknowledge } = &chart.controls;
    let controls = [start, jog, reset, hold, run, stop, acknowledge].into_iter();
    controls.filter_map(Option::as_deref).chain(chart.logic()).chain(chart.flag_conditions())
}

fn triggers(program: &Program, nodes: &[Node], edges: &[Edge]) -> Vec<Span> {
    let mut found =
        spans(program, signals(program.charts.iter().flat_map(edge_sensitive_conditions)));
    let direct = merged(found.clone());
    let is_read = |(word, bits): &Span| direct.get(word).is_some_and(|read| read & bits != 0);
    let mut open: Vec<usize> =
        (0..nodes.len()).filter(|&node| writes(program, nodes[node]).iter().any(is_read)).collect();
    // A rung remembers if it reads a bit before the rung that drives it has been solved.
    let remembering = among_rungs(nodes, edges).filter(|(writer, reader)| writer >= reader);
    open.extend(remembering.map(|(_, reader)| reader as usize));

    let graph = graph_of(nodes.len(), edges.iter().copied());
    let mut walk = Dfs::empty(&graph);
    walk.stack.extend(open.into_iter().map(NodeIndex::new));
    while let Some(node) = walk.next(Reversed(&graph)) {
        found.extend(reads(program, nodes[node.index()]));
    }
    merged(found).into_iter().collect()
}

/// One part of a program that reads some bits and writes others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    /// The rung at this place in the file.
    Rung(usize),
    /// The flag at this place among a drum's, which is plain.
    Flag(DrumId, usize),
    /// The flag at this place among a drum's, which is a latch.
    Latch(DrumId, usize),
    /// The flag at this place among a drum's, which is on for one scan.
    Pulse(DrumId, usize),
    /// The counter at this place among a drum's.
    Counter(DrumId, usize),
    /// A `for` or a `within`.
    Timer(TimerId),
    Drum(DrumId),
}

impl Node {
    /// What it gives, if it is a rung, a flag or a counter.
    pub fn signal(self, program: &Program) -> Option<Signal> {
        match self {
            Self::Rung(index) => Some(Signal::Bit(program.rungs[index].out)),
            Self::Flag(drum, index) | Self::Latch(drum, index) | Self::Pulse(drum, index) => {
                Some(Signal::Bit(program.chart(drum).flags[index].bit))
            }
            Self::Counter(drum, index) => {
                Some(Signal::Value(program.chart(drum).counters[index].source()))
            }
            Self::Timer(_) | Self::Drum(_) => None,
        }
    }

    /// Its bit and its condition, if the one simply follows the other.
    pub fn coil(self, program: &Program) -> Option<(Bit, &Condition)> {
        match self {
            Self::Rung(index) => Some((program.rungs[index].out, &program.rungs[index].when)),
            Self::Flag(drum, index) => {
                let flag = &program.chart(drum).flags[index];
                Some((flag.bit, &flag.set))
            }
            _ => None,
        }
    }
}

/// A writer and one of its readers, by their places in the list of nodes.
pub type Edge = (u32, u32);

/// The places of `nodes`, which are in file order, in the order of solving.
pub fn sort(nodes: &[Node], edges: &[Edge]) -> Vec<usize> {
    let is_drum = |node: u32| matches!(nodes[node as usize], Node::Drum(_));
    // With a way back along each edge between rungs, they are never parted or reordered.
    let ways_back = among_rungs(nodes, edges).map(|(writer, reader)| (reader, writer));
    let tied: Vec<Edge> = edges.iter().copied().chain(ways_back).collect();
    let among_logic = tied.iter().copied().filter(|&(from, to)| !is_drum(from) && !is_drum(to));

    let overall = loops(nodes.len(), tied.iter().copied());
    let of_logic = loops(nodes.len(), among_logic);
    let of_drums = loops(nodes.len(), edges.iter().copied());
    let mut order: Vec<usize> = (0..nodes.len()).collect();
    order.sort_by_key(|&node| {
        let is_drum = is_drum(node as u32);
        (overall[node], is_drum, if is_drum { of_drums[node] } else { of_logic[node] })
    });
    order
}

/// For each node, whether it is a rung that reads its own bit, directly or through other rungs.
pub fn latches(nodes: &[Node], edges: &[Edge]) -> Vec<bool> {
    let loops = loops(nodes.len(), among_rungs(nodes, edges));
    let mut latches = vec![false; nodes.len()];
    for (writer, reader) in among_rungs(nodes, edges) {
        latches[reader as usize] |= loops[writer as usize] == loops[reader as usize];
    }
    latches
}

/// The edges from one rung to another, or to itself.
pub fn among_rungs(nodes: &[Node], edges: &[Edge]) -> impl Iterator<Item = Edge> {
    let is_rung = |node: u32| matches!(nodes[node as usize], Node::Rung(_));
    edges.iter().copied().filter(move |&(writer, reader)| is_rung(writer) && is_rung(reader))
}

/// For each node a number that it shares with those in a loop with it, and that is lower than
/// that of any other node which it leads to.
fn loops(count: usize, edges: impl Iterator<Item = Edge>) -> Vec<usize> {
    let graph = graph_of(count, edges);
    let mut numbers = vec![0; count];
    for (number, members) in kosaraju_scc(&graph).into_iter().rev().enumerate() {
        members.into_iter().for_each(|member| numbers[member.index()] = number);
    }
    numbers
}

fn graph_of(count: usize, edges: impl Iterator<Item = Edge>) -> DiGraph<(), ()> {
    let mut graph = DiGraph::new();
    for _ in 0..count {
        graph.add_node(());
    }
    graph.extend_with_edges(edges);
    graph
}
