//! What is kept by its name, whatever else becomes of its drum: latches, counters, variables,
//! parameters, recipes, readings and timers. A timer stays itself when only its duration is edited.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::Note;
use crate::engine::Engine;
use crate::engine::memory::image::Permit;
use crate::engine::program::chart::Chart;
use crate::engine::program::condition::{Condition, Signal, Timer, TimerBit};
use crate::engine::program::formula::Purpose;
use crate::engine::program::value::{Measure, Real, Value};
use crate::engine::program::{DrumId, Program, TimerId};

/// A drum's latches that are on, and its counters and variables that are not 0. This is part of the state file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct KeptFlags {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    latches: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    counters: Vec<(String, u32)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    variables: Vec<(String, Real)>,
}

impl Engine {
    pub(super) fn keep_flags(&self, id: DrumId) -> KeptFlags {
        let chart = self.program.chart(id);
        let store = self.image.values();
        let latches = chart.flags.iter().filter(|flag| flag.reset.is_some() && store.bit(flag.bit));
        let counters =
            chart.counters.iter().map(|it| (it.name.to_lowercase(), store.double(it.at)));
        let variable = |it: &Value| {
            let number = it.source.stored(store).filter(|number| *number != 0.0)?;
            Some((it.name.to_lowercase(), Real(number)))
        };
        KeptFlags {
            variables: chart.values_of(Purpose::Variable).iter().filter_map(variable).collect(),
            latches: latches.map(|flag| flag.name.to_lowercase()).collect(),
            counters: counters.filter(|(_, count)| *count != 0).collect(),
        }
    }

    /// A plain flag is solved afresh, but like a rung it may stay on while a device is unread.
    pub(super) fn take_named_conditions(&mut self, id: DrumId, old: &Self, was: DrumId) {
        for flag in self.program.chart(id).flags.iter().filter(|flag| flag.is_plain()) {
            let mut before = old.program.chart(was).flags.iter();
            let own = before.find(|it| it.name.to_lowercase() == flag.name.to_lowercase());
            self.image
                .values_mut()
                .set_bit(flag.bit, own.is_some_and(|it| old.image.values().bit(it.bit)));
        }
    }

    pub(super) fn restore_flags(&mut self, id: DrumId, kept: &KeptFlags) {
        let chart = self.program.chart(id);
        let store = self.image.values_mut();
        for flag in chart.flags.iter().filter(|flag| flag.reset.is_some()) {
            store.set_bit(flag.bit, kept.latches.contains(&flag.name.to_lowercase()));
        }
        for variable in chart.values_of(Purpose::Variable) {
            let key = variable.name.to_lowercase();
            if let Some((_, Real(number))) = kept.variables.iter().find(|(name, _)| *name == key) {
                variable.source.store(store, *number);
            }
        }
        for counter in &chart.counters {
            let key = counter.name.to_lowercase();
            if let Some((_, count)) = kept.counters.iter().find(|(name, _)| *name == key) {
                store.set_double(counter.at, *count);
            }
        }
    }
}

/// A drum's recipes, and the parameters that clients have edited. This is part of the state file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct KeptValues {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    recipe: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    selected_recipe: Option<String>,
    /// Each with what it measures, what the file said, and what it is.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    parameters: Vec<(String, Measure, Real, Real)>,
}

/// What the file gives the parameter at `index` while `recipe` is active.
fn files_value(chart: &Chart, recipe: Option<usize>, index: usize) -> f64 {
    let default = chart.values_of(Purpose::Parameter)[index].default;
    recipe.map_or(default, |recipe| chart.recipes.all[recipe].values[index])
}

impl Engine {
    /// What the file gives a drum's parameter under the recipe that is active.
    pub fn files_parameter(&self, id: DrumId, index: usize) -> f64 {
        let chart = self.program.chart(id);
        files_value(chart, chart.recipes.active(self.image.values()), index)
    }

