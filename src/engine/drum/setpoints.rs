//! What a drum gives its set points. A ramp follows the time in step, and so stands whenever that does.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Drum;
use super::status::Mode;
use super::turn::Context;
use crate::engine::logic::reader::Segment;
use crate::engine::memory::image::{Permit, View};
use crate::engine::program::chart::{Chart, MAX_TIME_MS};
use crate::engine::program::formula::Purpose;
use crate::engine::program::value::{Ramp, Real, SetpointRule, Value};

impl Drum {
    fn setpoint_rules<'a>(&self, chart: &'a Chart) -> &'a [SetpointRule] {
        &chart.step(self.step).options().setpoint_rules
    }

    /// Starts the step's ramps if `may_start`, and plans again any whose target or pace has been
    /// edited. Says whether any changed.
    pub(super) fn plan_ramps(&mut self, context: &mut Context<'_>, may_start: bool) -> bool {
        let mut has_changed = false;
        let mut longest = None;
        for rule in self.setpoint_rules(context.chart) {
            let Some(ramp) = &rule.ramp else { continue };
            let ramp_state = self.ramps[rule.setpoint];
            let slope =
                self.slope(rule, ramp, context).filter(|_| may_start || ramp_state.ramp.is_some());
            let slope = slope.or(ramp_state.ramp);
            has_changed |= slope != ramp_state.ramp;
            self.ramps[rule.setpoint].ramp = slope;
            longest = longest.max(slope.filter(|_| ramp.rate.is_some()).map(|slope| slope.ends_ns));
        }
        if let Some(nanos) = longest {
            let millis = nanos.div_ceil(1_000_000).min(MAX_TIME_MS.into());
            context.image.write_number(
                context.chart.step(self.step).time_at,
                2,
                millis,
                Permit::MayStart,
            );
            if has_changed {
                // A ramp that gives the step its time must not look like a client's edit of that time.
                self.time_and_mask.0 = self.time(context);
            }
        }
        has_changed
    }

    /// The plan that a ramp should have now, unless it reads a number that has no value.
    fn slope(&self, rule: &SetpointRule, ramp: &Ramp, context: &Context<'_>) -> Option<Slope> {
        let setpoint = &context.chart.values_of(Purpose::Setpoint)[rule.setpoint];
        let ramp_state = self.ramps[rule.setpoint];
        let reader = context.reader(View::Actual);
        let elapsed = self.in_step.read(context.now);
        let to = Real(setpoint.clamp(reader.evaluate(&rule.target)?));
        let pace = Real(match &ramp.rate {
            Some((rate, millis)) => reader.evaluate(rate)? / *millis as f64,
            None => self.time(context).as_secs_f64(),
        });
        let from = match (ramp_state.ramp, &ramp.from) {
            (Some(slope), _) if (slope.to, slope.pace) == (to, pace) => return Some(slope),
            (Some(slope), _) => slope.segment(setpoint).at(elapsed),
            (None, Some(from)) => setpoint.clamp(reader.evaluate(from)?),
            (None, None) => setpoint.clamp(ramp_state.before.map_or(setpoint.default, |it| it.0)),
        };
        let ends = match ramp.rate {
            Some(_) => {
                elapsed
                    + Duration::from_millis(
                        ((to.0 - from).abs() / pace.0).round().min(MAX_TIME_MS.into()) as u64,
                    )
            }
            None => self.time(context).max(elapsed),
        };
        Some(Slope {
            from: Real(from),
            to,
            begins_ns: elapsed.as_nanos() as u64,
            ends_ns: ends.as_nanos() as u64,
            pace,
        })
    }

    /// What the current step gives a set point, from now until its next turn. With none, it is safe.
    fn segment_of(
        &self,
        index: usize,
        setpoint: &Value,
        context: &Context<'_>,
        view: View,
    ) -> Option<Segment> {
        let rule = self.setpoint_rules(context.chart).iter().find(|it| it.setpoint == index)?;
        if rule.ramp.is_some() {
            let by_step = self.ramps[index].ramp?.segment(setpoint);
            let instants =
                self.in_step.reaches(by_step.start.0).zip(self.in_step.reaches(by_step.end.0));
            return Some(match instants.filter(|_| self.mode == Mode::Timing) {
                Some((began, ends)) => {
                    let from = by_step.at(self.in_step.read(began));
                    Segment { start: (began, from), end: (ends, by_step.end.1), ..by_step }
                }
                None => Segment::level(by_step.at(self.in_step.read(context.now))),
            });
        }
        let reader = context.reader(view);
        let value = reader.evaluate(&rule.target)?;
        // It may follow another set point's ramp.
        Some(match reader.horizon([&rule.target]) {
            Some(ends) => {
                let end = (ends, reader.at(ends).evaluate(&rule.target)?);
                Segment { start: (context.now, value), end, range: setpoint.range }
            }
            None => Segment::level(setpoint.clamp(value)),
        })
    }

    /// Whether it may judge by a set point. It may not while `safe` only stands in for the step's value.
    fn may_judge_by(&self, index: usize, context: &Context<'_>) -> bool {
        let rule = self.setpoint_rules(context.chart).iter().find(|rule| rule.setpoint == index);
        let mut is_awaited =
            rule.is_some_and(|it| it.ramp.is_some()) && self.ramps[index].ramp.is_none();
        // It may follow another of the drum's set points, which is written before it.
        if let Some(rule) = rule.filter(|rule| rule.ramp.is_none()) {
            rule.target.visit(&mut |source| {
                is_awaited |=
                    source != source.public() && !context.image.values().bit(source.live_bit())
            });
        }
        !(self.parked || self.awaits_device(context) || is_awaited)
    }

    /// Whether it may now judge by a set point that was unknown to it.
    pub(super) fn has_new_setpoints(&self, context: &Context<'_>) -> bool {
        let mut setpoints = context.chart.values_of(Purpose::Setpoint).iter().enumerate();
        setpoints.any(|(index, setpoint)| {
            !context.image.values().bit(setpoint.source.live_bit())
                && self.may_judge_by(index, context)
        })
    }

    /// Writes every set point as the drum itself reads it.
    pub(super) fn show_own_setpoints(&self, context: &mut Context<'_>, permit: Permit) {
        for (index, setpoint) in context.chart.values_of(Purpose::Setpoint).iter().enumerate() {
            let segment = |view: View| self.segment_of(index, setpoint, context, view);
            let actual = segment(View::Actual);
            let differs = context.image.has_inhibited() && segment(View::Shadow) != actual;
            let own_permit = if differs { Permit::Inhibited } else { permit };
            let segment = actual.unwrap_or(Segment::level(setpoint.default));
            segment.write(context.image, setpoint.source.own(), own_permit);

            let is_live = self.may_judge_by(index, context);
            if context.image.write_bit(setpoint.source.live_bit(), is_live, permit) && is_live {
                context.image.note_recovery();
            }
        }
    }

    /// When a set point that follows another's ramp must be worked out again.
    pub(super) fn next_setpoint_corner(&self, context: &Context<'_>) -> Option<Duration> {
        let followers =
            self.setpoint_rules(context.chart).iter().filter(|rule| rule.ramp.is_none());
        followers.filter_map(|rule| context.reader(View::Actual).horizon([&rule.target])).min()
    }

    /// Call on leaving a step for another, so that a ramp there starts from what this one was giving.
    pub(super) fn hand_on_setpoints(&mut self, context: &Context<'_>) {
        if self.progress.has_met_decision && context.settings().is_decision(self.step) {
            return;
        }
        for (index, setpoint) in context.chart.values_of(Purpose::Setpoint).iter().enumerate() {
            let giving = self.segment_of(index, setpoint, context, View::Actual);
            self.ramps[index] =
                RampState { before: giving.map(|it| Real(it.at(context.now))), ramp: None };
        }
    }
}

