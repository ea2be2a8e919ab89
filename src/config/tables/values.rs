//! A drum's `readings`, `setpoints`, `parameters`, `variables` and `recipes`.

use std::time::Duration;

use super::bank::{self, Declaration};
use crate::config::field::{Field, TomlTable};
use crate::config::hint::suggest;
use crate::config::keys;
use crate::config::layout::Layout;
use crate::config::syntax::duration::{self, LONGEST};
use crate::config::syntax::name;
use crate::engine::{Counter, MAX_VALUES, Measure, Recipe, Recipes, Source, Value, Word};

/// The range of what has none.
const ANYTHING: (f64, f64) = (f64::MIN, f64::MAX);

/// A drum's values, each with where it was written.
#[derive(Default)]
pub struct ValueDrafts {
    /// Readings, then set points, then parameters, then variables.
    pub all: Vec<Value>,
    pub entries: Vec<Declaration>,
}

impl ValueDrafts {
    pub fn read(drum: TomlTable<'_>, layout: &mut Layout) -> Self {
        let mut values = Self::default();
        for table in drum.tables("readings", MAX_VALUES, keys::VALUE) {
            values.add(
                table,
                "\"temp\"",
                Source::Reading,
                (Measure::Number, ANYTHING, f64::NAN),
                layout,
            );
        }
        for table in drum.tables("setpoints", MAX_VALUES, keys::SETPOINT) {
            values.add(table, "\"speed\"", Source::Setpoint, setpoint(table), layout);
        }
        for table in drum.tables("parameters", MAX_VALUES, keys::PARAMETER) {
            let parameter = parameter(table);
            let source =
                if parameter.0 == Measure::Switch { Source::Switch } else { Source::Parameter };
            values.add(table, "\"soak\"", source, parameter, layout);
        }
        for table in drum.tables("variables", MAX_VALUES, keys::VALUE) {
            let range = (f32::MIN.into(), f32::MAX.into());
            values.add(table, "\"tare\"", Source::Variable, (Measure::Number, range, 0.0), layout);
        }
        values
    }

    /// All of them and these counters, in the order in which a chart has them.
    pub fn with_counters(self, counters: &[Counter]) -> Vec<Value> {
        let mut all = self.all;
        all.extend(counters.iter().map(of_counter));
        all.sort_by_key(|value| value.source.purpose());
        all
    }

    fn add(
        &mut self,
        table: TomlTable<'_>,
        example: &str,
        source: fn(Word) -> Source,
        kind: ValueSpec,
        layout: &mut Layout,
    ) {
        let unit = table.read("unit", Field::text).unwrap_or_default().trim().to_owned();
        let decimals = table.read("decimals", |field| field.integer(0..=4)).unwrap_or(0);
        let Some(entry) = bank::named(table, example, layout) else { return };
        let (measure, range, default) = kind;
        let source = source(layout.store.allocate(source(Word::v(0)).size()));
        // A set point gets its value when its drum first shows.
        if !matches!(source, Source::Setpoint(_)) {
            source.store(&mut layout.store, default);
        }
        let decimals = if measure == Measure::Switch { 0 } else { decimals };
        self.all.push(Value {
            name: entry.name.clone(),
            source,
            measure,
            unit,
            decimals,
            range,
            default,
        });
        self.entries.push(entry);
    }
}

/// A counter, as one more value.
fn of_counter(counter: &Counter) -> Value {
    Value {
        name: counter.name.clone(),
        source: counter.source(),
        measure: Measure::Number,
        unit: String::new(),
        decimals: 0,
        range: (0.0, u32::MAX.into()),
        default: 0.0,
    }
}

/// What a value measures, its range, and its safe value or default.
type ValueSpec = (Measure, (f64, f64), f64);

fn setpoint(table: TomlTable<'_>) -> ValueSpec {
    let range = table
        .require("range", "[0, 300]")
        .and_then(|field| range(field, Measure::Number))
        .unwrap_or(ANYTHING);
    let safe = table.read("safe", |field| within(field, Measure::Number, range));
    if let Some(field) = table
        .get("range")
        .filter(|_| table.get("safe").is_none() && !(range.0..=range.1).contains(&0.0))
    {
        field.error(format_args!(
            "`safe` is 0 by default, which is outside it: add one, such as safe = {}",
            range.0
        ));
    }
    (Measure::Number, range, safe.unwrap_or(0.0))
}

