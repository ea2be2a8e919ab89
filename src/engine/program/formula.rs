//! Arithmetic on a drum's values, with their names already turned into addresses.

use std::cmp::Ordering;

use super::TimerId;
use crate::engine::memory::store::{Bit, Store, Word};

/// How many significant digits arithmetic keeps. Fewer than an `f64` has, so that its results are
/// the decimals that a person would get: 0.1 + 0.2 equals 0.3.
const DIGITS: i32 = 13;

/// Who gives a value its number. A chart has its values in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    /// A client or a device.
    Reading,
    /// The drum's steps.
    Setpoint,
    /// A recipe or a client.
    Parameter,
    /// Its own conditions, or a client.
    Counter,
    /// The drum's steps, or a client.
    Variable,
}

impl Purpose {
    /// Every one, in order.
    pub const ALL: [Self; 5] =
        [Self::Reading, Self::Setpoint, Self::Parameter, Self::Counter, Self::Variable];
}

/// Where a number is, and how it is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Source {
    /// 32 bits, and then a word that says whether its `up` was true.
    Counter(Word),
    /// An `f64`, and then a word that says whether it has been written. An invalid one is NaN.
    Reading(Word),
    /// The straight line in time that goes out. Then the one that its step gives, whether or not that
    /// goes out, and a word that says whether its drum may judge by that.
    Setpoint(Word),
    /// The same words, as their own drum reads them: what the step gives, and never `safe` in its place.
    OwnSetpoint(Word),
    /// An `f64`.
    Parameter(Word),
    /// A parameter that is true or false, in bit 0.
    Switch(Word),
    /// An `f64`.
    Variable(Word),
}

impl Source {
    /// How many words hold a straight line in time.
    pub const SEGMENT_WORDS: usize = 24;

    /// Its first word.
    pub fn at(self) -> Word {
        let (Self::Counter(at)
        | Self::Reading(at)
        | Self::Setpoint(at)
        | Self::OwnSetpoint(at)
        | Self::Parameter(at)
        | Self::Switch(at)
        | Self::Variable(at)) = self;
        at
    }

    /// How many words hold the number.
    pub fn size(self) -> usize {
        match self {
            Self::Counter(_) => 2,
            Self::Reading(_) => 5,
            Self::Setpoint(_) | Self::OwnSetpoint(_) => 2 * Self::SEGMENT_WORDS + 1,
            Self::Parameter(_) | Self::Variable(_) => 4,
            Self::Switch(_) => 1,
        }
    }

    /// Those words.
    pub fn words(self) -> impl Iterator<Item = Word> {
        (0..self.size()).map(move |offset| self.at().plus(offset))
    }

    /// Who gives it its number.
    pub fn purpose(self) -> Purpose {
        match self {
            Self::Counter(_) => Purpose::Counter,
            Self::Variable(_) => Purpose::Variable,
            Self::Reading(_) => Purpose::Reading,
            Self::Setpoint(_) | Self::OwnSetpoint(_) => Purpose::Setpoint,
            Self::Parameter(_) | Self::Switch(_) => Purpose::Parameter,
        }
    }

    /// For a reading, the bit that says whether it has been written.
    pub fn written_bit(self) -> Bit {
        self.at().plus(4).bit(0)
    }

    /// The number as everyone but its own drum reads it.
    #[must_use]
    pub fn public(self) -> Self {
        if let Self::OwnSetpoint(at) = self { Self::Setpoint(at) } else { self }
    }

    /// The number as its own drum reads it.
    #[must_use]
    pub fn own(self) -> Self {
        if let Self::Setpoint(at) = self { Self::OwnSetpoint(at) } else { self }
    }

    /// For a set point, where its straight line is.
    pub fn segment_at(self) -> Option<Word> {
        match self {
            Self::Setpoint(at) => Some(at),
            Self::OwnSetpoint(at) => Some(at.plus(Self::SEGMENT_WORDS)),
            _ => None,
        }
    }

    /// For a set point, the bit that says whether its drum may judge by it.
    pub fn live_bit(self) -> Bit {
        self.at().plus(2 * Self::SEGMENT_WORDS).bit(0)
    }

    /// How many words hold `number`, and their bits. It is not for a set point.
    pub fn encode(self, number: f64) -> (usize, u64) {
        match self {
            Self::Counter(_) | Self::Switch(_) => (self.size(), number as u64),
            _ => (4, number.to_bits()),
        }
    }

    /// The number, where `bits` gives those of its first words. It is not for a set point.
    pub fn decode(self, bits: impl Fn(usize) -> u64) -> Option<f64> {
        match self {
            Self::Counter(_) | Self::Switch(_) => Some(bits(self.size()) as f64),
            _ => Some(f64::from_bits(bits(4))).filter(|number| number.is_finite()),
        }
    }

    /// Its number in `store`, if it has one.
    pub fn stored(self, store: &Store) -> Option<f64> {
        self.decode(|words| store.number(self.at(), words))
    }