/// Sends out every set point: what the drum itself reads, or the safe value if `is_safe`.
pub(super) fn show_setpoints(context: &mut Context<'_>, is_safe: bool, permit: Permit) {
    for setpoint in context.chart.values_of(Purpose::Setpoint) {
        let own = |view: View| {
            Segment::read(context.image, setpoint.source.own(), view).filter(|_| !is_safe)
        };
        let actual = own(View::Actual);
        let permit = if own(View::Shadow) == actual { permit } else { Permit::Inhibited };
        let segment = actual.unwrap_or(Segment::level(setpoint.default));
        segment.write(context.image, setpoint.source, permit);
    }
}

/// What a drum remembers of one set point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct RampState {
    /// What the step before was giving, unless that was the safe value.
    pub(super) before: Option<Real>,
    /// The current step's ramp, once it has started.
    pub(super) ramp: Option<Slope>,
}

/// A ramp, by time in step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Slope {
    pub(super) from: Real,
    pub(super) to: Real,
    pub(super) begins_ns: u64,
    pub(super) ends_ns: u64,
    /// The rate, or else the step's time, for which it was planned.
    pub(super) pace: Real,
}

impl Slope {
    pub(super) fn segment(self, setpoint: &Value) -> Segment {
        Segment {
            start: (Duration::from_nanos(self.begins_ns), self.from.0),
            end: (Duration::from_nanos(self.ends_ns), self.to.0),
            range: setpoint.range,
        }
    }
}
