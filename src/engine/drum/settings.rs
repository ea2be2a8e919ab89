//! The numbers that a drum works by: its preset and step times, its active recipe and its variables.

use std::collections::BTreeMap;
use std::time::Duration;

use arrayvec::ArrayVec;

use super::Drum;
use super::turn::Context;
use crate::engine::command::Change;
use crate::engine::memory::image::{Permit, View};
use crate::engine::memory::store::{Store, Word};
use crate::engine::program::StepNumber;
use crate::engine::program::bank::Pattern;
use crate::engine::program::chart::{Chart, MAX_TIME_MS};
use crate::engine::program::formula::{Formula, Purpose};
use crate::engine::program::step::Loop;
use crate::engine::program::value::MAX_VALUES;

/// The last good value of each preset or time whose words now hold a bad one.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct LastGood(BTreeMap<Word, u32>);

/// One drum's settings as they are in a store.
#[derive(Clone, Copy)]
pub struct Settings<'a> {
    pub(super) chart: &'a Chart,
    pub(super) store: &'a Store,
    last_good: &'a LastGood,
}

impl<'a> Settings<'a> {
    /// The settings in a store that holds no bad value, such as a program's initial one.
    pub fn new(chart: &'a Chart, store: &'a Store) -> Self {
        static NONE: LastGood = LastGood(BTreeMap::new());
        Self { chart, store, last_good: &NONE }
    }

    /// The settings in a running engine's store.
    pub(in crate::engine) fn in_force(
        chart: &'a Chart,
        store: &'a Store,
        last_good: &'a LastGood,
    ) -> Self {
        Self { chart, store, last_good }
    }

    /// Whether a preset or a time in the store is out of range.
    pub fn is_out_of_range(self) -> bool {
        !self.last_good.0.is_empty()
    }

    /// The preset step.
    pub fn preset(self) -> StepNumber {
        let at = self.chart.preset_at;
        let number = self.last_good.0.get(&at).map_or(self.store.word(at), |good| *good as u16);
        self.chart.step_number(number).unwrap_or(StepNumber::FIRST)
    }

    /// A step's time, in milliseconds.
    pub fn time_ms(self, step: StepNumber) -> u32 {
        if let Some(time) = &self.chart.step(step).options().time {
            return self.whole(&time.formula) as u32;
        }
        let at = self.chart.step(step).time_at;
        self.last_good.0.get(&at).copied().unwrap_or_else(|| self.store.double(at))
    }

    /// How many times a loop runs.
    pub fn passes(self, repeat: &Loop) -> u16 {
        self.whole(&repeat.times.formula) as u16
    }

    /// A step's timeout.
    pub fn timeout(self, step: StepNumber) -> Option<Duration> {
        let step = self.chart.step(step);
        let derived = step.options().timeout.as_ref();
        derived.map(|timeout| Duration::from_millis(self.whole(&timeout.formula))).or(step.timeout)
    }

    /// What a formula of parameters gives, to the nearest millisecond or pass.
    fn whole(self, formula: &Formula) -> u64 {
        formula.value(&|source| source.stored(self.store)).unwrap_or(0.0).round() as u64
    }

    /// A step's mask.
    pub fn mask(self, step: StepNumber) -> Pattern {
        self.chart.mask(self.store, step)
    }

    /// Whether a step has neither event nor time.
    pub fn is_bare(self, step: StepNumber) -> bool {
        let own = self.chart.step(step);
        own.event.is_none() && self.time_ms(step) == 0 && !own.is_timed_by_ramp()
    }

    /// Whether it has no other way to end either, so that advancing passes over it.
    pub fn is_blank(self, step: StepNumber) -> bool {
        !self.chart.step(step).has_exits() && self.is_bare(step)
    }

    /// Whether it is blank, and only chooses where to go.
    pub fn is_decision(self, step: StepNumber) -> bool {
        !self.chart.step(step).options().choices.is_empty() && self.is_blank(step)
    }

