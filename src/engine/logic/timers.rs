//! The timers of `for` and `within`, and those that foresee when a ramp will cross a threshold.
//!
//! A timer looks at its input only once all else is at rest. Its bit says that a `for` has run
//! out, or that a `within` has not. The condition itself adds the input's present value.

use std::hash::{Hash, Hasher};
use std::time::Duration;

use super::causes::DelayedCause;
use super::reader::Reader;
use super::work_queue::Schedule;
use crate::engine::memory::image::{Image, Permit, Quality, Usage, View};
use crate::engine::program::condition::{Delay, Expression, Timer, TimerBit};
use crate::engine::program::formula::Comparison;
use crate::engine::program::influence::TimerInfluence;
use crate::engine::program::{Program, TimerId};

/// A timer that is running. Its running out is a change like the one that began it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Run {
    /// When its input turned true for a `for`, or false for a `within`.
    since: Duration,
    pub permit: Permit,
    /// A ramp's crossing has none, as that is a running drum's own progress.
    pub cause: Option<DelayedCause>,
}

impl Run {
    fn of_initial_value(since: Duration, timer: TimerId) -> Self {
        Self { since, permit: Permit::Inhibited, cause: Some(DelayedCause::initial_value(timer)) }
    }

    /// Whether it began with an initial value.
    pub fn is_of_initial_value(self) -> bool {
        self.cause.is_some_and(DelayedCause::is_initial_value)
    }
}

/// A timer's input, as each use of it sees it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Input {
    /// What the timer goes by.
    level: Option<bool>,
    /// It depends on a bit of poor quality, though not on a number that has no value.
    is_unsure: bool,
    /// It depends on an output that is being tested.
    is_tested: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct TimerState {
    /// A `for` has run out, or a `within` has not.
    is_on: bool,
    run: Option<Run>,
    /// Its input when it last looked, unless this is start-up.
    input: Option<Input>,
    /// It was true when the service went down, and has not begun afresh since.
    was_true_at_restart: bool,
    /// It is a `for` that had run out when its input lost its value.
    was_interrupted: bool,
    /// A device that it reads is offline.
    is_cut_off: bool,
    /// The test of an output has disturbed it, and it has yet to come to rest.
    is_tested: bool,
}

