//! The service's tables in three layers: the defaults, then the file, then the environment. The
//! `config` crate merges them, and serde reads the result.
//!
//! Left to themselves, those two stop at the first error, do not know its line, take `true` for 1,
//! and guess the type of a variable. So each value is first tried by itself, and only good ones
//! are merged. Drums stay out of this, as it takes sixty times the size of the text.

use ::config::{Config, ConfigError, Map, Source, Value, ValueKind};
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};

use super::field::{Field, TomlTable};
use super::hint::suggest;
use super::keys::{self, Absent, Key, Type};
use super::report::{Place, Report, SourceText};
use super::syntax::bits;
use super::tree::{TomlNode, TomlValue};

const PREFIX: &str = "DRUMD_";
const SEPARATOR: &str = "__";

/// What the file and the environment say.
#[derive(Clone, Copy)]
pub struct Layers<'a> {
    pub file: TomlTable<'a>,
    pub variables: TomlTable<'a>,
}

impl<'a> Layers<'a> {
    /// One of the service's tables, if the file has it or a variable names it.
    pub fn table(self, name: &'static str) -> Option<TomlTable<'a>> {
        self.file.get(name).or(self.variables.get(name))?.any_table()
    }

    /// The variable that overrides a key, if there is one.
    pub fn variable(self, table: &'static str, key: &'static str) -> Option<Field<'a>> {
        self.variables.get(table)?.any_table()?.get(key)
    }

    /// A key as it was written, in the layer that wins.
    pub fn get(self, table: &'static str, key: &'static str) -> Option<Field<'a>> {
        let own = self.table(table)?;
        self.variable(table, key).or(own.get(key))
    }

    /// The merged tables. A bad value is reported and left out, so that the rest can still be checked.
    pub fn deserialize<T: DeserializeOwned>(self) -> Result<T, ConfigError> {
        let defaults = defaults()?;
        let mut file = Layer::default();
        let mut environment = Layer::default();
        for (table, keys) in keys::service_tables() {
            // This reports any key that is not known.
            self.file.get(table).and_then(|field| field.table(keys));
            for key in keys {
                let Some(field) = self.get(table, key.name) else { continue };
                let path = format!("{table}.{}", key.name);
                let attempt = |value: Value| {
                    let only = Layer(Map::from([(path.clone(), value.clone())]));
                    merge::<T>(&defaults, [only]).map(|_| value).map_err(message)
                };
                let layer = if self.variable(table, key.name).is_some() {
                    &mut environment
                } else {
                    &mut file
                };
                layer.0.extend(good_part(field, key, attempt).map(|value| (path, value)));
            }
        }
        merge(&defaults, [file, environment])
    }
}

