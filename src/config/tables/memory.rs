//! The `[memory]` table, and the keys that bind a drum to it: `counter`, `mask_at` and `output_word`.

use std::collections::BTreeMap;

use super::bank::{self, Declaration};
use super::steps;
use crate::config::field::{Field, TomlTable};
use crate::config::keys;
use crate::config::layout::{Content, Layout};
use crate::config::syntax::point::{self, Address};
use crate::config::usage::Driver;
use crate::engine::plc::{self, AREAS};
use crate::engine::{Bank, Bit, CounterWord, DrumId, Kind, Memory, Pattern, UnitId, Word};

pub fn read(root: &TomlTable<'_>) -> Option<Memory> {
    let mut memory = Memory {
        unit: UnitId::LAST,
        bcd: true,
        retain: BTreeMap::new(),
        counters: BTreeMap::new(),
    };
    let Some(table) = root.get("memory")?.table(keys::MEMORY) else {
        return Some(memory);
    };
    memory.unit = table.read("unit", unit).unwrap_or(memory.unit);
    memory.bcd = table.read("bcd", Field::boolean).unwrap_or(memory.bcd);
    for (field, text) in table.texts("retain", 1000) {
        for (word, bits) in field.read(|_| range(text)).unwrap_or_default() {
            *memory.retain.entry(word).or_default() |= bits;
        }
    }
    Some(memory)
}

pub fn unit(field: Field<'_>) -> Result<UnitId, String> {
    UnitId::new(field.integer(UnitId::FIRST.get()..=UnitId::LAST.get())?)
        .ok_or_else(|| "it is no unit".into())
}

/// The bits of each word in `V2000-V2077`, `C1000-C1777` or `V2000`.
fn range(text: &str) -> Result<Vec<(Word, u16)>, String> {
    let wrong = || {
        format!(
            "`{text}` is not a range of one type, from low to high: write one such as \"V2000-V2077\""
        )
    };
    let address = |end: &str| point::parse(end.trim()).unwrap_or_else(|| Err(wrong()));
    let (first, last) = text.split_once(['-', '–']).unwrap_or((text, text));
    match (address(first)?, address(last)?) {
        (Address::Word(first), Address::Word(last)) if first <= last => {
            point::writable(last.bit(0))?;
            Ok((0..plc::V_WORDS)
                .map(Word::v)
                .filter(|word| (first..=last).contains(word))
                .map(|it| (it, u16::MAX))
                .collect())
        }
        (Address::Point(first), Address::Point(last)) if first <= last => {
            point::writable(last)?;
            let ends =
                AREAS.iter().find_map(|area| Some((area, area.number(first)?, area.number(last)?)));
            let (area, first, last) = ends.ok_or_else(wrong)?;
            Ok((first..=last)
                .filter_map(|number| area.point(number))
                .map(|bit| (bit.word(), bit.mask()))
                .collect())
        }
        _ => Err(wrong()),
    }
}

/// Gives one drum its addresses, and notes which bits of memory it drives.
pub struct Binder<'a, 'b> {
    table: TomlTable<'a>,
    id: DrumId,
    memory: Option<&'b mut Memory>,
    pub drum: &'b str,
    pub layout: &'b mut Layout,
    pub drivers: Vec<Driver>,
}

impl<'a, 'b> Binder<'a, 'b> {
    pub fn new(
        table: TomlTable<'a>,
        id: DrumId,
        drum: &'b str,
        layout: &'b mut Layout,
        memory: Option<&'b mut Memory>,
    ) -> Self {
        Self { table, id, memory, drum, layout, drivers: Vec::new() }
    }

    pub fn masks(&mut self, kind: Kind, steps: usize) -> Option<[Word; Pattern::WORDS]> {
        let field = self.table.get("mask_at");
        if kind.mask_style().is_none() {
            field?.error(steps::lacks(kind, "masks", "mdrmd"));
            return None;
        }
        let bound =
            field.and_then(|field| self.layout.bind(field, Content::Masks, steps, self.drum));
        Some(std::array::from_fn(|word| {
            bound.filter(|_| word == 0).unwrap_or_else(|| self.layout.store.allocate(steps))
        }))
    }

    pub fn outputs(&mut self, entries: &[Declaration]) -> Bank {
        let mut bank = bank::place(entries, self.layout);
        if let Some(field) = self.table.get("output_word")
            && let Some(word) = self.layout.bind(field, Content::Outputs, 1, self.drum)
        {
            bank.words[0] = word;
            let who = format!("the output word of drum {}", self.drum);
            self.drivers.push(Driver {
                who,
                bits: (0..16).map(|bit| word.bit(bit)).collect(),
                place: field.place,
            });
        }
        for &(index, point) in &bank.points {
            let who = format!("output {index} of drum {}", self.drum);
            self.drivers.push(Driver { who, bits: vec![point], place: entries[index].place });
        }
        bank
    }

    pub fn counter(&mut self) -> Option<Bit> {
        let field = self.table.get("counter")?;
        let last = plc::CT.points - CounterWord::ALL.len() as u16;
        let (bit, number) = field.read(|field| {
            let text = self.layout.memory_text(field)?;
            // The programming software shows it as "CT 10".
            let bit = point::point(&text.replace(' ', ""))?;
            let number = plc::CT.number(bit).filter(|number| *number <= last);
            Ok((
                bit,
                number.ok_or(format!(
                    "`{text}` cannot begin a block of four counters: use CT0 to CT{last:o}"
                ))?,
            ))
        })?;
        let first = plc::COUNTER_VALUES.plus(number.into());
        self.layout.claim(field, first, Content::Counter, CounterWord::ALL.len(), self.drum)?;
        let words = CounterWord::ALL
            .into_iter()
            .enumerate()
            .map(|(offset, word)| (first.plus(offset), (self.id, word)));
        self.memory.as_mut()?.counters.extend(words);
        let who = format!("the Complete bit of drum {}", self.drum);
        self.drivers.push(Driver { who, bits: vec![bit], place: field.place });
        Some(bit)
    }
}
