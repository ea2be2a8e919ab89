//! Reading values strictly, each with the place where it was written.

use std::fmt::Display;
use std::ops::RangeInclusive;

use std::time::Duration;

use super::hint::suggest;
use super::keys::{self, Key};
use super::report::{Place, Report};
use super::syntax::{bits, duration, parser};
use super::tree::{KeyValue, TomlNode, TomlValue};

/// One value of a document.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub key: &'a str,
    pub value: &'a TomlValue<'a>,
    pub place: Place,
    pub report: &'a Report,
}

impl<'a> Field<'a> {
    pub fn root(node: &'a TomlNode<'a>, report: &'a Report) -> TomlTable<'a> {
        TomlTable(Self { key: "", value: &node.value, place: node.place, report })
    }

    fn child(self, key: &'a str, node: &'a TomlNode<'a>) -> Self {
        Self { key, value: &node.value, place: node.place, ..self }
    }

    fn as_text(self) -> Option<&'a str> {
        if let TomlValue::Text(text) = self.value { Some(text) } else { None }
    }

    fn as_whole(self) -> Option<u64> {
        if let TomlValue::Number(number) = self.value { number.as_ref()?.as_u64() } else { None }
    }

    fn entries(self) -> Result<&'a [KeyValue<'a>], String> {
        if let TomlValue::Table(entries) = self.value {
            Ok(entries)
        } else {
            Err(self.expected("a table of keys"))
        }
    }

    /// Records an error in this value.
    pub fn error(self, message: impl Display) {
        self.report.error(self.place, format!("{}: {message}", self.key));
    }

    /// What `parse` makes of this value, or else nothing, with the error recorded.
    pub fn read<T>(self, parse: impl FnOnce(Self) -> Result<T, String>) -> Option<T> {
        let is_off = |text: &str| ["off", "none", "never"].contains(&&*text.to_lowercase());
        let hint = || match self.as_text().filter(|text| is_off(text)) {
            Some(_) => ". To do without it, leave the key out",
            None => "",
        };
        parse(self).map_err(|message| self.error(message + hint())).ok()
    }

    fn expected(self, what: impl Display) -> String {
        let found = match self.value {
            TomlValue::List(_) => "a list".into(),
            TomlValue::Table(_) => "a table".into(),
            TomlValue::Number(None) => "a number that is too large, or `nan`".into(),
            TomlValue::Number(Some(number)) => number.to_string(),
            TomlValue::Boolean(value) => value.to_string(),
            TomlValue::Text(text) => serde_json::Value::from(&**text).to_string(),
        };
        format!("expected {what}, found {found}")
    }

    pub fn is_table(self) -> bool {
        matches!(self.value, TomlValue::Table(_))
    }

    pub fn is_list(self) -> bool {
        matches!(self.value, TomlValue::List(_))
    }

    pub fn is_empty_list(self) -> bool {
        matches!(self.value, TomlValue::List(items) if items.is_empty())
    }

    pub fn text(self) -> Result<&'a str, String> {
        self.as_text().ok_or_else(|| self.expected("text in quotes"))
    }

    /// A path. In double quotes, the `\t` of `C:\temp` is a tab, and nobody means that.
    pub fn path(self) -> Result<&'a str, String> {
        match self.text()? {
            "" => Err("the path is empty".into()),
            path if path.contains(char::is_control) => Err(
                "in double quotes, a backslash and the letter after it make a control character, \
             which no path has: write / between folders"
                    .into(),
            ),
            path => Ok(path),
        }
    }

    /// The path of a file or a folder of the service's.
    pub fn file(self) -> Result<&'a str, String> {
        match self.path()? {
            path if path.starts_with('~') => {
                Err("`~` is not expanded: write the whole path".into())
            }
            path => Ok(path),
        }
    }

    pub fn boolean(self) -> Result<bool, String> {
        match self.value {
            TomlValue::Boolean(value) => Ok(*value),
            _ => Err(self.expected("true or false, without quotes")),
        }
    }

    pub fn number(self) -> Result<f64, String> {
        let number =
            if let TomlValue::Number(Some(number)) = self.value { number.as_f64() } else { None };
        let advice = self.quoted_number().map(|it| format!(": write {it}")).unwrap_or_default();
        number.ok_or_else(|| self.expected("a number, without quotes") + &advice)
    }

    /// The number that someone has put in quotes, perhaps for its decimal comma.
    pub fn quoted_number(self) -> Option<f64> {
        let text = self.as_text()?.trim();
        parser::number(&text.replace(',', "."))
            .ok()
            .filter(|_| !duration::may_be_grouped(text, ','))
    }

    pub fn integer<T: TryFrom<u64> + PartialOrd + Display>(
        self,
        range: RangeInclusive<T>,
    ) -> Result<T, String> {
        self.within(self.as_whole(), range)
    }

    /// An integer, which may also be spelled as the PLC does: `"K0020"`.
    pub fn constant(self, range: RangeInclusive<u16>) -> Result<u16, String> {
        self.within(self.as_whole().or_else(|| bits::decimal_constant(self.as_text()?)), range)
    }

    fn within<T>(self, number: Option<u64>, range: RangeInclusive<T>) -> Result<T, String>
    where
        T: TryFrom<u64> + PartialOrd + Display,
    {
        let number = number
            .and_then(|number| T::try_from(number).ok())
            .filter(|number| range.contains(number));
        number.ok_or_else(|| {
            self.expected(format_args!("a whole number from {} to {}", range.start(), range.end()))
        })
    }

    pub fn bits(self) -> Result<u64, String> {
        match self.as_text() {
            Some(text) => bits::parse(text),
            None => self.as_whole().ok_or_else(|| self.expected("bits such as 0x091A")),
        }
    }

    pub fn duration(self, range: RangeInclusive<Duration>) -> Result<Duration, String> {
        let time = match (self.as_text(), self.value) {
            (Some(text), _) => duration::parse(text)?,
            (_, TomlValue::Number(Some(number))) => duration::parse(&number.to_string())?,
            _ => return Err(self.expected("a duration such as \"2.5s\"")),
        };
        duration::within(time, range)
    }

    /// One of some words, in any letter case.
    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Result<T, String> {
        let word = self.text()?;
        let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim()));
        found.map(|(_, value)| *value).ok_or_else(|| {
            format!(
                "unknown value `{word}`: {}",
                suggest(word, choices.iter().map(|(name, _)| name))
            )
        })
    }

    /// The items of a list of at most `most`. Anything else is an error, and has no items.
    pub fn items(self, most: usize) -> Vec<Self> {
        let TomlValue::List(items) = self.value else {
            let hint = format!(": for a list of tables, head each with [[{}]]", self.key);
            self.error(self.expected("a list in [ ]") + if self.is_table() { &hint } else { "" });
            return Vec::new();
        };
        let mut items = items.iter().map(|item| self.child(self.key, item));
        let allowed = items.by_ref().take(most).collect();
        if let Some(extra) = items.next() {
            extra.error(format_args!(
                "at most {most} are allowed, and there are {}",
                most + 1 + items.count()
            ));
        }
        allowed
    }

    /// The items of a list of text.
    pub fn texts(self, most: usize) -> Vec<(Self, &'a str)> {
        self.items(most)
            .into_iter()
            .filter_map(|item| Some((item, item.read(Self::text)?)))
            .collect()
    }

    /// The values of a table whose keys are the user's own names. Anything else is an error.
    pub fn members(self) -> Vec<Self> {
        let entries = self.read(Self::entries).unwrap_or_default();
        entries.iter().map(|entry| self.child(&entry.key, &entry.node)).collect()
    }

    /// This value, if it is a table. Its keys are not checked.
    pub fn any_table(self) -> Option<TomlTable<'a>> {
        self.is_table().then_some(TomlTable(self))
    }

    /// This value as a table with no keys but `known`.
    pub fn table(self, known: &[Key]) -> Option<TomlTable<'a>> {
        for KeyValue { key, place, .. } in self.read(Self::entries)? {
            if keys::names(known).all(|name| name != key) {
                self.report.error(
                    *place,
                    format!(
                        "unknown key `{key}` in {}: {}",
                        self.key,
                        suggest(key, keys::names(known))
                    ),
                );
            }
        }
        Some(TomlTable(self))
    }
}

