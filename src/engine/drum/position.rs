//! What a drum takes with it through a restart or a reload.

use std::ops::Not;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::faults::FirstOut;
use super::setpoints::RampState;
use super::status::Fault;
use super::{Completion, Drum, Stopwatch, Visit};
use crate::engine::command::Coil;
use crate::engine::logic::causes::InstantNumber;
use crate::engine::program::StepNumber;
use crate::engine::program::chart::{Chart, OnRestart};

/// Where a drum is. This is part of the state file.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Position {
    pub step: u16,
    pub elapsed_ns: u64,
    pub towards_timeout_ns: u64,
    pub complete: bool,
    pub fault: Option<Fault>,
    /// What set off that fault.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub first_out: String,
    pub parked: bool,
    pub cycles: u32,
    #[serde(default)]
    pub paused: bool,
    #[serde(default)]
    pub dwell_ns: u64,
    /// For each loop, how many of its passes are done.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub passes: Vec<u16>,
    /// For each set point.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub setpoints: Vec<RampState>,
    /// Whether it had moved since a cycle last began.
    #[serde(default, rename = "has_set_out")]
    pub is_under_way: bool,
    /// Whether the watchdog was running.
    #[serde(default)]
    pub watched: bool,
    /// Whether `jog_when` was true.
    #[serde(default)]
    pub jog_when: bool,
    /// Whether it had made its step's assignments.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub assigned: bool,
    /// Whether it had run in its step, if that has `on_resume`.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub has_run: bool,
    /// Whether it had parked as its cycle ended.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub done: bool,
}

impl Position {
    /// Whether it is anywhere but at the very start of step `preset`.
    pub fn is_mid_cycle(&self, preset: u16) -> bool {
        let has_looped = self.passes.iter().any(|done| *done != 0);
        self.step != preset || self.elapsed_ns != 0 || self.complete || has_looped
    }
}

impl Drum {
    /// Where it is at `now`.
    pub fn position(&self, now: Duration) -> Position {
        let nanos =
            |watch: Stopwatch| u64::try_from(watch.read(now).as_nanos()).unwrap_or(u64::MAX);
        Position {
            step: self.step.get(),
            elapsed_ns: nanos(self.in_step),
            towards_timeout_ns: nanos(self.towards_timeout),
            complete: self.completion == Completion::Latched,
            fault: self.fault,
            first_out: self.fault.map_or("", |_| self.first_out()).to_owned(),
            parked: self.is_kept_parked(),
            cycles: self.cycles,
            paused: self.paused,
            dwell_ns: nanos(self.dwell),
            passes: self.passes.clone(),
            setpoints: self.ramps.clone(),
            is_under_way: self.is_under_way,
            watched: self.fed.is_some(),
            jog_when: self.panel.holds_jog_when(),
            assigned: self.has_assigned,
            has_run: self.visit != Visit::Fresh,
            done: self.is_done,
        }
    }

    /// A Run that is waiting for a device does not outlive the process.
    fn is_kept_parked(&self) -> bool {
        self.parked || self.run_lapses.is_some()
    }

    /// Something that changes whenever there is more to save than the passing of time.
    pub fn milestone(&self, chart: &Chart) -> impl PartialEq + use<> {
        let place = (
            self.step,
            self.completion == Completion::Latched,
            self.cycles,
            self.in_step,
            self.dwell,
            self.is_under_way,
            self.has_assigned,
        );
        let state = (self.fault, self.is_kept_parked(), self.paused, self.fed.is_some());
        (
            self.held(),
            self.was_stopped(),
            chart.retentive.then_some((place, state, self.panel.holds_jog_when())),
        )
    }

    /// Goes back to where it was before a restart. The service's clock begins at 0.
    pub fn resume(&mut self, kept: &Position, chart: &Chart, preset: StepNumber) {
        self.step = chart.step_number(kept.step).unwrap_or(preset);
        self.in_step = Stopwatch::stopped_at(Duration::from_nanos(kept.elapsed_ns));
        self.towards_timeout = Stopwatch::stopped_at(Duration::from_nanos(kept.towards_timeout_ns));
        self.completion = if kept.complete { Completion::Latched } else { Completion::Unfinished };
        self.cycles = kept.cycles;
        self.ramps
            .iter_mut()
            .zip(&kept.setpoints)
            .for_each(|(ramp_state, kept)| *ramp_state = *kept);
        self.is_under_way = kept.is_under_way;
        self.has_assigned = kept.assigned;
        self.visit = if kept.has_run { Visit::CutOff } else { Visit::Fresh };
        self.is_done = kept.done;
        self.dwell = Stopwatch::stopped_at(Duration::from_nanos(kept.dwell_ns));
        self.passes.iter_mut().zip(&kept.passes).for_each(|(passes, done)| *passes = *done);
        self.fed = kept.watched.then_some(Duration::ZERO);
        self.panel.expect_jog_when(kept.jog_when);
        let has_dosed = kept.dwell_ns != 0 && !chart.step(self.step).options().entries.is_empty();
        let must_park =
            (kept.is_mid_cycle(preset.get()) || has_dosed) && chart.on_restart == OnRestart::Park;
        self.stand_as(kept, must_park);
    }

    /// Takes up only a fault, and what keeps the drum standing until a new start.
    pub fn stand_as(&mut self, kept: &Position, must_park: bool) {
        self.fault = kept.fault;
        *self.first_out = FirstOut::kept(&kept.first_out);
        self.parked = must_park || kept.parked || kept.fault.is_some();
        self.paused = kept.paused;
        if self.paused {
            self.panel.release_start();
        }
        if self.parked {
            self.fed = None;
        }
    }

    /// Parks it before its first turn, with a fault or without.
    pub fn park(&mut self, fault: Option<Fault>) {
        self.fault = fault;
        self.parked = true;
    }

    /// Cancels every start that timers are bringing it.
    pub fn cancel_starts(&mut self, now: InstantNumber) {
        self.gate.stop(now);
    }

    /// The command coils that are on, or were before a restart, with Start in bit 0.
    pub fn held(&self) -> u16 {
        self.panel.held()
    }

    /// Notes the coils that were held before a restart, so that writing them again is no edge.
    pub fn expect(&mut self, held: u16) {
        self.panel.expect(held);
    }

    /// Takes the coils and the heartbeat of the drum that it replaces.
    pub fn take_panel(&mut self, old: &Self) {
        self.panel = old.panel;
        self.gate = old.gate;
        self.panel.requests = Default::default();
    }

    /// Whether it keeps its outputs while it waits for a device that replaces its own.
    pub fn has_grace(&self) -> bool {
        self.grace_ends.is_some()
    }

    /// Whether Stop or Pause has been pressed since it last had a new start.
    pub fn was_stopped(&self) -> bool {
        self.panel.was_stopped
    }

    /// Takes up a press of Stop or Pause from before a restart, or from the drum that had its unit.
    /// Unless it has come back `in_place`, it is parked.
    pub fn keep_stopped(&mut self, in_place: bool) {
        self.panel.was_stopped = true;
        if !in_place {
            self.parked = true;
            // `autostart` has just turned the Start coil on, but Pause had turned it off before.
            if !self.expects(Coil::Start) {
                self.panel.release_start();
            }
        }
    }

    /// Lets it keep its outputs until `ends`, while it waits for a device that replaces its own.
    pub fn allow_grace(&mut self, ends: Duration) {
        if self.fault.is_none() {
            self.grace_ends.get_or_insert(ends);
        }
    }
}
