//! What is made from the table of keys: a JSON Schema for editors, and, by the tests here, the
//! manual's tables and drumd.toml.5.

use serde_json::{Map, Value, json};

use super::keys::{self, Absent, Key, Type};

/// The schema of the file. It knows each key and the sort of value that it takes. Only
/// `drumd check` knows names, conditions and all else.
pub fn json_schema() -> Value {
    let mut schema = of_type(Type::Table(keys::FILE));
    schema["$schema"] = json!("http://json-schema.org/draft-07/schema#");
    schema["title"] = json!("The configuration file of drumd");
    schema
}

fn of_type(takes: Type) -> Value {
    match takes {
        Type::Text => json!({ "type": "string" }),
        // TOML has a type of its own for a bare 00:01:30, which editors match by this format.
        Type::Duration => {
            json!({ "anyOf": [{ "type": "string" }, { "type": "string", "format": "partial-time" }] })
        }
        Type::Bits => json!({ "type": ["integer", "string"] }),
        Type::Boolean => json!({ "type": "boolean" }),
        Type::Number => json!({ "type": "number" }),
        Type::Integer(least, most) => {
            json!({ "type": "integer", "minimum": least, "maximum": most })
        }
        // The list gives an editor its completions, and the pattern allows any letter case.
        Type::Choice(words) => {
            let letter =
                |c: char| format!("[{}{}]", c.to_ascii_lowercase(), c.to_ascii_uppercase());
            let any_case = |c: char| if c.is_alphabetic() { letter(c) } else { c.into() };
            let patterns: Vec<String> =
                words.iter().map(|word| word.chars().map(any_case).collect()).collect();
            json!({ "anyOf": [
                { "type": "string", "enum": words },
                { "type": "string", "pattern": format!("^({})$", patterns.join("|")) },
            ] })
        }
        Type::List(item) => json!({ "type": "array", "items": of_type(*item) }),
        Type::Map(value) => json!({ "type": "object", "additionalProperties": of_type(*value) }),
        Type::OneOf(types) => {
            json!({ "anyOf": types.iter().copied().map(of_type).collect::<Value>() })
        }
        Type::Table(keys) => {
            let required = keys.iter().filter(|key| matches!(key.absent, Absent::Required));
            json!({
                "type": "object",
                "properties": keys.iter().map(|key| (key.name.to_owned(), of_key(key))).collect::<Map<_, _>>(),
                "required": required.map(|key| key.name).collect::<Value>(),
                "additionalProperties": false,
            })
        }
    }
}

fn of_key(key: &Key) -> Value {
    let mut schema = of_type(key.takes);
    schema["description"] = json!(description(key));
    if let Absent::Default(text) = key.absent {
        schema["default"] = serde_json::from_str(text).unwrap_or_default();
    }
    schema
}

