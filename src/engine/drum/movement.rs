//! How a drum moves from step to step, and where advancing leads: past blank and skipped steps, by
//! `next` and `end`, and round loops.

use std::time::Duration;

use super::sensing::{ConditionValues, Stage};
use super::setpoints::RampState;
use super::settings::Settings;
use super::status::Mode;
use super::turn::Context;
use super::{Completion, Drum, Stopwatch, Visit};
use crate::engine::command::{Cause, Change, StepVisit};
use crate::engine::logic::reader::Reader;
use crate::engine::memory::image::{Permit, Usage, View};
use crate::engine::program::bank::Pattern;
use crate::engine::program::chart::{Chart, OnComplete};
use crate::engine::program::{MAX_STEPS, StepNumber};

/// A step that ends later than this after its time carries nothing over to the next.
pub const STALL: Duration = Duration::from_millis(50);

/// A move that a drum has made.
#[derive(Clone, Copy)]
pub(super) struct Move {
    pub cause: Cause,
    /// The instant from which its new step counts.
    pub began: Duration,
    /// Whether it would have gone elsewhere, or stayed, in the shadow.
    pub differs_in_shadow: bool,
}

/// How a running drum leaves its step by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Exit {
    Resume(StepNumber),
    Branch(StepNumber),
    End,
    Timeout(StepNumber),
}

impl Drum {
    /// Whether the drum is in reset. One that has moved in this scan enters reset in the next.
    pub(super) fn reset_in_force(
        &mut self,
        conditions: ConditionValues,
        context: &Context<'_>,
    ) -> bool {
        let was_in_reset = self.mode == Mode::Reset;
        if conditions.reset && !(was_in_reset && self.step == context.settings().preset()) {
            self.panel.requests.reset = true;
        }
        self.progress.stays_in_reset || (conditions.reset && (was_in_reset || !self.progress.moved))
    }

    /// Moves, at most one step in a scan.
    pub(super) fn make_move(
        &mut self,
        context: &Context<'_>,
        conditions: ConditionValues,
        report: &mut impl FnMut(Change),
    ) -> Option<Move> {
        if self.progress.moved {
            return None;
        }
        let rule = self.rule(conditions);
        let requests = &mut self.panel.requests;
        if !context.chart.kind.has_events() {
            requests.jogs = 0;
        }
        let cause = match (rule, requests.go_to) {
            _ if requests.reset => {
                self.jump(context.settings().preset(), Cause::Reset, context, report)
            }
            _ if context.stage == Stage::Initialising => return None,
            (Mode::Reset | Mode::Faulted | Mode::Held, _) => return None,
            (_, Some(step)) => self.jump(step, Cause::GoTo, context, report),
            (Mode::Complete, _) => return None,
            _ if requests.jogs > 0 => {
                requests.jogs -= 1;
                self.advance(&context.way(self, View::Actual).ok()?, Cause::Jog, context, report)
            }
            (Mode::Frozen, _) => return None,
            (Mode::Waiting | Mode::Timing, _) => return self.leave(context, conditions, report),
        };
        self.progress.moved = true;
        Some(Move { cause, began: context.now, differs_in_shadow: false })
    }

    /// In one instant `on_resume` wins over a `goto`, that over the step's own end, and that over its timeout.
    fn exit(&self, context: &Context<'_>, conditions: ConditionValues, view: View) -> Option<Exit> {
        let on_timeout = context.chart.step(self.step).options().on_timeout;
        if let Some(step) = self.resumes_at(context.chart) {
            Some(Exit::Resume(step))
        } else if let Some(step) = self.open_goto(context, view) {
            Some(Exit::Branch(step))
        } else if let Some(step) = on_timeout.filter(|_| self.has_timed_out(context, conditions)) {
            Some(Exit::Timeout(step))
        } else {
            (self.rule(conditions) == Mode::Timing && self.time_is_up(context)).then_some(Exit::End)
        }
    }

