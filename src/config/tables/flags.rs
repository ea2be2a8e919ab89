//! The `[[rung]]` tables, and a drum's `flags` and `counters`.

use std::collections::HashMap;

use super::bank::{self, Declaration};
use crate::config::field::TomlTable;
use crate::config::keys;
use crate::config::layout::Layout;
use crate::config::report::{Place, Report};
use crate::config::scope::{Resolver, Scope, Unresolved};
use crate::config::usage::Driver;
use crate::engine::{
    Chart, Condition, Counter, DependencyGraph, Expression, Flag, Pattern, Rung, Signal,
};

/// A flag or a counter, with its conditions still text.
pub struct FlagDraft {
    pub entry: Declaration,
    /// `when`, `set`, `rises` or `up`
    on: Option<Unresolved>,
    reset: Option<Unresolved>,
    is_pulse: bool,
}

/// What stands for a condition until the second pass.
fn unresolved() -> Condition {
    Condition {
        expression: Expression::Constant(false),
        text: String::new(),
        terms: Box::default(),
    }
}

pub fn read_flags(drum: TomlTable<'_>, layout: &mut Layout) -> (Vec<Flag>, Vec<FlagDraft>) {
    let read = |table: TomlTable<'_>| {
        table.either("when", "set");
        table.either("when", "reset");
        for key in ["when", "set", "reset"] {
            table.either("rises", key);
        }
        let (on, reset) = match table.get("when").or(table.get("rises")) {
            Some(when) => (Some(when), None),
            None if table.get("set").is_none() && table.get("reset").is_none() => {
                (table.require("when", "\"air & !door\", or `set` and `reset` for a latch"), None)
            }
            None => (table.require("set", "\"button\""), table.require("reset", "\"step.Walk\"")),
        };
        let entry = bank::named(table, "\"ready\"", layout)?;
        Some(FlagDraft {
            entry,
            on: on.and_then(Unresolved::read),
            reset: reset.and_then(Unresolved::read),
            is_pulse: table.get("rises").is_some(),
        })
    };
    let tables = drum.tables("flags", Pattern::BITS, keys::FLAG);
    let drafts: Vec<FlagDraft> = tables.into_iter().filter_map(read).collect();
    let first = layout.store.allocate(drafts.len().div_ceil(16));
    let flag = |(index, draft): (usize, &FlagDraft)| Flag {
        name: draft.entry.name.clone(),
        bit: first.bit(index),
        set: unresolved(),
        reset: draft.reset.as_ref().map(|_| unresolved()),
        was_true: draft.is_pulse.then(|| layout.store.allocate(1).bit(0)),
    };
    (drafts.iter().enumerate().map(flag).collect(), drafts)
}

pub fn read_counters(drum: TomlTable<'_>, layout: &mut Layout) -> (Vec<Counter>, Vec<FlagDraft>) {
    let read = |table: TomlTable<'_>| {
        let on = table.require("up", "\"step.Clamp\"").and_then(Unresolved::read);
        let entry = bank::named(table, "\"tries\"", layout)?;
        Some(FlagDraft {
            entry,
            on,
            reset: table.get("reset").and_then(Unresolved::read),
            is_pulse: false,
        })
    };
    let tables = drum.tables("counters", Pattern::BITS, keys::COUNTER);
    let drafts: Vec<FlagDraft> = tables.into_iter().filter_map(read).collect();
    let counter = |draft: &FlagDraft| Counter {
        name: draft.entry.name.clone(),
        at: layout.store.allocate(Counter::WORDS),
        up: unresolved(),
        reset: None,
    };
    (drafts.iter().map(counter).collect(), drafts)
}

impl FlagDraft {
    /// Its two conditions.
    pub fn resolve(&self, resolver: Resolver<'_>) -> (Condition, Option<Condition>) {
        let resolve = |written: &Unresolved| resolver.condition(written).unwrap_or_else(unresolved);
        (self.on.as_ref().map_or_else(unresolved, resolve), self.reset.as_ref().map(resolve))
    }
}

/// Refuses each flag that depends on itself. `places` has those of each drum's flags.
pub fn refuse_circles(
    charts: &[Chart],
    places: &[Vec<Place>],
    graph: &DependencyGraph,
    report: &Report,
) {
    let flags = charts.iter().zip(places).flat_map(|(chart, places)| {
        chart.flags.iter().zip(places).map(move |(flag, place)| (chart, flag, *place))
    });
    // A latch may read itself. Flags get their bits in file order, so a circle sorts into that.
    let unlatched: HashMap<Signal, (&Chart, &Flag, Place)> = flags
        .filter(|(_, flag, _)| flag.reset.is_none())
        .map(|it| (Signal::Bit(it.1.bit), it))
        .collect();
    for mut circle in graph.circles(|signal| unlatched.contains_key(&signal)) {
        circle.sort();
        let name = |signal: &Signal| {
            let (chart, flag, _) = unlatched[signal];
            format!("`{}.{}`", chart.name, flag.name)
        };
        let others: Vec<String> = circle[1..].iter().take(8).map(name).collect();
        let through = if others.is_empty() {
            String::new()
        } else {
            format!(", through {}", others.join(", "))
        };
        let (_, flag, place) = unlatched[&circle[0]];
        let fix =
            "to remember something, make it a latch, with `set` and `reset` in place of `when`";
        report.error(place, format!("flags: `{}` depends on itself{through}: {fix}", flag.name));
    }
}

const MAX_RUNGS: usize = 10_000;

pub fn read_rungs(root: &TomlTable<'_>, scope: &Scope, drivers: &mut Vec<Driver>) -> Vec<Rung> {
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
