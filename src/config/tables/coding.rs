//! How an analogue block holds its values in registers.

use super::line::refuse;
use crate::config::field::{Field, TomlTable};
use crate::engine::{Operator, plc};

/// The keys that mean something only in a block that has a `type`.
const ANALOGUE_KEYS: [&str; 9] = [
    "byte_order",
    "scale",
    "offset",
    "raw",
    "range",
    "valid",
    "invalid_bits",
    "invalid_for",
    "ramp_every",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum RawType {
    Int16,
    Uint16,
    Int32,
    Uint32,
    Float32,
    /// Four decimal digits.
    Bcd,
}

const TYPES: [(&str, RawType); 6] = [
    ("int16", RawType::Int16),
    ("uint16", RawType::Uint16),
    ("int32", RawType::Int32),
    ("uint32", RawType::Uint32),
    ("float32", RawType::Float32),
    ("bcd", RawType::Bcd),
];

/// Each `byte_order` of a 32-bit value: whether it swaps the bytes of each word, and the words.
const ORDERS: [(&str, (bool, bool)); 4] = [
    ("ABCD", (false, false)),
    ("CDAB", (false, true)),
    ("BADC", (true, false)),
    ("DCBA", (true, true)),
];

/// What the registers of an analogue block mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coding {
    kind: RawType,
    swaps_bytes: bool,
    swaps_words: bool,
    /// A raw value, and what it stands for.
    origin: (f64, f64),
    /// A step in the raw value, and the step that it stands for.
    slope: (f64, f64),
    valid: (f64, f64),
    invalid_bits: u32,
}

impl Coding {
    /// A register as it is.
    pub const WORD: Self = Self {
        kind: RawType::Uint16,
        swaps_bytes: false,
        swaps_words: false,
        origin: (0.0, 0.0),
        slope: (1.0, 1.0),
        valid: (f64::MIN, f64::MAX),
        invalid_bits: 0,
    };

    pub fn is_float(&self) -> bool {
        self.kind == RawType::Float32
    }

    /// The same coding in each other `byte_order`, by its name, if a value takes two registers.
    pub fn in_other_orders(self) -> impl Iterator<Item = (&'static str, Self)> {
        let all = ORDERS.map(|(name, (swaps_bytes, swaps_words))| {
            (name, Self { swaps_bytes, swaps_words, ..self })
        });
        all.into_iter().filter(move |(_, other)| self.register_count() == 2 && *other != self)
    }

    /// The name of its type.
    pub fn type_name(&self) -> &'static str {
        TYPES.iter().find(|(_, kind)| *kind == self.kind).map_or("", |(name, _)| name)
    }

    /// How many registers hold one value.
    pub fn register_count(&self) -> usize {
        if matches!(self.kind, RawType::Int16 | RawType::Uint16 | RawType::Bcd) { 1 } else { 2 }
    }

    /// The least and the most raw value of its type.
    pub fn limits(&self) -> (f64, f64) {
        match self.kind {
            RawType::Int16 => (i16::MIN.into(), i16::MAX.into()),
            RawType::Uint16 => (0.0, u16::MAX.into()),
            RawType::Int32 => (i32::MIN.into(), i32::MAX.into()),
            RawType::Uint32 => (0.0, u32::MAX.into()),
            RawType::Float32 => (f32::MIN.into(), f32::MAX.into()),
            RawType::Bcd => (0.0, 9999.0),
        }
    }

    /// Turns the order on the wire into ABCD, or back.
    fn reorder(&self, bits: u32) -> u32 {
        let bits = if self.swaps_bytes { bits.swap_bytes().rotate_left(16) } else { bits };
        if self.swaps_words { bits.rotate_left(16) } else { bits }
    }

    /// The raw value in one value's registers, and what it stands for unless it is invalid.
    pub fn decode(&self, registers: &[u16]) -> (f64, Option<f64>) {
        let bits = self.reorder(registers.iter().fold(0, |bits, &it| bits << 16 | u32::from(it)));
        let raw: f64 = match self.kind {
            RawType::Int16 => (bits as i16).into(),
            RawType::Int32 => bits.cast_signed().into(),
            RawType::Uint16 | RawType::Uint32 => bits.into(),
            RawType::Bcd => plc::from_bcd(bits as u16).map_or(f64::NAN, f64::from),
            // The decimal that was meant is the shortest one that gives this float.
            RawType::Float32 => f32::from_bits(bits).to_string().parse().unwrap_or(f64::NAN),
        };
        let steps = (raw - self.origin.0) / self.slope.0;
        let value =
            Operator::Add.apply(self.origin.1, Operator::Multiply.apply(steps, self.slope.1));
        let is_valid =
            (self.valid.0..=self.valid.1).contains(&raw) && bits & self.invalid_bits == 0;
        (raw, (is_valid && value.is_finite()).then_some(value))
    }

    /// The raw value in these registers, for people. A word that is not BCD has no number.
    pub fn raw_text(&self, registers: &[u16]) -> String {
        match (self.decode(registers).0, registers) {
            (raw, [word]) if raw.is_nan() => format!("0x{word:04X}"),
            (raw, _) => raw.to_string(),
        }
    }

    /// The nearest raw value, whether or not its type can hold that.
    pub fn raw(&self, value: f64) -> f64 {
        let steps = (value - self.origin.1) / self.slope.1;
        let raw = Operator::Add.apply(self.origin.0, Operator::Multiply.apply(steps, self.slope.0));
        // Adding 0 turns -0 into 0.
        if self.kind == RawType::Float32 { raw + 0.0 } else { raw.round() + 0.0 }
    }

    /// The registers that hold a value.
    pub fn encode(&self, value: f64) -> impl Iterator<Item = u16> + use<> {
        let raw = self.raw(value);
        let bits = self.reorder(match self.kind {
            RawType::Int16 => (raw as i16).cast_unsigned().into(),
            RawType::Uint16 => (raw as u16).into(),
            RawType::Int32 => (raw as i32).cast_unsigned(),
            RawType::Uint32 => raw as u32,
            RawType::Float32 => (raw as f32).to_bits(),
            RawType::Bcd => plc::to_bcd(raw as u16).into(),
        });
        [(bits >> 16) as u16, bits as u16].into_iter().skip(2 - self.register_count())
    }
}