    /// Holds the drum from when its step is over until it is known where that leads. The hold turns
    /// its outputs off, which may well undo the step's event, so the event is not looked at again.
    pub(super) fn watch_route(&mut self, context: &Context<'_>, conditions: ConditionValues) {
        let is_over = || {
            self.rule(conditions).is_running()
                && self.exit(context, conditions, View::Actual) == Some(Exit::End)
        };
        self.awaits_route = context.chart.has_routes
            && !self.parked
            && (self.awaits_route || (!self.progress.moved && is_over()))
            && matches!(
                context.way(self, View::Actual),
                Err(NoWay::Undecided(_) | NoWay::Unchosen(_))
            );
    }

    /// Whether it is running, and would leave its step if it might move.
    pub(super) fn is_due(
        &self,
        context: &Context<'_>,
        conditions: ConditionValues,
        view: View,
    ) -> bool {
        self.rule(conditions).is_running() && self.exit(context, conditions, view).is_some()
    }

    /// Takes the step's exit, if one is open.
    fn leave(
        &mut self,
        context: &Context<'_>,
        conditions: ConditionValues,
        report: &mut impl FnMut(Change),
    ) -> Option<Move> {
        let exit = self.exit(context, conditions, View::Actual)?;
        let has_inhibited = context.image.has_inhibited();
        let mut differs_in_shadow =
            has_inhibited && self.exit(context, conditions, View::Shadow) != Some(exit);
        let (cause, due) = match exit {
            Exit::Resume(step) => (self.branch(step, Cause::Resume, context, report), None),
            Exit::Branch(step) => (self.branch(step, Cause::Branch, context, report), None),
            Exit::Timeout(step) => {
                let due = self.times_out(context);
                (self.branch(step, Cause::Timeout, context, report), due)
            }
            Exit::End => {
                let way = context.way(self, View::Actual).ok()?;
                let shadow = || context.way(self, View::Shadow).ok().map(|way| way.step);
                differs_in_shadow |= has_inhibited && shadow() != Some(way.step);
                let time = self.time(context);
                // If the step ended at its deadline, the next step is credited with any lateness. If a
                // client ended it by lowering its time, the next step starts from 0.
                let due = self.step_ends.filter(|&end| self.in_step.reaches(time) == Some(end));
                self.in_step.run(false, due.unwrap_or(context.now));
                let cause = if time.is_zero() { Cause::Event } else { Cause::Time };
                (self.advance(&way, cause, context, report), due)
            }
        };
        self.progress.moved = true;
        let mut late = context.now.saturating_sub(due.unwrap_or(context.now));
        if late > STALL {
            report(Change::Stalled(std::mem::take(&mut late)));
        }
        Some(Move { cause, began: context.now - late, differs_in_shadow })
    }

    fn advance(
        &mut self,
        way: &Way,
        cause: Cause,
        context: &Context<'_>,
        report: &mut impl FnMut(Change),
    ) -> Cause {
        report(self.leaving(cause, context));
        let mut next = way.step;
        if next.is_none() {
            self.cycles = self.cycles.wrapping_add(1);
            report(Change::Completed(self.cycles));
            next = match context.chart.on_complete {
                OnComplete::Hold => None,
                OnComplete::Preset => Some(context.settings().preset()),
                OnComplete::First => Some(StepNumber::FIRST),
            };
            self.completion =
                next.map_or(Completion::Latched, |_| Completion::Pulse(Permit::MayStart));
        }
        if let Some(step) = next {
            for (passes, done) in self.passes.iter_mut().zip(&way.passes) {
                *passes = if way.step.is_some() { *done } else { 0 };
            }
            self.hand_on_setpoints(context);
            self.enter(step);
            self.is_under_way = way.step.is_some() && (way.repeats || !self.is_home(context));
            report(Change::Stepped(step, cause));
        }
        cause
    }

    /// `goto`, `on_timeout` and `on_resume`, which land on the very step.
    fn branch(
        &mut self,
        step: StepNumber,
        cause: Cause,
        context: &Context<'_>,
        report: &mut impl FnMut(Change),
    ) -> Cause {
        report(self.leaving(cause, context));
        leave_loops(&mut self.passes, context.chart, step);
        self.hand_on_setpoints(context);
        self.enter(step);
        self.is_under_way = !self.is_home(context);
        report(Change::Stepped(step, cause));
        cause
    }

