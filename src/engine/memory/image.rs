//! The process image: every value, with what is known of it and of why it last changed.
//!
//! Conditions have three values. `a | b` is true if either is, `a & b` is false if either is, and
//! otherwise one unknown term makes the whole unknown. docs/maintainers/rules.md has the table.

use std::hash::{Hash, Hasher};
use std::ops::{BitOr, RangeInclusive};
use std::time::Duration;

use super::store::{Bit, Store, Word};

/// More words than solving any one drum or rung can change.
const CHANGES_CAPACITY: usize = 8192;

/// Whether a change may start a drum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Permit {
    /// It comes from an input, a start, or a running drum's own progress.
    #[default]
    MayStart,
    /// It comes from anything else, such as Stop, a fault or Reset.
    Inhibited,
}

impl Permit {
    /// The stricter of two.
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        if self == Self::MayStart { other } else { self }
    }
}

/// One of the two ways to read the image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    /// Every value as it stands.
    Actual,
    /// Every value as it would stand had nobody intervened in this instant.
    Shadow,
}

/// What a bit comes to in one view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Solved {
    /// Its level.
    pub on: bool,
    /// Why that cannot be relied on, if it cannot.
    pub quality: Option<Quality>,
}

/// The bits of one word that are of each poor quality.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Marks {
    kinds: [u16; Quality::ALL.len()],
    /// Those that are unknown only in the shadow.
    in_shadow: u16,
}

impl Marks {
    fn of(&self, quality: Quality) -> u16 {
        self.kinds[quality as usize]
    }
}

/// The values of a running program.
#[derive(Clone, Debug)]
pub struct Image {
    now: Duration,
    values: Store,
    /// The bits in which the shadow differs from the actual one.
    inhibited: Store,
    /// The words among which those lie.
    inhibited_words: Option<RangeInclusive<Word>>,
    /// In order of their words.
    marks: Vec<(Word, Marks)>,
    /// A drum or a timer has made a bit good again since this was last taken.
    has_recovered: bool,
    /// The bits that have changed in any view, until their readers are told.
    changes: Vec<(Word, u16)>,
}

impl Image {
    /// An image with these values, all of them good. `markable` words can be marked with no allocation.
    pub fn new(values: Store, markable: usize) -> Self {
        Self {
            now: Duration::ZERO,
            inhibited: values.zeroed(),
            inhibited_words: None,
            marks: Vec::with_capacity(markable),
            has_recovered: false,
            changes: Vec::with_capacity(CHANGES_CAPACITY),
            values,
        }
    }

    /// Every value as it stands.
    pub fn values(&self) -> &Store {
        &self.values
    }

    /// Its values, to be loaded before a scan that solves everything.
    pub fn values_mut(&mut self) -> &mut Store {
        &mut self.values
    }

    pub fn word(&self, at: Word, view: View) -> u16 {
        match view {
            View::Actual => self.values.word(at),
            View::Shadow => self.values.word(at) ^ self.inhibited.word(at),
        }
    }

    pub fn bit(&self, at: Bit, view: View) -> bool {
        self.word(at.word(), view) & at.mask() != 0
    }

    /// The number in up to four words, low word first.
    pub fn number(&self, at: Word, words: usize, view: View) -> u64 {
        match view {
            View::Actual => self.values.number(at, words),
            View::Shadow => self.values.number(at, words) ^ self.inhibited.number(at, words),
        }
    }

    /// The instant that it describes.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// Lets time pass. That moves every ramp, and changes no word.
    pub fn set_now(&mut self, now: Duration) {
        self.now = now;
    }

    /// Feeds `hasher` all of it but its instant.
    pub fn fingerprint(&self, hasher: &mut impl Hasher) {
        (&self.values, &self.changes, self.has_recovered).hash(hasher);
        self.marks
            .iter()
            .filter(|(_, marks)| *marks != Marks::default())
            .for_each(|it| it.hash(hasher));
    }

    /// Writes the bits that `mask` selects, and returns those that changed. They are then no
    /// longer unread or unwritten.
    pub fn write(&mut self, at: Word, mask: u16, bits: u16, permit: Permit) -> u16 {
        let changed = self.values.merge(at, mask, bits);
        let inhibited = match permit {
            Permit::MayStart => 0,
            Permit::Inhibited => !self.inhibited.word(at),
        };
        self.mark_inhibited(at, changed, inhibited);
        self.note(at, changed);
        if let Some(marks) = self.marks_of(at) {
            let lasting = marks.of(Quality::Provisional)
                | marks.of(Quality::Unsettled)
                | marks.of(Quality::Tested);
            self.mark_quality(at, mask & !lasting, None);
        }
        changed
    }

    /// Writes one bit, and says whether that changed it.
    pub fn write_bit(&mut self, at: Bit, on: bool, permit: Permit) -> bool {
        self.write(at.word(), at.mask(), every_bit(on), permit) != 0
    }

