//! When a recipe that has been selected becomes active.

use super::Drum;
use super::context::Context;
use crate::engine::event::Change;
use crate::engine::memory::image::Permit;
use crate::engine::program::formula::Purpose;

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