    /// Reset and a client's go-to, which win over a Jog.
    fn jump(
        &mut self,
        step: StepNumber,
        cause: Cause,
        context: &Context<'_>,
        report: &mut impl FnMut(Change),
    ) -> Cause {
        let has_stayed = step != self.step || !self.dwell.read(context.now).is_zero();
        // The last step of a cycle that is complete has ended already.
        if has_stayed && self.completion != Completion::Latched {
            report(self.leaving(cause, context));
        }
        if step != self.step {
            report(Change::Stepped(step, cause));
        }
        self.panel.requests.reset = false;
        self.panel.requests.jogs = 0;
        self.completion = Completion::Unfinished;
        self.passes.fill(0);
        if cause == Cause::GoTo && !self.parked {
            self.hand_on_setpoints(context);
        } else {
            self.ramps.fill(RampState::default());
        }
        self.enter(step);
        self.is_under_way = cause != Cause::Reset && !self.is_home(context);
        cause
    }

    fn leaving(&self, cause: Cause, context: &Context<'_>) -> Change {
        Change::Left(StepVisit {
            step: self.step,
            dwell_ms: self.dwell.read_ms(context.now),
            cause,
            recipe: context.chart.recipes.active(context.image.values()).map(|index| index as u8),
        })
    }

    fn enter(&mut self, step: StepNumber) {
        self.step = step;
        self.awaits_route = false;
        self.has_assigned = false;
        self.visit = Visit::Fresh;
        self.is_done = false;
        self.in_step = Stopwatch::default();
        self.dwell = Stopwatch::default();
        self.towards_timeout = Stopwatch::default();
    }

    /// Notes at the end of an instant whether it has run in its step, or been interrupted there.
    pub(super) fn follow_visit(&mut self, chart: &Chart) {
        // A step that has already ended is not resumed.
        let is_over = self.awaits_route || self.completion == Completion::Latched;
        self.visit = match self.visit {
            _ if is_over || chart.step(self.step).options().on_resume.is_none() => Visit::Fresh,
            visit if self.mode.is_running() => visit.max(Visit::Unbroken),
            Visit::Fresh => Visit::Fresh,
            _ if self.drive.is_safe => Visit::CutOff,
            _ => Visit::Interrupted,
        };
    }

    /// The current step's time.
    pub(super) fn time(&self, context: &Context<'_>) -> Duration {
        Duration::from_millis(context.settings().time_ms(self.step).into())
    }

    /// Whether the current step has been timing for all of that.
    pub(super) fn time_is_up(&self, context: &Context<'_>) -> bool {
        self.in_step.read(context.now) >= self.time(context)
    }

    /// The current step's time and mask, as they are now.
    pub(super) fn time_and_mask_in(&self, context: &Context<'_>) -> (Duration, Pattern) {
        (self.time(context), context.settings().mask(self.step))
    }

    /// Puts `mode` in force from `since` until its next turn.
    pub(super) fn set_mode(&mut self, mode: Mode, since: Duration) {
        self.mode = mode;
        self.in_step.run(mode == Mode::Timing, since);
        self.dwell.run(mode.is_running(), since);
        self.towards_timeout.run(mode.is_running(), since);
        // A step with no time lasts until the next scan, and does not bring that scan forward.
        let (time, _) = self.time_and_mask;
        self.step_ends = self.in_step.reaches(time).filter(|_| !time.is_zero());
    }
}

/// Each step may end one loop.
const MOST_LOOPS: usize = MAX_STEPS as usize;

/// Where one advance leads.
pub struct Way {
    /// The step that it lands on. With none, it completes the cycle.
    pub step: Option<StepNumber>,
    /// For each loop, how many of its passes are then done.
    pub passes: [u16; MOST_LOOPS],
    /// Whether a `repeat` leads back on it.
    pub repeats: bool,
}

/// Why advancing leads nowhere for now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoWay {
    /// It goes round and round over steps that are all passed over.
    AllPassedOver,
    /// The `skip_when` of this step is unknown.
    Undecided(StepNumber),
    /// An entry of this step's `next` is unknown, and none before it is true.
    Unchosen(StepNumber),
}

