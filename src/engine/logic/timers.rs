//! The timers of `for` and `within`.
//!
//! A timer looks at its input only once all else is at rest. Its bit says that a `for` has run
//! out, or that a `within` has not. The condition itself adds the input's present value.

use std::time::Duration;

use super::crossing;
use super::reader::Reader;
use super::schedule::Schedule;
use crate::engine::memory::image::{Image, Permit, View};
use crate::engine::memory::quality::Usage;
use crate::engine::program::Program;
use crate::engine::program::condition::{Delay, Expression};
use crate::engine::program::ids::TimerId;

/// What set a timer running. Its running out is a change of the same sort.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    /// Its input changed.
    Change(Permit),
    /// Its input became known, by a first read or a value that was put back.
    InitialValue,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct TimerState {
    /// When its input turned true for a `for`, or false for a `within`, and what did that.
    began: Option<(Duration, Origin)>,
    /// What its input surely was when it last looked.
    input: Option<bool>,
    has_looked: bool,
}

/// Every timer of a program.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Timers {
    states: Vec<TimerState>,
    schedule: Schedule,
}

impl Timers {
    /// Timers that are not running.
    pub fn new(program: &Program) -> Self {
        let count = program.timers.len();
        Self { states: vec![TimerState::default(); count], schedule: Schedule::new(count) }
    }

    /// The instants at which they will run out.
    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    /// When one will run out, if it is running.
    pub fn deadline(&self, id: TimerId) -> Option<Duration> {
        self.schedule.get(id.index())
    }

    /// Has one go on as another program's was.
    pub fn take_over(&mut self, id: TimerId, old: &Self, was: TimerId) {
        self.states[id.index()] = old.states[was.index()];
        self.schedule.set(id.index(), old.deadline(was));
    }

    /// Lets those run out that are due, and that an initial value began or else that none did. Says
    /// whether there were any.
    pub fn expire(
        &mut self,
        now: Duration,
        initial_values: bool,
        program: &Program,
        image: &mut Image,
    ) -> bool {
        let mut any = false;
        let mut from = 0;
        while let Some(index) = self.schedule.next_due(from, now) {
            from = index + 1;
            let permit = match self.states[index].began {
                Some((_, Origin::InitialValue)) if initial_values => Permit::Inhibited,
                Some((_, Origin::Change(permit))) if !initial_values => permit,
                _ => continue,
            };
            any = true;
            self.run_out(TimerId::new(index), permit, program, image);
        }
        any
    }

    /// Lets one look at its input, and at its length.
    pub fn solve(
        &mut self,
        id: TimerId,
        now: Duration,
        permit: Permit,
        program: &Program,
        image: &mut Image,
    ) {
        let timer = &program.timers[id.index()];
        let state = &mut self.states[id.index()];
        if let (Delay::Crossing, Expression::Compare(comparison)) = (timer.delay, &timer.input) {
            let crossing = crossing::next(comparison, Reader::new(image, program, View::Actual));
            self.schedule.set(id.index(), crossing);
            state.began = Some((now, Origin::Change(Permit::MayStart)));
            return;
        }
        let value = |view: View, usage: Usage| {
            timer.input.known(&Reader::new(image, program, view).used_as(usage))
        };
        let usage = if timer.delay == Delay::On { Usage::OnDelay } else { Usage::OffDelay };
        let input = value(View::Actual, usage);
        let permit = if value(View::Shadow, usage) == input { permit } else { Permit::Inhibited };
        let was_unknown = state.has_looked && state.input.is_none();
        let origin = if was_unknown { Origin::InitialValue } else { Origin::Change(permit) };
        let was_true = state.input == Some(true);
        state.input = value(View::Actual, Usage::Edge);
        state.has_looked = true;
        let length = Reader::new(image, program, View::Actual).duration(&timer.length);

        let bit = program.places.of_timer(id);
        let is_true = input == Some(true);
        if is_true == (timer.delay == Delay::Off) {
            state.began = None;
            image.write_bit(bit, is_true, permit);
        } else if state.began.is_none() && (is_true || was_true) {
            state.began = Some((now, origin));
        }
        self.schedule.set(id.index(), state.began.map(|(began, _)| began + length));
        match state.began {
            // With no length it runs out as it begins. Otherwise it has, or its length was changed.
            Some((began, _)) if began + length <= now => {
                let permit = if began == now { permit } else { Permit::Inhibited };
                self.run_out(id, permit, program, image);
            }
            Some(_) if timer.delay == Delay::On => {
                image.write_bit(bit, false, Permit::Inhibited);
            }
            _ => {}
        }
    }

    /// The timers with every instant counted from `now`.
    #[cfg(test)]
    pub fn timeless(&self, now: Duration) -> Self {
        let mut timers = self.clone();
        for (index, state) in timers.states.iter_mut().enumerate() {
            state.began = state.began.map(|(_, origin)| (Duration::ZERO, origin));
            let left = self.schedule.get(index).map(|deadline| deadline.saturating_sub(now));
            timers.schedule.set(index, left);
        }
        timers
    }

    fn run_out(&mut self, id: TimerId, permit: Permit, program: &Program, image: &mut Image) {
        let delay = program.timers[id.index()].delay;
        self.schedule.set(id.index(), None);
        if delay != Delay::On {
            self.states[id.index()].began = None;
        }
        let bit = program.places.of_timer(id);
        // A crossing's bit means nothing. It changes only so that the comparison's readers look again.
        let on =
            if delay == Delay::Crossing { !image.values().bit(bit) } else { delay == Delay::On };
        image.write_bit(bit, on, permit);
    }
}
