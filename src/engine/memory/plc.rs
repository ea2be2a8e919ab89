//! The layout of a DirectLOGIC CPU's memory.

use std::time::Duration;

use super::store::{Bit, Word};

/// The number of V words: V0 to V41237.
pub const V_WORDS: u16 = 0o41240;

/// The first V word that is made of points.
pub const FIRST_POINT_WORD: Word = GX.words;

/// The V word that holds counter CT0's value.
pub const COUNTER_VALUES: Word = Word::v(0o1000);

/// One type of point, such as X or C.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Area {
    /// The letters before the octal number.
    pub prefix: &'static str,
    /// How many points there are.
    pub points: u16,
    /// The first of the V words that the points make up.
    pub words: Word,
}

impl Area {
    const fn new(prefix: &'static str, points: u16, words: u16) -> Self {
        Self { prefix, points, words: Word::v(words) }
    }

    /// Point `number` of this area, if it has that many.
    pub fn point(self, number: u16) -> Option<Bit> {
        (number < self.points).then(|| self.words.bit(number.into()))
    }

    /// The number of `bit` in this area, if it lies here.
    pub fn number(self, bit: Bit) -> Option<u16> {
        let number = bit.index().checked_sub(self.words.bit(0).index())?;
        u16::try_from(number).ok().filter(|number| *number < self.points)
    }
}

/// Remote inputs.
pub const GX: Area = Area::new("GX", 0o4000, 0o40000);
/// Remote outputs.
pub const GY: Area = Area::new("GY", 0o4000, 0o40200);
/// Inputs.
pub const X: Area = Area::new("X", 0o2000, 0o40400);
/// Outputs.
pub const Y: Area = Area::new("Y", 0o2000, 0o40500);
/// Control relays.
pub const C: Area = Area::new("C", 0o4000, 0o40600);
/// Stage bits.
pub const S: Area = Area::new("S", 0o2000, 0o41000);
/// Timer bits.
pub const T: Area = Area::new("T", 0o400, 0o41100);
/// Counter bits.
pub const CT: Area = Area::new("CT", 0o400, 0o41140);
/// Special relays, which are read-only.
pub const SP: Area = Area::new("SP", 0o1000, 0o41200);

/// Every type of point.
pub const AREAS: [Area; 9] = [GX, GY, X, Y, C, S, T, CT, SP];

/// The PLC's name for a bit of V memory, such as `Y17`, or `V3000.2` where it is no point.
pub fn point_name(bit: Bit) -> String {
    AREAS
        .iter()
        .find_map(|area| Some(format!("{}{:o}", area.prefix, area.number(bit)?)))
        .unwrap_or_else(|| format!("{}.{}", word_name(bit.word()), bit.index() % 16))
}

/// The PLC's name for a word, such as `V2000`.
pub fn word_name(word: Word) -> String {
    format!("V{:o}", word.index())
}

/// SP0, in the first word of the special relays.
pub const FIRST_SCAN: u16 = 1;

/// The square waves: the SP number and half the period, in milliseconds.
const WAVES: [(usize, u64); 4] = [(3, 30_000), (4, 500), (5, 50), (6, 25)];

/// Every wave repeats after this, which is the period of the slowest.
pub const RELAY_PERIOD: Duration = Duration::from_millis(2 * WAVES[0].1);

/// SP0 to SP17 at `now`. A wave is on for the first half of its period.
pub fn special_relays(now: Duration, first_scan: bool) -> u16 {
    let millis = now.as_millis() as u64;
    let wave =
        |&(number, half): &(usize, u64)| u16::from((millis / half).is_multiple_of(2)) << number;
    WAVES.iter().map(wave).sum::<u16>() | 0b10 | u16::from(first_scan)
}

/// The first instant after `now` at which one of the special relays in `watched` changes.
pub fn next_wave_edge(now: Duration, watched: u16) -> Option<Duration> {
    let millis = now.as_millis() as u64;
    WAVES
        .iter()
        .filter(|(number, _)| watched >> number & 1 == 1)
        .map(|(_, half)| Duration::from_millis((millis / half + 1) * half))
        .min()
}

/// `value` as four BCD digits, stopping at 9999.
pub fn to_bcd(value: u16) -> u16 {
    let value = value.min(9999);
    (0..4).map(|digit| (value / 10_u16.pow(digit) % 10) << (4 * digit)).sum()
}

/// The value of four BCD digits, unless one is above 9.
pub fn from_bcd(bcd: u16) -> Option<u16> {
    (0..4).rev().try_fold(0, |value, place| {
        let digit = bcd >> (4 * place) & 0xF;
        (digit <= 9).then_some(value * 10 + digit)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bcd_goes_there_and_back_and_stops_at_9999() {
        assert_eq!(to_bcd(1528), 0x1528);
        assert_eq!(to_bcd(10_000), 0x9999);
        assert!((0..=9999).all(|value| from_bcd(to_bcd(value)) == Some(value)));
        assert_eq!((0..=u16::MAX).filter_map(from_bcd).count(), 10_000);
    }

    #[test]
    fn waves_are_on_for_the_first_half_of_their_period() {
        let at = |millis| special_relays(Duration::from_millis(millis), false);
        assert_eq!(special_relays(Duration::ZERO, true), 0b111_1011);
        assert_eq!(at(25), 0b011_1010);
        assert_eq!(at(50), 0b101_1010);
        assert_eq!(at(500), 0b110_1010);
        assert_eq!(at(30_000), 0b111_0010);
    }
}
