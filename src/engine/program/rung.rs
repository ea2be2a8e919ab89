//! Rungs, flags and counters, and the bits that have more than one driver.
//!
//! As in a PLC's scan, the last driver wins, and a rung between two drivers sees what the first
//! gave. Each driver but the last gets a private bit for that, so that none ever undoes another.

use std::collections::{BTreeMap, HashMap};

use super::DrumId;
use super::chart::Chart;
use super::condition::Condition;
use super::formula::Source;
use crate::engine::memory::store::{Bit, Store, Word};

/// A condition that drives one bit.
#[derive(Clone, Debug)]
pub struct Rung {
    /// The bit's value.
    pub when: Condition,
    /// The bit.
    pub out: Bit,
    /// The bit, as the file spells it.
    pub name: String,
}

/// A named bit that a drum works out for itself.
#[derive(Clone, Debug)]
pub struct Flag {
    /// The name as the file spells it.
    pub name: String,
    /// Where it shows.
    pub bit: Bit,
    /// What turns it on.
    pub set: Condition,
    /// What turns it off, if it is a latch.
    pub reset: Option<Condition>,
    /// If it is on only for the scan in which `set` rises, the bit that says whether that was true.
    pub was_true: Option<Bit>,
}

impl Flag {
    /// Whether it is on just while `set` is true.
    pub fn is_plain(&self) -> bool {
        self.reset.is_none() && self.was_true.is_none()
    }
    /// Its one or two conditions.
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        [&self.set].into_iter().chain(&self.reset)
    }
}

/// A count of the times that a condition has turned true.
#[derive(Clone, Debug)]
pub struct Counter {
    /// The name as the file spells it.
    pub name: String,
    /// The first of its [`Self::WORDS`] words.
    pub at: Word,
    /// What is counted.
    pub up: Condition,
    /// The count is 0 while this is true.
    pub reset: Option<Condition>,
}

impl Counter {
    /// Two words for the count, and one that says whether `up` was true.
    pub const WORDS: usize = 3;

    /// The count, as a formula reads it.
    pub fn source(&self) -> Source {
        Source::Counter(self.at)
    }

    /// The bit that says whether `up` was true.
    pub fn was_up(&self) -> Bit {
        self.at.plus(2).bit(0)
    }

    /// Its one or two conditions.
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        [&self.up].into_iter().chain(&self.reset)
    }
}

/// A bit that a drum shares with another driver.
#[derive(Clone, Debug)]
pub struct DoubleCoil {
    pub bit: Bit,
    /// The drums in file order, each with its output, or with none for its Complete bit.
    pub drivers: Vec<(DrumId, Option<usize>)>,
    /// Where the drums' value goes: to the bit itself, unless a rung has the last word.
    pub to: Bit,
}

/// Rewrites `rungs` so that no two drive one bit, and returns the double coils that drums are in.
pub(super) fn settle(charts: &[Chart], rungs: &mut [Rung], store: &mut Store) -> Vec<DoubleCoil> {
    let last_rung: HashMap<Bit, usize> =
        rungs.iter().enumerate().map(|(index, rung)| (rung.out, index)).collect();
    let mut by_bit: BTreeMap<Bit, Vec<(DrumId, Option<usize>)>> = BTreeMap::new();
    for (index, chart) in charts.iter().enumerate() {
        for (bit, output) in chart.driven_bits() {
            by_bit.entry(bit).or_default().push((DrumId::new(index), output));
        }
    }

    // For each bit that a later rung will drive, where its value so far is.
    let mut so_far: HashMap<Bit, Bit> = HashMap::new();
    let mut double_coils = Vec::new();
    for (bit, drivers) in by_bit {
        if last_rung.contains_key(&bit) {
            let to = store.allocate(1).bit(0);
            so_far.insert(bit, to);
            double_coils.push(DoubleCoil { bit, drivers, to });
        } else if drivers.len() > 1 {
            double_coils.push(DoubleCoil { bit, drivers, to: bit });
        }
    }
    for (index, rung) in rungs.iter_mut().enumerate() {
        rung.when.expression.redirect(&|bit| so_far.get(&bit).copied().unwrap_or(bit));
        if last_rung[&rung.out] == index {
            so_far.remove(&rung.out);
        } else {
            let private = store.allocate(1).bit(0);
            so_far.insert(rung.out, private);
            rung.out = private;
        }
    }
    double_coils
}