/// Where `next`, `end` or its place leads from a step, leaving loops aside.
pub fn chosen(
    step: StepNumber,
    chart: &Chart,
    reader: Reader<'_>,
) -> Result<Option<StepNumber>, NoWay> {
    for choice in &chart.step(step).options().choices {
        if reader.used_as(Usage::Skip).value(&choice.when).ok_or(NoWay::Unchosen(step))? {
            return Ok(Some(choice.to));
        }
    }
    Ok(chart.after(step))
}

/// Begins again the count of each loop that `step` lies outside.
pub fn leave_loops(passes: &mut [u16], chart: &Chart, step: StepNumber) {
    for (passes, repeat) in passes.iter_mut().zip(&chart.loops) {
        if !repeat.steps.contains(step.get()) {
            *passes = 0;
        }
    }
}

/// Whether advancing passes over a step, as it is skipped or blank.
pub fn is_passed_over(step: StepNumber, settings: Settings<'_>, reader: Reader<'_>) -> bool {
    reader.holds(Usage::Skip, settings.chart.step(step).options().skip_when.as_ref())
        || settings.is_blank(step)
}

impl Context<'_> {
    /// Where advancing leads.
    pub(super) fn way(&self, drum: &Drum, view: View) -> Result<Way, NoWay> {
        drum.find_way(self.settings(), self.reader(view))
    }
}

impl Drum {
    /// Where advancing leads.
    pub(super) fn find_way(
        &self,
        settings: Settings<'_>,
        reader: Reader<'_>,
    ) -> Result<Way, NoWay> {
        let chart = settings.chart;
        let mut way = Way { step: Some(self.step), passes: [0; MOST_LOOPS], repeats: false };
        way.passes[..self.passes.len()].copy_from_slice(&self.passes);
        // If one advance comes back round to a loop, all its steps are skipped or blank. More
        // passes would change nothing, so the loop is left.
        let mut has_repeated = [false; MOST_LOOPS];
        let mut hops = 0;
        let mut at = self.step;
        while hops <= chart.steps.len() {
            hops += 1;
            let options = chart.step(at).options();
            let mut back = None;
            if let Some(index) = options.repeat {
                let repeat = &chart.loops[index];
                let done = std::mem::take(&mut way.passes[index]).saturating_add(1);
                if done < settings.passes(repeat) && !has_repeated[index] {
                    back = Some(repeat.steps.first);
                    way.passes[index] = done;
                    has_repeated[index] = true;
                    way.repeats = true;
                    hops = 0;
                }
            }
            way.step = if back.is_some() { back } else { chosen(at, chart, reader)? };
            let Some(step) = way.step else { return Ok(way) };
            leave_loops(&mut way.passes, chart, step);
            let skip_when = chart.step(step).options().skip_when.as_ref();
            if !settings.is_blank(step) && reader.is_undecided(Usage::Skip, skip_when, chart) {
                return Err(NoWay::Undecided(step));
            }
            if !is_passed_over(step, settings, reader) {
                return Ok(way);
            }
            at = step;
        }
        Err(NoWay::AllPassedOver)
    }

    /// Where the first `goto` leads that is true: the drum's before the step's own.
    pub(super) fn open_goto(&self, context: &Context<'_>, view: View) -> Option<StepNumber> {
        let mut gotos = context.chart.gotos_in(self.step);
        let reader = context.reader(view);
        gotos.find(|goto| reader.holds(Usage::Goto, Some(&goto.when))).map(|goto| goto.to)
    }

    /// The pass of the innermost loop that it is in, from 1, or 0.
    pub(super) fn pass(&self, chart: &Chart) -> u16 {
        // Loops are in the order of their last steps, and do not cross.
        let mut loops = chart.loops.iter().zip(&self.passes);
        let innermost = loops.find(|(repeat, _)| repeat.steps.contains(self.step.get()));
        innermost.map_or(0, |(_, done)| done.saturating_add(1))
    }
}
