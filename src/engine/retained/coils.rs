//! The coils and inputs that clients keep on. They come back off after a restart, and a PLC then
//! writes them again. That must not count as a rising edge, so the state says what they were, for
//! drums of every kind.

use serde::{Deserialize, Serialize};

use crate::engine::Engine;
use crate::engine::memory::plc;
use crate::engine::memory::quality::Quality;
use crate::engine::memory::store::Word;
use crate::engine::program::bank::Pattern;
use crate::engine::program::ids::DrumId;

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
