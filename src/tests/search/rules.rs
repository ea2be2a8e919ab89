//! The rules, as they can be seen from outside the engine. docs/maintainers/rules.md states them.

use super::programs::{Act, G, Level, Move, NAMES, Plant};
use super::world::{Outcome, World, rack};
use crate::engine::{
    BlockedReason, Button, Cause, Change, Coil, Condition, DependencyGraph, DrumId, DrumState,
    Engine, Link, Mode, Order, Pattern, Signal, Status, StepNumber,
};

pub type Verdict = Result<(), String>;

/// One move, with the states on each side of it.
pub struct Case<'a> {
    pub plant: &'a Plant,
    pub before: &'a World,
    pub step: &'a Move,
    pub outcome: &'a Outcome,
}

pub fn check(plant: &Plant, before: &World, step: &Move, outcome: &Outcome) -> Verdict {
    let case = Case { plant, before, step, outcome };
    for (drum, name) in NAMES.iter().enumerate().take(plant.drums) {
        let was = before.status(drum);
        let is = outcome.world.status(drum);
        case.only_a_start_unparks(drum, was, is)
            .and_then(|()| case.no_command_is_lost(drum, was, is))
            .and_then(|()| case.the_effect_is_whole(drum, is))
            .and_then(|()| case.a_rewrite_does_nothing(drum))
            .and_then(|()| case.a_drum_that_stands_is_safe(drum, is))
            .and_then(|()| case.a_missing_reading_moves_nothing(drum, is))
            .and_then(|()| case.check_additions(drum, was, is))
            .map_err(|broken| format!("Drum {name} breaks {broken}"))?;
    }
    case.nothing_depends_on_traffic().and_then(|()| case.the_unread_turns_nothing_on())
}

/// Whether anything in a move, or left over from the moves before it, may start a drum.
pub fn may_start(plant: &Plant, before: &World, step: &Move, outcome: &Outcome) -> bool {
    let case = Case { plant, before, step, outcome };
    let by_itself = match step {
        Move::Write(acts) => acts.iter().any(|&act| case.may_start(act)),
        Move::Flip => before.engine.link(rack()) == Link::Online,
        Move::Deadline => {
            before.outside.timers_may_start
                || case.is_any_dosing()
                || outcome.changes.iter().any(|(_, change)| is_progress(*change))
        }
        _ => false,
    };
    by_itself || !(before.outside.is_blameless || *step == Move::Restart)
}

pub fn require(holds: bool, rule: &str) -> Verdict {
    if holds { Ok(()) } else { Err(rule.to_owned()) }
}

fn stands(status: Status) -> bool {
    status.parked || status.paused
}

fn may_jog(status: Status) -> bool {
    matches!(status.mode, Mode::Frozen | Mode::Waiting | Mode::Timing)
}

pub fn is_progress(change: Change) -> bool {
    matches!(change, Change::Completed(_))
        || matches!(change, Change::Stepped(_, cause) if cause.is_progress())
}

pub fn is_jog(change: Change) -> bool {
    matches!(change, Change::Stepped(_, Cause::Jog))
}

fn is_move(change: Change) -> bool {
    matches!(change, Change::Stepped(..) | Change::Completed(_))
}

pub fn holds(engine: &Engine, condition: &Condition) -> bool {
    engine.holds(condition) == Some(true)
}