/// As much of a key's value as `attempt` takes. Each bad item of a list is reported at its own place.
fn good_part(
    field: Field<'_>,
    key: &Key,
    attempt: impl Fn(Value) -> Result<Value, String>,
) -> Option<Value> {
    if !matches!(key.takes, Type::List(_)) {
        return field.read(|field| attempt(to_value(field.value)));
    }
    let mut items = field.texts(usize::MAX);
    let list = |items: &[(Field<'_>, &str)]| {
        Value::from(items.iter().map(|(_, text)| *text).collect::<Vec<&str>>())
    };
    if attempt(list(&items)).is_err() {
        items.retain(|item| item.0.read(|_| attempt(list(&[*item]))).is_some());
    }
    Some(list(&items))
}

fn defaults() -> Result<Config, ConfigError> {
    let default = |key: &Key| match key.absent {
        Absent::Default(text) => {
            Some((key.name, serde_json::from_str::<serde_json::Value>(text).ok()?))
        }
        Absent::Required | Absent::Means(_) => None,
    };
    let tables = keys::service_tables().map(|(table, keys)| {
        (table, keys.iter().filter_map(default).collect::<serde_json::Value>())
    });
    Config::try_from(&tables.collect::<serde_json::Value>())
}

fn merge<T: DeserializeOwned>(
    defaults: &Config,
    layers: impl Into<Vec<Layer>>,
) -> Result<T, ConfigError> {
    Config::builder()
        .add_source(defaults.clone())
        .add_source(layers.into())
        .build()?
        .try_deserialize()
}

/// An error's own words, without the key that `config` adds.
fn message(error: ConfigError) -> String {
    match error {
        ConfigError::At { error, .. } => message(*error),
        error => error.to_string(),
    }
}

/// Values by their paths, such as `modbus.listen`.
#[derive(Clone, Debug, Default)]
struct Layer(Map<String, Value>);

impl Source for Layer {
    fn clone_into_box(&self) -> Box<dyn Source + Send + Sync> {
        Box::new(self.clone())
    }

    fn collect(&self) -> Result<Map<String, Value>, ConfigError> {
        Ok(self.0.clone())
    }
}

/// A single value. A list or a table in its place is an error whatever it holds, so it is left empty.
fn to_value(value: &TomlValue<'_>) -> Value {
    let kind = match value {
        TomlValue::Text(text) => ValueKind::String(text.to_string()),
        TomlValue::Boolean(on) => ValueKind::Boolean(*on),
        TomlValue::Number(None) => ValueKind::Float(f64::NAN),
        TomlValue::Number(Some(number)) => {
            let whole = number.as_u64().map(ValueKind::U64).or(number.as_i64().map(ValueKind::I64));
            whole.unwrap_or(ValueKind::Float(number.as_f64().unwrap_or(f64::NAN)))
        }
        TomlValue::List(_) => ValueKind::Array(Vec::new()),
        TomlValue::Table(_) => ValueKind::Table(Map::new()),
    };
    Value::new(None, kind)
}

/// Deserializes a single value as strictly as the rest of the file is read, and with the same errors.
pub fn strictly<'de, D: Deserializer<'de>, T>(
    deserializer: D,
    parse: impl FnOnce(Field<'_>) -> Result<T, String>,
) -> Result<T, D::Error> {
    use serde_json::Value::{Array, Bool, Null, Number, Object, String};
    let value = match serde_json::Value::deserialize(deserializer)? {
        String(text) => TomlValue::Text(text.into()),
        Bool(on) => TomlValue::Boolean(on),
        Number(number) => TomlValue::Number(Some(number)),
        Null => TomlValue::Number(None),
        Array(_) => TomlValue::List(Vec::new()),
        Object(_) => TomlValue::Table(Vec::new()),
    };
    let field =
        Field { key: "", value: &value, place: Place::default(), report: &Report::default() };
    parse(field).map_err(D::Error::custom)
}

/// The environment's variables, as the tables that they stand for. Those that are like no key, such
/// as `DRUMD_CONFIG`, are left alone.
pub fn read_variables<'a>(env: &'a [(String, String)], report: &Report) -> TomlNode<'a> {
    let known = || {
        let name = |table: &str, key: &Key| {
            format!("{PREFIX}{table}{SEPARATOR}{}", key.name).to_uppercase()
        };
        keys::service_tables().flat_map(move |(table, keys)| {
            keys.iter().map(move |key| (name(table, key), table, key))
        })
    };
    let mut root = TomlNode { place: Place::default(), value: TomlValue::Table(Vec::new()) };
    for (name, text) in env {
        let upper = name.to_uppercase();
        let lacks_an_underscore = || known().any(|(own, ..)| own.replace(SEPARATOR, "_") == upper);
        if !upper.starts_with(PREFIX) || !(upper.contains(SEPARATOR) || lacks_an_underscore()) {
            continue;
        }
        let place = report.add(SourceText::Variable { name: name.clone(), value: text.clone() });
        let Some((_, table, key)) = known().find(|(own, ..)| *own == upper) else {
            report.error(
                place,
                format!("unknown variable: {}", suggest(name, known().map(|(own, ..)| own))),
            );
            continue;
        };
        if let Some(node) = root.slot(table, place).and_then(|table| table.slot(key.name, place)) {
            *node = TomlNode { place, value: typed(text, key.takes, place) };
        }
    }
    root
}

/// A variable's text as the type that its key takes. What does not fit stays text, for the error to quote.
fn typed(text: &str, takes: Type, place: Place) -> TomlValue<'_> {
    let value = match takes {
        Type::Boolean => bits::switch(text.trim()).map(TomlValue::Boolean),
        Type::Integer(least, most) => {
            let number =
                text.trim().parse::<u64>().ok().filter(|number| (least..=most).contains(number));
            number.map(|number| TomlValue::Number(Some(number.into())))
        }
        Type::List(_) => {
            let items = text.split(',').map(str::trim).filter(|item| !item.is_empty());
            Some(TomlValue::List(
                items.map(|item| TomlNode { place, value: TomlValue::Text(item.into()) }).collect(),
            ))
        }
        _ => None,
    };
    value.unwrap_or(TomlValue::Text(text.into()))
}
