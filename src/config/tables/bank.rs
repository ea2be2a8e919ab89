//! A drum's `outputs` and `inputs`.

use std::collections::HashMap;
use std::ops::BitOr;

use crate::config::field::{Field, TomlTable};
use crate::config::hint::suggest;
use crate::config::keys;
use crate::config::layout::Layout;
use crate::config::report::{Place, Report};
use crate::config::scope::{Sort, Unresolved};
use crate::config::spelling::STATES;
use crate::config::syntax::{name, point};
use crate::config::write::CONTROLS;
use crate::engine::{Bank, Bit, Pattern};

/// One output or input, or the name of anything else of a drum's.
#[derive(Clone, Debug)]
pub struct Declaration {
    /// It is empty for an unused bit.
    pub name: String,
    /// The name as it is matched.
    pub key: String,
    pub point: Option<Bit>,
    pub place: Place,
    /// An output's `on_when` and `off_when`.
    pub rules: [Option<Unresolved>; 2],
}

impl Declaration {
    pub fn new(name: &str, point: Option<Bit>, place: Place) -> Self {
        Self { name: name.to_owned(), key: name::key(name), point, place, rules: [None, None] }
    }

    /// The entry that is only a word: a name, a point, or nothing.
    pub fn parse(text: &str, memory: bool, place: Place) -> Result<Self, String> {
        match point::parse(text).filter(|_| memory) {
            Some(_) => Ok(Self::new(&text.to_uppercase(), Some(point::point(text)?), place)),
            None if text.is_empty() => Ok(Self::new("", None, place)),
            None => Ok(Self::new(name::parse(text)?, None, place)),
        }
    }
}

/// The entries under `key`. A bad one keeps its bit, so that those after it keep theirs.
pub fn read(
    table: TomlTable<'_>,
    key: &'static str,
    most: usize,
    layout: &Layout,
) -> Option<Vec<Declaration>> {
    let entry = |item: Field<'_>| {
        if !item.is_table() {
            return item.read(|item| Declaration::parse(item.text()?, layout.memory, item.place));
        }

        let table = item.table(if key == "outputs" { keys::OUTPUT } else { keys::INPUT })?;
        let point = table.read("at", |at| point::point(layout.memory_text(at)?));
        let rules = ["on_when", "off_when"].map(|key| table.get(key).and_then(Unresolved::read));
        Some(Declaration { point, rules, ..named(table, "\"fill\"", layout)? })
    };
    let as_written =
        |item: Field<'_>| Declaration::new(item.text().unwrap_or(""), None, item.place);
    Some(
        table
            .get(key)?
            .items(most)
            .into_iter()
            .map(|item| entry(item).unwrap_or_else(|| as_written(item)))
            .collect(),
    )
}

/// The entry with the `name` of `table`. `example` shows one to someone who left it out.
pub fn named(table: TomlTable<'_>, example: &str, layout: &Layout) -> Option<Declaration> {
    let name = table.require("name", example)?.read(|field| match name::parse(field.text()?)? {
        name if layout.memory && point::parse(name).is_some() => {
            Err(format!("`{name}` is an address in memory, so it cannot be a name: choose another"))
        }
        name => Ok(name),
    })?;
    Some(Declaration::new(name, None, table.place()))
}

/// Checks what only shows with all of a drum's names together.
pub fn check(lists: &[(Sort, Vec<&Declaration>)], drum: &str, report: &Report) {
    let mut seen: HashMap<&str, &Declaration> = HashMap::new();
    for (sort, entries) in lists {
        let side = sort.word();
        for entry in entries.iter().filter(|entry| !entry.name.is_empty()) {
            if *sort == Sort::Output {
                report.check(entry.place, entry.point.map(point::writable).transpose());
            }
            let name = &entry.name;
            // A point may be listed twice, as it is in the vendors' own example charts.
            let same_point =
                |other: &Declaration| entry.point.is_some() && other.point == entry.point;
            if seen.insert(&entry.key, entry).is_some_and(|other| !same_point(other)) {
                report.error(
                    entry.place,
                    format!("drum {drum} has the name `{name}` twice: rename one"),
                );
            }
            if CONTROLS.contains(&entry.key.as_str())
                || STATES.iter().any(|(flag, _)| *flag == entry.key)
            {
                let message = format!(
                    "`{drum}.{name}` means the drum's own {}, so from outside the drum this {side} is `{drum}.{side}.{name}`",
                    entry.key
                );
                report.warn(entry.place, message);
            }
        }
    }
}

/// The pattern with the outputs on that the list under `key` names.
pub fn pattern(table: TomlTable<'_>, key: &'static str, outputs: &[Declaration]) -> Pattern {
    let named =
        table.texts(key, usize::MAX).into_iter().map(|(field, text)| output(field, text, outputs));
    named.fold(Pattern::NONE, BitOr::bitor)
}

/// The pattern with one output on. A point may be more than one.
pub fn output(field: Field<'_>, text: &str, outputs: &[Declaration]) -> Pattern {
    let wanted = name::key(text.trim());
    let point = point::point(text).ok();
    let is_it = |entry: &Declaration| {
        !wanted.is_empty() && (entry.key == wanted || (point.is_some() && entry.point == point))
    };
    let pattern = Pattern::of(outputs.iter().map(is_it));
    if pattern == Pattern::NONE {
        let known = outputs.iter().map(|entry| &entry.name).filter(|name| !name.is_empty());
        field.error(format_args!(
            "`{text}` is not one of the drum's outputs: {}",
            suggest(text, known)
        ));
    }
    pattern
}

/// Gives the entries their addresses.
pub fn place(entries: &[Declaration], layout: &mut Layout) -> Bank {
    let first = layout.store.allocate(Pattern::WORDS);
    Bank {
        names: entries.iter().map(|entry| entry.name.clone()).collect(),
        words: std::array::from_fn(|word| first.plus(word)),
        points: entries
            .iter()
            .enumerate()
            .filter_map(|(index, entry)| Some((index, entry.point?)))
            .collect(),
    }
}
