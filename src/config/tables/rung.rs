//! The `[[rung]]` tables.

use crate::config::field::TomlTable;
use crate::config::keys;
use crate::config::scope::Scope;
use crate::config::unresolved::{Resolver, Unresolved};
use crate::config::usage::Driver;
use crate::engine::Rung;

const MAX_RUNGS: usize = 10_000;

pub fn read_all(root: &TomlTable<'_>, scope: &Scope, drivers: &mut Vec<Driver>) -> Vec<Rung> {
    let read = |(index, table): (usize, TomlTable<'_>)| {
        let when = table.require("when", "\"X1 & !X2\"").and_then(Unresolved::read);
        let when = when.and_then(|text| {
            Resolver { scope, own: None, report: table.report() }.condition(&text)
        });
        let field = table.require("out", "\"C0\"")?;
        let out = field.read(|field| scope.driven_bit(field.text()?.trim()))?;
        drivers.push(Driver {
            who: format!("rung {}", index + 1),
            bits: vec![out],
            place: field.place,
        });
        Some(Rung { when: when?, out, name: field.text().ok()?.trim().to_owned() })
    };
    root.tables("rung", MAX_RUNGS, keys::RUNG).into_iter().enumerate().filter_map(read).collect()
}
