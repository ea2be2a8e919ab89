//! The rules for set points, timers, interlocks, output tests, recipes, variables and `on_resume`, as seen from outside.

use super::programs::{Act, Level, Move};
use super::rules::{Case, Verdict, holds, is_jog, is_progress, require};
use super::world::{World, rack};
use crate::engine::{
    Button, Cause, Change, Condition, Delay, DependencyGraph, DrumId, Link, Mode, Order, Pattern,
    Purpose, Signal, Status,
};

/// What the rules of this file remember of earlier moves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Past {
    /// For each drum, something has happened that may start it later, and nothing has cancelled that.
    has_cause: [bool; 3],
    /// For each drum, Stop or Pause has been pressed since it last went on.
    was_stopped: [bool; 3],
    /// A timer may be running that a real change began, and not only what was found.
    has_real_timers: bool,
}

impl Case<'_> {
    pub fn check_additions(&self, drum: usize, was: Status, is: Status) -> Verdict {
        self.a_start_needs_a_free_cause(drum, was, is)?;
        self.interlocks_hold(drum, is)?;
        self.a_longer_time_changes_nothing(was, is)?;
        self.what_is_found_is_no_edge(drum)?;
        self.no_guard_is_opened(drum, is)?;
        self.a_test_moves_nothing(drum, is)?;
        self.a_batch_keeps_its_recipe(drum, was, is)?;
        self.a_step_assigns_once(drum, was, is)?;
        self.an_interrupted_step_does_not_go_on(drum, was, is)?;
        let is_forgotten = *self.step == Move::Restart && !is.parked && !is.paused;
        require(
            !is_forgotten || !self.before.outside.past.was_stopped[drum],
            "the rule that Stop outlives a restart",
        )
    }

    /// What is remembered after this move.
    pub fn past(&self) -> Past {
        let after = &self.outcome.world;
        let mut past = self.before.outside.past;
        for drum in 0..self.plant.drums {
            let is_pressed = self.presses(drum, Button::Stop) || self.presses(drum, Button::Pause);
            let is_faulted = self.outcome.has(drum, |change| matches!(change, Change::Faulted(..)));
            let is_free = self.before.status(drum).fault.is_none();
            past.has_cause[drum] |=
                self.is_fresh_cause() && (is_free || self.may_end_fault_when(drum));
            past.has_cause[drum] &= !is_pressed && !is_faulted && after.engine.has_running_timer();
            let is = after.status(drum);
            past.was_stopped[drum] =
                (past.was_stopped[drum] || is_pressed) && (is.parked || is.paused);
            let has_gone_on = self.before.status(drum).paused && !is.paused;
            past.was_stopped[drum] &=
                !has_gone_on && !self.outcome.has(drum, |change| change == Change::Unparked);
        }
        let is_real = match self.step {
            Move::Write(acts) => acts.iter().any(|act| !matches!(act, Act::Rewrite(_))),
            Move::Flip => self.before.engine.link(rack()) == Link::Online,
            _ => false,
        };
        past.has_real_timers = (past.has_real_timers || is_real)
            && after.engine.has_running_timer()
            && *self.step != Move::Restart;
        past
    }

    /// Whether the move may start a drum, other than by a timer that runs out.
    fn is_fresh_cause(&self) -> bool {
        let has_started = |drum: usize| {
            let modes =
                [self.before, &self.outcome.world].map(|it| it.status(drum).mode.is_running());
            modes == [false, true] || self.outcome.has(drum, |change| change == Change::Unparked)
        };
        let is_by_timer = *self.step == Move::Deadline
            && self.before.is_at_rest()
            && !self.is_any_dosing()
            && !self.outcome.changes.iter().any(|(_, change)| is_progress(*change));
        if is_by_timer { (0..self.plant.drums).any(has_started) } else { self.may_start_any() }
    }

    fn may_end_fault_when(&self, drum: usize) -> bool {
        let controls = &self.before.engine.program().charts[drum].controls;
        controls.fault.iter().any(|it| holds(&self.before.engine, it))
    }

    fn a_start_needs_a_free_cause(&self, drum: usize, was: Status, is: Status) -> Verdict {
        let has_started = (was.parked || was.paused) && !(is.parked || is.paused);
        let is_other_started = |other: usize| {
            other != drum
                && (self.outcome.has(other, |change| change == Change::Unparked)
                    || self.before.status(other).mode != self.outcome.world.status(other).mode
                        && self.outcome.world.status(other).mode.is_running())
        };
        let has_cause = self.before.outside.past.has_cause[drum]
            || !self.before.is_at_rest()
            || self.is_any_dosing()
            || self
                .outcome
                .changes
                .iter()
                .any(|(own, change)| *own != drum && is_progress(*change))
            || (0..self.plant.drums).any(is_other_started);
        require(
            *self.step != Move::Deadline || !has_started || has_cause || self.can_chatter(),
            "the rule that Stop and faults cancel a start",
        )
    }

    fn interlocks_hold(&self, drum: usize, is: Status) -> Verdict {
        let engine = &self.outcome.world.engine;
        let chart = &engine.program().charts[drum];
        for rule in &chart.output_rules {
            let is_forbidden = rule.off_when.iter().any(|it| holds(engine, it));
            require(
                !is_forbidden || !is.outputs.is_on(rule.output),
                "the rule that off_when wins",
            )?;
        }
        let witness = chart.flags.iter().find(|flag| flag.name == "both");
        require(
            witness.is_none_or(|flag| !engine.level(Signal::Bit(flag.bit))),
            "the rule that both of an interlock are never seen on",
        )?;
        let is_wanted = chart.step(is.step).pattern != Pattern::NONE && is.mode.is_running();
        require(
            witness.is_none() || !is_wanted || is.outputs != Pattern::NONE,
            "the rule that one of an interlock wins",
        )
    }

    fn a_longer_time_changes_nothing(&self, was: Status, is: Status) -> Verdict {
        let is_longer = match self.step {
            Move::Retime => self.outcome.world.outside.file >= self.plant.engines.len() / 2,
            _ => self.acts() == [Act::Delay(2)],
        };
        let timers = |world: &World| -> Vec<bool> {
            let ids = world
                .engine
                .program()
                .numbered_timers()
                .filter(|(_, it)| it.delay != Delay::Crossing);
            ids.map(|(id, _)| world.engine.level(Signal::Timer(id))).collect()
        };
        let is_same = was == Status { testing: was.testing, ..is }
            && timers(self.before) == timers(&self.outcome.world);
        require(
            !is_longer || !self.before.is_at_rest() || self.is_testing() || is_same,
            "the rule that a longer time reruns no timer",
        )
    }

    fn what_is_found_is_no_edge(&self, drum: usize) -> Verdict {
        if *self.step != Move::Deadline
            || self.before.outside.past.has_real_timers
            || !self.before.is_at_rest()
        {
            return Ok(());
        }
        let controls = &self.before.engine.program().charts[drum].controls;
        let is_of_inputs = |it: &Option<Box<Condition>>| it.iter().all(|it| !self.reads_drums(it));
        let is_jogged = is_of_inputs(&controls.jog) && self.outcome.has(drum, is_jog);
        let is_cleared = is_of_inputs(&controls.acknowledge)
            && is_of_inputs(&controls.reset)
            && self.outcome.has(drum, |change| change == Change::Cleared);
        require(!is_jogged && !is_cleared, "the rule that what is found is no edge")
    }

    fn reads_drums(&self, condition: &Condition) -> bool {
        let program = self.before.engine.program();
        let is_of_drum = |signal: &Signal| match signal {
            Signal::Bit(bit) => {
                program.charts.iter().any(|it| it.outputs.words.contains(&bit.word()))
            }
            Signal::State(..) => true,
            Signal::Value(source) => {
                matches!(source.purpose(), Purpose::Setpoint | Purpose::Variable)
            }
            Signal::Timer(_) => false,
        };
        DependencyGraph::of(program).upstream(condition.expression.signals()).iter().any(is_of_drum)
    }

    /// A guard that would be true with the unwritten inputs as they were keeps its drum still.
    fn no_guard_is_opened(&self, drum: usize, is: Status) -> Verdict {
        let after = &self.outcome.world;
        let program = after.engine.program();
        let as_it_was = |signal: Signal| {
            let mut levels = self.plant.levels.iter().zip(after.outside.unwritten);
            let is_unwritten = levels.any(|(level, is_unwritten)| {
                is_unwritten && matches!(*level, Level::Input(bit) if signal == Signal::Bit(program.charts[0].inputs.address(bit)))
            });
            is_unwritten.then_some(true)
        };
        let controls = &program.charts[drum].controls;
        let is_true = |it: &Option<Box<Condition>>| {
            it.iter().any(|it| it.expression.known(&as_it_was) == Some(true))
        };
        let is_moving = is_true(&controls.hold) && is.mode.is_running();
        let is_driving = is_true(&controls.stop) && is.outputs != Pattern::NONE;
        require(!is_moving && !is_driving, "the rule that a restart opens no guard")
    }

    pub fn is_testing(&self) -> bool {
        [self.before, &self.outcome.world].iter().any(|world| world.status(0).testing.is_some())
    }

    fn a_test_moves_nothing(&self, drum: usize, is: Status) -> Verdict {
        let engine = &self.outcome.world.engine;
        let chart = engine.program().chart(DrumId::new(drum));
        let tested = Signal::Bit(engine.program().charts[0].outputs.address(0));
        let movers = chart
            .controls
            .start
            .iter()
            .chain(&chart.controls.run)
            .map(|it| &**it)
            .chain(chart.events());
        let follows = movers.flat_map(|it| it.expression.signals()).any(|it| it == tested);
        let is_tested = self.outcome.world.status(0).testing.is_some();
        require(
            !(is_tested && follows) || is.parked,
            "the rule that a test's followers are parked",
        )?;
        let is_test = matches!(self.acts(), [Act::Order(_, Order::Test(..))]);
        let reads_only_it =
            |it: &Option<Box<Condition>>| it.iter().any(|it| it.expression.signals() == [tested]);
        let is_jogged = reads_only_it(&chart.controls.jog) && self.outcome.has(drum, is_jog);
        require(
            !(is_test && is_jogged && self.before.is_at_rest()),
            "the rule that a test gives no Jog",
        )
    }

    fn a_step_assigns_once(&self, drum: usize, was: Status, is: Status) -> Verdict {
        let chart = &self.before.engine.program().charts[drum];
        let Some(variable) = chart.values_of(Purpose::Variable).first() else { return Ok(()) };
        let [before, after] =
            [self.before, &self.outcome.world].map(|it| it.engine.number(variable.source));
        let has_entered =
            self.outcome.has(drum, |it| matches!(it, Change::Left(_) | Change::Stepped(..)));
        let is_sent = self
            .acts()
            .iter()
            .any(|act| matches!(act, Act::Order(own, Order::GoTo(_)) if *own == drum));
        let has_run_here = was.mode.is_running() || was.dwell_ms > 0;
        let is_forgotten = *self.step == Move::Restart && !chart.retentive;
        let may_assign = has_entered || is_sent || !has_run_here || is_forgotten;
        let is_still = was.parked
            && is.parked
            && !is_forgotten
            && !self.outcome.has(drum, |it| it == Change::Unparked);
        require(
            before == after || (may_assign && !is_still),
            "the rule that a step assigns once, and only when it runs",
        )
    }

    fn an_interrupted_step_does_not_go_on(&self, drum: usize, was: Status, is: Status) -> Verdict {
        let chart = &self.before.engine.program().charts[drum];
        let is_commanded = self.acts().iter().any(|act| matches!(act, Act::Order(own, Order::GoTo(_) | Order::Press(Button::Reset)) if *own == drum));
        let has_left = is_commanded
            || is.mode == Mode::Reset
            || self.outcome.has(drum, |it| matches!(it, Change::Left(_) | Change::Stepped(..)));
        let is_restart = *self.step == Move::Restart;
        let has_run = was.mode.is_running() && chart.step(was.step).options().on_resume.is_some();
        if has_left
            || chart.controls.reset.is_some()
            || (is_restart && !chart.retentive)
            || !(has_run || was.resumes_at.is_some())
        {
            return Ok(());
        }
        let was_cut_off = is_restart || was.parked;
        require(
            !was_cut_off || is.outputs == Pattern::NONE || is.testing.is_some(),
            "the rule that no output comes back before on_resume",
        )?;
        require(
            was.resumes_at.is_none() || !is.mode.is_running(),
            "the rule that it goes on by on_resume",
        )
    }

    fn a_batch_keeps_its_recipe(&self, drum: usize, was: Status, is: Status) -> Verdict {
        let Some(((was_active, _), (active, selected))) = was.recipes.zip(is.recipes) else {
            return Ok(());
        };
        let was_home = was.step.get() == 1;
        let came_home =
            self.outcome.has(drum, |it| matches!(it, Change::Stepped(step, _) if step.get() == 1));
        let may_change = was_home || came_home || *self.step == Move::Restart;
        require(active == was_active || may_change, "the rule that a batch keeps its recipe")?;
        let chart = &self.before.engine.program().charts[drum];
        let has_jumped = self.outcome.has(drum, |it| {
            matches!(it, Change::Stepped(step, Cause::Branch | Cause::Timeout | Cause::Reset) if step.get() == 1)
        });
        let is_idle = is.step.get() == 1 && chart.turns_nothing_on(is.step);
        require(
            !(has_jumped && is_idle) || active == selected,
            "the rule that coming home begins a batch",
        )
    }
}