    /// Whether only a `goto` or `on_timeout` ends a step.
    pub fn waits_for_exit(self, step: StepNumber) -> bool {
        self.chart.step(step).has_exits() && self.is_bare(step)
    }

    /// The last good values that the drum needs once this store has become `after`.
    pub(in crate::engine) fn last_good_for(self, after: &Store) -> LastGood {
        let chart = self.chart;
        let preset = chart.step_number(after.word(chart.preset_at)).is_none();
        let preset = preset.then(|| (chart.preset_at, self.preset().get().into()));
        let times = chart
            .numbered_steps()
            .filter(|(_, step)| after.double(step.time_at) > MAX_TIME_MS)
            .map(|(number, step)| (step.time_at, self.time_ms(number)));
        LastGood(times.chain(preset).collect())
    }
}

impl LastGood {
    /// The words that hold a bad value.
    pub fn bad_words(&self, chart: &Chart) -> impl Iterator<Item = Word> {
        self.0.keys().flat_map(|&at| {
            (0..if at == chart.preset_at { 1 } else { 2 }).map(move |word| at.plus(word))
        })
    }
}

impl Drum {
    /// Whether it is in its preset step, and that turns nothing on. Coming back there ends a batch.
    /// A preset step that fills or heats is part of the batch, and coming back to it is a retry.
    pub(super) fn is_home(&self, context: &Context<'_>) -> bool {
        self.step == context.settings().preset() && context.chart.turns_nothing_on(self.step)
    }

    /// Whether it has stood at time 0 in its preset step ever since a cycle began.
    pub(super) fn is_between_batches(&self, context: &Context<'_>) -> bool {
        !self.is_under_way
            && self.step == context.settings().preset()
            && self.in_step.read(context.now).is_zero()
    }
}

/// Makes the selected recipe active, unless it is. That is no start.
pub(super) fn activate(context: &mut Context<'_>, report: &mut impl FnMut(Change)) {
    let recipes = &context.chart.recipes;
    let active = recipes.active(context.image.values());
    let Some(selected) = recipes.selected(context.image.values()).filter(|it| Some(*it) != active)
    else {
        return;
    };
    for index in active.into_iter().chain([selected]) {
        context.image.write_bit(recipes.bit(index), index == selected, Permit::Inhibited);
    }
    for (parameter, &number) in
        context.chart.values_of(Purpose::Parameter).iter().zip(&recipes.all[selected].values)
    {
        let (words, bits) = parameter.source.encode(number);
        context.image.write_number(parameter.source.at(), words, bits, Permit::Inhibited);
    }
    report(Change::Recipe(selected));
}

impl Drum {
    /// Whether its step has variables to assign, and has not done so since it was entered.
    pub(super) fn owes_assignments(&self, context: &Context<'_>) -> bool {
        !self.has_assigned && !context.chart.step(self.step).options().assignments.is_empty()
    }

    /// Makes the step's assignments. All of them read the values from before the first.
    pub(super) fn assign(&mut self, context: &mut Context<'_>, permit: Permit) {
        self.has_assigned = true;
        let variables = context.chart.values_of(Purpose::Variable);
        let mut results: ArrayVec<_, MAX_VALUES> = ArrayVec::new();
        for assignment in &context.chart.step(self.step).options().assignments {
            let [actual, shadow] = [View::Actual, View::Shadow]
                .map(|view| context.reader(view).evaluate(&assignment.value.formula));
            let permit = if actual == shadow { permit } else { Permit::Inhibited };
            results.extend(actual.map(|number| (&variables[assignment.variable], number, permit)));
        }
        for (variable, number, permit) in results {
            // Adding 0 turns -0 into 0.
            let (words, bits) = variable.source.encode(variable.clamp(number) + 0.0);
            context.image.write_number(variable.source.at(), words, bits, permit);
        }
    }
}
