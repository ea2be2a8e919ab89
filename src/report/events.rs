//! What has happened, in words.

use std::fmt;

use super::wording::{self, figure, millis, on_off, value};
use crate::engine::{
    Button, Cause, Change, Chart, Coil, Command, Event, LinkNews, Measure, Order, Program, Purpose,
    Real, StepVisit, figures, plc,
};

/// An event, which displays as a phrase that leaves out its drum's name.
#[derive(Clone, Copy)]
pub struct Described<'a> {
    /// The program in which it happened.
    pub program: &'a Program,
    pub event: Event,
    /// What set it off, if it is a fault.
    pub first_out: &'a str,
}

impl<'a> Described<'a> {
    /// The name of the drum that it is about, if any.
    pub fn drum(self) -> Option<&'a str> {
        match self.event {
            Event::Drum(drum, _) | Event::Applied(Command::Drum(drum, _)) => {
                Some(&self.program.chart(drum).name)
            }
            Event::Applied(_) => None,
        }
    }
}

impl fmt::Display for Described<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let program = self.program;
        match self.event {
            Event::Applied(Command::Drum(drum, order)) => {
                describe_order(order, program.chart(drum), f)
            }
            Event::Applied(Command::Memory { word, mask, bits }) if mask.is_power_of_two() => {
                write!(
                    f,
                    "{} {}",
                    plc::point_name(word.bit(mask.ilog2() as usize)),
                    on_off(bits & mask != 0)
                )
            }
            Event::Applied(Command::Memory { word, bits, .. }) => {
                write!(f, "{} = {bits:#06X}", plc::word_name(word))
            }
            Event::Applied(Command::Sense(bit, on)) => {
                write!(f, "a device read {} {}", program.name_of(bit), on_off(on))
            }
            Event::Applied(Command::Measure(source, Real(number))) => {
                let mut values = program.charts.iter().flat_map(|chart| &chart.values);
                let name = values.find(|value| value.source == source).map_or("", |it| &it.name);
                write!(f, "a device read {name} {number}")
            }
            Event::Applied(Command::Link(device, news)) => {
                let state = if news == LinkNews::Offline { "offline" } else { "online" };
                write!(f, "device {} is {state}", program.device(device).name)
            }
            Event::Drum(drum, change) => match change {
                Change::Stepped(step, cause) => {
                    write!(f, "on to step {}", program.chart(drum).step_label(step))?;
                    // "By time" would seem to tell of this step, and not of the one before.
                    match cause {
                        Cause::Time | Cause::Event => Ok(()),
                        _ => write!(f, ", by {}", cause.name()),
                    }
                }
                Change::Left(StepVisit { step, dwell_ms, cause, .. }) => {
                    let step = program.chart(drum).step_label(step);
                    write!(f, "step {step} ended by {} after {}", cause.name(), millis(dwell_ms))
                }
                Change::Completed(cycles) => write!(f, "cycle {cycles} complete"),
                Change::Faulted(code, step) => write!(
                    f,
                    "fault {}: {}",
                    code as u8,
                    wording::fault(code, step, self.first_out, program.chart(drum), program)
                ),
                Change::Recipe(index) => {
                    write!(f, "recipe {} is active", program.chart(drum).recipes.all[index].name)
                }
                Change::TestEnded(index) => {
                    write!(f, "test of output {} ended", program.chart(drum).outputs.label(index))
                }
                Change::Cleared => f.write_str("fault cleared"),
                Change::Parked => f.write_str("parked"),
                Change::Unparked => f.write_str("unparked by a new start"),
                Change::Stalled(late) => {
                    write!(
                        f,
                        "the host stalled: a step ended {} late, and the next gets its whole time",
                        figures::duration(late)
                    )
                }
            },
        }
    }
}

fn describe_order(order: Order, chart: &Chart, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    match order {
        Order::Coil(coil, on) => {
            let name = match coil {
                Coil::Start => "start",
                Coil::Jog => "jog",
                Coil::Reset => "reset",
                Coil::Acknowledge => "acknowledge",
            };
            write!(f, "{name} {}", on_off(on))
        }
        Order::Press(button) => f.write_str(match button {
            Button::Run => "run button",
            Button::Stop => "stop button",
            Button::Pause => "pause button",
            Button::Acknowledge => "acknowledge button",
            Button::Jog => "jog button",
            Button::Reset => "reset button",
        }),
        Order::GoTo(step) => write!(f, "go to step {step}"),
        Order::Preset(step) => write!(f, "preset = {step}"),
        Order::Input(index, on) => {
            write!(f, "input {} {}", chart.inputs.label(index), on_off(on))
        }
        Order::Output(index, on) => {
            write!(f, "output {} {}", chart.outputs.label(index), on_off(on))
        }
        Order::Test(index, on) => {
            write!(f, "test of output {} {}", chart.outputs.label(index), on_off(on))
        }
        Order::Heartbeat(value) => write!(f, "heartbeat = {value}"),
        Order::Mask { step, word, bits } => {
            write!(f, "mask word {word} of step {step} = {bits:#06X}")
        }
        Order::Reading(index, Real(number)) => {
            let reading = &chart.values_of(Purpose::Reading)[index];
            match number.is_finite() {
                true => write!(f, "reading {} = {number}", reading.name),
                false => write!(f, "reading {} is invalid", reading.name),
            }
        }
        Order::Parameter(index, Real(number)) => {
            let parameter = &chart.values_of(Purpose::Parameter)[index];
            let shown = if parameter.measure == Measure::Number { figure } else { value };
            write!(f, "parameter {} = {}", parameter.name, shown(Some(parameter), Some(number)))
        }
        Order::Variable(index, Real(number)) => {
            write!(f, "variable {} = {number}", chart.values_of(Purpose::Variable)[index].name)
        }
        Order::Recipe(number) => {
            write!(f, "recipe {} selected", chart.recipes.all[usize::from(number) - 1].name)
        }
        Order::Count(index, count) => write!(f, "counter {} = {count}", chart.counters[index].name),
        Order::Time(step, time) => write!(f, "time of step {step} = {}", millis(time)),
    }
}
