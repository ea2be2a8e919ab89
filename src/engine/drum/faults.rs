//! Faults and what set them off, parking and pausing. A drum settles these before it may move.

use std::fmt::{self, Write};
use std::time::Duration;

use arrayvec::ArrayString;

use super::panel::Pulses;
use super::sensing::ConditionValues;
use super::status::{Fault, Link, Mode};
use super::turn::Context;
use super::{Completion, Drum, Stopwatch, earliest};
use crate::engine::command::Change;
use crate::engine::memory::image::View;
use crate::engine::program::bank::Pattern;
use crate::engine::program::chart::Chart;

/// How long a Run waits for a device. Whoever pressed it may not be watching any longer.
const RUN_LAPSES: Duration = Duration::from_secs(5);

impl Drum {
    /// Acts on faults and on Run, Stop and Pause. Says whether anything but a start did something.
    pub(super) fn supervise(
        &mut self,
        context: &Context<'_>,
        conditions: ConditionValues,
        pulses: Pulses,
        report: &mut impl FnMut(Change),
    ) -> bool {
        let now = context.now;
        if pulses.heartbeat && !self.parked {
            self.fed = Some(now);
        }
        let fault_before = self.fault;
        self.watch_for_faults(context, conditions, report);
        let has_lapsed = self.follow_run(context, conditions, pulses);

        self.gate.watch(context, conditions, fault_before.is_some());
        if pulses.is_stop_pressed || has_lapsed || (self.fault.is_some() && fault_before.is_none())
        {
            self.gate.stop(context.causes.instant());
        }
        let must_park = self.fault.is_some() || pulses.stop || has_lapsed;
        // A start that comes with the acknowledgement is spent: clearing a fault moves nothing.
        self.progress.barred |= must_park || pulses.pause || fault_before.is_some();
        if pulses.new_start && !self.progress.barred {
            self.progress.started = true;
            self.paused = false;
            if std::mem::take(&mut self.parked) {
                report(Change::Unparked);
            }
        }
        if must_park && !std::mem::replace(&mut self.parked, true) {
            self.is_done = self.fault.is_none() && matches!(self.completion, Completion::Pulse(_));
            report(Change::Parked);
        }
        if pulses.pause {
            self.paused = true;
            self.panel.release_start();
        }
        if self.needs_start() {
            self.run_lapses = None;
            self.panel.decide_run(false);
        } else if self.run_lapses.is_none() {
            // A Run that is still waiting for a device does not outlive the process, so its Stop must.
            self.panel.was_stopped = false;
        }

        if context.chart.manual {
            let obstacle = self.obstacle_to_tests(conditions, context.links.of_drum(context.chart));
            let allowed = if obstacle.is_none() && !pulses.stop {
                context.testable_outputs()
            } else {
                Pattern::NONE
            };
            if let Some(output) = self.manual.supervise(allowed, now) {
                report(Change::TestEnded(output));
            }
        }
        if self.parked || context.chart.watchdog.is_none() {
            self.fed = None;
        } else if self.start_is_on(conditions) {
            self.fed.get_or_insert(now);
        }
        self.fault != fault_before || pulses.stop || pulses.pause || has_lapsed
    }

    fn watch_for_faults(
        &mut self,
        context: &Context<'_>,
        conditions: ConditionValues,
        report: &mut impl FnMut(Change),
    ) {
        if conditions.link == Link::Online {
            self.grace_ends = None;
        }
        match self.fault {
            // The acknowledgement waits for the rest of the instant, in which the cause may yet go.
            Some(fault) if !self.panel.requests.acknowledge || persists(fault, conditions) => {
                return;
            }
            Some(_) => {
                self.fault = None;
                self.towards_timeout = Stopwatch::default();
                report(Change::Cleared);
            }
            None => self.fault = self.new_fault(context, conditions),
        }
        self.panel.requests.acknowledge = false;
        if let Some(fault) = self.fault {
            self.grace_ends = None;
            *self.first_out =
                FirstOut::of(|out| self.write_first_out(fault, context.context(), out));
            report(Change::Faulted(fault, self.step));
        }
    }

