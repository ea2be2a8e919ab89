//! One row of a chart: how it ends, where it goes and what it drives.

use std::time::Duration;

use super::StepNumber;
use super::bank::Pattern;
use super::condition::{Condition, StepRange};
use super::formula::{Formula, Quantity};
use super::value::SetpointRule;
use crate::engine::memory::store::Word;

/// One row of a chart.
#[derive(Clone, Debug)]
pub struct Step {
    /// Free text for displays and logs. It may be empty.
    pub name: String,
    /// The outputs that are on throughout.
    pub pattern: Pattern,
    /// The step times only while this is true.
    pub event: Option<Box<Condition>>,
    /// The drum faults if the step runs for this long, unless it has `on_timeout`.
    pub timeout: Option<Duration>,
    /// The two words that hold the step's time in milliseconds.
    pub time_at: Word,
    /// What most steps do without.
    pub options: Option<Box<StepOptions>>,
}

/// What a step has beyond a pattern, a time and an event.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StepOptions {
    /// The entries of `next` that have a condition, in order.
    pub choices: Vec<Goto>,
    /// Where advancing goes if none of those is true.
    pub onward: Onward,
    /// Where the drum goes on after an interruption.
    pub on_resume: Option<StepNumber>,
    /// What it stores in variables, in their order.
    pub assignments: Vec<Assignment>,
    /// The ways to leave at once, in order.
    pub gotos: Vec<Goto>,
    /// Where its timeout goes, in place of a fault.
    pub on_timeout: Option<StepNumber>,
    /// Advancing passes over it while this is true.
    pub skip_when: Option<Condition>,
    /// The loop that it ends, by its place among the chart's.
    pub repeat: Option<usize>,
    /// The outputs that have a time or a condition.
    pub entries: Vec<Entry>,
    /// What it gives set points, in their order.
    pub setpoint_rules: Vec<SetpointRule>,
    /// Its time, where parameters give it.
    pub time: Option<Quantity>,
    /// Its timeout, where they do.
    pub timeout: Option<Quantity>,
}

/// Where advancing from a step goes, once any loop is done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Onward {
    /// To the step below it.
    #[default]
    Following,
    /// `next`
    To(StepNumber),
    /// `end`
    End,
}

/// A step to go to, on a condition.
#[derive(Clone, Debug, PartialEq)]
pub struct Goto {
    pub when: Condition,
    /// Where to.
    pub to: StepNumber,
}

/// What one step stores in one variable.
#[derive(Clone, Debug, PartialEq)]
pub struct Assignment {
    /// The variable, by its place among the drum's.
    pub variable: usize,
    /// What it is given.
    pub value: Quantity,
}

/// Steps that run several times.
#[derive(Clone, Debug)]
pub struct Loop {
    /// The steps. The last has the `repeat`.
    pub steps: StepRange,
    /// How many times in all.
    pub times: Quantity,
}

/// An entry of `on` that has a time or a condition. Times are in milliseconds of the step's dwell.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// The output. A point may be more than one.
    pub outputs: Pattern,
    /// `after`
    pub after: Option<Formula>,
    /// `for`
    pub length: Option<Formula>,
    /// `every`
    pub period: Option<Formula>,
    /// `if`
    pub when: Option<Condition>,
    /// What follows the output's name, as the user wrote it.
    pub text: String,
}

impl Entry {
    pub fn times(&self) -> impl Iterator<Item = &Formula> {
        [&self.after, &self.length, &self.period].into_iter().flatten()
    }
}

impl Step {
    /// Its options, which are empty if it has none.
    pub fn options(&self) -> &StepOptions {
        static NONE: StepOptions = StepOptions {
            choices: Vec::new(),
            onward: Onward::Following,
            on_resume: None,
            assignments: Vec::new(),
            gotos: Vec::new(),
            on_timeout: None,
            skip_when: None,
            repeat: None,
            entries: Vec::new(),
            setpoint_rules: Vec::new(),
            time: None,
            timeout: None,
        };
        self.options.as_deref().unwrap_or(&NONE)
    }

    /// Whether it has a `goto` of its own, or `on_timeout`. Such a step is never blank.
    pub fn has_exits(&self) -> bool {
        !self.options().gotos.is_empty() || self.options().on_timeout.is_some()
    }

    /// Whether a ramp at a rate gives it its time.
    pub fn is_timed_by_ramp(&self) -> bool {
        self.options().setpoint_rules.iter().any(|rule| rule.rate().is_some())
    }

    /// Whether its time is worked out, and so cannot be written.
    pub fn has_derived_time(&self) -> bool {
        self.options().time.is_some() || self.is_timed_by_ramp()
    }

    /// The outputs that are on for some of it, or on some condition.
    pub fn conditional_outputs(&self) -> Pattern {
        self.options().entries.iter().fold(Pattern::NONE, |all, entry| all | entry.outputs)
    }
}

impl StepOptions {
    // Each of these names every field, so that a new one does not compile until it has been thought of.

    /// Whether it says anything of where the step goes.
    pub fn has_route(&self) -> bool {
        let Self {
            choices,
            onward,
            on_resume,
            gotos,
            on_timeout,
            skip_when,
            repeat,
            assignments: _,
            entries: _,
            setpoint_rules: _,
            time: _,
            timeout: _,
        } = self;
        *onward != Onward::Following
            || !choices.is_empty()
            || !gotos.is_empty()
            || on_resume.is_some()
            || on_timeout.is_some()
            || skip_when.is_some()
            || repeat.is_some()
    }

    /// Every formula in it, outside its conditions. The drum is solved again when one of them changes.
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        let Self {
            time,
            timeout,
            entries,
            setpoint_rules,
            assignments,
            choices: _,
            onward: _,
            on_resume: _,
            gotos: _,
            on_timeout: _,
            skip_when: _,
            repeat: _,
        } = self;
        let times = time.iter().chain(timeout).map(|quantity| &quantity.formula);
        times
            .chain(entries.iter().flat_map(Entry::times))
            .chain(setpoint_rules.iter().flat_map(SetpointRule::formulas))
            .chain(assignments.iter().map(|it| &it.value.formula))
    }

    /// Every condition in it. The drum is solved again when one of them changes.
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        let Self {
            gotos,
            choices,
            skip_when,
            entries,
            onward: _,
            on_resume: _,
            assignments: _,
            on_timeout: _,
            repeat: _,
            setpoint_rules: _,
            time: _,
            timeout: _,
        } = self;
        let gotos = gotos.iter().chain(choices).map(|goto| &goto.when);
        gotos.chain(skip_when).chain(entries.iter().filter_map(|entry| entry.when.as_ref()))
    }
}
