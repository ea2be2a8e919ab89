//! One turn of a drum, and whether what it does in it is meant.
//!
//! A drum has a turn whenever something that it reads has changed, so it may have several in one
//! scan. What it does is meant if it comes of an input, a start or its own progress.

use super::condition_values::{ConditionValues, Stage};
use super::context::Context;
use super::movement::Move;
use super::status::Mode;
use super::{Completion, Drum, Progress, recipes};
use crate::engine::event::{Cause, Change};
use crate::engine::memory::image::{Permit, View};

/// How a turn ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    /// The drum has done all that it can.
    Done,
    /// Reset has just turned on. It acts in the next pass, so that whoever reads this drum first
    /// sees the input with the drum as it was. A drum that times a button relies on that.
    ResetIsNext,
}

impl Drum {
    /// Takes a turn. With `Permit::Inhibited`, nothing that it does in it is meant.
    pub fn turn(
        &mut self,
        context: &mut Context<'_>,
        permit: Permit,
        report: &mut impl FnMut(Change),
    ) -> Turn {
        let before = self.standing();
        let was_parked = self.parked;
        if self.is_between_batches(context) {
            recipes::activate(context, report);
        }
        self.reset_when = context.judge_reset(self.reset_when);
        let mut conditions = context.sense(self);
        let shadow = context.sense_shadow(self);
        self.end_pulse(context);
        let pulses = self.panel.take(conditions, shadow.unwrap_or(conditions), context.stage);
        let intervened = self.supervise(context, conditions, pulses, report);
        let was_asked_to_reset = self.panel.requests.reset;
        conditions.reset = self.reset_in_force(conditions, context);
        let enters_reset = conditions.reset && self.mode != Mode::Reset && !was_asked_to_reset;
        if enters_reset && !intervened && context.stage != Stage::Initialising {
            return Turn::ResetIsNext;
        }

        let is_released = matches!(self.mode, Mode::Reset | Mode::Held)
            && self.rule(conditions) != self.mode
            && !self.progress.started;
        let mut is_inhibited = permit == Permit::Inhibited
            || context.stage == Stage::Initialising
            || intervened
            || (pulses.start_dropped && !self.progress.started)
            || is_released
            // Only a test changes the outputs of a drum that stays parked.
            || (context.chart.manual && was_parked && self.parked)
            || self.time_and_mask != self.time_and_mask_in(context)
            || self.differs_in_shadow(conditions, shadow);

        if self.plan_ramps(context, self.rule(conditions).is_running()) {
            // The step's event may read the set point.
            self.show(context, if is_inhibited { Permit::Inhibited } else { self.permit() });
            conditions = ConditionValues { reset: conditions.reset, ..context.sense(self) };
            is_inhibited |= context.image.has_inhibited() && !self.progress.started;
        }
        let mut since = context.now;
        if let Some(Move { cause, began, differs_in_shadow }) =
            self.make_move(context, conditions, report)
        {
            since = began;
            self.progress.inhibited |= is_inhibited || differs_in_shadow || !cause.is_progress();
            conditions = self.arrive(context, cause, conditions, report);
            is_inhibited |= self.differs_in_shadow(conditions, context.sense_shadow(self));
        }
        self.time_and_mask = self.time_and_mask_in(context);
        self.set_mode(self.rule(conditions), since);
        self.has_no_way = conditions.has_no_way && self.mode == Mode::Waiting;
        self.progress.is_due = self.is_due(context, conditions, View::Actual);
        is_inhibited |= self.progress.is_due && !self.is_due(context, conditions, View::Shadow);
        self.progress.inhibited |= is_inhibited && self.standing() != before;
        self.show(context, if is_inhibited { Permit::Inhibited } else { self.permit() });
        self.deadline = self.next_deadline(context);
        Turn::Done
    }

    /// Begins the step that it has just entered, and returns what it senses there. The step times
    /// from the instant at which it began, so its event must be looked at now.
    fn arrive(
        &mut self,
        context: &mut Context<'_>,
        cause: Cause,
        before: ConditionValues,
        report: &mut impl FnMut(Change),
    ) -> ConditionValues {
        if let Completion::Pulse(_) = self.completion {
            self.completion = Completion::Pulse(self.permit());
        }
        if !self.is_under_way && self.completion != Completion::Latched {
            recipes::activate(context, report);
        }
        self.plan_ramps(context, self.rule(before).is_running());
        self.show(context, self.permit());
        let conditions = context.sense(self);
        self.progress.stays_in_reset = cause == Cause::Reset && before.reset && !conditions.reset;
        ConditionValues { reset: before.reset, ..conditions }
    }

    /// Ends an instant in which it had a turn. Says whether it needs one in the next, come what may.
    pub fn end_instant(&mut self) -> bool {
        self.panel.end_instant(matches!(self.mode, Mode::Frozen | Mode::Waiting | Mode::Timing));
        let is_due = self.progress.is_due;
        self.progress.started = false;
        self.progress.barred = false;
        self.progress.inhibited &= is_due;
        let requests = self.panel.requests;
        is_due
            || requests.reset
            || requests.jogs > 0
            || self.progress.stays_in_reset
            || matches!(self.completion, Completion::Pulse(_))
    }

    /// Ends a scan in which it had a turn.
    pub fn end_scan(&mut self) {
        self.progress = Progress { moved: false, stays_in_reset: false, ..self.progress };
    }

    /// Whether what it has done in this instant is meant.
    pub fn permit(&self) -> Permit {
        if self.progress.inhibited { Permit::Inhibited } else { Permit::MayStart }
    }

    /// All that decides what the drum shows and does next.
    fn standing(&self) -> impl PartialEq + use<> {
        (self.step, self.mode, self.parked, self.fault, self.time_and_mask, self.progress.is_due)
    }

    /// Whether the drum would follow another rule but for the unmeant changes of this instant.
    fn differs_in_shadow(
        &self,
        conditions: ConditionValues,
        shadow: Option<ConditionValues>,
    ) -> bool {
        let rule = |shadow: ConditionValues| {
            self.rule(ConditionValues { reset: conditions.reset, ..shadow })
        };
        shadow.is_some_and(|shadow| rule(shadow) != self.rule(conditions))
    }

    /// Turns off a Complete bit that has been on for a scan.
    fn end_pulse(&mut self, context: &mut Context<'_>) {
        if let Completion::Pulse(permit) = self.completion
            && !self.progress.moved
            && context.stage != Stage::Initialising
        {
            self.completion = Completion::Unfinished;
            self.show_state(context, permit);
        }
    }
}
