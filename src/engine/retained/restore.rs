//! Coming back after a restart, perhaps to a file that has been edited.
//!
//! Coils and inputs that clients keep on come back off, and a PLC then writes them again. That must
//! not count as a rising edge, so the state says what they were, for drums of every kind.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Note;
use super::snapshot::{KeptDrum, Override, Snapshot};
use crate::engine::Engine;
use crate::engine::drum::Drum;
use crate::engine::drum::settings::Settings;
use crate::engine::drum::status::Fault;
use crate::engine::memory::image::Quality;
use crate::engine::memory::plc;
use crate::engine::memory::store::{Store, Word};
use crate::engine::program::bank::Pattern;
use crate::engine::program::chart::{Chart, MAX_TIME_MS};
use crate::engine::program::{DrumId, StepNumber};

/// What is said to have changed when a batch has lost its recipe.
pub(super) const RECIPE: &str = "active recipe";

impl Engine {
    /// Takes up a saved state. Call it before the first scan.
    pub fn restore(&mut self, snapshot: &Snapshot) -> Vec<Note> {
        let program = Arc::clone(&self.program);
        let mut notes = Vec::new();
        let mut returning = Vec::new();
        for kept in &snapshot.drums {
            let Some(id) = program.find(&kept.name).filter(|&id| program.chart(id).retentive)
            else {
                notes.push(Note::new(
                    &kept.name,
                    "it is no longer a retentive drum, so its state is dropped".into(),
                ));
                continue;
            };
            self.restore_flags(id, &kept.flags);
            self.restore_values(id, &kept.values, &mut notes);
            if let Some(changed) = self.reshaping(id, kept) {
                notes.push(self.begin_reshaped(id, kept, changed, false));
            } else {
                self.restore_settings(id, kept, &mut notes);
                returning.push((id, kept));
            }
        }

        let retain = program.retained_memory();
        self.restore_words(&snapshot.memory, |word| retain.get(&word).copied());
        for &(id, kept) in &returning {
            self.restore_bad_words(id, kept);
            notes.extend(self.restore_position(id, kept));
        }
        for (id, chart) in program.drums().filter(|(_, chart)| !chart.retentive) {
            // Its preset may be in retained memory.
            self.drums[id.index()] = Drum::new(self.settings(id).preset(), chart);
        }
        let in_place: Vec<DrumId> = returning.into_iter().map(|(id, _)| id).collect();
        self.restore_held(snapshot, &in_place, &mut notes);
        self.restore_timers(&snapshot.timers);
        notes
    }

    fn restore_held(&mut self, snapshot: &Snapshot, in_place: &[DrumId], notes: &mut Vec<Note>) {
        for held in &snapshot.held {
            // Clients know a drum by its unit, so they go on writing to one that is renamed.
            if let Some(id) = self.program.find(&held.name).or(self.program.at_unit(held.unit)) {
                self.expect(id, held);
                let drum = &mut self.drums[id.index()];
                if held.stopped {
                    if !drum.needs_start() {
                        let text = "it was stopped or paused, so it is parked at its preset";
                        notes.push(Note::new(&self.program.chart(id).name, text.into()));
                    }
                    drum.keep_stopped(in_place.contains(&id));
                }
            }
        }
        for &(at, on) in &snapshot.held_points {
            if self.program.in_memory(Word::v(at)) {
                self.expect_bits(Word::v(at), on);
            }
        }
    }

    /// Faults every drum that the lost state may have mattered to. Call it before the first scan.
    pub fn restore_nothing(&mut self) {
        let memory = self.program.memory.as_ref().is_some_and(|memory| !memory.retain.is_empty());
        for (drum, chart) in self.drums.iter_mut().zip(&self.program.charts) {
            if chart.retentive || memory {
                drum.park(Some(Fault::State));
                drum.expect(START_HELD);
            }
        }
    }

