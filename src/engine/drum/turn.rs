//! One turn of a drum: sense, supervise, move, publish.
//!
//! A drum has a turn whenever something that it reads has changed, so it may have several in one
//! scan. What it does may start another drum unless one of the reasons of [`Inhibit`] applies.

use std::time::Duration;

use super::inhibit::Inhibit;
use super::movement::Move;
use super::sensing::{ConditionValues, Guard, Stage};
use super::settings::{self, LastGood, Settings};
use super::status::{Fault, InputHealth, Mode};
use super::{Completion, Drum, Progress};
use crate::engine::command::{Cause, Change};
use crate::engine::devices::Links;
use crate::engine::logic::causes::Causes;
use crate::engine::logic::reader::Reader;
use crate::engine::logic::timers::Timers;
use crate::engine::memory::image::{Image, Permit, Usage, View};
use crate::engine::program::bank::Pattern;
use crate::engine::program::chart::{Chart, OutputRule};
use crate::engine::program::condition::{Condition, DrumState, Facts, Signal};
use crate::engine::program::influence::DrumInfluence;
use crate::engine::program::{DrumId, Program, StepNumber};

/// How a turn ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    /// The drum has done all that it can.
    Done,
    /// Reset has just turned on. It acts in the next pass, so that whoever reads this drum first
    /// sees the input with the drum as it was. A drum that times a button relies on that.
    ResetIsNext,
    /// It has given its set points or variables new values, or landed on a decision. It goes on once
    /// the flags and counters that read those have been solved, so that it judges nothing stale.
    LogicIsNext,
}

/// All that decides what a drum shows and does next.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Outcome {
    step: StepNumber,
    mode: Mode,
    parked: bool,
    fault: Option<Fault>,
    time_and_mask: (Duration, Pattern),
    is_due: bool,
}

impl Drum {
    /// Takes a turn. `is_oscillating` says that it never came to rest in the last instant.
    pub fn turn(
        &mut self,
        context: &mut Context<'_>,
        is_oscillating: bool,
        report: &mut impl FnMut(Change),
    ) -> Turn {
        let before = self.outcome();
        let is_initialising = context.stage == Stage::Initialising;

        // Sense.
        if self.is_between_batches(context) {
            settings::activate(context, report);
        }
        self.reset_when = context.judge_reset(self.reset_when);
        let mut conditions = context.sense(self);
        let shadow = context.sense_shadow(self);
        self.end_pulse(context);
        let starts = self.without_cancelled_starts(shadow.unwrap_or(conditions), context);
        self.panel.absorb_initial_values(conditions, context);
        let pulses = self.panel.take(conditions, starts, context.stage);

        // Supervise.
        let has_intervened = self.supervise(context, conditions, pulses, report);
        let was_asked_to_reset = self.panel.requests.reset;
        conditions.reset = self.reset_in_force(conditions, context);
        let enters_reset = conditions.reset && self.mode != Mode::Reset && !was_asked_to_reset;
        if enters_reset && !has_intervened && !is_initialising {
            return Turn::ResetIsNext;
        }
        self.awaits_guard = conditions.awaits_guard;
        self.watch_route(context, conditions);
        let is_started = self.progress.started;
        let is_released =
            matches!(self.mode, Mode::Reset | Mode::Held) && self.rule(conditions) != self.mode;
        let mut permit = Permit::MayStart
            .unless(Inhibit::Oscillation, is_oscillating)
            .unless(Inhibit::Initialising, is_initialising)
            .unless(Inhibit::Intervention, has_intervened)
            .unless(Inhibit::Unknown, self.awaits_guard || self.awaits_route)
            .unless(Inhibit::StartDropped, pulses.start_dropped && !is_started)
            .unless(Inhibit::Release, is_released && !is_started)
            // Only a test changes the outputs of a drum that stays parked.
            .unless(Inhibit::OutputTest, context.chart.manual && before.parked && self.parked)
            .unless(Inhibit::Setting, self.time_and_mask != self.time_and_mask_in(context))
            .unless(Inhibit::ShadowMode, self.differs_in_shadow(conditions, shadow));

        // Move.
        let is_running = self.rule(conditions).is_running();
        let assigns = is_running && self.owes_assignments(context);
        if assigns {
            self.assign(context, permit.and(self.permit()));
        }
        let has_planned = self.plan_ramps(context, is_running);
        let has_new_values = assigns || self.has_new_setpoints(context);
        if has_planned || has_new_values {
            self.show_own_setpoints(context, permit.and(self.permit()));
            let may_differ = has_planned && context.image.has_inhibited() && !is_started;
            permit = permit.unless(Inhibit::ShadowRamp, may_differ);
            if has_new_values {
                self.progress.permit = permit.and(self.permit());
                return Turn::LogicIsNext;
            }
            // The step's event may read the set point.
            conditions = ConditionValues { reset: conditions.reset, ..context.sense(self) };
        }
        let mut since = context.now;
        if let Some(made) = self.make_move(context, conditions, report) {
            since = made.began;
            self.progress.permit = permit
                .and(self.permit())
                .unless(Inhibit::ShadowExit, made.differs_in_shadow)
                .unless(Inhibit::Command, !made.cause.is_progress());
            if self.meets_decision(made, context) {
                return Turn::LogicIsNext;
            }
            conditions = self.arrive(context, made.cause, conditions, report);
            let differs = self.differs_in_shadow(conditions, context.sense_shadow(self));
            permit = permit.unless(Inhibit::ShadowMode, differs);
        }
        self.time_and_mask = self.time_and_mask_in(context);
        self.set_mode(self.rule(conditions), since);
        self.has_no_way = conditions.has_no_way && self.mode == Mode::Waiting;
        self.progress.is_due = self.is_due(context, conditions, View::Actual);
        let differs = self.progress.is_due && !self.is_due(context, conditions, View::Shadow);
        permit = permit.unless(Inhibit::ShadowDue, differs).and(self.permit());

        // Publish. A turn that changed nothing must not inhibit a later one in the same instant.
        if self.outcome() != before {
            self.progress.permit = permit;
        }
        self.show(context, permit);
        self.deadline = self.next_deadline(context);
        Turn::Done
    }

