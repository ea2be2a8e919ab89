//! Parsers of single values. An error is a phrase that says what is wrong and what would be right.

pub mod bits;
pub mod duration;
pub mod name;
pub mod parser;
pub mod point;

use super::hint::suggest;
use crate::engine::{StepNumber, StepRange};

/// Whether a character moves the cursor, begins a command, or reverses the text after it.
pub fn works_a_terminal(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// `text` with its control characters spelled out, so that it cannot work a terminal or forge a line.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\t' => shown.push(' '),
            _ if works_a_terminal(c) => shown.extend(c.escape_default()),
            _ => shown.push(c),
        }
    }
    shown
}

/// `text` without `prefix`, which may be in any letter case.
fn strip_prefix<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(prefix.len())?;
    head.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// Whether `text` is one or more decimal digits.
pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The names of one drum's steps.
#[derive(Debug)]
pub struct StepNames {
    drum: String,
    count: usize,
    /// Those that have one, as each is matched and as it can be typed.
    named: Vec<(StepNumber, String, String)>,
}

/// `text` with `_` for each run of white space.
fn typed(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join("_")
}

/// A key with `_` for every space and sign, since a condition cannot hold one in a name.
fn loosely(key: &str) -> String {
    let words = key.split(|c: char| c == '_' || !name::is_name_char(c));
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}

impl StepNames {
    /// The steps of `drum`, by their names in order.
    pub fn new<'a>(drum: &str, names: impl ExactSizeIterator<Item = &'a str>) -> Self {
        let count = names.len();
        let named = StepNumber::all(count).zip(names.map(typed)).filter(|(_, it)| !it.is_empty());
        let named = named.map(|(step, typed)| (step, name::key(&typed), typed)).collect();
        Self { drum: drum.to_owned(), count, named }
    }

    /// The step that `text` numbers or names. A number wins over a name.
    pub fn find(&self, text: &str) -> Result<StepNumber, String> {
        let Self { drum, count, named } = self;
        let text = text.trim();
        let number = text.parse().ok().filter(|_| is_digits(text));
        if let Some(step) = number.and_then(|number| StepNumber::new(number, *count)) {
            return Ok(step);
        }
        let key = name::key(&typed(text));
        let matching = |is_it: &dyn Fn(&str) -> bool| -> Vec<StepNumber> {
            named.iter().filter(|(_, own, _)| is_it(own)).map(|(step, ..)| *step).collect()
        };
        let mut steps = matching(&|own| own == key);
        if steps.is_empty() && !loosely(&key).is_empty() {
            steps = matching(&|own| loosely(own) == loosely(&key));
        }
        match steps[..] {
            [step] => Ok(step),
            [first, second, ..] => Err(format!(
                "steps {first} and {second} of drum {drum} are both called `{text}`: give a number, or rename one"
            )),
            [] if is_digits(text) || named.is_empty() => {
                Err(format!("drum {drum} has steps 1 to {count}, and no step `{text}`"))
            }
            [] => {
                let hint = suggest(text, named.iter().map(|(.., typed)| typed));
                Err(format!("drum {drum} has no step `{text}`: {hint}"))
            }
        }
    }

    /// One step, or those of `Fill..Rinse`.
    pub fn range(&self, text: &str) -> Result<StepRange, String> {
        let whole = self.find(text).map(StepRange::only);
        let Some((from, to)) = text.split_once("..") else { return whole };
        let first = self.find(from)?;
        let last = self.find(to)?;
        if first > last {
            return Err(format!(
                "`{text}` runs backwards, from step {first} to step {last}: write `{}..{}`",
                to.trim(),
                from.trim()
            ));
        }
        Ok(StepRange { first, last })
    }
}