    /// What has changed so that the drum's kept place means nothing, if anything has.
    pub(super) fn reshaping(&self, id: DrumId, kept: &KeptDrum) -> Option<&'static str> {
        let has_batch = kept.position.is_under_way || kept.position.is_mid_cycle(kept.preset.1);
        let lacks_recipe = has_batch && !self.has_recipe_of(id, &kept.values);
        self.program.chart(id).shape.difference(kept.shape).or(lacks_recipe.then_some(RECIPE))
    }

    /// Starts a drum whose shape has changed at its preset. A fault outlives the change.
    pub(super) fn begin_reshaped(
        &mut self,
        id: DrumId,
        kept: &KeptDrum,
        changed: &str,
        always_park: bool,
    ) -> Note {
        let chart = self.program.chart(id);
        let drum = &mut self.drums[id.index()];
        let position = format!("its place in step {}", kept.position.step);
        let losses = [
            (kept.position.is_mid_cycle(kept.preset.1), position.as_str()),
            (kept.is_edited(), "the preset, masks and times that clients wrote"),
            (kept.position.cycles != 0, "its cycle count"),
        ];
        let losses: Vec<&str> =
            losses.into_iter().filter_map(|(lost, what)| lost.then_some(what)).collect();
        drum.stand_as(&kept.position, always_park || changed == RECIPE || !losses.is_empty());

        let state = if drum.is_parked() { "is parked" } else { "starts" };
        let lost = if losses.is_empty() { "nothing".into() } else { losses.join(" and ") };
        Note::new(
            &chart.name,
            format!("its {changed} changed, so it {state} at its preset; it lost {lost}"),
        )
    }

    /// Takes up each kept setting for which the file still says what it said.
    pub(super) fn restore_settings(&mut self, id: DrumId, kept: &KeptDrum, notes: &mut Vec<Note>) {
        let chart = self.program.chart(id);
        let file = Settings::new(chart, &self.program.initial);
        let mut yielded = Vec::new();
        let (file_preset, preset) = kept.preset;
        if file.preset().get() == file_preset && chart.step_number(preset).is_some() {
            self.image.values_mut().set_word(chart.preset_at, preset);
        } else if file_preset != preset {
            yielded.push("the preset".to_owned());
        }
        for &Override(number, was, mask) in &kept.masks {
            match chart.step_number(number).filter(|&step| file.mask(step).bits() == was) {
                Some(step) if chart.masks_at.is_some() => {
                    set_mask(self.image.values_mut(), chart, step, Pattern::new(mask))
                }
                _ => yielded.push(format!("the mask of step {number}")),
            }
        }
        for &Override(number, was, time) in &kept.times {
            match chart
                .step_number(number)
                .filter(|&step| file.time_ms(step) == was && time <= MAX_TIME_MS)
                .filter(|&step| !chart.step(step).has_derived_time())
            {
                Some(step) => self.image.values_mut().set_double(chart.step(step).time_at, time),
                None => yielded.push(format!("the time of step {number}")),
            }
        }
        if !yielded.is_empty() {
            let text =
                format!("the file's new value replaces a client's for {}", yielded.join(", "));
            notes.push(Note::new(&chart.name, text));
        }
    }

    /// Puts back the out-of-range words of a drum, over the good values that stand in for them.
    pub(super) fn restore_bad_words(&mut self, id: DrumId, kept: &KeptDrum) {
        let program = Arc::clone(&self.program);
        let is_setting = |word: Word| program.chart(id).setting_words().any(|own| own == word);
        let unchanged = |&Override(at, was, _): &Override<u16, u16>| {
            program.in_memory(Word::v(at))
                && is_setting(Word::v(at))
                && program.initial.word(Word::v(at)) == was
        };
        // All or none, since half of a time is a different time.
        if kept.bad_words.iter().all(unchanged) {
            self.restore_words(&kept.bad_words, |_| Some(u16::MAX));
        }
    }

    fn restore_words(&mut self, edits: &[Override<u16, u16>], bits: impl Fn(Word) -> Option<u16>) {
        let mut replaced = Vec::new();
        for &Override(at, was, value) in edits {
            let word = Word::v(at);
            if let Some(bits) = bits(word)
                .filter(|_| word < plc::SP.words && self.program.initial.word(word) == was)
            {
                replaced.push((word, self.image.values().word(word)));
                self.image.values_mut().merge(word, bits, value);
            }
        }
        self.review_ranges(&replaced);
    }

    fn restore_position(&mut self, id: DrumId, kept: &KeptDrum) -> Option<Note> {
        let preset = self.settings(id).preset();
        let chart = self.program.chart(id);
        let drum = &mut self.drums[id.index()];
        drum.resume(&kept.position, chart, preset);
        drum.is_parked().then(|| {
            Note::new(
                &chart.name,
                format!("it is back in step {}, parked until a new start", drum.step()),
            )
        })
    }
}

