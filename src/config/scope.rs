//! What names mean.
//!
//! A file's own name for a drum or a bit wins over every word of the language that the first release
//! lacked, so that a file which is good today means the same tomorrow.

use std::cell::RefCell;
use std::collections::HashMap;
use std::time::Duration;

use super::field::Field;
use super::hint::suggest;
use super::report::{Place, Report};
use super::spelling::{STATES, Spelling, TimerTable};
use super::syntax::parser::{self, Names, Parser, Term};
use super::syntax::point::{self, Address};
use super::syntax::{StepNames, name};
use crate::engine::{
    Bit, Chart, Condition, Delay, DrumId, DrumState, Expression, Formula, Measure, Program,
    Purpose, Quantity, Recipes, Signal, Source, StepNumber, Timer, TimerId, Value,
};

/// What sort of thing a drum has a name for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sort {
    Input,
    Output,
    Flag,
    Counter,
    Reading,
    Setpoint,
    Parameter,
    Variable,
}

impl Sort {
    const ALL: [Self; 8] = [
        Self::Input,
        Self::Output,
        Self::Flag,
        Self::Counter,
        Self::Reading,
        Self::Setpoint,
        Self::Parameter,
        Self::Variable,
    ];

    /// The sort of a value.
    pub fn of(value: &Value) -> Self {
        match value.source.purpose() {
            Purpose::Reading => Self::Reading,
            Purpose::Setpoint => Self::Setpoint,
            Purpose::Parameter => Self::Parameter,
            Purpose::Counter => Self::Counter,
            Purpose::Variable => Self::Variable,
        }
    }

    /// The word that may stand between a drum's name and the thing's own.
    pub fn word(self) -> &'static str {
        match self {
            Self::Input => "input",
            Self::Output => "output",
            Self::Flag => "flag",
            Self::Counter => "counter",
            Self::Reading => "reading",
            Self::Setpoint => "setpoint",
            Self::Parameter => "parameter",
            Self::Variable => "variable",
        }
    }
}

/// One thing that a drum has a name for.
#[derive(Clone, Debug)]
pub(super) struct Member {
    pub name: String,
    pub sort: Sort,
    /// Its place among the drum's things of that sort.
    pub index: usize,
    pub term: Term,
}

#[derive(Debug)]
struct DrumNames {
    name: String,
    steps: StepNames,
    width: usize,
    recipes: Recipes,
    members: Vec<Member>,
    by_key: HashMap<String, usize>,
}

/// The names of a program's drums, their steps, bits and values, and its memory.
#[derive(Debug)]
pub struct Scope {
    drums: Vec<DrumNames>,
    by_key: HashMap<String, DrumId>,
    memory: bool,
    values: HashMap<Source, Value>,
    pub(super) spelling: Spelling,
    timers: RefCell<TimerTable>,
}

/// The drum of `program` that has this name.
pub fn find_drum(program: &Program, text: &str) -> Result<DrumId, String> {
    let drum = program.find(&name::key(text.trim()));
    drum.ok_or_else(|| no_such_drum(text, program.charts.iter().map(|chart| &chart.name)))
}

fn no_such_drum<'a>(text: &str, known: impl Iterator<Item = &'a String>) -> String {
    format!("there is no drum `{text}`: {}", suggest(text, known))
}

fn members(chart: &Chart) -> Vec<Member> {
    let mut members = Vec::new();
    let mut add = |name: &str, sort: Sort, index: usize, term: Term| {
        members.push(Member { name: name.to_owned(), sort, index, term });
    };
    let of_bit = |bit: Bit| Term::Signal(Signal::Bit(bit));
    for (sort, bank) in [(Sort::Input, &chart.inputs), (Sort::Output, &chart.outputs)] {
        bank.named().for_each(|(index, name)| add(name, sort, index, of_bit(bank.address(index))));
    }
    for (index, flag) in chart.flags.iter().enumerate() {
        add(&flag.name, Sort::Flag, index, of_bit(flag.bit));
    }
    for purpose in Purpose::ALL {
        for (index, value) in chart.values_of(purpose).iter().enumerate() {
            let term = match value.source {
                Source::Switch(at) => of_bit(at.bit(0)),
                source => Term::Value(source, value.measure),
            };
            add(&value.name, Sort::of(value), index, term);
        }
    }
    members
}