    /// Lets Run turn the Start coil on, unless `start_when` is what runs the drum. Says whether a
    /// Run has waited too long for a device.
    fn follow_run(
        &mut self,
        context: &Context<'_>,
        conditions: ConditionValues,
        pulses: Pulses,
    ) -> bool {
        if self.panel.run_is_undecided()
            && !context.is_unknown(context.chart.controls.start.as_deref())
        {
            self.panel.decide_run(!conditions.start);
        }
        if conditions.link == Link::Online {
            self.run_lapses = None;
        } else if pulses.run {
            self.run_lapses = Some(context.now + RUN_LAPSES);
        }
        self.run_lapses.is_some_and(|lapses| lapses <= context.now)
    }

    fn new_fault(&self, context: &Context<'_>, conditions: ConditionValues) -> Option<Fault> {
        let has_passed = |instant: Option<Duration>| instant.is_some_and(|it| it <= context.now);
        let has_own_way_out = || {
            context.chart.step(self.step).options().on_timeout.is_some()
                || (self.rule(conditions).is_running()
                    && self.open_goto(context, View::Actual).is_some())
        };
        if self.has_timed_out(context, conditions) && !has_own_way_out() {
            Some(Fault::Timeout)
        } else if has_passed(self.starves(context.chart)) {
            Some(Fault::Watchdog)
        } else if conditions.link == Link::Lost || has_passed(self.grace_ends) {
            Some(Fault::Device)
        } else if conditions.has_invalid_reading {
            Some(Fault::Reading)
        } else {
            conditions.fault.then_some(Fault::Condition)
        }
    }

    /// Whether the step's timeout has passed. However late the scan is, the step's own end wins if
    /// it came first or with it.
    pub(super) fn has_timed_out(&self, context: &Context<'_>, conditions: ConditionValues) -> bool {
        let Some(timeout) = self.times_out(context).filter(|timeout| *timeout <= context.now)
        else {
            return false;
        };
        let event_has_come = self.mode == Mode::Waiting && self.rule(conditions) == Mode::Timing;
        let ends_by_event = event_has_come && timeout == context.now && self.time_is_up(context);
        !ends_by_event && self.step_ends.is_none_or(|end| end > timeout)
    }

    pub(super) fn times_out(&self, context: &Context<'_>) -> Option<Duration> {
        self.towards_timeout.reaches(context.settings().timeout(self.step)?)
    }

    fn starves(&self, chart: &Chart) -> Option<Duration> {
        Some(self.fed? + chart.watchdog?)
    }

    /// The next instant at which anything of the drum's runs out.
    pub(super) fn next_deadline(&self, context: &Context<'_>) -> Option<Duration> {
        let guards = [
            self.times_out(context),
            self.starves(context.chart),
            self.run_lapses,
            self.grace_ends,
        ];
        let edges =
            [self.next_entry_edge(context), self.next_setpoint_corner(context), self.manual.ends()];
        guards.into_iter().chain(edges).fold(self.step_ends, earliest)
    }
}

/// Whether something still stands in the way of clearing `fault`.
pub(super) fn persists(fault: Fault, conditions: ConditionValues) -> bool {
    conditions.fault
        || conditions.may_fault
        || conditions.link == Link::Lost
        || conditions.has_invalid_reading
        || (matches!(fault, Fault::Device | Fault::Reading) && conditions.link != Link::Online)
}

const CAPACITY: usize = 200;
const ELLIPSIS: char = '…';

/// A line of text that is cut where it does not fit, and so never allocates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct FirstOut(ArrayString<CAPACITY>);

impl FirstOut {
    /// What `write` writes.
    pub fn of(write: impl FnOnce(&mut Self) -> fmt::Result) -> Self {
        let mut first_out = Self::default();
        if write(&mut first_out).is_err() {
            first_out.0.push(ELLIPSIS);
        }
        first_out
    }

    /// One that was kept.
    pub fn kept(text: &str) -> Self {
        ArrayString::from(text).map_or_else(|_| Self::of(|out| out.write_str(text)), Self)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Write for FirstOut {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = self.0.remaining_capacity() - ELLIPSIS.len_utf8();
        self.0.push_str(&text[..text.floor_char_boundary(room)]);
        if text.len() <= room { Ok(()) } else { Err(fmt::Error) }
    }
}
