//! Why a drum stands, and what each button could do about it.

use std::fmt::{self, Write};
use std::time::Duration;

use super::faults::persists;
use super::movement::NoWay;
use super::sensing::ConditionValues;
use super::settings::Settings;
use super::status::{Fault, Link, Mode};
use super::turn::Context;
use super::{Completion, Drum};
use crate::engine::command::Button;
use crate::engine::devices::Links;
use crate::engine::logic::terms::{Explainer, Tense};
use crate::engine::memory::image::{Usage, View};
use crate::engine::program::chart::Controls;
use crate::engine::program::condition::Condition;
use crate::engine::program::figures;

/// What keeps a button from doing anything.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockedReason {
    /// A fault stands.
    Faulted,
    /// What caused the fault, or would cause another, has not gone.
    FaultPersists,
    /// `stop_when` is true.
    Stopped,
    /// The cycle is complete.
    Complete,
    /// Reset is on.
    InReset,
    /// The drum is held.
    Held,
    /// Advancing leads to no step.
    NoWayOn,
    /// Where advancing leads depends on a `skip_when` or a `next` that is unknown.
    WayUndecided,
    /// Its kind has no Jog.
    NoJog,
}

/// All that bears on why a drum stands, beside its status. A text that does not apply is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reasons {
    /// What its step is waiting for.
    pub lacks: String,
    /// What is left of the step's timeout, while that is running.
    pub timeout_left: Option<Duration>,
    /// What set off the fault that stands.
    pub first_out: String,
    /// The terms that make `fault_when` true.
    pub faulted_by: String,
    /// The terms that make `hold_when` true.
    pub held_by: String,
    /// The first unknown condition that holds it.
    pub undecided: Option<Undecided>,
    /// The terms that make `reset_when` true.
    pub reset_by: String,
    /// The terms that make `stop_when` true.
    pub stopped_by: String,
    /// The devices that it uses and that are not online, as in `devices io1 and io2`.
    pub offline: String,
    /// The readings that it uses and that have no value, as in `reading temp`.
    pub valueless: String,
    /// Each button that can do nothing now.
    pub blocked: Vec<(Button, BlockedReason)>,
}

/// A guard, `skip_when` or `next` that holds a drum because it is unknown.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Undecided {
    /// Which it is, as in `stop_when`.
    pub name: String,
    /// What would make it known.
    pub known_when: String,
}

impl Undecided {
    const FAULT_WHEN: &str = "fault_when";

    /// Whether it also keeps a fault from being acknowledged.
    pub fn is_fault_when(&self) -> bool {
        self.name == Self::FAULT_WHEN
    }
}

/// What a drum can see, for putting it into words.
#[derive(Clone, Copy)]
pub struct ExplainContext<'a> {
    pub settings: Settings<'a>,
    pub links: &'a Links,
    pub explainer: Explainer<'a>,
}

impl Context<'_> {
    /// What a first out is taken from.
    pub(super) fn context(&self) -> ExplainContext<'_> {
        let explainer = Explainer {
            program: self.program,
            timers: self.timers,
            reader: self.reader(View::Actual),
            tense: Tense::Past,
        };
        ExplainContext { settings: self.settings(), links: self.links, explainer }
    }
}

impl ExplainContext<'_> {
    /// Explains a condition, as `usage` sees it.
    fn explain(self, condition: &Condition, usage: Usage, out: &mut impl Write) -> fmt::Result {
        let reader = self.explainer.reader.used_as(usage);
        Explainer { reader, ..self.explainer }.explain(condition, out)
    }

    fn explain_guard(self, guard: Option<&Condition>, out: &mut impl Write) -> fmt::Result {
        guard.map_or(Ok(()), |guard| self.explain(guard, Usage::Trip, out))
    }

    /// Names the devices that it uses whose links are no better than `best`.
    fn name_devices(self, best: Link, out: &mut impl Write) -> fmt::Result {
        let devices = self.settings.chart.devices.iter();
        let failing = devices.filter(|device| self.links.get(**device).link >= best);
        let program = self.explainer.program;
        list("device", failing.map(|device| program.device(*device).name.as_str()), out)
    }

    fn name_readings(self, out: &mut impl Write) -> fmt::Result {
        let Explainer { program, reader, .. } = self.explainer;
        let used = self.settings.chart.readings_used.iter().copied();
        let valueless = used.filter(|source| reader.value_of(*source).is_none());
        let readings = valueless.filter_map(|source| program.value(source));
        list("reading", readings.map(|reading| reading.name.as_str()), out)
    }
}

