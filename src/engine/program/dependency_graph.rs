//! What is solved, in what order, and what a change to each bit can reach.

use std::collections::BTreeMap;

use super::Program;
use super::chart::{Chart, Controls};
use super::condition::{Condition, Delay};
use super::formula::Formula;
use super::formula::Purpose;
use super::ids::{DrumId, TimerId};
use super::node::Node;
use super::order::{self, Edge};
use super::signal::{DrumState, Signal, Span};
use crate::engine::memory::store::Word;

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
pub struct DependencyGraph {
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

impl DependencyGraph {
    /// The graph of `program`.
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

        let order = order::sort(&nodes, &edges);
        let mut ranks = vec![0; nodes.len()];
        for (rank, &node) in order.iter().enumerate() {
            ranks[node] = rank;
        }
        for (.., node) in &mut readers.0 {
            *node = ranks[*node as usize] as u32;
        }
        let latches = order::latches(&nodes, &edges);
        let drums = ranks.split_off(ranks.len() - program.charts.len());
        let timers = ranks.split_off(ranks.len() - program.timers.len());
        Self {
            nodes: order.iter().map(|&node| nodes[node]).collect(),
            latches: order.iter().map(|&node| latches[node]).collect(),
            drums,
            timers,
            has_rung_loops: order::among_rungs(&nodes, &edges).any(|(writer, reader)| {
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

    /// The rank of a timer.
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
    let remembering = order::among_rungs(nodes, edges).filter(|(writer, reader)| writer >= reader);
    open.extend(remembering.map(|(_, reader)| reader as usize));

    let mut writers: Vec<Vec<usize>> = vec![Vec::new(); nodes.len()];
    for &(writer, reader) in edges {
        writers[reader as usize].push(writer as usize);
    }
    let mut reached = vec![false; nodes.len()];
    while let Some(node) = open.pop() {
        if !std::mem::replace(&mut reached[node], true) {
            found.extend(reads(program, nodes[node]));
            open.extend(&writers[node]);
        }
    }
    merged(found).into_iter().collect()
}