impl Scope {
    /// The names of a program.
    pub fn of(program: &Program) -> Self {
        let scope = Self::new(&program.charts, program.memory.is_some());
        Self { timers: RefCell::new(TimerTable::for_script(program.timers.clone())), ..scope }
    }

    /// The names of these drums. With `memory`, names such as `X1` are points.
    pub(super) fn new<'a>(charts: impl IntoIterator<Item = &'a Chart>, memory: bool) -> Self {
        let mut drums = Vec::new();
        let mut by_key = HashMap::new();
        let mut spelling = Spelling::new(memory);
        let mut values = HashMap::new();
        for chart in charts {
            values.extend(chart.values.iter().map(|value| (value.source, value.clone())));
            let members = members(chart);
            spelling.add_drum(&chart.key, members.iter().map(|it| (it.name.as_str(), it.term)));
            for (index, recipe) in chart.recipes.all.iter().enumerate() {
                spelling
                    .add(Signal::Bit(chart.recipes.bit(index)), &format!("recipe.{}", recipe.name));
            }
            by_key.entry(chart.key.clone()).or_insert(DrumId::new(drums.len()));
            drums.push(DrumNames {
                name: chart.name.clone(),
                steps: StepNames::new(&chart.name, chart.steps.iter().map(|it| it.name.as_str())),
                width: chart.width(),
                recipes: chart.recipes.clone(),
                by_key: members.iter().map(|member| name::key(&member.name)).zip(0..).collect(),
                members,
            });
        }
        Self { drums, by_key, memory, values, spelling, timers: RefCell::default() }
    }

    /// Every timer that conditions have asked for.
    pub(super) fn timers(&self) -> Vec<Timer> {
        self.timers.borrow().all().to_vec()
    }

    /// The names as a condition sees them. Those without a drum's before them are `own`'s.
    pub(super) fn seen_from(&self, own: Option<DrumId>) -> Viewpoint<'_> {
        Viewpoint { scope: self, own, is_inside: true }
    }

    /// The names as a script sees them. It may leave out a lone drum's name, but sees only what goes out.
    pub(super) fn seen_from_outside(&self) -> Viewpoint<'_> {
        Viewpoint { scope: self, own: self.lone_drum(), is_inside: false }
    }

    /// The drum with this name.
    pub fn drum(&self, text: &str) -> Result<DrumId, String> {
        let drum = self.by_key.get(&name::key(text)).copied();
        drum.ok_or_else(|| no_such_drum(text, self.drums.iter().map(|drum| &drum.name)))
    }

    /// The only drum, if there is only one.
    pub(super) fn lone_drum(&self) -> Option<DrumId> {
        (self.drums.len() == 1).then_some(DrumId::new(0))
    }

    /// How many outputs `drum` has.
    pub(super) fn width(&self, drum: DrumId) -> usize {
        self.drums[drum.index()].width
    }

    /// The names of a drum's steps.
    pub(super) fn steps(&self, drum: DrumId) -> &StepNames {
        &self.drums[drum.index()].steps
    }

    /// The place of the recipe of `drum` that `text` names.
    pub(super) fn recipe(&self, drum: DrumId, text: &str) -> Result<usize, String> {
        let DrumNames { name, recipes, .. } = &self.drums[drum.index()];
        let known = || recipes.all.iter().map(|recipe| &recipe.name);
        let found = known().position(|own| name::key(own) == name::key(text));
        found.ok_or_else(|| {
            format!("drum {name} has no recipe `{text}`: {}", suggest(text, known()))
        })
    }

    /// The value that `source` reads.
    pub(super) fn value(&self, source: Source) -> Option<&Value> {
        self.values.get(&source.public())
    }

    /// The memory address that `text` spells, if there is memory and `text` looks like one.
    pub(super) fn address(&self, text: &str) -> Result<Option<Address>, String> {
        if self.memory { point::parse(text).transpose() } else { Ok(None) }
    }

    /// What a drum calls `text`, which may have its sort before it, as in `input.start`.
    pub(super) fn find(&self, drum: DrumId, text: &str) -> Option<&Member> {
        let names = &self.drums[drum.index()];
        let key = name::key(text);
        let sorted = key.split_once('.').and_then(|(word, bare)| {
            Some((Sort::ALL.into_iter().find(|sort| sort.word() == word)?, bare))
        });
        let member =
            &names.members[*names.by_key.get(sorted.map_or(key.as_str(), |(_, bare)| bare))?];
        sorted.is_none_or(|(sort, _)| sort == member.sort).then_some(member)
    }

    /// A drum's member, or else an error whose suggestion draws on `also` as well.
    pub(super) fn member(
        &self,
        drum: DrumId,
        text: &str,
        also: &[&str],
    ) -> Result<&Member, String> {
        let names = &self.drums[drum.index()];
        self.find(drum, text).ok_or_else(|| {
            let known = names.members.iter().map(|member| member.name.as_str());
            let hint = match point::parse(text) {
                Some(_) if !self.memory => {
                    "list it in `inputs`, or add a [memory] table to make it a point".into()
                }
                _ => suggest(text, known.chain(also.iter().copied())),
            };
            let has_only_bits =
                names.members.iter().all(|it| matches!(it.sort, Sort::Input | Sort::Output));
            let what =
                if has_only_bits { "input or output" } else { "input, output, flag or value" };
            format!("drum {} has no {what} `{text}`: {hint}", names.name)
        })
    }

    /// What `text` reads. Without a drum's name before it, it is a point or something of `own`'s.
    pub(super) fn term(&self, text: &str, own: Option<DrumId>) -> Result<Term, String> {
        let Some((head, rest)) = text.split_once('.') else {
            if self.address(text)?.is_some() {
                return Ok(Term::Signal(Signal::Bit(point::point(text)?)));
            }
            let own = own.ok_or_else(|| self.unqualified(text))?;
            return match (self.find(own, text), self.state(own, text)) {
                (None, Some(state)) => state,
                _ => self.member(own, text, &[]).map(|member| member.term),
            };
        };
        let drum = match (self.drum(head), own.and_then(|own| self.state(own, text))) {
            (Err(_), Some(state)) => return state,
            (drum, _) => drum?,
        };
        self.state(drum, rest).unwrap_or_else(|| {
            let also = ["complete", "running", "fault", "parked", "step.1"];
            self.member(drum, rest, &also).map(|member| member.term)
        })
    }

    /// The state of `drum` that `text` names, if it has that form.
    fn state(&self, drum: DrumId, text: &str) -> Option<Result<Term, String>> {
        let state = match text.split_once('.') {
            Some((word, steps)) if word.eq_ignore_ascii_case("step") => {
                self.steps(drum).range(steps).map(DrumState::Steps)
            }
            Some((word, recipe)) if word.eq_ignore_ascii_case("recipe") => {
                let bit = self
                    .recipe(drum, recipe)
                    .map(|index| self.drums[drum.index()].recipes.bit(index));
                return Some(bit.map(|bit| Term::Signal(Signal::Bit(bit))));
            }
            _ => Ok(STATES.iter().find(|(word, _)| word.eq_ignore_ascii_case(text))?.1),
        };
        Some(state.map(|state| Term::Signal(Signal::State(drum, state))))
    }

    /// What `--show` shows when it names `text`.
    pub fn shown(&self, text: &str, drum: Option<DrumId>) -> Result<Term, String> {
        if !text.chars().all(|c| name::is_name_char(c) || ".-".contains(c)) {
            return Err(format!("`{text}` is not a name: give a bit, a point, a flag or a value"));
        }
        self.term(text, drum.or(self.lone_drum()))
    }

    /// What a device shows when it names `text`.
    pub(super) fn signal(&self, text: &str) -> Result<Signal, String> {
        match self.term(text, None)? {
            Term::Signal(signal) => Ok(signal),
            Term::Value(..) => Err(format!("`{text}` is a number: give its block a `type`")),
        }
    }

    /// The reading or the set point that an analogue block names.
    pub(super) fn wired_value(&self, text: &str, purpose: Purpose) -> Result<&Value, String> {
        let value = match self.term(text, None)? {
            Term::Value(source, _) if source.purpose() == purpose => self.values.get(&source),
            _ => None,
        };
        let wanted = if purpose == Purpose::Reading { "readings" } else { "set points" };
        value.ok_or_else(|| {
            format!("this block has a `type`, so it takes only {wanted}, and not `{text}`")
        })
    }

    /// The error for a bare name where no drum is meant.
    pub(super) fn unqualified(&self, text: &str) -> String {
        let owner = self.drums.iter().find(|drum| drum.by_key.contains_key(&name::key(text)));
        match (owner, point::parse(text)) {
            (None, Some(_)) => {
                format!("unknown name `{text}`: add a [memory] table to make it a point")
            }
            _ => {
                let drum = owner.or(self.drums.first()).map_or("wash", |drum| &drum.name);
                format!(
                    "unknown name `{text}`: put its drum's name before it, as in `{drum}.{text}`"
                )
            }
        }
    }

    /// The bit that a rung or a device drives when it names `text`: a point, or a drum's input.
    pub(super) fn driven_bit(&self, text: &str) -> Result<Bit, String> {
        let bit = match text.split_once('.') {
            None if self.address(text)?.is_some() => point::point(text)?,
            None => return Err(self.unqualified(text)),
            Some((drum, rest)) => match self.member(self.drum(drum)?, rest, &[])? {
                Member { sort: Sort::Input, term: Term::Signal(Signal::Bit(bit)), .. } => *bit,
                Member { term: Term::Value(Source::Reading(_), _), .. } => {
                    return Err(format!(
                        "`{text}` is a reading, which only a block with a `type` can give"
                    ));
                }
                Member { sort: Sort::Output, .. } => {
                    return Err(format!(
                        "`{text}` is an output, which only its drum drives: name an input or a point"
                    ));
                }
                Member { sort, .. } => {
                    return Err(format!("`{text}` is a {}: name an input or a point", sort.word()));
                }
            },
        };
        if self.memory { point::writable(bit) } else { Ok(bit) }
    }
}

/// The names as one drum's conditions see them, or as a rung's or a script's do.
pub(super) struct Viewpoint<'a> {
    scope: &'a Scope,
    own: Option<DrumId>,
    /// The conditions are `own`'s, and so read its set points as it does.
    is_inside: bool,
}

impl Names for Viewpoint<'_> {
    fn term(&self, name: &str) -> Result<Term, String> {
        let term = self.scope.term(name, self.own)?;
        let members =
            self.own.filter(|_| self.is_inside).map(|own| &self.scope.drums[own.index()].members);
        Ok(match term {
            Term::Value(source @ Source::Setpoint(_), measure)
                if members.is_some_and(|all| all.iter().any(|it| it.term == term)) =>
            {
                Term::Value(source.own(), measure)
            }
            _ => term,
        })
    }

    fn timer(&self, delay: Delay, input: &Expression, length: Formula) -> Result<TimerId, String> {
        self.scope.check_time(&length, std::time::Duration::ZERO)?;
        self.scope.timers.borrow_mut().find_or_add(delay, input, length, &self.scope.spelling)
    }
}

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