/// A field that holds keys.
#[derive(Clone, Copy)]
pub struct TomlTable<'a>(Field<'a>);

impl<'a> TomlTable<'a> {
    pub fn place(self) -> Place {
        self.0.place
    }

    pub fn report(self) -> &'a Report {
        self.0.report
    }

    pub fn get(self, key: &'static str) -> Option<Field<'a>> {
        let entry = self.0.entries().ok()?.iter().find(|entry| entry.key == key)?;
        Some(self.0.child(key, &entry.node))
    }

    /// The value of a key that must be there. `example` shows it to someone who left it out.
    pub fn require(self, key: &'static str, example: &str) -> Option<Field<'a>> {
        let field = self.get(key);
        if field.is_none() {
            self.0.error(format_args!("`{key}` is missing: add one, such as {key} = {example}"));
        }
        field
    }

    /// What `parse` makes of a key, if it is there and good.
    pub fn read<T>(
        self,
        key: &'static str,
        parse: impl FnOnce(Field<'a>) -> Result<T, String>,
    ) -> Option<T> {
        self.get(key)?.read(parse)
    }

    /// The tables in the list under `key`, if it is there.
    pub fn tables(self, key: &'static str, most: usize, known: &[Key]) -> Vec<Self> {
        let items = self.get(key).map(|field| field.items(most)).unwrap_or_default();
        items.into_iter().filter_map(|item| item.table(known)).collect()
    }

    /// The texts in the list under `key`, if it is there.
    pub fn texts(self, key: &'static str, most: usize) -> Vec<(Field<'a>, &'a str)> {
        self.get(key).map(|field| field.texts(most)).unwrap_or_default()
    }

    /// Records an error if both keys are there.
    pub fn either(self, one: &'static str, other: &'static str) {
        if let (Some(_), Some(second)) = (self.get(one), self.get(other)) {
            second.error(format_args!("give `{one}` or `{other}`, not both"));
        }
    }
}
