//! For each bit of the store: who drives it, and whether it is saved.

use std::collections::HashSet;

use super::chart::Chart;
use super::condition::TimerBit;
use super::formula::Purpose;
use super::solve_order::SolveOrder;
use super::value::Recipes;
use super::{DrumId, Program};
use crate::engine::memory::plc;
use crate::engine::memory::store::{Bit, Store, Word};

/// What is true of each bit of a program's store, worked out once.
#[derive(Debug)]
pub struct Attributes {
    driven: Store,
    retained: Store,
    /// The retained bits, the triggers that clients write, and the timers that are kept.
    saved: Store,
    /// The bits that a device senses in vain, since a drum or a rung has the last word.
    overridden: HashSet<Bit>,
    /// The drums with a preset or a time in V memory, where a client can put any value.
    variable: Vec<DrumId>,
    /// The drums with outputs in V memory that are driven only until a mask releases them.
    releasing: Vec<DrumId>,
}

impl Attributes {
    /// What holds in `program`.
    pub fn of(program: &Program, order: &SolveOrder) -> Self {
        let mut driven = program.initial.zeroed();
        let mut retained = program.initial.zeroed();
        for chart in &program.charts {
            for (bit, output) in chart.driven_bits() {
                if !(chart.releases() && output.is_some()) {
                    driven.set_bit(bit, true);
                }
            }
            for flag in &chart.flags {
                driven.set_bit(flag.bit, true);
                retained.set_bit(flag.bit, chart.retentive && flag.reset.is_some());
            }
            if chart.retentive {
                let values = chart
                    .values_of(Purpose::Parameter)
                    .iter()
                    .chain(chart.values_of(Purpose::Counter))
                    .chain(chart.values_of(Purpose::Variable));
                let recipes = (0..Recipes::WORDS).filter(|_| !chart.recipes.all.is_empty());
                let words = values
                    .flat_map(|it| it.source.words())
                    .chain(recipes.map(|it| chart.recipes.at.plus(it)));
                chart
                    .setting_words()
                    .chain(words)
                    .for_each(|word| retained.set_word(word, u16::MAX));
            }
        }
        for rung in &program.rungs {
            driven.set_bit(rung.out, true);
        }
        let senses = || program.devices.iter().flat_map(|device| device.senses.iter().copied());
        let overridden = senses().filter(|bit| driven.bit(*bit)).collect();
        for bit in senses() {
            driven.set_bit(bit, true);
        }
        for reading in program.devices.iter().flat_map(|device| &device.readings) {
            driven.set_bit(reading.written_bit(), true);
        }
        if let Some(memory) = &program.memory {
            for (&word, &bits) in &memory.retain {
                retained.merge(word, bits, u16::MAX);
            }
            for number in 0..plc::SP.points {
                driven.set_bit(plc::SP.words.bit(number.into()), true);
            }
        }

        let mut saved = retained.clone();
        let banks =
            program.charts.iter().flat_map(|chart| [chart.inputs.words, chart.outputs.words]);
        let banks: HashSet<Word> = banks.flatten().collect();
        let is_for_clients = |word: &Word| program.in_memory(*word) || banks.contains(word);
        for &(word, bits) in order.triggers().iter().filter(|(word, _)| is_for_clients(word)) {
            saved.merge(word, bits & !driven.word(word), u16::MAX);
        }
        for (id, _) in program.numbered_timers() {
            saved.set_bit(program.places.of_timer(id, TimerBit::Kept), true);
        }
        let is_variable = |chart: &Chart| {
            program.in_memory(chart.preset_at)
                || chart.steps.iter().any(|step| program.in_memory(step.time_at))
        };
        let is_releasing = |chart: &Chart| {
            chart.releases() && chart.driven_bits().any(|(bit, _)| program.in_memory(bit.word()))
        };
        let drums = |wanted: &dyn Fn(&Chart) -> bool| {
            program.drums().filter(|(_, chart)| wanted(chart)).map(|(id, _)| id).collect()
        };
        Self {
            driven,
            retained,
            saved,
            overridden,
            variable: drums(&is_variable),
            releasing: drums(&is_releasing),
        }
    }

    /// The bits of `word` that a client's write leaves alone, because something else drives them.
    pub fn driven(&self, word: Word) -> u16 {
        self.driven.word(word)
    }

    /// Whether a drum, a rung or a device drives a bit.
    pub fn is_driven(&self, bit: Bit) -> bool {
        self.driven.bit(bit)
    }

    /// The bits of `word` that outlive the process.
    pub fn retained(&self, word: Word) -> u16 {
        self.retained.word(word)
    }

    /// The bits of `word` whose change is worth a save.
    pub fn saved(&self, word: Word) -> u16 {
        self.saved.word(word)
    }

    /// Whether a drum or a rung drives a bit that a device senses.
    pub fn is_overridden(&self, bit: Bit) -> bool {
        self.overridden.contains(&bit)
    }

    /// The drums with a preset or a time in V memory.
    pub fn variable(&self) -> &[DrumId] {
        &self.variable
    }

    /// The drums with outputs in V memory that a mask can release.
    pub fn releasing(&self) -> &[DrumId] {
        &self.releasing
    }
}
