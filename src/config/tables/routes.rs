//! Where a step goes: `next`, `end`, `goto`, `on_timeout`, `on_resume`, `skip_when` and `repeat`.

use std::time::Duration;

use super::{entries, set};
use crate::config::field::Field;
use crate::config::keys::{self, Key};
use crate::config::scope::{Resolver, Unresolved};
use crate::config::syntax::duration::SHORTEST;
use crate::config::{sheet, spelling};
use crate::engine::{
    Assignment, Chart, Goto, Loop, Measure, Onward, Pattern, Quantity, SetpointRule, StepNumber,
    StepOptions, StepRange,
};

const MAX_GOTOS: usize = 64;

/// One `goto`, as it was written.
#[derive(Clone, Debug)]
pub struct GotoDraft {
    pub when: Unresolved,
    pub to: Unresolved,
    /// A drum's may have this.
    pub from: Option<Unresolved>,
}

/// What a step has beyond a pattern, a time and an event, as it was written.
#[derive(Clone, Debug, Default)]
pub struct OptionsDraft {
    /// The entries of `next` that have a condition.
    pub choices: Vec<GotoDraft>,
    /// The one that has none.
    pub next: Option<Unresolved>,
    /// A sheet's cell for both. It can be told from a step's name only once those are known.
    pub next_cell: Option<Unresolved>,
    pub on_resume: Option<Unresolved>,
    pub end: Option<Unresolved>,
    pub gotos: Vec<GotoDraft>,
    pub on_timeout: Option<Unresolved>,
    pub skip_when: Option<Unresolved>,
    pub repeat_from: Option<Unresolved>,
    pub repeat_times: Option<Unresolved>,
    /// Outputs, each with what follows its name.
    pub entries: Vec<(Pattern, Unresolved)>,
    /// Set points and variables by name, each with what it is given.
    pub set: Vec<(String, Unresolved)>,
    /// A time that parameters give.
    pub time: Option<Unresolved>,
    /// Its timeout, if that is a formula.
    pub timeout: Option<Unresolved>,
    /// Whether the step has a time of any sort.
    pub has_time: bool,
}

/// The `goto` of a step, or with `from` among the `keys`, of a drum. One table needs no brackets.
pub fn read_gotos(field: Field<'_>, keys: &[Key]) -> Vec<GotoDraft> {
    let items = match field.text() {
        Ok(step) => {
            field.error(format_args!("say when it goes there, as in goto = {{ when = \"stop\", to = \"{step}\" }}, or use `next`"));
            Vec::new()
        }
        Err(_) if field.is_table() => vec![field],
        Err(_) => field.items(MAX_GOTOS),
    };
    let read = |item: Field<'_>| {
        let table = item.table(keys)?;
        let when = table.require("when", "\"stop\"").and_then(Unresolved::read);
        let to = table.require("to", "\"Drain\"").and_then(Unresolved::read_or_number);
        Some(GotoDraft {
            when: when?,
            to: to?,
            from: table.get("from").and_then(Unresolved::read_or_number),
        })
    };
    items.into_iter().filter_map(read).collect()
}

/// A step's `next`: its entries that have a condition, and the step for when none is true.
pub fn read_next(field: Field<'_>) -> (Vec<GotoDraft>, Option<Unresolved>) {
    let items = if field.is_list() { field.items(MAX_GOTOS) } else { vec![field] };
    let mut choices = Vec::new();
    let mut otherwise = None;
    for item in items {
        if otherwise.is_some() {
            item.error(
                "this entry is never tried, as the one before it has no `when`: put that one last",
            );
        } else if !item.is_table() {
            otherwise = Unresolved::read_or_number(item);
        } else if let Some(table) = item.table(keys::CHOICE) {
            let to = table.require("to", "\"Drain\"").and_then(Unresolved::read_or_number);
            match table.get("when") {
                None => otherwise = to,
                Some(when) => {
                    choices.extend(Unresolved::read(when).zip(to).map(|(when, to)| GotoDraft {
                        when,
                        to,
                        from: None,
                    }))
                }
            }
        }
    }
    (choices, otherwise)
}

impl OptionsDraft {
    /// Every expression in it. With none, the step needs no options.
    pub fn expressions(&self) -> impl Iterator<Item = &Unresolved> {
        // Every field is named, so that a new one does not compile until it is counted here.
        let Self {
            choices,
            next,
            next_cell,
            on_resume,
            end,
            gotos,
            on_timeout,
            skip_when,
            repeat_from,
            repeat_times,
            entries,
            set,
            time,
            timeout,
            has_time: _,
        } = self;
        let single = [
            next,
            next_cell,
            on_resume,
            end,
            on_timeout,
            skip_when,
            repeat_from,
            repeat_times,
            time,
            timeout,
        ];
        single
            .into_iter()
            .flatten()
            .chain(gotos.iter().chain(choices).map(|goto| &goto.when))
            .chain(set.iter().map(|(_, written)| written))
            .chain(entries.iter().map(|(_, written)| written))
    }

    /// Whether a step that has these is never blank.
    pub fn has_exits(&self) -> bool {
        !self.gotos.is_empty() || self.on_timeout.is_some()
    }