/// A key's meaning and its default, with no links.
fn description(key: &Key) -> String {
    let mut rest = key.meaning;
    let mut text = String::new();
    while let Some((before, after)) = rest.split_once("](") {
        // The link's own bracket is the last that is not in code.
        let opens = |at: &usize| before[..*at].matches('`').count() % 2 == 0;
        let start = before.rmatch_indices('[').map(|(at, _)| at).find(opens).unwrap_or(0);
        text.extend([&before[..start], &before[start + 1..]]);
        rest = after.split_once(')').map_or("", |(_, rest)| rest);
    }
    match key.absent {
        Absent::Required => format!("{text}{rest}. Required."),
        Absent::Means("") => format!("{text}{rest}."),
        Absent::Default(default) | Absent::Means(default) => {
            format!("{text}{rest}. Default: {default}.")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Absent, Key, Type, description, keys};
    use crate::config::Config;
    use crate::tests::{assert_current, assert_sections_current};

    fn table<'a>(keys: impl IntoIterator<Item = (String, &'a Key)>) -> String {
        let row = |(name, key): (String, &Key)| {
            let default = match key.absent {
                Absent::Required => "required".into(),
                Absent::Default(value) => format!("`{value}`"),
                Absent::Means(words) => words.to_owned(),
            };
            format!("| `{name}` | {default} | {} |\n", key.meaning).replace("|  |", "| |")
        };
        "| Key | Default | Meaning |\n|---|---|---|\n".to_owned()
            + &keys.into_iter().map(row).collect::<String>()
    }

    #[test]
    fn manual_is_current() {
        let plain = |keys: &[Key]| table(keys.iter().map(|key| (key.name.to_owned(), key)));
        let service = keys::service_tables().flat_map(|(table, keys)| {
            keys.iter().map(move |key| (format!("{table}.{}", key.name), key))
        });
        let only_for_writing =
            keys::WRITE.iter().filter(|key| keys::names(keys::READ).all(|it| it != key.name));
        let block: Vec<Key> = keys::READ.iter().chain(only_for_writing).copied().collect();
        assert_sections_current(
            "docs/configuration.md",
            &[
                ("service", table(service)),
                ("role", plain(keys::ROLE)),
                ("drum", plain(keys::DRUM)),
                (
                    "step",
                    plain(keys::STEP)
                        .replace("| Default ", "")
                        .replace("|---|---|---|", "|---|---|")
                        .replace("| |", "|"),
                ),
                ("memory", plain(keys::MEMORY)),
                ("rung", plain(keys::RUNG)),
                ("device", plain(keys::DEVICE)),
                ("block", plain(&block)),
            ],
        );
        assert_sections_current("docs/rs-485.md", &[("bus", plain(keys::BUS))]);
    }

    /// The keys of the tables that a value may be or hold.
    fn inner_keys(takes: Type) -> &'static [Key] {
        match takes {
            Type::Table(keys) => keys,
            Type::List(item) => inner_keys(*item),
            Type::OneOf(types) => {
                types.iter().map(|it| inner_keys(*it)).find(|it| !it.is_empty()).unwrap_or(&[])
            }
            _ => &[],
        }
    }

    fn roff(keys: &[Key]) -> String {
        let entry = |key: &Key| {
            let text = description(key)
                .replace('`', "")
                .replace('-', "\\-")
                .replace('×', "\\(mu")
                .replace('°', "\\(de");
            let inner = match inner_keys(key.takes) {
                [] => String::new(),
                inner => format!(".RS\n{}.RE\n", roff(inner)),
            };
            format!(".TP\n.B {}\n{text}\n{inner}", key.name)
        };
        keys.iter().map(entry).collect()
    }

    #[test]
    fn man_page_is_current() {
        let page = include_str!("../../deploy/man/drumd.toml.5");
        let (head, rest) = page.split_once(".SH KEYS\n").unwrap();
        let (_, tail) = rest.split_once(".SH EXAMPLE\n").unwrap();
        assert_current(
            "deploy/man/drumd.toml.5",
            &format!("{head}.SH KEYS\n{}.SH EXAMPLE\n{tail}", roff(keys::FILE)),
        );
    }

    /// A table for each key that takes one of some words, which gives it another, and those words.
    fn wrong_words(keys: &[Key]) -> Vec<(String, String)> {
        fn of(takes: Type) -> Vec<(String, String)> {
            match takes {
                Type::Choice(words) => vec![("'?'".into(), words.join(", "))],
                Type::List(item) => of(*item)
                    .into_iter()
                    .map(|(text, words)| (format!("[{text}]"), words))
                    .collect(),
                Type::Table(keys) => wrong_words(keys)
                    .into_iter()
                    .map(|(text, words)| (format!("{{{text}}}"), words))
                    .collect(),
                _ => Vec::new(),
            }
        }
        // The byte orders depend on the type, and only a port has a parity.
        let keys = keys.iter().filter(|key| key.name != "byte_order");
        let with = |key: &Key| if key.name == "parity" { ", port = '/p'" } else { "" };
        keys.flat_map(|key| {
            of(key.takes)
                .into_iter()
                .map(move |(text, words)| (format!("{} = {text}{}", key.name, with(key)), words))
        })
        .collect()
    }

    #[test]
    fn choices_are_the_parsers() {
        let files = wrong_words(keys::FILE);
        assert!(files.len() > 15);
        for (file, words) in files {
            let problems = Config::from_text("f", &file).err().unwrap().to_string();
            assert!(problems.contains(&format!("use one of {words}\n")), "{file}: {problems}");
        }
    }
}
