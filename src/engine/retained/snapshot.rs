//! What outlives the process. These types are the body of the state file, so a change to them
//! is a new format version.
//!
//! That format kept what clients held with each retentive drum, and did not say whether a drum's
//! watchdog was running. All else has the same names and meanings today.

use serde::{Deserialize, Serialize};

use super::by_name::{KeptFlags, KeptTimer, KeptValues};
use super::restore::Held;
use crate::engine::Engine;
use crate::engine::drum::position::Position;
use crate::engine::drum::settings::Settings;
use crate::engine::memory::store::Word;
use crate::engine::program::DrumId;
use crate::engine::program::bank::Pattern;
use crate::engine::program::chart::Shape;

/// The retained state of a program.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Snapshot {
    pub(super) drums: Vec<KeptDrum>,
    /// The words of `memory.retain`, by their address.
    pub(super) memory: Vec<Override<u16, u16>>,
    /// What clients hold on at each drum's unit, where that is anything.
    #[serde(default)]
    pub(super) held: Vec<Held>,
    /// The points that clients hold on, by their word.
    pub(super) held_points: Vec<(u16, u16)>,
    /// The timers that were true, where that matters afterwards.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) timers: Vec<KeptTimer>,
}

/// A value that differs from the file's: where it is, what the file said, and what it is.
/// It is kept only while the file goes on saying the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Override<At, T>(pub At, pub T, pub T);

fn edit<At, T: PartialEq>(at: At, file: T, value: T) -> Option<Override<At, T>> {
    (file != value).then_some(Override(at, file, value))
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct KeptDrum {
    pub name: String,
    pub shape: Shape,
    #[serde(flatten)]
    pub position: Position,
    #[serde(flatten)]
    pub flags: KeptFlags,
    #[serde(flatten)]
    pub values: KeptValues,
    /// What the file said, and what it is.
    pub preset: (u16, u16),
    /// By step.
    pub masks: Vec<Override<u16, u64>>,
    /// By step, in milliseconds.
    pub times: Vec<Override<u16, u32>>,
    /// The words of presets and times that are out of range, by their address.
    pub bad_words: Vec<Override<u16, u16>>,
}

impl KeptDrum {
    /// Whether any setting differs from the file's.
    pub fn is_edited(&self) -> bool {
        self.preset.0 != self.preset.1 || !self.masks.is_empty() || !self.times.is_empty()
    }
}

impl Snapshot {
    /// Feeds `hasher` all of it but what only ever counts up.
    #[cfg(test)]
    pub fn fingerprint(&self, hasher: &mut impl std::hash::Hasher) {
        use std::hash::Hash;
        for KeptDrum { position, flags, .. } in &self.drums {
            let towards_timeout_ns = position.towards_timeout_ns.min(1_000_000_000);
            let dwell_ns = position.dwell_ns.min(2_000_000_000);
            let first_out = String::new();
            (
                Position { cycles: 0, first_out, towards_timeout_ns, dwell_ns, ..position.clone() },
                flags,
            )
                .hash(hasher);
        }
        (&self.memory, &self.held, &self.held_points, &self.timers).hash(hasher);
    }
}

impl Engine {
    /// The retained state. This looks at every step, so take it from a clone where time matters.
    pub fn snapshot(&self) -> Snapshot {
        let program = &self.program;
        let kept_word = |(word, bits): (Word, u16)| {
            let file = program.initial.word(word);
            edit(word.index() as u16, file, self.image.values().word(word) & bits | file & !bits)
        };
        let retentive = program.drums().filter(|(_, chart)| chart.retentive);
        Snapshot {
            drums: retentive.map(|(id, _)| self.keep(id)).collect(),
            memory: program.retained_memory().into_iter().filter_map(kept_word).collect(),
            held: self.drum_ids().map(|id| self.held(id)).filter(|held| !held.is_empty()).collect(),
            held_points: self.held_points(),
            timers: self.keep_timers(),
        }
    }

    pub(super) fn keep(&self, id: DrumId) -> KeptDrum {
        let chart = self.program.chart(id);
        let initial = &self.program.initial;
        let file = Settings::new(chart, initial);
        let live = self.settings(id);
        let steps = || chart.numbered_steps().map(|(number, _)| number);
        let mask = |settings: Settings<'_>, step| Pattern::bits(settings.mask(step));
        let bad = |word: Word| {
            Override(word.index() as u16, initial.word(word), self.image.values().word(word))
        };
        KeptDrum {
            name: chart.key.clone(),
            shape: chart.shape,
            position: self.drums[id.index()].position(self.now),
            flags: self.keep_flags(id),
            values: self.keep_values(id),
            preset: (file.preset().get(), live.preset().get()),
            masks: steps()
                .filter_map(|step| edit(step.get(), mask(file, step), mask(live, step)))
                .collect(),
            times: steps()
                .filter(|&step| !chart.step(step).has_derived_time())
                .filter_map(|step| edit(step.get(), file.time_ms(step), live.time_ms(step)))
                .collect(),
            bad_words: self.last_good[id.index()].bad_words(chart).map(bad).collect(),
        }
    }
}

#[derive(Deserialize)]
struct Body {
    drums: Vec<OldDrum>,
}

#[derive(Deserialize)]
struct OldDrum {
    held: Commands,
    held_inputs: u64,
}

#[derive(Deserialize)]
struct Commands {
    start: bool,
    jog: bool,
    start_when: bool,
    jog_when: bool,
}

impl Snapshot {
    /// The state in the body of a file of format 1.
    pub fn from_version_1(body: &[u8]) -> serde_json::Result<Self> {
        let mut snapshot: Self = serde_json::from_slice(body)?;
        let Body { drums } = serde_json::from_slice(body)?;
        for (kept, OldDrum { held, held_inputs }) in snapshot.drums.iter_mut().zip(drums) {
            // Start is what sets the watchdog running.
            kept.position.watched = held.start || held.start_when;
            kept.position.dwell_ns = kept.position.towards_timeout_ns;
            kept.position.jog_when = held.jog_when;
            snapshot.held.push(Held {
                name: kept.name.clone(),
                coils: u16::from(held.start) | u16::from(held.jog) << 1,
                inputs: held_inputs,
                ..Held::default()
            });
        }
        Ok(snapshot)
    }
}
