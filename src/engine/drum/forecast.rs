//! What is still to come in a drum's cycle: how long it takes, and where the set points go.

use super::movement::{chosen, is_passed_over, leave_loops};
use super::settings::Settings;
use super::{Completion, Drum};
use crate::engine::logic::reader::Reader;
use crate::engine::program::StepNumber;
use crate::engine::program::formula::{Formula, Purpose, Source};
use crate::engine::program::step::Onward;
use crate::engine::program::value::{Real, SetpointRule};

/// A plan of the set points goes no further ahead than this many steps.
const MOST_PLANNED: usize = 200;

/// How the rest of a cycle looks from here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forecast {
    pub remaining_ms: u64,
    /// Whether any of its steps has an event, which can make it take longer.
    pub may_wait: bool,
}

/// What one set point does in one step: it ramps for a time, and then stays.
#[derive(Clone, Copy, Debug)]
struct Leg {
    from: f64,
    to: f64,
    ramp_ms: u64,
    /// Whether the step gives it, or leaves it safe.
    is_given: bool,
}

impl Leg {
    fn level(value: f64, is_given: bool) -> Self {
        Self { from: value, to: value, ramp_ms: 0, is_given }
    }
}

/// Follows the set points from step to step.
struct Planner<'a> {
    settings: Settings<'a>,
    reader: Reader<'a>,
    /// For each set point, in the step that it has come to.
    legs: Vec<Leg>,
}

impl<'a> Planner<'a> {
    /// A planner in the drum's current step, and the time that is left of that.
    fn new(drum: &Drum, settings: Settings<'a>, reader: Reader<'a>) -> (Self, u64) {
        let setpoints = settings.chart.values_of(Purpose::Setpoint);
        let before = drum.ramps.iter().zip(setpoints);
        let legs = before
            .map(|(state, it)| Leg::level(state.before.map_or(it.default, |Real(it)| it), false));
        let mut planner = Self { settings, reader, legs: legs.collect() };
        planner.enter(drum.step);

        let elapsed = drum.in_step.read(reader.now());
        for ((leg, state), setpoint) in planner.legs.iter_mut().zip(&drum.ramps).zip(setpoints) {
            if let Some(segment) = state.ramp.map(|slope| slope.segment(setpoint)) {
                let ramp_ms = segment.end.0.saturating_sub(elapsed).as_millis() as u64;
                *leg =
                    Leg { from: segment.at(elapsed), to: segment.end.1, ramp_ms, is_given: true };
            }
        }
        let left = planner.time(drum.step, elapsed.as_millis() as u64);
        (planner, left)
    }

    /// Goes on to a step, and returns its time.
    fn enter(&mut self, step: StepNumber) -> u64 {
        let chart = self.settings.chart;
        let rules = &chart.step(step).options().setpoint_rules;
        for (index, setpoint) in chart.values_of(Purpose::Setpoint).iter().enumerate() {
            self.legs[index] = match rules.iter().find(|rule| rule.setpoint == index) {
                Some(rule) => self.leg(rule, step),
                None => Leg::level(setpoint.default, false),
            };
        }
        self.time(step, 0)
    }

    fn time(&self, step: StepNumber, elapsed_ms: u64) -> u64 {
        if self.settings.chart.step(step).is_timed_by_ramp() {
            self.legs.iter().map(|leg| leg.ramp_ms).max().unwrap_or(0)
        } else {
            u64::from(self.settings.time_ms(step)).saturating_sub(elapsed_ms)
        }
    }

    fn leg(&self, rule: &SetpointRule, step: StepNumber) -> Leg {
        let setpoints = self.settings.chart.values_of(Purpose::Setpoint);
        let number =
            |source: Source| match setpoints.iter().position(|it| it.source == source.public()) {
                Some(index) => Some(self.legs[index].to),
                None => self.reader.value_of(source),
            };
        let before = self.legs[rule.setpoint];
        let value = |formula: &Formula| {
            formula.value(&number).map_or(before.to, |it| setpoints[rule.setpoint].clamp(it))
        };
        let to = value(&rule.target);
        let Some(ramp) = &rule.ramp else { return Leg::level(to, true) };
        // A ramp from a reading is taken to find that reading at the set point before.
        let will_have_followed = |from: &&Formula| {
            before.is_given && from.sources().iter().any(|it| it.purpose() == Purpose::Reading)
        };
        let from = ramp.from.as_ref().filter(|it| !will_have_followed(it)).map_or(before.to, value);
        let ramp_ms = match &ramp.rate {
            Some((rate, millis)) => rate
                .value(&number)
                .map_or(0, |rate| ((to - from).abs() / rate * *millis as f64).round() as u64),
            None => self.settings.time_ms(step).into(),
        };
        Leg { from, to, ramp_ms, is_given: true }
    }
}

/// What is known of the time of one pass of a loop.
#[derive(Clone, Copy)]
enum PassTime {
    Unknown,
    /// A pass is being measured, which began when the total was this.
    Since(u64),
    Known(u64),
}