/// What a timer needs to know of the instant in which it looks at its input.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub program: &'a Program,
    pub influence: &'a TimerInfluence,
    pub now: Duration,
    pub permit: Permit,
    pub is_initialising: bool,
    /// The cause of a run that begins now.
    pub cause: DelayedCause,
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

    /// One's run, if it is running.
    pub fn run(&self, id: TimerId) -> Option<Run> {
        self.states[id.index()].run
    }

    /// Has one go on after a reload, as the timer `was` of the old program. With none, it is new.
    pub fn take_over(&mut self, id: TimerId, old: &Self, was: Option<TimerId>) {
        let new = TimerState { input: Some(Input::default()), ..TimerState::default() };
        self.states[id.index()] = was.map_or(new, |was| old.states[was.index()]);
        self.schedule.set(id.index(), was.and_then(|was| old.deadline(was)));
    }

    /// Notes that one was true when the service went down. A `within` then waits out its whole time.
    pub fn restore(&mut self, id: TimerId, delay: Delay, now: Duration) {
        let state = &mut self.states[id.index()];
        state.was_true_at_restart = true;
        if delay == Delay::Off {
            state.is_on = true;
            state.run = Some(Run::of_initial_value(now, id));
        }
    }

    /// Tells one that one of its devices has gone offline, or that all are online.
    pub fn cut_off(&mut self, id: TimerId, is_cut_off: bool) {
        self.states[id.index()].is_cut_off = is_cut_off;
    }

    /// Lets one look at its input and at its length. `is_live` says whether its input is true
    /// whatever the devices that are offline would read.
    pub fn solve(&mut self, id: TimerId, moment: Moment<'_>, is_live: bool, image: &mut Image) {
        let Moment { program, now, .. } = moment;
        let timer = &program.timers[id.index()];
        let reader = Reader::new(image, program, View::Actual);
        let state = &mut self.states[id.index()];
        if let (Delay::Crossing, Expression::Compare(comparison)) = (timer.delay, &timer.input) {
            self.schedule.set(id.index(), next(comparison, reader));
            state.run = Some(Run { since: now, permit: Permit::MayStart, cause: None });
            return;
        }

        let mut input = Input::of(timer, reader);
        let shadow = if image.has_inhibited() {
            Input::of(timer, Reader::new(image, program, View::Shadow))
        } else {
            input
        };
        if timer.delay == Delay::Off && state.is_cut_off && input.level.is_none() {
            // A reading loses its value when its device goes offline. The timer must not take that
            // for a change, so it goes by the last value.
            input.level = state.input.and_then(|before| before.level).filter(|level| *level);
        }
        let permit = if shadow.level == input.level { moment.permit } else { Permit::Inhibited };
        let moment = Moment { permit, ..moment };
        if timer.delay == Delay::On {
            state.follow_on_delay(input, is_live, moment);
        } else {
            state.follow_off_delay(input, moment);
        }
        state.input = Some(input);
        state.is_tested = input.is_tested || (state.is_tested && state.run.is_some());

        let deadline = state.run.map(|run| run.since + reader.duration(&timer.length));
        let is_edited = self.schedule.get(id.index()) != deadline;
        if is_edited {
            self.schedule.set(id.index(), deadline.map(|deadline| deadline.max(now)));
        }
        if let Some(run) = state.run.as_mut().filter(|_| deadline <= Some(now) && is_edited) {
            let has_length = run.since != now;
            if has_length {
                // Running out because of an edit is no start.
                run.permit = Permit::Inhibited;
            }
            // Otherwise it runs out in the next scan. That counts as an edge only if what started
            // the timer did.
            if !has_length || moment.is_initialising == run.is_of_initial_value() {
                let permit = run.permit;
                return self.run_out(id, moment.influence, permit, program, image);
            }
        }
        self.publish(id, moment.influence, permit, program, image);
    }

    /// Lets one run out.
    pub fn run_out(
        &mut self,
        id: TimerId,
        influence: &TimerInfluence,
        permit: Permit,
        program: &Program,
        image: &mut Image,
    ) {
        self.schedule.set(id.index(), None);
        let state = &mut self.states[id.index()];
        state.run = None;
        state.is_tested &= state.input.is_some_and(|input| input.is_tested);
        state.is_on = match program.timers[id.index()].delay {
            Delay::On => true,
            Delay::Off => false,
            // A crossing's bit means nothing. It changes only so that the comparison's readers look again.
            Delay::Crossing => !state.is_on,
        };
        // A `within` whose input is still unknown has its whole wait to come.
        state.was_true_at_restart &= state.input.is_none_or(|input| input.level.is_none());
        self.publish(id, influence, permit, program, image);
    }

    /// Shows one in the image.
    pub fn publish(
        &self,
        id: TimerId,
        influence: &TimerInfluence,
        permit: Permit,
        program: &Program,
        image: &mut Image,
    ) {
        let state = &self.states[id.index()];
        let delay = program.timers[id.index()].delay;
        let is_unsettled = state.was_true_at_restart && delay == Delay::Off && state.run.is_some();
        let is_unconfirmed = state.was_true_at_restart && influence.debounces_guard && !state.is_on;
        let is_true = state.input.is_some_and(|input| input.level == Some(true));
        let is_suspended = state.is_cut_off && is_true && !state.is_on && state.run.is_none();
        let place = |bit: TimerBit| program.places.of_timer(id, bit);
        for (bit, on) in [
            (TimerBit::Output, state.is_on),
            (TimerBit::Pinned, state.is_on && (state.is_cut_off || is_unsettled)),
            (TimerBit::Kept, influence.is_kept && (state.is_on || state.was_true_at_restart)),
        ] {
            if image.values().bit(place(bit)) != on {
                image.write_bit(place(bit), on, permit);
            }
        }
        let qualities = [
            (is_suspended, Quality::NoValue),
            (is_unsettled, Quality::Unsettled),
            (is_unconfirmed, Quality::Unwritten),
            (state.is_tested, Quality::Tested),
        ];
        let quality =
            qualities.into_iter().find_map(|(applies, quality)| applies.then_some(quality));
        image.mark_source(place(TimerBit::Output), quality);
    }

    /// Feeds `hasher` all of them but their causes, with every instant counted from `now`.
    pub fn fingerprint(&self, now: Duration, program: &Program, hasher: &mut impl Hasher) {
        for ((id, timer), state) in program.numbered_timers().zip(&self.states) {
            let age = |run: Run| {
                if timer.delay == Delay::Crossing { Duration::ZERO } else { now - run.since }
            };
            let run = state.run.map(|run| (age(run), run.permit, run.cause.is_some()));
            let left = self.deadline(id).map(|deadline| deadline.saturating_sub(now));
            (TimerState { run: None, ..*state }, run, left).hash(hasher);
        }
    }
}

