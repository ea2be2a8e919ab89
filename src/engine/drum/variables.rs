//! The numbers that a step stores.

use arrayvec::ArrayVec;

use super::Drum;
use super::context::Context;
use crate::engine::memory::image::{Permit, View};
use crate::engine::program::formula::Purpose;
use crate::engine::program::value::MAX_VALUES;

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
