//! The signals that tell what a drum did, as a timing diagram and the history have them.

use super::condition::{DrumState, Signal};
use super::formula::Purpose;
use super::{DrumId, Program};
use crate::engine::memory::plc;

/// What sort of signal a trace is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TraceSort {
    /// An input, or a point that a condition reads.
    Input,
    Flag,
    /// The current step.
    Step,
    /// Complete.
    State,
    /// Fault or Parked.
    Alarm,
    Output,
    /// A reading, a set point or a counter.
    Value,
}

/// One signal of a drum's, with its name.
#[derive(Clone, Debug)]
pub struct Trace {
    pub name: String,
    pub sort: TraceSort,
    pub signal: Signal,
}

impl Program {
    /// A drum's traces, from what it reads to what it drives.
    pub fn traces(&self, id: DrumId) -> Vec<Trace> {
        let chart = self.chart(id);
        let mut traces: Vec<Trace> = Vec::new();
        for (index, name) in chart.inputs.labels() {
            traces.push(Trace {
                name,
                sort: TraceSort::Input,
                signal: Signal::Bit(chart.inputs.address(index)),
            });
        }
        let guards =
            [&chart.controls.hold, &chart.controls.fault].into_iter().filter_map(Option::as_deref);
        let conditions = chart.events().chain(chart.logic()).chain(guards);
        for signal in conditions.flat_map(|condition| condition.expression.signals()) {
            if let Signal::Bit(bit) = signal
                && self.in_memory(bit.word())
                && !traces.iter().any(|trace| trace.signal == signal)
            {
                traces.push(Trace { name: plc::point_name(bit), sort: TraceSort::Input, signal });
            }
        }
        let mut add = |name: &str, sort: TraceSort, signal: Signal| {
            traces.push(Trace { name: name.into(), sort, signal });
        };
        for flag in &chart.flags {
            add(&flag.name, TraceSort::Flag, Signal::Bit(flag.bit));
        }
        add("Step", TraceSort::Step, Signal::State(id, DrumState::STEP));
        add("Complete", TraceSort::State, Signal::State(id, DrumState::Complete));
        add("Fault", TraceSort::Alarm, Signal::State(id, DrumState::Fault));
        add("Parked", TraceSort::Alarm, Signal::State(id, DrumState::Parked));
        for (index, name) in chart.output_labels() {
            add(&name, TraceSort::Output, Signal::Bit(chart.outputs.address(index)));
        }
        for value in
            chart.values.iter().filter(|value| value.source.purpose() != Purpose::Parameter)
        {
            add(&value.name, TraceSort::Value, Signal::Value(value.source));
        }
        traces
    }
}
