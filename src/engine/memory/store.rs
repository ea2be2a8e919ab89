//! The one array of words in which every output, input, mask, time and preset lives.
//!
//! With `[memory]` the array begins with V memory, so a V word's address is its place here.
//! Binding a value to memory only chooses its address: nothing is ever copied between images.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

/// The address of a 16-bit word in the [`Store`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Word(u32);

impl Word {
    /// The V word with this number, which is also its Modbus address.
    pub const fn v(number: u16) -> Self {
        Self(number as u32)
    }

    /// The word `count` places on.
    pub const fn plus(self, count: usize) -> Self {
        Self(self.0 + count as u32)
    }

    /// The bit `offset` places on from this word's bit 0. It may lie in a later word.
    pub const fn bit(self, offset: usize) -> Bit {
        Bit(self.0 * 16 + offset as u32)
    }

    /// The bits of this word that `mask` selects.
    pub fn bits(self, mask: u16) -> impl Iterator<Item = Bit> {
        (0..16).map(move |offset| self.bit(offset)).filter(move |bit| mask & bit.mask() != 0)
    }

    /// The word's place in the store.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// The address of one bit in the [`Store`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bit(u32);

impl Bit {
    /// The word that holds the bit.
    pub const fn word(self) -> Word {
        Word(self.0 / 16)
    }

    /// The bit within its word.
    pub const fn mask(self) -> u16 {
        1 << (self.0 % 16)
    }

    /// The bit's place among all bits of the store.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// An array of words. It holds values, or one flag for each bit of another store.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Store(Vec<u16>);

impl Store {
    /// Adds `count` words of 0 and returns the first.
    pub fn allocate(&mut self, count: usize) -> Word {
        let first = Word(self.0.len() as u32);
        self.0.resize(self.0.len() + count, 0);
        first
    }

    /// A store of the same size, all 0.
    pub fn zeroed(&self) -> Self {
        Self(vec![0; self.0.len()])
    }

    /// A copy of the first `count` words.
    pub fn prefix(&self, count: usize) -> Self {
        Self(self.0[..count].to_vec())
    }

    /// Writes 0 to some words.
    pub fn clear(&mut self, words: RangeInclusive<Word>) {
        self.0[words.start().index()..=words.end().index()].fill(0);
    }

    /// Reads a word.
    pub fn word(&self, at: Word) -> u16 {
        self.0[at.index()]
    }

    /// Writes a word.
    pub fn set_word(&mut self, at: Word, value: u16) {
        self.0[at.index()] = value;
    }

    /// Writes the bits of `value` that `mask` selects, and returns those that changed.
    pub fn merge(&mut self, at: Word, mask: u16, value: u16) -> u16 {
        let word = &mut self.0[at.index()];
        let changed = (*word ^ value) & mask;
        *word ^= changed;
        changed
    }

    /// Reads a bit.
    pub fn bit(&self, at: Bit) -> bool {
        self.word(at.word()) & at.mask() != 0
    }

    /// Writes a bit, and says whether it changed.
    pub fn set_bit(&mut self, at: Bit, on: bool) -> bool {
        self.merge(at.word(), at.mask(), if on { u16::MAX } else { 0 }) != 0
    }

    /// Reads up to four words, low word first.
    pub fn number(&self, at: Word, words: usize) -> u64 {
        let words = self.0[at.index()..][..words].iter();
        words.rev().fold(0, |number, word| number << 16 | u64::from(*word))
    }

    /// Reads 32 bits from two words, low word first.
    pub fn double(&self, at: Word) -> u32 {
        u32::from(self.word(at)) | u32::from(self.word(at.plus(1))) << 16
    }

    /// Writes 32 bits to two words, low word first.
    pub fn set_double(&mut self, at: Word, value: u32) {
        self.set_word(at, value as u16);
        self.set_word(at.plus(1), (value >> 16) as u16);
    }
}

/// It lists each word once, however often that changes, and so never allocates.
#[derive(Clone, Debug)]
pub struct Watch {
    /// The bits that are watched, in the words that are not listed.
    armed: Store,
    /// Every word that is watched, in order, with its bits.
    watched: Vec<(Word, u16)>,
    changed: Vec<Word>,
}

impl Watch {
    /// Watches these bits of a store like `values`. At first, all of them count as changed.
    pub fn new(values: &Store, bits: impl Iterator<Item = (Word, u16)>) -> Self {
        let mut merged: BTreeMap<Word, u16> = BTreeMap::new();
        for (word, bits) in bits {
            *merged.entry(word).or_default() |= bits;
        }
        Self {
            armed: values.zeroed(),
            changed: merged.keys().copied().collect(),
            watched: merged.into_iter().collect(),
        }
    }

    /// Notes that these bits of a word have changed.
    pub fn note(&mut self, word: Word, bits: u16) {
        if self.armed.word(word) & bits != 0 {
            self.armed.set_word(word, 0);
            self.changed.push(word);
        }
    }

    /// Counts every word as changed.
    pub fn note_all(&mut self) {
        for index in 0..self.watched.len() {
            self.note(self.watched[index].0, u16::MAX);
        }
    }

    /// Takes one word that has changed since it was last taken.
    pub fn take(&mut self) -> Option<Word> {
        let word = self.changed.pop()?;
        let index = self.watched.partition_point(|(watched, _)| *watched < word);
        self.armed.set_word(word, self.watched[index].1);
        Some(word)
    }
}