    /// To this drum, a start that Stop has cancelled is like any other that is not in the shadow.
    fn without_cancelled_starts(
        &self,
        shadow: ConditionValues,
        context: &Context<'_>,
    ) -> ConditionValues {
        let controls = &context.chart.controls;
        ConditionValues {
            start: shadow.start && self.gate.admits(controls.start.as_deref(), context),
            run: shadow.run && self.gate.admits(controls.run.as_deref(), context),
            ..shadow
        }
    }

    /// Whether it has started in this instant, or in this turn if it `was_running` before that.
    pub fn has_started(&self, was_running: bool) -> bool {
        self.progress.started || (self.mode.is_running() && !was_running)
    }

    /// The conditions whose causes its changes pass on. A move is a cause of its own, and passes on none.
    pub fn relayed_conditions<'a>(
        &self,
        chart: &'a Chart,
    ) -> impl Iterator<Item = &'a Condition> + use<'a> {
        let controls = chart.controls.keyed().map(|(_, condition)| condition);
        let entries = chart.step(self.step).options().entries.iter().flat_map(|it| &it.when);
        let rules = chart.output_rules.iter().flat_map(OutputRule::conditions);
        let conditions = controls.chain(entries).chain(rules);
        (!self.progress.moved).then_some(conditions).into_iter().flatten()
    }

    /// Whether it is timing or waiting.
    pub fn is_running(&self) -> bool {
        self.mode.is_running()
    }

    /// Whether a `goto`, `on_timeout` or `on_resume` has landed it on a decision. That takes no time,
    /// so it keeps its outputs and moves on in this instant.
    fn meets_decision(&mut self, made: Move, context: &mut Context<'_>) -> bool {
        let has_branched = matches!(made.cause, Cause::Branch | Cause::Timeout | Cause::Resume);
        if !has_branched
            || self.progress.has_met_decision
            || !context.settings().is_decision(self.step)
        {
            return false;
        }
        self.progress.has_met_decision = true;
        self.progress.moved = false;
        self.time_and_mask = self.time_and_mask_in(context);
        self.set_mode(Mode::Timing, made.began);
        self.show_state(context, self.permit());
        true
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
            settings::activate(context, report);
        }
        let was_running = self.rule(before).is_running();
        if was_running && self.owes_assignments(context) {
            // It does not run here if the step itself, or the end of the cycle, holds or parks it.
            self.show_state(context, self.permit());
            let ConditionValues { hold, stop, .. } = context.sense(self);
            if !hold && !stop {
                self.assign(context, self.permit());
            }
        }
        self.plan_ramps(context, was_running && !self.owes_assignments(context));
        self.show(context, self.permit());
        let conditions = context.sense(self);
        self.progress.stays_in_reset = cause == Cause::Reset && before.reset && !conditions.reset;
        ConditionValues { reset: before.reset, ..conditions }
    }

    /// Ends an instant in which it had a turn. Says whether it needs one in the next, come what may.
    pub fn end_instant(&mut self, chart: &Chart) -> bool {
        self.follow_visit(chart);
        self.panel.end_instant(matches!(self.mode, Mode::Frozen | Mode::Waiting | Mode::Timing));
        let is_due = self.progress.is_due;
        self.progress.started = false;
        self.progress.barred = false;
        if !is_due {
            self.progress.permit = Permit::MayStart;
        }
        let requests = self.panel.requests;
        is_due
            || requests.reset
            || requests.jogs > 0
            || self.progress.stays_in_reset
            || matches!(self.completion, Completion::Pulse(_))
    }

    /// Ends a scan in which it had a turn.
    pub fn end_scan(&mut self) {
        self.progress = Progress {
            moved: false,
            has_met_decision: false,
            stays_in_reset: false,
            ..self.progress
        };
    }

    /// Whether what it has done in this instant may start another drum.
    pub fn permit(&self) -> Permit {
        self.progress.permit
    }

    fn outcome(&self) -> Outcome {
        Outcome {
            step: self.step,
            mode: self.mode,
            parked: self.parked,
            fault: self.fault,
            time_and_mask: self.time_and_mask,
            is_due: self.progress.is_due,
        }
    }

    /// Whether the drum would follow another rule in the shadow.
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