/// `device a`, `devices a and b`, or nothing if there are no names.
fn list<'a>(
    sort: &str,
    names: impl Iterator<Item = &'a str> + Clone,
    out: &mut impl Write,
) -> fmt::Result {
    let plural = if names.clone().count() > 1 { "s" } else { "" };
    for (index, name) in names.enumerate() {
        match index {
            0 => write!(out, "{sort}{plural} {name}")?,
            _ => write!(out, " and {name}")?,
        }
    }
    Ok(())
}

/// What `write` writes if it `applies`, and else nothing.
fn text(applies: bool, write: impl FnOnce(&mut String) -> fmt::Result) -> String {
    let mut text = String::new();
    if applies {
        // Writing to a `String` cannot fail.
        let _ = write(&mut text);
    }
    text
}

impl Drum {
    /// What set off its latest fault, even if that has been cleared.
    pub fn first_out(&self) -> &str {
        self.first_out.as_str()
    }

    /// Why it stands.
    pub fn reasons(&self, context: ExplainContext<'_>, conditions: ConditionValues) -> Reasons {
        let controls = &context.settings.chart.controls;
        let reader = context.explainer.reader;
        let guard = |guard: &Option<Box<Condition>>| {
            let is_true =
                guard.iter().any(|it| reader.used_as(Usage::Trip).value(it) == Some(true));
            text(is_true, |out| context.explain_guard(guard.as_deref(), out))
        };
        let timeout = context.settings.timeout(self.step);
        let times_out = timeout.and_then(|timeout| self.towards_timeout.reaches(timeout));
        let blocked = [Button::Run, Button::Jog, Button::Acknowledge]
            .into_iter()
            .filter_map(|button| Some((button, self.blocked_reason(button, context, conditions)?)));
        Reasons {
            lacks: text(self.mode == Mode::Waiting, |out| self.write_lack(context, out)),
            timeout_left: times_out.map(|instant| instant.saturating_sub(reader.now())),
            first_out: text(self.fault.is_some(), |out| out.write_str(self.first_out())),
            faulted_by: guard(&controls.fault),
            held_by: text(reader.holds(Usage::Hold, controls.hold.as_deref()), |out| {
                context.explain_guard(controls.hold.as_deref(), out)
            }),
            undecided: self.undecided(context, conditions),
            reset_by: guard(&controls.reset),
            stopped_by: guard(&controls.stop),
            offline: text(true, |out| context.name_devices(Link::Read, out)),
            valueless: text(true, |out| context.name_readings(out)),
            blocked: blocked.collect(),
        }
    }

    /// The first unknown condition that holds it, if any does.
    fn undecided(
        &self,
        context: ExplainContext<'_>,
        conditions: ConditionValues,
    ) -> Option<Undecided> {
        if conditions.link != Link::Online {
            return None;
        }
        let chart = context.settings.chart;
        let reader = context.explainer.reader;
        let hold = chart.controls.hold.as_deref();
        let (name, condition) = if conditions.awaits_guard {
            let Controls { stop, fault, reset, .. } = &chart.controls;
            let may_reset = reader.waits_out_restart(Usage::Reset, reset.as_deref());
            let (key, guard) = match (conditions.may_fault, may_reset) {
                (true, _) => (Undecided::FAULT_WHEN, fault),
                (_, true) => ("reset_when", reset),
                _ => ("stop_when", stop),
            };
            (key.into(), guard.as_deref())
        } else if reader.is_undecided(Usage::Hold, hold, chart) {
            ("hold_when".into(), hold)
        } else {
            match self.find_way(context.settings, reader).err().filter(|_| self.awaits_route)? {
                NoWay::Undecided(step) => (
                    format!("the skip_when of step {}", chart.step_label(step)),
                    chart.step(step).options().skip_when.as_ref(),
                ),
                NoWay::Unchosen(step) => {
                    let mut conditions =
                        chart.step(step).options().choices.iter().map(|it| &it.when);
                    let unknown =
                        conditions.find(|it| reader.used_as(Usage::Skip).value(it).is_none());
                    (format!("the next of step {}", chart.step_label(step)), unknown)
                }
                NoWay::AllPassedOver => return None,
            }
        };
        let awaited = condition.map(|it| context.explainer.awaited(it)).unwrap_or_default();
        Some(Undecided { name, known_when: awaited.join(" and ") })
    }

