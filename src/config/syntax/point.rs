//! DirectLOGIC addresses: `X1`, `CT10`, `V2000`.

use super::{is_digits, strip_prefix};
use crate::engine::plc::{self, AREAS};
use crate::engine::{Bit, Word};

/// A place in DirectLOGIC memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Address {
    Point(Bit),
    /// A V word.
    Word(Word),
}

/// The address that `text` spells. It is `None` if `text` does not look like one at all.
pub fn parse(text: &str) -> Option<Result<Address, String>> {
    let digits_after = |prefix: &str| strip_prefix(text, prefix).filter(|digits| is_digits(digits));
    if let Some(digits) = digits_after("V") {
        return Some(
            octal(text, "V", digits, plc::V_WORDS).map(|number| Address::Word(Word::v(number))),
        );
    }
    let (area, digits) = AREAS.iter().find_map(|area| Some((area, digits_after(area.prefix)?)))?;
    Some(
        octal(text, area.prefix, digits, area.points)
            .map(|number| Address::Point(area.words.bit(number.into()))),
    )
}

fn octal(text: &str, prefix: &str, digits: &str, count: u16) -> Result<u16, String> {
    if digits.contains(['8', '9']) {
        return Err(format!(
            "`{text}` is not octal: addresses have no 8 or 9, so {prefix}17 is followed by {prefix}20"
        ));
    }
    let number = u16::from_str_radix(digits, 8).ok().filter(|number| *number < count);
    number.ok_or_else(|| {
        format!("`{text}` is out of range: there are {prefix}0 to {prefix}{:o}", count - 1)
    })
}

/// The point that `text` must spell.
pub fn point(text: &str) -> Result<Bit, String> {
    match parse(text.trim()).transpose()? {
        Some(Address::Point(bit)) => Ok(bit),
        Some(Address::Word(_)) => {
            Err(format!("`{text}` is a word of V memory: a point such as Y0 or C20 belongs here"))
        }
        None => Err(format!("`{text}` is not a point: write one such as X1, Y17 or C20")),
    }
}

/// `bit`, unless it is one that only the CPU sets.
pub fn writable(bit: Bit) -> Result<Bit, String> {
    match plc::SP.number(bit) {
        Some(number) => {
            Err(format!("SP{number:o} is read-only, as the CPU sets every SP relay: use a C relay"))
        }
        None => Ok(bit),
    }
}

/// The V word that `text` must spell.
pub fn word(text: &str) -> Result<Word, String> {
    match parse(text.trim()).transpose()? {
        Some(Address::Word(word)) => Ok(word),
        _ => Err(format!("`{text}` is not a word of V memory: write one such as V2000")),
    }
}
