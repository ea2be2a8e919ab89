//! Entries of `on` that have a time or a condition: `NAME [after D] [for D] [every D] [if CONDITION]`.

use std::time::Duration;

use crate::config::scope::{Resolver, Scope, Unresolved, tidy};
use crate::config::syntax::duration::SHORTEST;
use crate::config::syntax::parser::Parser;
use crate::engine::{Entry, Formula, Measure, Operator, Pattern};

/// The words that may follow an output's name.
const WORDS: [&str; 4] = ["after", "for", "every", "if"];

/// Whether `text` begins as what follows an output's name does.
pub fn is_qualifier(text: &str) -> bool {
    let word = text.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or("");
    WORDS.iter().any(|own| own.eq_ignore_ascii_case(word))
}

/// The entry for `outputs` whose name `written` follows.
pub fn resolve(outputs: Pattern, written: &Unresolved, resolver: Resolver<'_>) -> Option<Entry> {
    resolver.parse(written, |parser| read(outputs, &written.text, parser, resolver.scope))
}

fn read(
    outputs: Pattern,
    text: &str,
    parser: &mut Parser<'_>,
    scope: &Scope,
) -> Result<Entry, String> {
    let mut time = |word: &str, least: Duration| -> Result<Option<Formula>, String> {
        let time = parser.take_word(word).then(|| parser.amount(Measure::Duration)).transpose()?;
        time.iter().try_for_each(|time| scope.check_time(time, least))?;
        Ok(time)
    };
    let after = time("after", Duration::ZERO)?;
    let length = time("for", Duration::ZERO)?;
    let period = time("every", SHORTEST)?;
    let mut when = None;
    if parser.take_word("if") {
        when = Some(parser.condition()?);
    } else if let Some(word) = parser.next_word() {
        return Err(format!(
            "`{word}` is out of place: an entry is NAME [after D] [for D] [every D] [if CONDITION], in that order"
        ));
    }
    match (&length, &period) {
        (None, Some(_)) => {
            return Err(
                "`every` needs `for`, to say how long it is on each time: write `for 1s every 5s`"
                    .into(),
            );
        }
        (Some(length), Some(period)) => {
            let rest = Formula::join(period.clone(), Operator::Subtract, length.clone());
            if scope.bounds(&rest)?.0 < 0.0 {
                return Err("`every` is shorter than `for`: it counts from one turning on to the next, so make it the longer".into());
            }
        }
        _ => {}
    }
    Ok(Entry { outputs, after, length, period, when, text: tidy(text) })
}
