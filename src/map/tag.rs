//! One tag: a name for an address, and its value as text.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::layout::Access;
use super::value::{join, split};
use crate::config::syntax::duration;
use crate::config::{self, ModbusTable, WordOrder};
use crate::engine::plc;

/// How a value is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Type {
    Bool,
    Uint16,
    Int16,
    Bcd16,
    Uint32,
    /// Whatever `word_order` says.
    Uint32LowFirst,
    Float32,
    /// Of this many bytes.
    Text(u16),
}

impl Type {
    pub fn name(self) -> String {
        let name = match self {
            Self::Bool => "bool",
            Self::Uint16 => "uint16",
            Self::Int16 => "int16",
            Self::Bcd16 => "bcd16",
            Self::Uint32 => "uint32",
            Self::Uint32LowFirst => "uint32-low-first",
            Self::Float32 => "float32",
            Self::Text(bytes) => return format!("string{bytes}"),
        };
        name.into()
    }

    /// How many addresses it takes.
    pub fn size(self) -> u16 {
        match self {
            Self::Bool | Self::Uint16 | Self::Int16 | Self::Bcd16 => 1,
            Self::Uint32 | Self::Uint32LowFirst | Self::Float32 => 2,
            Self::Text(bytes) => bytes / 2,
        }
    }
}

/// How people write a number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Form {
    #[default]
    Decimal,
    Bits,
    /// As a duration, of which it is the milliseconds.
    Millis,
    /// As a duration, of which it is the seconds.
    Seconds,
    /// As on or off.
    Switch,
}

/// One tag for a SCADA package.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tag {
    /// Names and numbers with dots between them. It is unique in its list.
    pub name: String,
    pub unit: u8,
    pub table: ModbusTable,
    /// The address on the wire, from 0.
    pub address: u16,
    pub kind: Type,
    pub access: Access,
    pub form: Form,
    /// What it holds, for people, where its name may not say.
    pub meaning: String,
    /// A value's unit, for people.
    pub note: String,
}

impl Tag {
    pub fn new(
        name: String,
        unit: u8,
        table: ModbusTable,
        address: u16,
        kind: Type,
        access: Access,
    ) -> Self {
        Self {
            name,
            unit,
            table,
            address,
            kind,
            access,
            form: Form::Decimal,
            meaning: String::new(),
            note: String::new(),
        }
    }

    /// The table's digit and the address from 1, in five digits, or six where five cannot hold it.
    pub fn reference(&self) -> String {
        format!("{}{:04}", self.table.digit(), u32::from(self.address) + 1)
    }

    /// Its meaning, with its unit.
    pub fn description(&self) -> String {
        match self.note.as_str() {
            "" => self.meaning.clone(),
            note => format!("{} ({note})", self.meaning).trim_start().to_owned(),
        }
    }

    /// Its value as text, where `cells` has what was read at each of its addresses.
    pub fn show(&self, cells: &[u16], order: WordOrder) -> String {
        let first = cells.first().copied().unwrap_or(0);
        let double = |order: WordOrder| join([first, cells.get(1).copied().unwrap_or(0)], order);
        let number: f64 = match self.kind {
            Type::Bool => return crate::report::wording::on_off(first != 0).into(),
            Type::Text(_) => {
                let bytes: Vec<u8> = cells.iter().flat_map(|word| word.to_be_bytes()).collect();
                return String::from_utf8_lossy(&bytes).trim_end_matches('\0').into();
            }
            Type::Uint16 => first.into(),
            Type::Int16 => first.cast_signed().into(),
            Type::Bcd16 => plc::from_bcd(first).map_or(f64::NAN, f64::from),
            Type::Uint32 => double(order).into(),
            Type::Uint32LowFirst => double(WordOrder::LowFirst).into(),
            Type::Float32 => super::value::shortest_decimal(double(order)),
        };
        self.show_number(number)
    }

    /// A number of its own as text.
    pub fn show_number(&self, number: f64) -> String {
        match self.form {
            _ if !number.is_finite() => "invalid".into(),
            Form::Decimal => number.to_string(),
            Form::Bits => format!("{:#06X}", number as u16),
            Form::Millis => duration::show(Duration::from_millis(number as u64)),
            Form::Seconds => duration::show(Duration::from_millis((number * 1e3).round() as u64)),
            Form::Switch => crate::report::wording::on_off(number != 0.0).into(),
        }
    }

    /// What to write at each of its addresses, to give it the value of `text`.
    pub fn encode(&self, text: &str, order: WordOrder) -> Result<Vec<u16>, String> {
        let whole = |most: u32| {
            let number = u32::try_from(config::wide_number(text)?).ok().filter(|it| *it <= most);
            number.ok_or_else(|| format!("`{text}` does not fit {}: the most is {most}", self.name))
        };
        Ok(match self.kind {
            _ if self.access == Access::Read => {
                return Err(format!("`{}` is read-only", self.name));
            }
            Type::Bool => vec![config::switch(text)?.into()],
            Type::Uint16 | Type::Text(_) => vec![whole(u16::MAX.into())? as u16],
            Type::Bcd16 => vec![plc::to_bcd(whole(9999)? as u16)],
            Type::Uint32 => split(whole(u32::MAX)?, order).into(),
            Type::Uint32LowFirst => split(whole(u32::MAX)?, WordOrder::LowFirst).into(),
            Type::Int16 => {
                let wrong =
                    |_| format!("expected a whole number from -32768 to 32767, found `{text}`");
                vec![text.parse::<i16>().map_err(wrong)?.cast_unsigned()]
            }
            Type::Float32 => {
                let number = match self.form {
                    Form::Seconds => duration::parse(text)?.as_secs_f64(),
                    Form::Switch => config::switch(text)?.into(),
                    _ => config::real(text)?,
                };
                split((number as f32).to_bits(), order).into()
            }
        })
    }
}