    /// Writes up to four words, low word first. A change that may start gives both views the whole number.
    pub fn write_number(&mut self, at: Word, words: usize, number: u64, permit: Permit) {
        let moves_shadow = permit == Permit::MayStart && self.values.number(at, words) != number;
        for offset in 0..words {
            self.write(at.plus(offset), u16::MAX, (number >> (16 * offset)) as u16, permit);
            if moves_shadow {
                self.mark_inhibited(at.plus(offset), u16::MAX, 0);
            }
        }
    }

    /// Writes a bit that has been worked out in each view, with its quality there.
    pub fn write_views(&mut self, at: Bit, actual: Solved, shadow: Solved) {
        let changed = self.values.merge(at.word(), at.mask(), every_bit(actual.on));
        self.note(at.word(), changed);
        self.mark_inhibited(at.word(), at.mask(), every_bit(actual.on != shadow.on));
        self.mark_quality(at.word(), at.mask(), actual.quality);
        if shadow.quality.is_some() && actual.quality.is_none() {
            self.keep_unknown_in_shadow(at);
        }
    }

    /// Keeps a bit unknown in the shadow, for the rest of the instant.
    pub fn keep_unknown_in_shadow(&mut self, at: Bit) {
        self.marks_for(at.word()).in_shadow |= at.mask();
        self.inhibited_words.get_or_insert(at.word()..=at.word());
    }

    /// Takes one word that has changed, with the bits that did.
    pub fn take_change(&mut self) -> Option<(Word, u16)> {
        self.changes.pop()
    }

    /// The changes that have not been taken.
    pub fn changes(&self) -> impl Iterator<Item = (Word, u16)> {
        self.changes.iter().copied()
    }

    /// Whether anything has changed that has not been taken.
    pub fn has_changed(&self) -> bool {
        !self.changes.is_empty()
    }

    /// Whether the shadow may differ from the actual one.
    pub fn has_inhibited(&self) -> bool {
        self.inhibited_words.is_some()
    }

    /// Ends an instant. From now on its inhibited changes are simply how things are.
    pub fn clear_shadow(&mut self) {
        if let Some(words) = self.inhibited_words.take() {
            self.inhibited.clear(words);
            self.marks.iter_mut().for_each(|(_, marks)| marks.in_shadow = 0);
        }
    }

    /// Why a bit cannot be relied on, if it cannot.
    pub fn quality(&self, at: Bit) -> Option<Quality> {
        let marks = self.marks_of(at.word())?;
        Quality::ALL.into_iter().find(|&kind| marks.of(kind) & at.mask() != 0)
    }

    /// The same, in one view.
    pub fn quality_in(&self, at: Bit, view: View) -> Option<Quality> {
        let is_marked = |marks: &Marks| marks.in_shadow & at.mask() != 0;
        let in_shadow = view == View::Shadow && self.marks_of(at.word()).is_some_and(is_marked);
        self.quality(at).or(in_shadow.then_some(Quality::Unread))
    }

    /// Whether any bit may be of poor quality.
    pub fn has_marks(&self) -> bool {
        !self.marks.is_empty()
    }

    /// The bits of a word that are [`Quality::Unwritten`].
    pub fn unwritten(&self, at: Word) -> u16 {
        self.marks_of(at).map_or(0, |marks| marks.of(Quality::Unwritten))
    }

    /// Gives a drum's output or a timer's bit a poor quality, or makes it good.
    pub fn mark_source(&mut self, at: Bit, quality: Option<Quality>) {
        if quality != self.quality(at) {
            self.mark_quality(at.word(), at.mask(), quality);
            if quality.is_none() {
                self.note_recovery();
                // A fault or Stop may be what made the bit known, and neither may start a drum.
                self.keep_unknown_in_shadow(at);
            }
        }
    }

    /// Notes that something which was unknown is known again, and that no initial value did that.
    pub fn note_recovery(&mut self) {
        self.has_recovered = true;
    }

    /// Whether that has happened since this was last asked.
    pub fn take_recovery(&mut self) -> bool {
        std::mem::take(&mut self.has_recovered)
    }

    /// Every word that has bits of poor quality, with those bits.
    pub fn marked(&self) -> impl Iterator<Item = (Word, u16)> {
        self.marks
            .iter()
            .map(|&(word, marks)| (word, marks.kinds.into_iter().fold(0, BitOr::bitor)))
    }

    /// Gives the bits that `mask` selects this poor quality, or makes them good.
    pub fn mark_quality(&mut self, at: Word, mask: u16, quality: Option<Quality>) {
        if mask == 0 || (quality.is_none() && self.marks_of(at).is_none()) {
            return;
        }
        let marks = self.marks_for(at);
        let mut changed = 0;
        for (kind, bits) in Quality::ALL.into_iter().zip(&mut marks.kinds) {
            let differing = (*bits ^ every_bit(quality == Some(kind))) & mask;
            *bits ^= differing;
            changed |= differing;
        }
        self.note(at, changed);
    }

