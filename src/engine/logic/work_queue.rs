//! Which node to solve next, until none is left, and when each drum and timer next falls due.
//!
//! Only a node that a change has reached is solved, lowest rank first. A pass solves each rung at
//! most once, so that all who read a rung see each value that it takes, as in a PLC's scan.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hash::{Hash, Hasher};
use std::time::Duration;

use crate::engine::program::solve_order::{Node, Rank, SolveOrder};

/// How often one node may change in one instant. Logic that goes on changing never comes to rest,
/// and what is left of it waits for the next scan. It is odd, so that a toggle still toggles.
const MOST_CHANGES: u8 = 63;

/// The pass of a drum that waits until every rung is at rest.
const AFTER_RUNGS: u32 = u32::MAX - 2;
/// That of a latch or a counter that waits for those drums too.
const AFTER_DRUMS: u32 = u32::MAX - 1;
/// That of a timer, which sees only what is at rest.
const AT_REST: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct NodeState {
    is_queued: bool,
    is_postponed: bool,
    is_solved: bool,
    changes: u8,
    /// It had not come to rest when it was last solved.
    was_oscillating: bool,
    /// It has reached its limit of changes in this instant.
    is_oscillating: bool,
}

/// The nodes that are waiting to be solved.
#[derive(Clone, Debug)]
pub struct WorkQueue {
    /// By rank.
    entries: Vec<NodeState>,
    queue: BinaryHeap<Reverse<(u32, Rank)>>,
    /// Those that wait for the next instant.
    postponed: Vec<Rank>,
    /// Those that have been solved in this scan.
    solved: Vec<Rank>,
    pass: u32,
    /// The highest rank that this pass has solved.
    reached: Option<Rank>,
    rungs_first: bool,
}

impl WorkQueue {
    /// An empty queue with room for all of `order`.
    pub fn new(order: &SolveOrder) -> Self {
        let count = order.nodes().len();
        Self {
            entries: vec![NodeState::default(); count],
            queue: BinaryHeap::with_capacity(count),
            postponed: Vec::with_capacity(2 * count),
            solved: Vec::with_capacity(count),
            pass: 0,
            reached: None,
            rungs_first: false,
        }
    }

    /// Until [`Self::end_instant`], nothing else is solved while any rung waits. So only rungs see
    /// a one-shot.
    pub fn put_rungs_first(&mut self) {
        self.rungs_first = true;
    }

    /// Has a node solved in this instant.
    pub fn add(&mut self, rank: Rank, order: &SolveOrder) {
        let is_rung = matches!(order.nodes()[rank], Node::Rung(_));
        let entry = &mut self.entries[rank];
        let most = if is_rung && entry.was_oscillating { 1 } else { MOST_CHANGES };
        if entry.changes >= most {
            entry.is_oscillating = true;
            self.postpone(rank);
        } else if !std::mem::replace(&mut entry.is_queued, true) {
            let pass = match order.nodes()[rank] {
                Node::Rung(_) => self.pass + u32::from(Some(rank) <= self.reached),
                Node::Timer(_) => AT_REST,
                Node::Drum(_) if self.rungs_first => AFTER_RUNGS,
                Node::Latch(..) | Node::Pulse(..) | Node::Counter(..) if self.rungs_first => {
                    AFTER_DRUMS
                }
                _ => self.pass,
            };
            self.queue.push(Reverse((pass, rank)));
        }
    }

    /// Has the node that was just taken solved again in the next pass.
    pub fn add_to_next_pass(&mut self, rank: Rank) {
        if !std::mem::replace(&mut self.entries[rank].is_queued, true) {
            self.queue.push(Reverse((self.pass + 1, rank)));
        }
    }

    /// Has the drum that was just taken solved again after all logic that is waiting.
    pub fn add_after_logic(&mut self, rank: Rank) {
        if !self.rungs_first {
            self.add_to_next_pass(rank);
        } else if !std::mem::replace(&mut self.entries[rank].is_queued, true) {
            self.queue.push(Reverse((AFTER_DRUMS, rank)));
        }
    }

    /// Has every node solved that `wanted` picks, in a new pass. No rung may be waiting.
    pub fn add_all(&mut self, order: &SolveOrder, wanted: impl Fn(Node) -> bool) {
        self.reached = None;
        for (rank, &node) in order.nodes().iter().enumerate() {
            if wanted(node) {
                self.add(rank, order);
            }
        }
    }

    /// Has a node solved after the next [`Self::resume`].
    fn postpone(&mut self, rank: Rank) {
        if !std::mem::replace(&mut self.entries[rank].is_postponed, true) {
            self.postponed.push(rank);
        }
    }

    /// Ends [`Self::put_rungs_first`]. Whatever still waits takes its ordinary place at the next [`Self::resume`].
    pub fn restore_order(&mut self) {
        while let Some(Reverse((_, rank))) = self.queue.pop() {
            self.entries[rank].is_queued = false;
            self.postpone(rank);
        }
        self.rungs_first = false;
        self.reached = None;
    }

    /// Takes up what was postponed.
    pub fn resume(&mut self, order: &SolveOrder) {
        // A rung that has already used up its changes in this instant is postponed again.
        let count = self.postponed.len();
        for index in 0..count {
            let rank = self.postponed[index];
            self.entries[rank].is_postponed = false;
            self.add(rank, order);
        }
        self.postponed.drain(..count);
    }