    pub(super) fn keep_values(&self, id: DrumId) -> KeptValues {
        let chart = self.program.chart(id);
        let store = self.image.values();
        let active = chart.recipes.active(store);
        let name = |recipe: Option<usize>| Some(chart.recipes.all[recipe?].name.to_lowercase());
        let mut parameters = Vec::new();
        for (index, parameter) in chart.values_of(Purpose::Parameter).iter().enumerate() {
            let file = files_value(chart, active, index);
            if let Some(number) = parameter.source.stored(store).filter(|number| *number != file) {
                parameters.push((
                    parameter.name.to_lowercase(),
                    parameter.measure,
                    Real(file),
                    Real(number),
                ));
            }
        }
        KeptValues {
            recipe: name(active),
            selected_recipe: name(chart.recipes.selected(store)),
            parameters,
        }
    }

    pub(super) fn restore_values(&mut self, id: DrumId, kept: &KeptValues, notes: &mut Vec<Note>) {
        let chart = self.program.chart(id);
        let recipes = &chart.recipes;
        let store = self.image.values_mut();
        let mut note = |text: String| notes.push(Note::new(&chart.name, text));
        let find = |name: &Option<String>| {
            recipes.all.iter().position(|it| Some(it.name.to_lowercase()) == *name)
        };
        let active = find(&kept.recipe).or(recipes.active(store));
        if let Some(active) = active {
            (0..recipes.all.len())
                .for_each(|index| _ = store.set_bit(recipes.bit(index), index == active));
            store.set_word(recipes.at, find(&kept.selected_recipe).unwrap_or(active) as u16);
        }
        let mut names = vec![&kept.recipe, &kept.selected_recipe];
        names.dedup();
        for name in names.into_iter().filter(|name| find(name).is_none()).flatten() {
            note(format!("it no longer has the recipe {name}"));
        }

        for (index, parameter) in chart.values_of(Purpose::Parameter).iter().enumerate() {
            let name = &parameter.name;
            let mut number = files_value(chart, active, index);
            match kept.parameters.iter().find(|(own, ..)| *own == name.to_lowercase()) {
                Some(&(_, measure, _, Real(edit)))
                    if measure != parameter.measure || !parameter.admits(edit) =>
                {
                    note(format!(
                        "a client's value for {name} no longer fits its range, so it is dropped"
                    ));
                }
                Some(&(.., Real(file), _)) if file != number => {
                    note(format!("the file's new value replaces a client's for {name}"));
                }
                Some(&(.., Real(edit))) => number = edit,
                None => {}
            }
            parameter.source.store(store, number);
        }
    }

    /// Whether the recipe that was active is still in the file.
    pub(super) fn has_recipe_of(&self, id: DrumId, kept: &KeptValues) -> bool {
        let recipes = &self.program.chart(id).recipes.all;
        kept.recipe.iter().all(|name| recipes.iter().any(|it| it.name.to_lowercase() == *name))
    }

    /// A reading keeps its value through a reload, under its name.
    pub(super) fn take_readings(&mut self, id: DrumId, old: &Self, was: DrumId) {
        let before = old.program.chart(was).values_of(Purpose::Reading);
        for reading in self.program.chart(id).values_of(Purpose::Reading) {
            let Some(own) =
                before.iter().find(|it| it.name.to_lowercase() == reading.name.to_lowercase())
            else {
                continue;
            };
            // A reading that has lost its device has no value until a client gives it one.
            if old.attributes.is_driven(own.source.written_bit())
                && !self.attributes.is_driven(reading.source.written_bit())
            {
                continue;
            }
            for (word, from) in reading.source.words().zip(own.source.words()) {
                self.image.values_mut().set_word(word, old.image.values().word(from));
            }
        }
    }
}

/// A timer that was true. This is part of the state file.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct KeptTimer {
    subject: String,
    key: String,
}

fn identity(timer: &Timer) -> (&str, &str) {
    (&timer.subject, &timer.key)
}

impl Engine {
    pub(super) fn keep_timers(&self) -> Vec<KeptTimer> {
        let is_kept =
            |id: TimerId| self.image.values().bit(self.program.places.of_timer(id, TimerBit::Kept));
        let kept = self.program.numbered_timers().filter(|(id, _)| is_kept(*id));
        kept.map(|(_, it)| KeptTimer { subject: it.subject.clone(), key: it.key.clone() }).collect()
    }