impl Case<'_> {
    pub fn acts(&self) -> &[Act] {
        if let Move::Write(acts) = self.step { acts } else { &[] }
    }

    pub fn presses(&self, drum: usize, button: Button) -> bool {
        self.acts().contains(&Act::Order(drum, Order::Press(button)))
    }

    pub fn may_start_any(&self) -> bool {
        may_start(self.plant, self.before, self.step, self.outcome)
    }

    /// Whether a deadline may be that of an output with a time.
    pub fn is_any_dosing(&self) -> bool {
        (0..self.plant.drums).any(|drum| {
            let status = self.before.status(drum);
            let step = self.before.engine.program().charts[drum].step(status.step);
            status.mode.is_running() && step.options().entries.iter().any(|it| it.length.is_some())
        })
    }

    /// Whether the move turns on a coil that a client last wrote off.
    fn raises(&self, drum: usize, coil: Coil) -> bool {
        let index = self.plant.levels.iter().position(|level| *level == Level::Coil(drum, coil));
        index.is_some_and(|it| {
            self.acts().contains(&Act::Toggle(it)) && !self.before.outside.written[it]
        })
    }

    fn turns_true(&self, condition: Option<&Condition>) -> bool {
        // A timer's running out counts only if what began it did, which rule 1 looks to.
        let is_by_timer = *self.step == Move::Deadline && self.before.engine.has_running_timer();
        condition.filter(|_| !is_by_timer).is_some_and(|it| {
            !holds(&self.before.engine, it) && holds(&self.outcome.world.engine, it)
        })
    }

    fn lacks_reading(&self, world: &World) -> bool {
        self.plant.text.contains("a.t") && !world.outside.has_reading
    }

    /// Whether every input has been read or written since the service started.
    fn all_is_known(&self) -> bool {
        let is_online = !self.plant.has_device || self.before.engine.link(rack()) == Link::Online;
        let puts_start_back = self.before.outside.start_was_pressed
            && (0..self.plant.drums).any(|drum| self.raises(drum, Coil::Start));
        let lacks_reading =
            self.lacks_reading(self.before) || self.lacks_reading(&self.outcome.world);
        is_online
            && !lacks_reading
            && !puts_start_back
            && self.before.outside.unwritten == [false; 3]
            && !self.has_unknowns()
    }

    /// Whether a set point, a timer from before a restart or a test may leave a condition unknown.
    fn has_unknowns(&self) -> bool {
        [self.before, &self.outcome.world].iter().any(|world| world.engine.has_unknowns())
    }

    fn may_start(&self, act: Act) -> bool {
        let outside = self.before.outside;
        match act {
            Act::Order(_, order) => order == Order::Press(Button::Run),
            Act::Rewrite(_) | Act::Delay(_) => false,
            Act::Reading(value) => value.is_some() && outside.has_reading,
            Act::Toggle(index) => match self.plant.levels[index] {
                _ if outside.unwritten[index] => false,
                Level::Coil(_, coil) => coil == Coil::Start && !outside.written[index],
                // Of all that a guard does, only the beginning of a hold is an input's own doing.
                Level::Input(G) => (0..self.plant.drums).any(|drum| {
                    let chart = self.before.engine.program().chart(DrumId::new(drum));
                    chart.controls.hold.is_some() && self.before.status(drum).mode != Mode::Held
                }),
                Level::Input(_) => true,
            },
        }
    }

    /// Rule 1.
    fn only_a_start_unparks(&self, drum: usize, was: Status, is: Status) -> Verdict {
        let chart = self.before.engine.program().chart(DrumId::new(drum));
        let starts_afresh = *self.step == Move::Restart && !chart.retentive;
        if self.presses(drum, Button::Stop) || self.presses(drum, Button::Pause) {
            return require(stands(is), "rule 1: Stop and Pause win over a start");
        }
        if !stands(was) || stands(is) || starts_afresh {
            return Ok(());
        }
        require(was.fault.is_none(), "rule 1: a start with the acknowledgement is spent")?;
        let is_asked = self.may_start_any();
        require(is_asked || self.can_chatter(), "rule 1")?;
        let (starts, others): (Vec<Act>, Vec<Act>) =
            self.acts().iter().partition(|&&act| self.may_start(act));
        // What is put back shows how things stand, which a real start may well depend on.
        let is_command = |act: &Act| matches!(act, Act::Order(..));
        if starts.is_empty() || !others.iter().any(is_command) || self.presses(drum, Button::Run) {
            return Ok(());
        }
        // What is left over from the last scan may be the start, and then neither act is.
        if !self.before.is_at_rest() {
            return Ok(());
        }
        let after =
            |acts: Vec<Act>| self.before.after(&Move::Write(acts), self.plant).unwrap().world;
        let by_start = after(starts).status(drum);
        // A command may also keep something from getting in the way of a start.
        let by_command = after(others).engine;
        let reads = chart
            .controls
            .start
            .iter()
            .chain(&chart.controls.run)
            .flat_map(|start| start.expression.signals());
        let reads = DependencyGraph::of(by_command.program()).upstream(reads);
        let is_reached =
            reads.iter().any(|&it| by_command.level(it) != self.before.engine.level(it));
        let took_command = is_reached && stands(by_start) && by_start.fault.is_none();
        require(!took_command, "rule 1: it took the command to start it")
    }

    /// Rule 2.
    fn no_command_is_lost(&self, drum: usize, was: Status, is: Status) -> Verdict {
        let controls = &self.before.engine.program().chart(DrumId::new(drum)).controls;
        let is_faulted = self.outcome.has(drum, |change| matches!(change, Change::Faulted(..)));
        let is_stopped = self.presses(drum, Button::Stop)
            || self.presses(drum, Button::Pause)
            || controls
                .stop
                .iter()
                .any(|it| holds(&self.before.engine, it) || holds(&self.outcome.world.engine, it))
            || (controls.stop.is_some() && self.has_busy_guards(drum));
        let start = controls.start.as_deref().or(controls.run.as_deref());
        let is_started = self.presses(drum, Button::Run)
            || (self.raises(drum, Coil::Start) && !self.before.outside.start_was_pressed)
            || (self.turns_true(start) && self.only_starts_happen(drum));
        let may_start = was.fault.is_none() && !is_faulted && !is_stopped;
        require(!(is_started && may_start && stands(is)), "rule 2: a start is lost")?;

        let jog_was_off = !self.before.engine.leg(DrumId::new(drum), Coil::Jog);
        let is_ordinary = matches!(self.step, Move::Write(_) | Move::Flip | Move::Deadline);
        let is_edge = self.raises(drum, Coil::Jog) || self.turns_true(controls.jog.as_deref());
        let is_jogged = self.presses(drum, Button::Jog)
            || (is_edge && jog_was_off && is_ordinary && self.all_is_known());
        if !(is_jogged && may_jog(was) && may_jog(is)) || self.outcome.has(drum, is_jog) {
            return Ok(());
        }
        // Reset and go-to win over it. A drum that has moved takes its Jog in the next scan.
        let jumps = |act: &Act| matches!(act, Act::Order(own, Order::GoTo(_) | Order::Press(Button::Reset)) if *own == drum);
        let is_overruled = self.acts().iter().any(jumps) || controls.reset.is_some();
        let has_no_way = |world: &World| {
            let blocked = world.engine.reasons(DrumId::new(drum)).blocked;
            [BlockedReason::WayUndecided, BlockedReason::NoWayOn]
                .iter()
                .any(|it| blocked.contains(&(Button::Jog, *it)))
        };
        let is_overruled =
            is_overruled || has_no_way(self.before) || has_no_way(&self.outcome.world);
        // A drum that holds itself is held for part of every scan.
        let is_overruled = is_overruled || (controls.hold.is_some() && !self.plant.is_layered);
        let next = self.outcome.world.after(&Move::Tick, self.plant).unwrap();
        let is_late = next.has(drum, is_move) || !may_jog(next.world.status(drum));
        let has_moved = self.outcome.has(drum, is_move);
        require(is_overruled || (has_moved && is_late), "rule 2: a Jog is lost")
    }

    /// Whether the move is an input, a start or a step's end, and has led to nothing of the other
    /// sort in any drum that `drum` may read.
    fn only_starts_happen(&self, drum: usize) -> bool {
        let readable = if !self.plant.is_layered { self.plant.drums } else { drum + 1 };
        let is_meant = |act: &Act| match *act {
            Act::Order(own, _) if own >= readable => true,
            Act::Toggle(index) if self.plant.levels[index] == Level::Input(G) => false,
            act => self.may_start(act),
        };
        let is_disturbed = |drum: usize| {
            let modes = [self.before.status(drum).mode, self.outcome.world.status(drum).mode];
            // Reset and Jog may move a drum in ways that are not reported.
            self.outcome.has(drum, |it| {
                matches!(it, Change::Faulted(..) | Change::Cleared | Change::Parked)
            }) || modes.iter().any(|mode| matches!(mode, Mode::Reset | Mode::Held))
                || self.has_busy_guards(drum)
        };
        let is_ordinary = matches!(self.step, Move::Write(_) | Move::Flip | Move::Deadline);
        is_ordinary
            && self.before.is_at_rest()
            && self.all_is_known()
            && self.acts().iter().all(is_meant)
            && !(0..readable).any(is_disturbed)
    }

    /// Whether a drum's guards read more than `g`, and so may have acted in this move.
    fn has_busy_guards(&self, drum: usize) -> bool {
        let program = self.before.engine.program();
        let g = Signal::Bit(program.charts[0].inputs.address(G));
        let controls = &program.charts[drum].controls;
        let guards =
            [&controls.reset, &controls.jog, &controls.hold, &controls.stop].into_iter().flatten();
        guards.flat_map(|guard| guard.expression.signals()).any(|signal| signal != g)
    }

    /// Rule 3, for one drum.
    fn the_effect_is_whole(&self, drum: usize, is: Status) -> Verdict {
        let steps = self.outcome.changes.iter();
        let steps =
            steps.filter(|(own, change)| *own == drum && matches!(change, Change::Stepped(..)));
        // A write first runs any scan that is due.
        let scans = 1 + usize::from(self.before.has_a_scan_due() && !self.acts().is_empty());
        // A decision takes no time, so landing on one is not the scan's move.
        let decisions = usize::from(
            self.before.engine.settings(DrumId::new(drum)).is_decision(StepNumber::FIRST),
        );
        require(steps.count() <= scans * (1 + decisions), "rule 3: it moved twice in one scan")?;
        let Some(twin) = &self.outcome.world.twin else { return Ok(()) };
        let other = twin.status(twin.program().find(NAMES[drum]).unwrap());
        require(other == is, "rule 3: the order of the drums matters, or a safe set point")?;
        if !self.plant.is_layered {
            return Ok(());
        }

        let engine = &self.outcome.world.engine;
        let is_offline = self.plant.has_device && engine.link(rack()) != Link::Online;
        if is_offline || self.lacks_reading(&self.outcome.world) || engine.has_unsettled_timer() {
            return Ok(());
        }
        let controls = &engine.program().chart(DrumId::new(drum)).controls;
        let is_true = |it: &Option<Box<Condition>>| it.as_ref().is_some_and(|it| holds(engine, it));
        require(!is_true(&controls.fault) || is.fault.is_some(), "rule 3: its fault is late")?;
        require(!is_true(&controls.stop) || is.parked, "rule 3: its stop is late")?;
        require(!is_true(&controls.hold) || !is.mode.is_running(), "rule 3: its hold is late")
    }

    /// Rule 3: at rest, neither a tick nor a reload of the same file changes anything.
    fn nothing_depends_on_traffic(&self) -> Verdict {
        let is_rewrite = |act: &Act| match *act {
            Act::Rewrite(index) => {
                let outside = self.before.outside;
                !outside.unwritten[index] && !outside.start_was_pressed
            }
            _ => false,
        };
        let is_idle = match self.step {
            Move::Write(acts) => acts.iter().all(is_rewrite),
            step => matches!(step, Move::Tick | Move::Reload),
        };
        // A reload ends a test.
        if !is_idle
            || !self.before.is_at_rest()
            || (*self.step == Move::Reload && self.is_testing())
        {
            return Ok(());
        }
        let mut pairs =
            (0..self.plant.drums).map(|it| (self.before.status(it), self.outcome.world.status(it)));
        match pairs.find(|(was, is)| was != is) {
            Some((was, is)) => Err(format!("Rules 3 and 4: an idle scan acted\n{was:?}\n{is:?}")),
            None => Ok(()),
        }
    }

    /// Rule 4, after a restart.
    fn a_rewrite_does_nothing(&self, drum: usize) -> Verdict {
        let is_rewrite = match self.step {
            Move::Write(acts) => acts.iter().all(|act| match *act {
                Act::Rewrite(index) => self.before.outside.written[index],
                _ => false,
            }),
            step => matches!(step, Move::Restart | Move::Read | Move::Online | Move::Rewire),
        };
        // A drum that runs makes progress, which may well jog or reset another.
        let changes = || self.outcome.changes.iter().map(|(_, change)| *change);
        if !is_rewrite || !self.before.is_at_rest() || changes().any(is_progress) {
            return Ok(());
        }
        let is_oscillating =
            !self.plant.is_layered && (!self.outcome.world.is_at_rest() || self.can_chatter());
        let acted = self.outcome.has(drum, |change| is_jog(change) || change == Change::Cleared);
        require(!acted || is_oscillating, "rule 4: it was jogged or acknowledged")
    }

    /// Whether a drum's running, or its output, may depend on itself. That never rests, and is an edge in every scan.
    pub fn can_chatter(&self) -> bool {
        let program = self.before.engine.program();
        program.drums().any(|(id, chart)| {
            let conditions = chart.controls.start.iter().chain(&chart.controls.hold);
            let reads = DependencyGraph::of(program)
                .upstream(conditions.flat_map(|it| it.expression.signals()));
            let is_later_run =
                |it: &Signal| matches!(it, Signal::State(drum, DrumState::Running) if *drum >= id);
            let is_later_output = |it: Signal| {
                let later = &program.charts[id.index()..];
                later.iter().any(|chart| it == Signal::Bit(chart.outputs.address(0)))
            };
            let rules =
                chart.output_rules.iter().flat_map(|it| it.on_when.iter().chain(&it.off_when));
            reads.iter().any(is_later_run)
                || rules.flat_map(|it| it.expression.signals()).any(is_later_output)
        })
    }

    fn a_drum_that_stands_is_safe(&self, drum: usize, is: Status) -> Verdict {
        let engine = &self.outcome.world.engine;
        let chart = engine.program().chart(DrumId::new(drum));
        require(is.fault.is_none() || is.parked, "the rule that a fault parks")?;
        let tested = is.testing.map_or(Pattern::NONE, |output| Pattern::NONE.with(output, true));
        require(!is.parked || is.outputs & !tested == chart.safe, "the rule that parking is safe")?;
        require(!stands(is) || !is.mode.is_running(), "the rule that it stands")?;
        let entries = chart.step(is.step).conditional_outputs() & !chart.step(is.step).pattern;
        let is_dosing =
            is.outputs & entries & !tested != Pattern::NONE && chart.output_rules.is_empty();
        require(
            is.mode.is_running() || !is_dosing,
            "the rule that an entry is on only while it runs",
        )?;
        let is_unread = *self.step == Move::Restart && !chart.devices.is_empty();
        require(!is_unread || is.outputs == chart.safe, "rule 5: it drives with nothing read")
    }

    /// With no valid reading, a drum that compares it ends no step and drives nothing.
    fn a_missing_reading_moves_nothing(&self, drum: usize, is: Status) -> Verdict {
        if !self.plant.compares[drum] || self.outcome.world.outside.has_reading {
            return Ok(());
        }
        let was_due = self.before.has_a_scan_due() && self.before.outside.has_reading;
        require(
            was_due || !self.outcome.has(drum, is_progress),
            "the rule that no step ends without its reading",
        )?;
        require(
            is.outputs == Pattern::NONE || is.testing.is_some(),
            "the rule that nothing is on without its reading",
        )
    }

    /// Rule 5: a rung stays off if it would be off for some value of what is unread.
    fn the_unread_turns_nothing_on(&self) -> Verdict {
        let engine = &self.outcome.world.engine;
        if !self.plant.has_device || engine.has_read(rack()) {
            return Ok(());
        }
        let program = engine.program();
        let wire = Signal::Bit(program.device(rack()).senses[0]);
        let was_on =
            |signal: Signal| *self.step != Move::Restart && self.before.engine.level(signal);
        for level in [false, true] {
            let mut known = vec![(wire, level)];
            for rung in &program.rungs {
                let out = Signal::Bit(rung.out);
                let value = rung.when.expression.known(&|signal| {
                    let own = (signal == out).then(|| was_on(out));
                    own.or(known.iter().find(|(it, _)| *it == signal).map(|(_, on)| *on))
                });
                known.extend(value.map(|value| (out, value)));
                let turned_on = engine.level(out) && !was_on(out);
                require(!turned_on || value != Some(false), "Rule 5: a rung turned on")?;
            }
        }
        Ok(())
    }
}