impl Input {
    fn of(timer: &Timer, reader: Reader<'_>) -> Self {
        let value = |reader: Reader<'_>| timer.input.known(&reader);
        let usage = if timer.delay == Delay::On { Usage::OnDelay } else { Usage::OffDelay };
        let is_unknown = value(reader.used_as(Usage::Edge)).is_none();
        Self {
            level: value(reader.used_as(usage)),
            is_tested: is_unknown && value(reader.better_than(Quality::Unwritten)).is_some(),
            is_unsure: is_unknown && value(reader.better_than(Quality::NoValue)).is_some(),
        }
    }
}

impl TimerState {
    fn follow_on_delay(&mut self, input: Input, is_live: bool, moment: Moment<'_>) {
        match input.level {
            Some(true) if self.is_on => {}
            None if self.is_on && self.is_cut_off => {}
            Some(true) if is_live => {
                if self.run.is_none() {
                    self.run = Some(self.new_run(input, moment));
                    self.was_true_at_restart &= moment.has_initial_values();
                    self.was_interrupted = false;
                }
            }
            level => {
                // A drum's state may be false only until the drum has gone on. An input is simply off.
                let is_off = level == Some(false) && !input.is_unsure;
                self.was_true_at_restart &=
                    !is_off || (self.run.is_none() && moment.influence.reads_drums);
                self.was_interrupted = level.is_none() && (self.is_on || self.was_interrupted);
                self.run = None;
                self.is_on = false;
            }
        }
    }

    fn follow_off_delay(&mut self, input: Input, moment: Moment<'_>) {
        let before = self.input.and_then(|input| input.level);
        let run = self.new_run(input, moment);
        match (before, input.level) {
            (_, Some(true)) => {
                self.is_on = true;
                self.run = None;
                self.was_true_at_restart = false;
            }
            (Some(true), _) => self.run = Some(run),
            // Nothing says when the input turned false, so the wait starts now.
            (None, Some(false)) if self.was_true_at_restart => {
                self.run = Some(Run::of_initial_value(moment.now, moment.cause.timer));
            }
            (None, Some(false)) if run.is_of_initial_value() => {
                self.run = self.run.map(|own| Run { since: own.since, ..run });
            }
            _ => {}
        }
    }

    /// A run that begins now.
    fn new_run(&self, input: Input, moment: Moment<'_>) -> Run {
        let TimerInfluence { reads_inputs, reads_drums, .. } = *moment.influence;
        let is_found = if moment.has_initial_values() {
            // At start-up no input has been read yet. So if a condition on both inputs and drums
            // is true, the drums have made it so.
            let is_by_drums = reads_drums && self.input.is_none() && !input.is_unsure;
            (reads_inputs && !is_by_drums) || self.was_true_at_restart
        } else {
            self.input.is_some_and(|before| {
                before.is_unsure
                    || (before.level.is_none()
                        && (self.was_interrupted || self.was_true_at_restart))
            })
        };
        if is_found {
            return Run::of_initial_value(moment.now, moment.cause.timer);
        }
        Run {
            since: moment.now,
            permit: moment.permit,
            cause: Some(moment.cause).filter(|it| !it.is_initial_value()),
        }
    }
}

impl Moment<'_> {
    /// Whether what changes now is only found to be so.
    fn has_initial_values(self) -> bool {
        self.is_initialising || self.cause.is_initial_value()
    }
}

/// The next instant at which `comparison` must be looked at again, unless something else changes.
pub fn next(comparison: &Comparison, reader: Reader<'_>) -> Option<Duration> {
    let now = reader.now();
    let horizon = reader.horizon([&comparison.left, &comparison.right])?;
    let after = |millis: u64| reader.at(horizon.min(now + Duration::from_millis(millis)));
    let order = |millis: u64| comparison.order(&|source| after(millis).value_of(source));
    let gap = |millis: u64| {
        Some(
            after(millis).evaluate(&comparison.left)?
                - after(millis).evaluate(&comparison.right)?,
        )
    };

    // Up to the horizon the two sides cross at most once, so the first change can be found by halving.
    // They mostly move in straight lines, and then a look on each side of where those meet is enough.
    let span = (horizon - now).as_millis() as u64;
    let part = gap(0).zip(gap(span)).map_or(0.0, |(first, last)| first / (first - last));
    let meeting = if (0.0..1.0).contains(&part) { (part * span as f64) as u64 } else { span };
    let mut guesses = [meeting, meeting + 1, meeting.saturating_sub(1)].into_iter();
    let first = order(0);
    let mut same = 0;
    let mut changed = span + 1;
    while changed - same > 1 {
        let guess = guesses.find(|guess| (same + 1..changed).contains(guess));
        let probe = guess.unwrap_or(same.midpoint(changed));
        if order(probe) == first { same = probe } else { changed = probe }
    }
    Some(horizon.min(now + Duration::from_millis(changed)))
}
