//! Keeps the tables of docs/modbus.md equal to the map.

use super::layout::{COILS, MapRow, REGISTERS, WordItem};
use super::memory;
use crate::config::ModbusTable;
use crate::engine::plc;

fn table<Item>(
    entries: &[MapRow<Item>],
    formula: impl Fn(&MapRow<Item>) -> Option<String>,
) -> String {
    let mut text = "| Address | Name | Access | Meaning |\n|---|---|---|---|\n".to_owned();
    for entry in entries {
        let address = formula(entry).unwrap_or_else(|| match entry.count {
            1 => entry.address.to_string(),
            count => format!("{}–{}", entry.address, entry.address + count - 1),
        });
        text += &format!(
            "| {address} | `{}` | {} | {} |\n",
            entry.name,
            entry.access.name(),
            entry.meaning
        );
    }
    text
}

fn formula(entry: &MapRow<WordItem>) -> Option<String> {
    let term = match entry.item {
        WordItem::Masks | WordItem::Patterns => "500 × word + (step − 1)",
        WordItem::Counts => "(step − 1)",
        WordItem::Times => "2 × (step − 1)",
        WordItem::Counters | WordItem::Floats(_) => "2 × n",
        WordItem::Words(_) => "n",
        _ => return None,
    };
    Some(format!("{} + {term}", entry.address))
}

fn points() -> String {
    let mut text =
        "| Type | Table | Base | Last | Also the words from |\n|---|---|---|---|---|\n".to_owned();
    for (table, name) in [(ModbusTable::Discrete, "discrete input"), (ModbusTable::Coil, "coil")] {
        for (area, base) in memory::areas(table) {
            let prefix = area.prefix;
            let words = plc::word_name(area.words);
            text += &format!(
                "| {prefix} | {name} | {base} | {prefix}{:o} | {words} |\n",
                area.points - 1
            );
        }
    }
    text
}

#[test]
fn the_tables_in_the_docs_are_current() {
    crate::tests::assert_sections_current(
        "docs/modbus.md",
        &[
            ("coils", table(COILS, |_| None)),
            ("registers", table(REGISTERS, formula)),
            ("points", points()),
        ],
    );
}
