//! Parameters, recipes and readings, which go by name whatever else becomes of their drum.

use serde::{Deserialize, Serialize};

use super::note::Note;
use crate::engine::Engine;
use crate::engine::program::chart::Chart;
use crate::engine::program::formula::Purpose;
use crate::engine::program::ids::DrumId;
use crate::engine::program::value::{Measure, Real};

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
            // One that has lost its device has no value until a client gives it one.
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