fn set_mask(store: &mut Store, chart: &Chart, step: StepNumber, mask: Pattern) {
    for word in 0..Pattern::WORDS {
        if let Some(at) = chart.mask_at(step, word) {
            store.set_word(at, mask.word(word));
        }
    }
}

/// What must be assumed of the command coils where nothing is known: that Start was being held.
pub const START_HELD: u16 = 1;

/// What clients hold on at one drum's unit. This is part of the state file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Held {
    pub name: String,
    pub unit: u8,
    /// The command coils, with Start in bit 0. Bit 4 says that it was Run or `autostart` that turned Start on.
    pub coils: u16,
    pub inputs: u64,
    /// The outputs that a mask has released.
    pub outputs: u64,
    /// Stop or Pause has been pressed since the drum's last new start.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub stopped: bool,
}

impl Held {
    pub fn is_empty(&self) -> bool {
        self.coils == 0 && self.inputs == 0 && self.outputs == 0 && !self.stopped
    }
}

impl Engine {
    /// What clients hold on at a drum's unit, or did before a restart.
    pub(super) fn held(&self, id: DrumId) -> Held {
        let chart = self.program.chart(id);
        let drum = &self.drums[id.index()];
        let held = |words: [Word; Pattern::WORDS]| {
            Pattern::from_words(|index| self.held_bits(words[index]))
        };
        Held {
            name: chart.key.clone(),
            unit: chart.unit.get(),
            coils: drum.held(),
            inputs: held(chart.inputs.words).bits(),
            outputs: (held(chart.outputs.words) & drum.released()).bits(),
            stopped: drum.was_stopped(),
        }
    }

    /// The points of memory that clients have on, by their word.
    pub(super) fn held_points(&self) -> Vec<(u16, u16)> {
        let points = plc::FIRST_POINT_WORD.index() as u16..plc::V_WORDS;
        let held = |at: u16| (at, self.held_bits(Word::v(at)) & !self.unreleased(Word::v(at)));
        let points = points.filter(|_| self.program.memory.is_some());
        points.map(held).filter(|(_, on)| *on != 0).collect()
    }

    fn held_bits(&self, word: Word) -> u16 {
        (self.image.values().word(word) | self.image.unwritten(word)) & self.clients_bits(word)
    }

    /// The bits of a word that only clients write, and that are not retained.
    fn clients_bits(&self, word: Word) -> u16 {
        !self.attributes.driven(word) & !self.attributes.retained(word)
    }

    /// Expects clients to write again what they held at a drum's unit.
    pub(super) fn expect(&mut self, id: DrumId, held: &Held) {
        self.drums[id.index()].expect(held.coils);
        let chart = self.program.chart(id);
        for (words, bits) in
            [(chart.inputs.words, held.inputs), (chart.outputs.words, held.outputs)]
        {
            for (index, word) in words.into_iter().enumerate() {
                self.expect_bits(word, Pattern::new(bits).word(index));
            }
        }
    }

    /// Makes some bits of a word unknown until a client writes them again.
    pub(super) fn expect_bits(&mut self, word: Word, bits: u16) {
        self.image.mark_quality(word, bits & self.clients_bits(word), Some(Quality::Unwritten));
    }
}
