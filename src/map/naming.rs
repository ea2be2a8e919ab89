//! The names of `drumd get` and `drumd set`: every tag, and every name that a script can write.

use super::layout::{Access, BitItem, WordItem};
use super::tag::{Form, Tag, Type};
use super::writes::{self, ModbusWrite, coil, register};
use super::{Unit, memory};
use crate::config::ModbusTable;
use crate::config::syntax::name;
use crate::config::syntax::point::Address;
use crate::config::{Control, Scope, Sort, Target, WordOrder, suggest};
use crate::engine::{Command, CounterWord, Program, Purpose};

/// The unit that has the thing of this name.
pub fn unit_of(name: &str, scope: &Scope) -> Result<Unit, String> {
    match (scope.target(name), name.split_once('.')) {
        (Ok(Target::Memory(_)), _) => Ok(Unit::Memory),
        (Ok(Target::Drum(drum, _)), _) => Ok(Unit::Drum(drum)),
        (Err(_), Some((drum, _))) => scope.drum(drum).map(Unit::Drum),
        (Err(unknown), None) => Err(unknown),
    }
}

/// How a value is to be given.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Assignment {
    /// As a script would give it.
    Commands(Vec<Command>),
    /// As a SCADA package would.
    Write(ModbusWrite),
}

/// The names of one unit.
pub struct TagLookup<'a> {
    pub program: &'a Program,
    pub scope: &'a Scope,
    pub unit: Unit,
    pub tags: &'a [Tag],
    pub word_order: WordOrder,
}

impl TagLookup<'_> {
    /// Where to read what `name` stands for. A tag's name means that tag.
    pub fn readable(&self, name: &str) -> Result<Tag, String> {
        match (self.tag(name), self.scope.target(name)) {
            (Some(tag), _) => Ok(tag.clone()),
            (None, Ok(target)) => Ok(self.tag_of(target, name)),
            (None, Err(unknown)) => Err(self.or_nearest_tag(name, unknown)),
        }
    }

    /// How to give `value` to what `name` stands for, and where that will show. A script's meaning
    /// of a name comes first.
    pub fn assignment(&self, name: &str, value: &str) -> Result<(Assignment, Tag), String> {
        let target = self.scope.target(name);
        let mistake = match (&target, self.scope.write(name, value)) {
            (Ok(target), Ok(commands)) => {
                return Ok((Assignment::Commands(commands), self.tag_of(*target, name)));
            }
            (_, written) => written.err().unwrap_or_default(),
        };
        let Some(tag) = self.tag(name) else {
            return Err(if target.is_ok() { mistake } else { self.or_nearest_tag(name, mistake) });
        };
        let cells = tag
            .encode(value, self.word_order)
            .map_err(|why| if target.is_ok() { mistake } else { why })?;
        let write = match tag.table {
            ModbusTable::Holding | ModbusTable::Input => ModbusWrite::Registers(tag.address, cells),
            ModbusTable::Coil | ModbusTable::Discrete => {
                ModbusWrite::Coil(tag.address, cells == [1])
            }
        };
        Ok((Assignment::Write(write), tag.clone()))
    }

    fn tag(&self, name: &str) -> Option<&Tag> {
        let key = name::key(name);
        self.tags.iter().find(|tag| name::key(&tag.name) == key)
    }

    /// `mistake`, unless only a tag is like what was typed.
    fn or_nearest_tag(&self, name: &str, mistake: String) -> String {
        let own = |name: &'_ str| name.split_once('.').map_or(name, |(_, own)| own).to_owned();
        let hint = suggest(&own(name), self.tags.iter().map(|tag| own(&tag.name)));
        if hint.ends_with('?') && !mistake.ends_with('?') {
            format!("there is no tag `{name}`: {hint}")
        } else {
            mistake
        }
    }

    /// The tag at the place of `target`, under the name that was typed.
    fn tag_of(&self, target: Target, name: &str) -> Tag {
        let (table, address) = place(target);
        let is_here = |tag: &&Tag| tag.table == table && tag.address == address;
        let kind = if table == ModbusTable::Holding { Type::Uint16 } else { Type::Bool };
        let unlisted = || {
            let unit = self.unit.id(self.program);
            Tag::new(String::new(), unit, table, address, kind, Access::ReadWrite)
        };
        let mut tag = self.tags.iter().find(is_here).cloned().unwrap_or_else(unlisted);
        tag.name = name.into();
        match target {
            Target::Drum(_, Control::Time(_)) => tag.form = Form::Millis,
            Target::Memory(_) => tag.kind = kind,
            Target::Drum(..) => {}
        }
        tag
    }
}

fn place(target: Target) -> (ModbusTable, u16) {
    let bit = |item: BitItem, offset: usize| (ModbusTable::Coil, coil(item, offset));
    let word = |item: WordItem, offset: usize| (ModbusTable::Holding, register(item, offset));
    let float = |purpose: Purpose, index: usize| word(WordItem::Floats(purpose), 2 * index);
    let control = match target {
        Target::Drum(_, control) => control,
        Target::Memory(Address::Word(at)) => return (ModbusTable::Holding, at.index() as u16),
        Target::Memory(Address::Point(point)) => {
            return memory::address_of(point).unwrap_or((ModbusTable::Coil, u16::MAX));
        }
    };
    match control {
        Control::Coil(which) => bit(BitItem::Command(which), 0),
        Control::Button(button) => bit(BitItem::Button(button), 0),
        Control::Test(output) => bit(BitItem::Tests, output),
        Control::GoTo => word(WordItem::GoTo, 0),
        Control::Preset => word(WordItem::Counter(CounterWord::Preset), 0),
        Control::Recipe => word(WordItem::Recipe, 0),
        Control::Heartbeat => word(WordItem::Heartbeat, 0),
        Control::Time(step) => (ModbusTable::Holding, writes::time_address(step)),
        Control::Mask(step) => (ModbusTable::Holding, writes::mask_address(step, 0)),
        Control::Member(sort, index, _) => match sort {
            Sort::Input => bit(BitItem::Inputs, index),
            Sort::Output => bit(BitItem::Outputs, index),
            Sort::Flag => bit(BitItem::Flags, index),
            Sort::Counter => word(WordItem::Counters, 2 * index),
            Sort::Reading => float(Purpose::Reading, index),
            Sort::Setpoint => float(Purpose::Setpoint, index),
            Sort::Parameter => float(Purpose::Parameter, index),
            Sort::Variable => float(Purpose::Variable, index),
        },
    }
}