/// One drum's surroundings.
pub struct Context<'a> {
    pub id: DrumId,
    pub chart: &'a Chart,
    pub program: &'a Program,
    pub image: &'a mut Image,
    pub last_good: &'a LastGood,
    pub links: &'a Links,
    pub timers: &'a Timers,
    pub causes: &'a Causes,
    pub influence: &'a DrumInfluence,
    pub supply: InputHealth,
    pub now: Duration,
    pub stage: Stage,
}

impl Context<'_> {
    /// What the drum is to make of its `reset_when` now.
    pub(super) fn judge_reset(&self, before: Guard) -> Guard {
        let reset = self.chart.controls.reset.as_deref();
        match before {
            _ if !self.reader(View::Actual).holds(Usage::Reset, reset) => Guard::False,
            _ if !self.is_unknown(reset) => Guard::True,
            Guard::False if self.stage == Stage::Initialising => Guard::Premature,
            Guard::False => Guard::True,
            before => before,
        }
    }

    /// The outputs that can start or move no drum but those that are parked.
    pub(super) fn testable_outputs(&self) -> Pattern {
        let is_parked = |drum: DrumId| {
            self.reader(View::Actual).level(Signal::State(drum, DrumState::Parked)) == Some(true)
        };
        let free = self.influence.followers.iter().filter(|(drum, _)| !is_parked(*drum));
        free.fold(Pattern::ALL, |testable, (_, outputs)| testable & !*outputs)
    }

    pub(super) fn settings(&self) -> Settings<'_> {
        Settings::in_force(self.chart, self.image.values(), self.last_good)
    }

    pub(super) fn reader(&self, view: View) -> Reader<'_> {
        Reader::new(self.image, self.program, view)
    }

    /// Whether there is a condition, and it depends on a bit of poor quality.
    pub(super) fn is_unknown(&self, condition: Option<&Condition>) -> bool {
        let reader = self.reader(View::Actual).used_as(Usage::Edge);
        condition.is_some_and(|condition| reader.value(condition).is_none())
    }
}
