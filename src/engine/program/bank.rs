//! A drum's 64 outputs or 64 inputs: their values, names and addresses.

use std::ops::{BitAnd, BitOr, Not};

use super::condition::Signal;
use crate::engine::memory::store::{Bit, Store, Word};

/// One value for each of 64 outputs or inputs. The first is bit 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Pattern(u64);

impl Pattern {
    /// The number of bits in a pattern.
    pub const BITS: usize = 64;
    /// The number of 16-bit words in a pattern.
    pub const WORDS: usize = 4;
    /// All off.
    pub const NONE: Self = Self(0);
    /// All on.
    pub const ALL: Self = Self(u64::MAX);

    /// The pattern with these bits.
    pub const fn new(bits: u64) -> Self {
        Self(bits)
    }

    /// The pattern with its first `count` bits on.
    pub fn first(count: usize) -> Self {
        Self(!u64::MAX.unbounded_shl(count as u32))
    }

    /// How many words hold `bits` bits. It is at least one.
    pub fn words_for(bits: usize) -> usize {
        bits.div_ceil(16).clamp(1, Self::WORDS)
    }

    /// The pattern whose word `index` is `word(index)`.
    pub fn from_words(word: impl Fn(usize) -> u16) -> Self {
        Self((0..Self::WORDS).fold(0, |bits, index| bits | u64::from(word(index)) << (16 * index)))
    }

    /// The pattern with these bits, from bit 0 on.
    pub fn of(bits: impl Iterator<Item = bool>) -> Self {
        bits.take(Self::BITS)
            .enumerate()
            .fold(Self::NONE, |pattern, (index, on)| pattern.with(index, on))
    }

    /// All 64 bits.
    pub const fn bits(self) -> u64 {
        self.0
    }

    /// Bits `16 * index` to `16 * index + 15`.
    pub const fn word(self, index: usize) -> u16 {
        (self.0 >> (16 * index)) as u16
    }

    /// Whether bit `index` is on.
    pub const fn is_on(self, index: usize) -> bool {
        self.0 >> index & 1 == 1
    }

    /// The lowest bit that is on.
    pub fn lowest(self) -> Option<usize> {
        (self != Self::NONE).then(|| self.0.trailing_zeros() as usize)
    }

    /// This pattern with bit `index` set to `on`.
    #[must_use]
    pub const fn with(self, index: usize, on: bool) -> Self {
        Self(self.0 & !(1 << index) | (on as u64) << index)
    }
}

impl BitAnd for Pattern {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for Pattern {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Not for Pattern {
    type Output = Self;
    fn not(self) -> Self {
        Self(!self.0)
    }
}

/// Where a drum's outputs or inputs live, and what they are called.
#[derive(Clone, Debug)]
pub struct Bank {
    /// The names in bit order. An unused bit has an empty one.
    pub names: Vec<String>,
    /// The home of each bit that is not on a point.
    pub words: [Word; Pattern::WORDS],
    /// The bits that are on memory points, lowest bit first.
    pub points: Vec<(usize, Bit)>,
}

impl Bank {
    /// The bits that have names, with their places.
    pub fn named(&self) -> impl Iterator<Item = (usize, &str)> {
        self.names.iter().map(String::as_str).enumerate().filter(|(_, name)| !name.is_empty())
    }

    /// The named bits, with their signals.
    pub fn signals(&self) -> impl Iterator<Item = (&str, Signal)> {
        self.named().map(|(index, name)| (name, Signal::Bit(self.address(index))))
    }

    /// The named bits for a list that has each name once. Of a point that is there twice, the higher bit wins.
    pub fn labels(&self) -> Vec<(usize, String)> {
        let is_last = |&(index, name): &(usize, &str)| {
            self.points.is_empty() || !self.names[index + 1..].iter().any(|it| it == name)
        };
        self.named().filter(is_last).map(|(index, name)| (index, name.to_owned())).collect()
    }

    /// A bit's name, or else its number.
    pub fn label(&self, index: usize) -> String {
        self.names.get(index).filter(|name| !name.is_empty()).cloned().unwrap_or(index.to_string())
    }

    /// The memory point that bit `index` is on, if any.
    pub fn point(&self, index: usize) -> Option<Bit> {
        self.points.iter().find(|(bound, _)| *bound == index).map(|(_, point)| *point)
    }

    /// The place of bit `index` in the bank's own words.
    pub fn home(&self, index: usize) -> Bit {
        self.words[index / 16].bit(index % 16)
    }

    /// The address of bit `index`.
    pub fn address(&self, index: usize) -> Bit {
        self.point(index).unwrap_or_else(|| self.home(index))
    }

    /// Gathers the bank's bits.
    pub fn read(&self, store: &Store) -> Pattern {
        let home = Pattern::from_words(|index| store.word(self.words[index]));
        self.points.iter().fold(home, |bits, &(index, point)| bits.with(index, store.bit(point)))
    }
}
