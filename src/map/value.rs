//! Values in registers: 32 bits in two of them, a float, or a 16-bit word times 10 for each decimal.

use crate::config::WordOrder;
use crate::engine::Value;

/// The word of a value that has none.
const NO_WORD: i16 = i16::MIN;

/// The bits of the float. With no value, it is NaN.
pub fn to_float(value: &Value, number: Option<f64>) -> u32 {
    number.map_or(f32::NAN, |number| value.exported(number) as f32).to_bits()
}

/// What a float stands for.
pub fn from_float(value: &Value, bits: u32) -> f64 {
    value.imported(shortest_decimal(bits))
}

/// The decimal that a client meant by a float: the shortest one that gives it.
pub fn shortest_decimal(bits: u32) -> f64 {
    f32::from_bits(bits).to_string().parse().unwrap_or(f64::NAN)
}

/// The word. One that does not fit stops at the largest.
pub fn to_word(value: &Value, number: Option<f64>) -> u16 {
    let most = f64::from(i16::MAX);
    number.map_or(NO_WORD, |number| value.scaled(number).clamp(-most, most) as i16).cast_unsigned()
}

/// What a word stands for.
pub fn from_word(value: &Value, word: u16) -> f64 {
    match word.cast_signed() {
        NO_WORD => f64::NAN,
        word => value.imported(f64::from(word) / 10_f64.powi(value.decimals.into())),
    }
}

/// The two registers of a value.
pub fn split(value: u32, order: WordOrder) -> [u16; 2] {
    let high = (value >> 16) as u16;
    let low = value as u16;
    if order == WordOrder::HighFirst { [high, low] } else { [low, high] }
}

/// The value of two registers.
pub fn join([first, second]: [u16; 2], order: WordOrder) -> u32 {
    let [high, low] = if order == WordOrder::HighFirst { [first, second] } else { [second, first] };
    u32::from(high) << 16 | u32::from(low)
}