impl Drum {
    /// The milliseconds of step time before the cycle ends, with loops, skips and choices as they now stand
    /// and no `goto` taken. There are none if it has no end, or if they do not fit.
    pub fn cycle_remaining_ms(&self, settings: Settings<'_>, reader: Reader<'_>) -> Option<u32> {
        let elapsed = self.in_step.read(reader.now()).as_millis() as u64;
        let left = u64::from(settings.time_ms(self.step)).saturating_sub(elapsed);
        self.add_up(settings, reader, left, |step| settings.time_ms(step).into())?.try_into().ok()
    }

    /// The same, with each ramp's time foreseen. There is none if only a `goto` ends one of the steps.
    pub fn forecast(&self, settings: Settings<'_>, reader: Reader<'_>) -> Option<Forecast> {
        let (mut planner, left) = Planner::new(self, settings, reader);
        let has_event = |step: StepNumber| settings.chart.step(step).event.is_some();
        let mut may_wait = has_event(self.step);
        let mut is_open = settings.waits_for_exit(self.step);
        let remaining_ms = self.add_up(settings, reader, left, |step| {
            may_wait |= has_event(step);
            is_open |= settings.waits_for_exit(step);
            planner.enter(step)
        })?;
        (!is_open).then_some(Forecast { remaining_ms, may_wait })
    }

    /// For each set point, where the current step takes it.
    pub fn setpoint_goals(&self, settings: Settings<'_>, reader: Reader<'_>) -> Vec<f64> {
        Planner::new(self, settings, reader).0.legs.iter().map(|leg| leg.to).collect()
    }

    /// For each set point, the corners of its line to the end of the cycle, in milliseconds from now.
    pub fn plan(&self, settings: Settings<'_>, reader: Reader<'_>) -> Vec<Vec<(u64, f64)>> {
        let (mut planner, mut time) = Planner::new(self, settings, reader);
        let mut lines = vec![Vec::new(); planner.legs.len()];
        let mut ahead = self.clone();
        let mut began: u64 = 0;
        for _ in 0..MOST_PLANNED {
            let ends = began.saturating_add(time);
            for (line, leg) in lines.iter_mut().zip(&planner.legs) {
                line.extend([
                    (began, leg.from),
                    (began.saturating_add(leg.ramp_ms).min(ends), leg.to),
                    (ends, leg.to),
                ]);
                line.dedup();
            }
            let way = ahead
                .find_way(settings, reader)
                .ok()
                .filter(|_| !settings.waits_for_exit(ahead.step));
            let Some((step, way)) = way.and_then(|way| Some((way.step?, way))) else { break };
            ahead.step = step;
            ahead.passes.copy_from_slice(&way.passes[..self.passes.len()]);
            began = ends;
            time = planner.enter(step);
        }
        lines
    }

    /// `left` of the current step, and the `time_of` each that follows it in the cycle.
    fn add_up(
        &self,
        settings: Settings<'_>,
        reader: Reader<'_>,
        left: u64,
        mut time_of: impl FnMut(StepNumber) -> u64,
    ) -> Option<u64> {
        if self.completion == Completion::Latched {
            return Some(0);
        }
        let chart = settings.chart;
        let mut total = left;
        let mut passes = self.passes.clone();
        let mut pass_times = vec![PassTime::Unknown; passes.len()];
        let mut at = self.step;
        // A walk of more steps than the chart has goes round for ever, unless it measures a loop.
        let mut straight = 0;
        // Each loop is walked once more to measure it. A longer way than that goes round for ever.
        for _ in 0..=chart.steps.len() * (chart.loops.len() + 1) {
            let options = chart.step(at).options();
            let mut next = chosen(at, chart, reader).unwrap_or(chart.after(at));
            if let Some(index) = options.repeat {
                let repeat = &chart.loops[index];
                let done = std::mem::take(&mut passes[index]).saturating_add(1);
                let left = settings.passes(repeat).saturating_sub(done);
                if let PassTime::Since(began) = pass_times[index] {
                    pass_times[index] = PassTime::Known(total - began);
                }
                match pass_times[index] {
                    PassTime::Known(time) => {
                        total = total.checked_add(time.checked_mul(left.into())?)?
                    }
                    _ if left > 0 => {
                        pass_times[index] = PassTime::Since(total);
                        passes[index] = done;
                        next = Some(repeat.steps.first);
                        straight = 0;
                    }
                    _ => {}
                }
            }
            let Some(next) = next else { return Some(total) };
            if options.onward != Onward::Following || !options.choices.is_empty() {
                leave_loops(&mut passes, chart, next);
                let was_left = |index: usize| !chart.loops[index].steps.contains(next.get());
                for (index, time) in pass_times.iter_mut().enumerate() {
                    if matches!(time, PassTime::Since(_)) && was_left(index) {
                        *time = PassTime::Unknown;
                    }
                }
            }
            if !is_passed_over(next, settings, reader) {
                total = total.checked_add(time_of(next))?;
            }
            at = next;
            straight += 1;
            if straight > chart.steps.len() {
                break;
            }
        }
        None
    }
}
