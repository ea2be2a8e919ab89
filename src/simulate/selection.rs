//! What a trace or a diagram shows: which drums, and what beside them.

use crate::config::Scope;
use crate::config::syntax::parser::Term;
use crate::engine::{Chart, DrumId, Engine, Program};
use crate::report::wording;

/// `--drum` and `--show`
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// The one drum, or else all of them.
    pub drum: Option<DrumId>,
    /// Each name as it was given, with what it stands for.
    pub shown: Vec<(String, Term)>,
}

impl Selection {
    /// The selection of these names.
    pub fn new(program: &Program, drum: Option<&str>, names: &[String]) -> Result<Self, String> {
        let scope = Scope::of(program);
        let drum = drum.map(|name| scope.drum(name)).transpose()?;
        let term = |name: &String| Ok((name.trim().to_owned(), scope.shown(name.trim(), drum)?));
        Ok(Self { drum, shown: names.iter().map(term).collect::<Result<_, String>>()? })
    }

    /// The drums that it shows.
    pub fn drums<'p>(&self, program: &'p Program) -> impl Iterator<Item = (DrumId, &'p Chart)> {
        program.drums().filter(|(id, _)| self.drum.is_none_or(|only| only == *id))
    }

    /// Something for each name, that changes when it should have a row.
    pub(super) fn marks(&self, engine: &Engine) -> impl Iterator<Item = Option<f64>> {
        self.shown.iter().map(|(_, term)| match *term {
            Term::Signal(signal) => Some(engine.level(signal).into()),
            // A ramp makes no rows by itself.
            Term::Value(source, _) => {
                engine.segment(source).map(|it| it.end.1).or(engine.number(source))
            }
        })
    }

    /// The value of each name, with its unit if `for_people`.
    pub(super) fn cells(&self, engine: &Engine, for_people: bool) -> Vec<String> {
        let cell = |(_, term): &(String, Term)| match *term {
            Term::Signal(signal) => u8::from(engine.level(signal)).to_string(),
            Term::Value(source, _) => {
                let show = if for_people { wording::value } else { wording::figure };
                show(engine.program().value(source), engine.number(source))
            }
        };
        self.shown.iter().map(cell).collect()
    }
}