/// The coding of a block, if it has a `type`.
pub fn read(block: TomlTable<'_>) -> Option<Coding> {
    let Some(field) = block.get("type") else {
        refuse(block, &ANALOGUE_KEYS, "this is for an analogue block: give the block a `type`");
        return None;
    };
    let mut coding = Coding {
        kind: field.read(|it| it.choice(&TYPES)).unwrap_or(RawType::Float32),
        origin: (0.0, block.read("offset", Field::number).unwrap_or(0.0)),
        slope: (1.0, block.read("scale", scale).unwrap_or(1.0)),
        ..Coding::WORD
    };
    let orders: &[(&str, (bool, bool))] = match coding.register_count() {
        1 => &[("AB", (false, false)), ("BA", (true, false))],
        _ => &ORDERS,
    };
    (coding.swaps_bytes, coding.swaps_words) =
        block.read("byte_order", |it| it.choice(orders)).unwrap_or_default();

    if block.get("raw").or(block.get("range")).is_some() {
        refuse(
            block,
            &["scale", "offset"],
            "give `raw` and `range`, or `scale` and `offset`, but not both",
        );
        let points =
            |key: &'static str, example: &str| block.require(key, example)?.read(two_points);
        if let (Some(raw), Some(range)) =
            (points("raw", "[4000, 20000]"), points("range", "[0, 250]"))
        {
            coding.origin = (raw.0, range.0);
            coding.slope = (raw.1 - raw.0, range.1 - range.0);
        }
    }
    let valid = |field: Field<'_>| match pair(field)? {
        (least, most) if least <= most => Ok((least, most)),
        _ => Err("put the least value first".to_owned()),
    };
    coding.valid = block.read("valid", valid).unwrap_or(coding.valid);
    let invalid_bits = |field: Field<'_>| match field.bits()? {
        _ if coding.kind == RawType::Float32 => {
            Err("a float32 has no bits to spare: use `valid`".into())
        }
        bits if bits >> (16 * coding.register_count()) == 0 => Ok(bits as u32),
        bits => Err(format!("{bits:#X} has more bits than the block's `type`")),
    };
    coding.invalid_bits = block.read("invalid_bits", invalid_bits).unwrap_or(0);
    Some(coding)
}

fn scale(field: Field<'_>) -> Result<f64, String> {
    Some(field.number()?).filter(|scale| *scale != 0.0).ok_or("a scale of 0 loses the value".into())
}

fn pair(field: Field<'_>) -> Result<(f64, f64), String> {
    match field.items(usize::MAX)[..] {
        [first, second] => Ok((first.number()?, second.number()?)),
        _ => Err("expected two numbers, such as [4000, 20000]".into()),
    }
}

fn two_points(field: Field<'_>) -> Result<(f64, f64), String> {
    Some(pair(field)?)
        .filter(|(first, second)| first != second)
        .ok_or("the two points must differ".into())
}