    pub(super) fn restore_timers(&mut self, kept: &[KeptTimer]) {
        let present: HashSet<_> = self.program.timers.iter().map(identity).collect();
        let kept: HashSet<_> =
            kept.iter().map(|it| (it.subject.as_str(), it.key.as_str())).collect();
        // A timer that is missing from the new file may only have been given another duration.
        let edited: HashSet<&str> =
            kept.difference(&present).map(|(subject, _)| *subject).collect();
        for (id, timer) in self.program.numbered_timers() {
            if kept.contains(&identity(timer)) || edited.contains(timer.subject.as_str()) {
                self.timers.restore(id, timer.delay, self.now);
                let influence = self.influence.timer(id);
                self.timers.publish(
                    id,
                    influence,
                    Permit::Inhibited,
                    &self.program,
                    &mut self.image,
                );
            }
        }
    }

    /// Call once the links have been taken over.
    pub(super) fn take_timers(&mut self, old: &Self) {
        let predecessors = predecessors(&self.program, &old.program);
        for (index, was) in predecessors.into_iter().enumerate() {
            self.timers.take_over(TimerId::new(index), &old.timers, was);
            self.tell_timer_of_links(TimerId::new(index));
        }
    }
}

/// For each timer of `new`, the timer of `old` that it goes on from, if any. That is the one with
/// the same text, or else the one that had its place in the file and differs only in duration.
fn predecessors(new: &Program, old: &Program) -> Vec<Option<TimerId>> {
    let by_text: HashMap<_, _> = old.numbered_timers().map(|(id, it)| (identity(it), id)).collect();
    let mut predecessors: Vec<_> =
        new.timers.iter().map(|timer| by_text.get(&identity(timer)).copied()).collect();
    if !predecessors.contains(&None) {
        return predecessors;
    }
    let old_places = places(old);
    for (place, timers) in places(new) {
        let Some(before) = old_places.get(&place) else { continue };
        let unchanged: HashSet<TimerId> = timers
            .iter()
            .filter_map(|id| by_text.get(&identity(&new.timers[id.index()])))
            .copied()
            .collect();
        let mut gone = before.iter().filter(|was| !unchanged.contains(was));
        for id in timers {
            if predecessors[id.index()].is_none() {
                predecessors[id.index()] = gone.next().or(before.first()).copied();
            }
        }
    }
    predecessors
}

/// Where a timer stands in a file, and what it watches.
#[derive(PartialEq, Eq, Hash)]
struct Place<'a> {
    /// A drum, or nothing for a rung.
    drum: &'a str,
    /// The key, flag, counter or rung.
    part: String,
    subject: &'a str,
}

/// The timers at each place, in the order of the file.
fn places(program: &Program) -> HashMap<Place<'_>, Vec<TimerId>> {
    let mut parts: Vec<(&str, &str, &Condition)> = Vec::new();
    parts.extend(program.rungs.iter().map(|rung| ("", rung.name.as_str(), &rung.when)));
    for chart in &program.charts {
        let flags =
            chart.flags.iter().flat_map(|flag| flag.conditions().map(|it| (&*flag.name, it)));
        let counters =
            chart.counters.iter().flat_map(|own| own.conditions().map(|it| (&*own.name, it)));
        let of_steps = chart.events().chain(chart.logic()).map(|condition| ("", condition));
        let controls = chart.controls.keyed().map(|(key, it)| -> (&str, _) { (key, it) });
        let own = controls.chain(flags).chain(counters).chain(of_steps);
        parts.extend(own.map(|(part, condition)| (chart.key.as_str(), part, condition)));
    }
    let mut places: HashMap<Place<'_>, Vec<TimerId>> = HashMap::new();
    for (drum, part, condition) in parts {
        for signal in condition.expression.signals() {
            if let Signal::Timer(id) = signal {
                let subject = &program.timers[id.index()].subject;
                places
                    .entry(Place { drum, part: part.to_lowercase(), subject })
                    .or_default()
                    .push(id);
            }
        }
    }
    places
}