    /// Puts a number there.
    pub fn store(self, store: &mut Store, number: f64) {
        let (words, bits) = self.encode(number);
        (0..words).for_each(|offset| {
            store.set_word(self.at().plus(offset), (bits >> (16 * offset)) as u16)
        });
    }
}

/// `+`, `-` or `*`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    /// `+`
    Add,
    /// `-`
    Subtract,
    /// `*`
    Multiply,
}

impl Operator {
    pub fn sign(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
        }
    }

    /// The result, as a decimal.
    pub fn apply(self, left: f64, right: f64) -> f64 {
        match self {
            Self::Add => decimal(left + right, left.abs().max(right.abs())),
            Self::Subtract => Self::Add.apply(left, -right),
            Self::Multiply => decimal(left * right, (left * right).abs()),
        }
    }
}

/// `value` with as many decimals as a number of this `size` has significant ones.
pub fn decimal(value: f64, size: f64) -> f64 {
    let decimals = f64::from(DIGITS - 1) - size.log10().floor();
    // Only these powers of ten are exact.
    if !(0.0..=22.0).contains(&decimals) {
        return value;
    }
    let scale = 10_f64.powi(decimals as i32);
    (value * scale).round() / scale
}

/// A number, or a duration in milliseconds.
#[derive(Clone, Debug, PartialEq)]
pub enum Formula {
    /// As it was written.
    Constant(f64),
    /// One name.
    Value(Source),
    /// Two formulas, joined.
    Operation(Operator, Box<[Formula; 2]>),
}

impl Formula {
    /// Two formulas, joined. Two constants make one.
    pub fn join(left: Self, operator: Operator, right: Self) -> Self {
        match (left.constant(), right.constant()) {
            (Some(left), Some(right)) => Self::Constant(operator.apply(left, right)),
            _ => Self::Operation(operator, Box::new([left, right])),
        }
    }

    /// Its value, if that never changes.
    pub fn constant(&self) -> Option<f64> {
        if let Self::Constant(value) = self { Some(*value) } else { None }
    }

    /// Its value, unless it reads a number that `number` does not know.
    pub fn value(&self, number: &impl Fn(Source) -> Option<f64>) -> Option<f64> {
        match self {
            Self::Constant(value) => Some(*value),
            Self::Value(source) => number(*source),
            Self::Operation(operator, operands) => {
                Some(operator.apply(operands[0].value(number)?, operands[1].value(number)?))
            }
        }
    }

    /// Gives `visit` every number that it reads, each time that it does.
    pub fn visit(&self, visit: &mut impl FnMut(Source)) {
        match self {
            Self::Constant(_) => {}
            Self::Value(source) => visit(*source),
            Self::Operation(_, operands) => {
                operands.iter().for_each(|operand| operand.visit(visit))
            }
        }
    }

    /// Every number that it reads, as everyone knows it.
    pub fn sources(&self) -> Vec<Source> {
        let mut sources = Vec::new();
        self.visit(&mut |source| sources.push(source.public()));
        sources
    }
}

/// A formula, and the words in which the user wrote it.
#[derive(Clone, Debug, PartialEq)]
pub struct Quantity {
    /// What is evaluated.
    pub formula: Formula,
    /// What is shown.
    pub text: String,
}

/// How two numbers are compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    /// `<`
    Less,
    /// `<=`
    AtMost,
    /// `>`
    Greater,
    /// `>=`
    AtLeast,
    /// `==`
    Equal,
    /// `!=`
    Unequal,
}

impl Relation {
    pub fn sign(self) -> &'static str {
        match self {
            Self::Less => "<",
            Self::AtMost => "<=",
            Self::Greater => ">",
            Self::AtLeast => ">=",
            Self::Equal => "==",
            Self::Unequal => "!=",
        }
    }
}

/// Two formulas, compared.
#[derive(Clone, Debug, PartialEq)]
pub struct Comparison {
    /// What stands before the sign.
    pub left: Formula,
    /// The sign.
    pub relation: Relation,
    /// What stands after it.
    pub right: Formula,
    /// If it reads a set point, the timer that runs out when a ramp changes it.
    pub crossing: Option<TimerId>,
}

impl Comparison {
    /// How its left side stands to its right, unless either reads a number that `number` does not know.
    pub fn order(&self, number: &impl Fn(Source) -> Option<f64>) -> Option<Ordering> {
        self.left.value(number)?.partial_cmp(&self.right.value(number)?)
    }

    /// Whether it is true, unless it reads a number that `number` does not know.
    pub fn holds(&self, number: &impl Fn(Source) -> Option<f64>) -> Option<bool> {
        let order = self.order(number)?;
        Some(match self.relation {
            Relation::Less => order.is_lt(),
            Relation::AtMost => order.is_le(),
            Relation::Greater => order.is_gt(),
            Relation::AtLeast => order.is_ge(),
            Relation::Equal => order.is_eq(),
            Relation::Unequal => order.is_ne(),
        })
    }

    /// Every number that it reads.
    pub fn sources(&self) -> Vec<Source> {
        [self.left.sources(), self.right.sources()].concat()
    }
}