    /// Writes what sets off `fault` at this instant.
    pub(super) fn write_first_out(
        &self,
        fault: Fault,
        context: ExplainContext<'_>,
        out: &mut impl Write,
    ) -> fmt::Result {
        match fault {
            Fault::Timeout => self.write_lack(context, out),
            Fault::Condition => {
                context.explain_guard(context.settings.chart.controls.fault.as_deref(), out)
            }
            Fault::Device => context.name_devices(Link::Awaited, out),
            Fault::Reading => context.name_readings(out),
            Fault::Watchdog | Fault::State => Ok(()),
        }
    }

    /// Writes what keeps its step from ending.
    fn write_lack(&self, context: ExplainContext<'_>, out: &mut impl Write) -> fmt::Result {
        let ExplainContext { settings, explainer: Explainer { reader, .. }, .. } = context;
        let step = settings.chart.step(self.step);
        let is_lacking = |event: &&Condition| !reader.holds(Usage::Event, Some(event));
        if let Some(event) = step.event.as_deref().filter(is_lacking) {
            return context.explain(event, Usage::Event, out);
        }
        if settings.waits_for_exit(self.step) {
            let mut separator = "";
            for goto in &step.options().gotos {
                out.write_str(std::mem::replace(&mut separator, ", or "))?;
                context.explain(&goto.when, Usage::Goto, out)?;
            }
            let has_timeout = step.options().on_timeout.is_some();
            return if has_timeout { write!(out, "{separator}its timeout") } else { Ok(()) };
        }
        let time = Duration::from_millis(settings.time_ms(self.step).into());
        match time.saturating_sub(self.in_step.read(reader.now())) {
            Duration::ZERO => out.write_str("a step to go to"),
            left => write!(out, "the last {} of its time", figures::duration(left)),
        }
    }

    /// What would keep a press of `button` from doing anything. An aim that is already met does not.
    fn blocked_reason(
        &self,
        button: Button,
        context: ExplainContext<'_>,
        conditions: ConditionValues,
    ) -> Option<BlockedReason> {
        let is_started = self.is_started(conditions);

        match button {
            Button::Run if self.fault.is_some() => Some(BlockedReason::Faulted),
            Button::Run if conditions.stop => Some(BlockedReason::Stopped),
            Button::Run if is_started && self.completion == Completion::Latched => {
                Some(BlockedReason::Complete)
            }
            Button::Acknowledge => self
                .fault
                .filter(|fault| persists(*fault, conditions))
                .and(Some(BlockedReason::FaultPersists)),
            Button::Jog if !context.settings.chart.kind.has_events() => Some(BlockedReason::NoJog),
            Button::Jog => match self.rule(conditions) {
                Mode::Reset => Some(BlockedReason::InReset),
                Mode::Faulted => Some(BlockedReason::Faulted),
                Mode::Held => Some(BlockedReason::Held),
                Mode::Complete => Some(BlockedReason::Complete),
                _ => match self.find_way(context.settings, context.explainer.reader).err()? {
                    NoWay::AllPassedOver => Some(BlockedReason::NoWayOn),
                    NoWay::Undecided(_) | NoWay::Unchosen(_) => Some(BlockedReason::WayUndecided),
                },
            },
            Button::Run | Button::Stop | Button::Pause | Button::Reset => None,
        }
    }
}