    /// Gives step `number` of `chart` its options, and the chart any loop that ends there.
    pub fn resolve(&self, number: StepNumber, chart: &mut Chart, resolver: Resolver<'_>) {
        let (choices, next) = match &self.next_cell {
            Some(cell) => sheet::split_next(cell, resolver),
            None => (self.choices.clone(), self.next.clone()),
        };
        if let (Some(_), Some(end)) = (&next, &self.end) {
            let fix = if choices.is_empty() {
                "give `next` or `end`, not both"
            } else {
                "the last entry of `next` is always taken: give it a `when`, or remove `end`"
            };
            resolver.error(end, fix);
        }
        if let Some(written) = self
            .on_timeout
            .as_ref()
            .filter(|_| chart.step(number).timeout.is_none() && self.timeout.is_none())
        {
            resolver
                .error(written, "the step has no `timeout`: add one, such as timeout = \"30s\"");
        }
        let step = |written: &Option<Unresolved>| resolver.step(written.as_ref()?);
        let repeat = self.resolve_loop(number, chart, resolver);
        let entry = |(outputs, written): &(Pattern, Unresolved)| {
            entries::resolve(*outputs, written, resolver)
        };
        let setting = |(key, written): &(String, Unresolved)| {
            set::resolve(key, written, self.has_time, chart, resolver)
        };
        let (to_variables, to_setpoints): (Vec<_>, Vec<_>) =
            self.set.iter().partition(|(key, _)| set::variable(key, chart).is_some());
        let assignment = |(key, written): &(String, Unresolved)| {
            set::resolve_assignment(key, written, chart, resolver)
        };
        let mut assignments: Vec<Assignment> =
            to_variables.into_iter().filter_map(assignment).collect();
        assignments.sort_by_key(|assignment| assignment.variable);
        let mut settings: Vec<SetpointRule> =
            to_setpoints.into_iter().filter_map(setting).collect();
        settings.sort_by_key(|setting| setting.setpoint);
        let options = StepOptions {
            setpoint_rules: settings,
            assignments,
            choices: choices.iter().filter_map(|choice| choice.resolve(resolver)).collect(),
            on_resume: step(&self.on_resume),
            time: self.time.as_ref().and_then(|written| resolver.time(written, Duration::ZERO)),
            timeout: self.timeout.as_ref().and_then(|written| resolver.time(written, SHORTEST)),
            onward: if self.end.is_some() {
                Onward::End
            } else {
                step(&next).map_or(Onward::Following, Onward::To)
            },
            gotos: self.gotos.iter().filter_map(|goto| goto.resolve(resolver)).collect(),
            on_timeout: step(&self.on_timeout),
            skip_when: self.skip_when.as_ref().and_then(|written| resolver.condition(written)),
            repeat: repeat.as_ref().map(|_| chart.loops.len()),
            entries: self.entries.iter().filter_map(entry).collect(),
        };
        chart.loops.extend(repeat);
        chart.has_routes |= options.has_route();
        chart.steps[number.index()].options = Some(Box::new(options));
    }

    fn resolve_loop(
        &self,
        last: StepNumber,
        chart: &Chart,
        resolver: Resolver<'_>,
    ) -> Option<Loop> {
        let from = self.repeat_from.as_ref()?;
        let times = self.repeat_times.as_ref()?;
        let first = resolver.step(from);
        let formula = resolver.parse(times, |parser| parser.amount(Measure::Number))?;
        resolver.check(times, resolver.scope.check_passes(&formula))?;
        let steps = StepRange { first: first?, last };
        if steps.first > last {
            let why = format!(
                "a loop goes back, and step {} is below step {last}: put `repeat` on the loop's last step",
                steps.first
            );
            return resolver.check(from, Err(why));
        }
        let crosses =
            |other: &&Loop| other.steps.first < steps.first && steps.first <= other.steps.last;
        if let Some(other) = chart.loops.iter().find(crosses) {
            let [own, other] = [steps, other.steps].map(spelling::range);
            let why = format!(
                "the loop of steps {own} crosses that of steps {other}: put one wholly inside the other, or after it"
            );
            return resolver.check(from, Err(why));
        }
        Some(Loop { steps, times: Quantity { formula, text: times.tidied() } })
    }
}

impl GotoDraft {
    fn resolve(&self, resolver: Resolver<'_>) -> Option<Goto> {
        let when = resolver.condition(&self.when);
        let to = resolver.step(&self.to);
        Some(Goto { when: when?, to: to? })
    }

    /// A drum's own `goto`, with the steps in which it is tried.
    pub fn resolve_for_drum(&self, resolver: Resolver<'_>) -> Option<(StepRange, Goto)> {
        let steps = resolver.scope.steps(resolver.own?);
        let from = self.from.as_ref().map(|from| resolver.check(from, steps.range(&from.text)));
        let goto = self.resolve(resolver)?;
        let before = StepNumber::all(goto.to.index())
            .last()
            .map(|last| StepRange { first: StepNumber::FIRST, last });
        let from = match from {
            Some(given) => Some(given?),
            None => before,
        };
        match from {
            Some(from) if from != StepRange::only(goto.to) => Some((from, goto)),
            _ => resolver.check(&self.to, Err(
                "this is tried in no step, as a drum's `goto` is for the steps before `to`: add one such as from = \"Fill..Rinse\"".into(),
            )),
        }
    }
}
