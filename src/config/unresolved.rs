//! Text that holds names, between the two passes over a file.

use std::time::Duration;

use super::field::Field;
use super::report::{Place, Report};
use super::scope::Scope;
use super::syntax::parser::{self, Parser};
use crate::engine::{Condition, DrumId, Measure, Quantity, StepNumber};

/// A condition, a step or the like, which waits until every name is known.
#[derive(Clone, Debug)]
pub(super) struct Unresolved {
    /// The key or cell that it stands in, for diagnostics.
    pub label: String,
    pub text: String,
    pub place: Place,
}

impl Unresolved {
    pub fn new(field: Field<'_>, text: &str) -> Self {
        Self { label: field.key.to_owned(), text: text.to_owned(), place: field.place }
    }

    pub fn read(field: Field<'_>) -> Option<Self> {
        Some(Self::new(field, field.read(Field::text)?))
    }

    /// Reads a key that also takes a number without quotes.
    pub fn read_or_number(field: Field<'_>) -> Option<Self> {
        field.number().map_or_else(
            |_| Self::read(field),
            |number| Some(Self::new(field, &number.to_string())),
        )
    }

    /// Its text, on one line.
    pub fn tidied(&self) -> String {
        tidy(&self.text)
    }
}

/// `text` with one space for each run of white space.
pub fn tidy(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Resolves the names in expressions, or else records their errors and gives nothing.
#[derive(Clone, Copy)]
pub(super) struct Resolver<'a> {
    pub scope: &'a Scope,
    /// The drum whose names need no drum's name before them.
    pub own: Option<DrumId>,
    pub report: &'a Report,
}

impl Resolver<'_> {
    pub fn error(self, written: &Unresolved, message: impl std::fmt::Display) {
        self.report.error(written.place, format!("{}: {message}", written.label));
    }

    /// The value, or else nothing, with the error recorded.
    pub fn check<T>(self, written: &Unresolved, result: Result<T, String>) -> Option<T> {
        result.map_err(|message| self.error(written, message)).ok()
    }

    /// What `read` makes of the whole expression.
    pub fn parse<T>(
        self,
        written: &Unresolved,
        read: impl FnOnce(&mut Parser<'_>) -> Result<T, String>,
    ) -> Option<T> {
        let text = written.tidied();
        let parsed = parser::parse(&text, &self.scope.seen_from(self.own), |it| read(it));
        parsed.map_err(|errors| errors.iter().for_each(|error| self.error(written, error))).ok()
    }

    pub fn condition(self, written: &Unresolved) -> Option<Condition> {
        self.parse(written, |parser| parser.condition())
    }

    /// A duration of at least `least`, which parameters may give.
    pub fn time(self, written: &Unresolved, least: Duration) -> Option<Quantity> {
        let formula = self.parse(written, |parser| parser.amount(Measure::Duration))?;
        self.check(written, self.scope.check_time(&formula, least))?;
        Some(Quantity { formula, text: written.tidied() })
    }

    /// One of the drum's own steps.
    pub fn step(self, written: &Unresolved) -> Option<StepNumber> {
        self.check(written, self.scope.steps(self.own?).find(&written.text))
    }
}