fn parameter(table: TomlTable<'_>) -> ValueSpec {
    let Some(default) = table.require("default", "180") else {
        return (Measure::Number, (1.0, 1.0), 1.0);
    };
    // `default = "20"` lacks a unit if its range has them, and otherwise has quotes too many.
    let ends = table
        .get("range")
        .filter(|it| it.is_list())
        .map(|it| it.items(usize::MAX))
        .unwrap_or_default();
    let has_durations =
        ends.iter().any(|end| end.text().is_ok_and(|text| duration::parse(text).is_ok()));
    let measure = match (default.boolean(), default.text()) {
        (Ok(_), _) => Measure::Switch,
        (_, Ok(_)) if default.quoted_number().is_none() || has_durations => Measure::Duration,
        _ => Measure::Number,
    };
    let range = match measure {
        Measure::Switch => {
            table
                .get("range")
                .inspect(|field| field.error("what is true or false has no range: remove this"));
            Some((0.0, 1.0))
        }
        Measure::Duration => {
            table.require("range", "[\"1min\", \"2h\"]").and_then(|it| range(it, measure))
        }
        Measure::Number => table.require("range", "[100, 250]").and_then(|it| range(it, measure)),
    };
    let default =
        default.read(|field| within(field, measure, range.unwrap_or(ANYTHING))).unwrap_or(1.0);
    // With its range in error, nothing that uses it should be blamed as well.
    (measure, range.unwrap_or((default, default)), default)
}

fn number(field: Field<'_>, measure: Measure) -> Result<f64, String> {
    match measure {
        Measure::Switch => field.boolean().map(f64::from),
        Measure::Duration => Ok(field.duration(Duration::ZERO..=LONGEST)?.as_millis() as f64),
        Measure::Number if field.number()?.abs() > f32::MAX.into() => {
            Err("it does not fit a 32-bit float".into())
        }
        Measure::Number => Ok(field.number()? + 0.0),
    }
}

fn show(number: f64, measure: Measure) -> String {
    match measure {
        Measure::Duration => duration::show(Duration::from_millis(number as u64)),
        _ => number.to_string(),
    }
}

fn within(field: Field<'_>, measure: Measure, (least, most): (f64, f64)) -> Result<f64, String> {
    let number = number(field, measure)?;
    if (least..=most).contains(&number) {
        return Ok(number);
    }
    let [number, least, most] = [number, least, most].map(|it| show(it, measure));
    Err(format!("{number} is outside its range, {least} to {most}"))
}

fn range(field: Field<'_>, measure: Measure) -> Option<(f64, f64)> {
    let &[least, most] = field.items(usize::MAX).as_slice() else {
        field.error("expected the least and the most, as in [0, 300]");
        return None;
    };
    let [least, most] = [least, most].map(|end| end.read(|end| number(end, measure)));
    let (least, most) = least.zip(most)?;
    field.read(|_| {
        if least <= most {
            Ok((least, most))
        } else {
            Err("the least comes first: swap the two".into())
        }
    })
}

/// Reads the recipes, and makes the first one active.
pub fn read_recipes(drum: TomlTable<'_>, parameters: &[Value], layout: &mut Layout) -> Recipes {
    let mut all: Vec<Recipe> = Vec::new();
    for table in drum.tables("recipes", MAX_VALUES, keys::RECIPE) {
        let unique = |field: Field<'_>| match name::parse(field.text()?)? {
            name if all.iter().any(|other| name::key(&other.name) == name::key(name)) => {
                Err(format!("there is already a recipe `{name}`: rename one"))
            }
            name => Ok(name.to_owned()),
        };
        let name = table.require("name", "\"epoxy\"").and_then(|field| field.read(unique));
        let mut values: Vec<f64> = parameters.iter().map(|parameter| parameter.default).collect();
        for field in table.get("values").map(Field::members).unwrap_or_default() {
            let Some(index) =
                parameters.iter().position(|it| name::key(&it.name) == name::key(field.key))
            else {
                field.error(format_args!(
                    "the drum has no such parameter: {}",
                    suggest(field.key, parameters.iter().map(|it| &it.name))
                ));
                continue;
            };
            let Value { measure, range, default, .. } = parameters[index];
            values[index] = field.read(|field| within(field, measure, range)).unwrap_or(default);
        }
        all.extend(name.map(|name| Recipe { name, values }));
    }
    let at = layout.store.allocate(if all.is_empty() { 0 } else { Recipes::WORDS });
    let recipes = Recipes { all, at };
    if let Some(first) = recipes.all.first() {
        layout.store.set_bit(recipes.bit(0), true);
        for (parameter, &number) in parameters.iter().zip(&first.values) {
            parameter.source.store(&mut layout.store, number);
        }
    }
    recipes
}
