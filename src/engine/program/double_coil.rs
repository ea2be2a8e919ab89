//! Bits that have more than one driver.
//!
//! As in a PLC's scan, the last driver wins, and a rung between two drivers sees what the first
//! gave. Each driver but the last gets a private bit for that, so that none ever undoes another.

use std::collections::{BTreeMap, HashMap};

use super::chart::Chart;
use super::ids::DrumId;
use super::rung::Rung;
use crate::engine::memory::store::{Bit, Store};

/// A bit that a drum shares with another driver.
#[derive(Clone, Debug)]
pub struct DoubleCoil {
    /// The bit.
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