    /// Frees the room of marks that have ended.
    pub fn tidy_marks(&mut self) {
        self.marks.retain(|(_, marks)| *marks != Marks::default());
    }

    fn marks_of(&self, at: Word) -> Option<&Marks> {
        let index = self.marks.binary_search_by_key(&at, |(word, _)| *word).ok()?;
        Some(&self.marks[index].1)
    }

    fn marks_for(&mut self, at: Word) -> &mut Marks {
        let found = self.marks.binary_search_by_key(&at, |(word, _)| *word);
        let index = found.unwrap_or_else(|index| {
            self.marks.insert(index, (at, Marks::default()));
            index
        });
        &mut self.marks[index].1
    }

    fn mark_inhibited(&mut self, at: Word, mask: u16, bits: u16) {
        let changed = self.inhibited.merge(at, mask, bits);
        if changed != 0 {
            let words = self.inhibited_words.take().unwrap_or(at..=at);
            self.inhibited_words = Some(at.min(*words.start())..=at.max(*words.end()));
            self.note(at, changed);
        }
    }

    fn note(&mut self, at: Word, changed: u16) {
        match self.changes.last_mut() {
            _ if changed == 0 => {}
            Some((word, bits)) if *word == at => *bits |= changed,
            _ => self.changes.push((at, changed)),
        }
    }
}

/// A word with every bit on, or every bit off.
pub fn every_bit(on: bool) -> u16 {
    if on { u16::MAX } else { 0 }
}

/// Why a bit's value cannot be relied on, with the worst first. A good bit has none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quality {
    /// It depends on a number that has no value, or on a timer whose device went offline.
    NoValue,
    /// Its device has never been read.
    Unread,
    /// It is an output that shows its safe value only because its drum waits for a device or a reading.
    Provisional,
    /// It is a `within` timer that was true before a restart, and may yet be running.
    Unsettled,
    /// A client had it on before a restart, and has not written it since. Or it is a guard's `for`
    /// timer that had run out then, and has yet to again.
    Unwritten,
    /// It is an output that is on only because it is being tested.
    Tested,
}

impl Quality {
    /// Every quality, with the worst first.
    pub const ALL: [Self; 6] = [
        Self::NoValue,
        Self::Unread,
        Self::Provisional,
        Self::Unsettled,
        Self::Unwritten,
        Self::Tested,
    ];

    /// This quality, and all that are worse.
    pub const fn or_worse(self) -> Qualities {
        Qualities((2 << self as u8) - 1)
    }
}

/// A set of qualities.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Qualities(u8);

impl Qualities {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self((1 << Quality::ALL.len()) - 1);

    pub const fn contains(self, quality: Quality) -> bool {
        self.0 >> quality as u8 & 1 == 1
    }

    pub const fn without(self, quality: Quality) -> Self {
        Self(self.0 & !(1 << quality as u8))
    }
}

/// What a condition is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    /// `start_when` and `run_when`.
    Start,
    /// `jog_when`, `ack_when`, and the conditions of latches and counters.
    Edge,
    /// `reset_when`.
    Reset,
    /// `fault_when`, and `stop_when` where it parks the drum.
    Trip,
    /// `hold_when`, and `stop_when` where it holds the drum for being unknown.
    Hold,
    /// A step's `event`.
    Event,
    /// A `goto`.
    Goto,
    /// `skip_when`, and an entry of `next`.
    Skip,
    /// The `if` of an entry of `on`.
    Entry,
    /// `on_when`.
    TurnOn,
    /// `off_when`.
    Interlock,
    /// What a `for` timer watches.
    OnDelay,
    /// What a `within` timer watches.
    OffDelay,
}

impl Usage {
    /// The qualities that make a bit unknown to this use. It takes any other bit as it reads.
    pub const fn distrusts(self) -> Qualities {
        let all = Qualities::ALL;
        match self {
            Self::Start | Self::Edge | Self::Goto | Self::Skip => all,
            // A tested output is really on, so whatever guards or follows the machine must see it.
            Self::Hold | Self::Interlock | Self::Entry | Self::OffDelay => {
                all.without(Quality::Tested)
            }
            // An unsettled timer reads true, so a restart cuts no run-on short.
            Self::TurnOn => all.without(Quality::Tested).without(Quality::Unsettled),
            // An input that is yet to be written again reads off, so a closed contact still trips.
            Self::Trip | Self::OnDelay => all.without(Quality::Tested).without(Quality::Unwritten),
            Self::Reset | Self::Event => all.without(Quality::Unwritten),
        }
    }

    /// What it takes an unknown condition for. That is always what keeps the machine still.
    /// An unknown guard or `skip_when` also holds its drum.
    pub const fn if_unknown(self) -> bool {
        matches!(self, Self::Interlock)
    }
}