    /// Takes the node whose turn it is.
    pub fn take(&mut self) -> Option<Rank> {
        let Reverse((pass, rank)) = self.queue.pop()?;
        if pass >= AFTER_RUNGS {
            self.reached = None;
        } else if pass == self.pass {
            self.reached = self.reached.max(Some(rank));
        } else {
            self.pass = pass;
            self.reached = Some(rank);
        }
        let entry = &mut self.entries[rank];
        entry.is_queued = false;
        if !std::mem::replace(&mut entry.is_solved, true) {
            self.solved.push(rank);
        }
        Some(rank)
    }

    /// Takes the next node, unless it waits until the rungs are at rest.
    pub fn take_before_rest(&mut self) -> Option<Rank> {
        self.queue.peek().filter(|Reverse((pass, _))| *pass < AFTER_RUNGS)?;
        self.take()
    }

    /// Notes that solving a node changed something.
    pub fn count_change(&mut self, rank: Rank) {
        self.entries[rank].changes += 1;
    }

    /// Whether a node is still changing from an earlier instant.
    pub fn was_oscillating(&self, rank: Rank) -> bool {
        self.entries[rank].was_oscillating
    }

    /// Whether a node is waiting to be solved in this instant.
    pub fn is_queued(&self, rank: Rank) -> bool {
        self.entries[rank].is_queued
    }

    /// Whether a node has been left with something to do, for having changed too often.
    pub fn is_oscillating(&self, rank: Rank) -> bool {
        self.entries[rank].is_oscillating
    }

    /// The nodes that have been solved in this scan.
    pub fn solved(&self) -> &[Rank] {
        &self.solved
    }

    /// Whether the next scan will find nothing to solve, unless something happens first.
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty() && self.postponed.is_empty()
    }

    /// Call when [`Self::take`] has given all there is. `needs_turn` ends the instant for each node
    /// that has been solved, and says whether it must be solved in the next.
    pub fn end_instant(&mut self, mut needs_turn: impl FnMut(Rank) -> bool) {
        for index in 0..self.solved.len() {
            let rank = self.solved[index];
            let entry = &mut self.entries[rank];
            entry.changes = 0;
            entry.was_oscillating = std::mem::take(&mut entry.is_oscillating);
            if needs_turn(rank) {
                self.postpone(rank);
            }
        }
        self.pass = 0;
        self.reached = None;
        self.rungs_first = false;
    }

    /// Call after the last instant of a scan.
    pub fn end_scan(&mut self) {
        for rank in self.solved.drain(..) {
            self.entries[rank].is_solved = false;
        }
    }

    /// Feeds `hasher` all that decides what the next scan does.
    pub fn fingerprint(&self, hasher: &mut impl Hasher) {
        let entries = self.entries.iter().enumerate();
        entries.filter(|(_, entry)| **entry != NodeState::default()).for_each(|it| it.hash(hasher));
    }
}

const NEVER: Duration = Duration::MAX;
const ROOT: usize = 1;

/// A tournament tree. Node `n` holds the earlier of nodes `2n` and `2n + 1`, and the second half
/// of the nodes are the deadlines themselves.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Schedule(Vec<Duration>);

impl Schedule {
    /// A schedule for `count` things, none of which has a deadline.
    pub fn new(count: usize) -> Self {
        Self(vec![NEVER; 2 * count.next_power_of_two()])
    }

    /// The deadline of one.
    pub fn get(&self, index: usize) -> Option<Duration> {
        self.at(self.first_leaf() + index)
    }

    /// Gives one its deadline.
    pub fn set(&mut self, index: usize, deadline: Option<Duration>) {
        let mut node = self.first_leaf() + index;
        let mut earliest = deadline.unwrap_or(NEVER);
        while node >= ROOT && self.0[node] != earliest {
            self.0[node] = earliest;
            earliest = earliest.min(self.0[node ^ 1]);
            node /= 2;
        }
    }

    /// The first deadline of all.
    pub fn earliest(&self) -> Option<Duration> {
        self.at(ROOT)
    }

    /// The lowest index, from `from` on, that is due at `now`.
    pub fn next_due(&self, from: usize, now: Duration) -> Option<usize> {
        let is_due = |node: usize| self.at(node).is_some_and(|deadline| deadline <= now);
        if from >= self.first_leaf() || !is_due(ROOT) {
            return None;
        }
        let mut node = self.first_leaf() + from;
        while !is_due(node) {
            // The largest subtree that begins just to the right of this one.
            node += 1;
            node >>= node.trailing_zeros();
            if node == ROOT {
                return None;
            }
        }
        while node < self.first_leaf() {
            node = 2 * node + usize::from(!is_due(2 * node));
        }
        Some(node - self.first_leaf())
    }

    /// Each index that is due at `now`, in order.
    pub fn due(&self, now: Duration) -> impl Iterator<Item = usize> {
        std::iter::successors(self.next_due(0, now), move |index| self.next_due(index + 1, now))
    }

    fn first_leaf(&self) -> usize {
        self.0.len() / 2
    }

    fn at(&self, node: usize) -> Option<Duration> {
        Some(self.0[node]).filter(|deadline| *deadline != NEVER)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_plain_list() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in 1..40 {
            let mut schedule = Schedule::new(count);
            let mut list = vec![None; count];
            for _ in 0..200 {
                let index = random.usize(..count);
                list[index] = random.bool().then(|| Duration::from_secs(random.u64(..9)));
                schedule.set(index, list[index]);
                let now = Duration::from_secs(random.u64(..9));
                let due = (0..count).filter(|index| list[*index].is_some_and(|it| it <= now));
                assert!(schedule.due(now).eq(due));
                assert_eq!(schedule.earliest(), list.iter().flatten().min().copied());
                assert_eq!(schedule.get(index), list[index]);
            }
        }
        assert_eq!(Schedule::new(0).due(Duration::MAX).count(), 0);
    }
}
