//! Turning what is observed of one program into rows.

use std::collections::HashMap;
use std::sync::Arc;

use super::{EventRow, PendingRow, Series, clock};
use crate::engine::{
    Change, Chart, Command, DeviceId, DrumId, Engine, Event, Order, Program, Signal, Source, Trace,
    TraceSort, Word,
};
use crate::runtime::Record;

/// One signal, with the value that was last written for it.
struct Channel {
    series: Arc<Series>,
    /// It is `None` before the first.
    last: Option<Option<f64>>,
}

impl Channel {
    fn sample(&mut self, at_ms: i64, value: Option<f64>) -> Option<PendingRow> {
        (self.last.replace(value) != Some(value))
            .then(|| PendingRow::Sample(at_ms, Arc::clone(&self.series), value))
    }
}

/// The signals of one program.
pub struct RowBuilder {
    pub program: Arc<Program>,
    channels: Vec<Channel>,
    /// For each word, the places among those of its bits or its step, with their masks.
    words: HashMap<Word, Vec<(usize, u16)>>,
    /// The places of the values, each with the device that gives it, if one does.
    values: Vec<(usize, Source, Option<DeviceId>)>,
    /// The drum of each word of V memory that holds a setting.
    settings: HashMap<Word, DrumId>,
}

impl RowBuilder {
    /// The builder of `program`. It repeats no value that `before` has just written.
    pub fn new(program: Arc<Program>, before: Option<Self>) -> Self {
        let earlier = before.into_iter().flat_map(|builder| builder.channels);
        let earlier: HashMap<Arc<Series>, Option<Option<f64>>> =
            earlier.map(|it| (it.series, it.last)).collect();
        let mut builder = Self {
            program: Arc::clone(&program),
            channels: Vec::new(),
            words: HashMap::new(),
            values: Vec::new(),
            settings: program.settings_in_memory().collect(),
        };
        for (id, chart) in program.drums() {
            for (place, trace) in (0..).zip(program.traces(id)) {
                builder.locate(trace.signal);
                let series = Arc::new(series(chart, trace, place));
                builder
                    .channels
                    .push(Channel { last: earlier.get(&series).copied().flatten(), series });
            }
        }
        builder
    }

    /// Notes where the next channel's signal is.
    fn locate(&mut self, signal: Signal) {
        let index = self.channels.len();
        if let Signal::Value(source) = signal {
            let device = self.program.devices.iter().position(|it| it.readings.contains(&source));
            self.values.push((index, source, device.map(DeviceId::new)));
            return;
        }
        for (word, mask) in self.program.places.spans(signal) {
            self.words.entry(word).or_default().push((index, mask));
        }
    }

    /// The rows that say which signals there are.
    pub fn roster(&self, at_ms: i64) -> impl Iterator<Item = PendingRow> {
        let signals =
            self.channels.iter().map(move |it| PendingRow::Signal(at_ms, Arc::clone(&it.series)));
        [PendingRow::Roster(at_ms)].into_iter().chain(signals)
    }

    /// Adds a row for each signal in `word` that has changed.
    pub fn word(&mut self, at_ms: i64, word: Word, bits: u16, rows: &mut Vec<PendingRow>) {
        for &(index, mask) in self.words.get(&word).into_iter().flatten() {
            let value = (bits & mask) >> mask.trailing_zeros();
            rows.extend(self.channels[index].sample(at_ms, Some(value.into())));
        }
    }

    /// How many values there are.
    pub fn value_count(&self) -> usize {
        self.values.len()
    }

    /// Adds a row for each of some values that has changed. One from a silent device is unknown.
    pub fn values(
        &mut self,
        at_ms: i64,
        places: std::ops::Range<usize>,
        engine: &Engine,
        rows: &mut Vec<PendingRow>,
    ) {
        for &(index, source, device) in self.values.iter().take(places.end).skip(places.start) {
            let number =
                engine.number(source).filter(|_| !device.is_some_and(|it| engine.is_silent(it)));
            rows.extend(self.channels[index].sample(at_ms, number));
        }
    }

    /// The row for an event, unless samples tell of that, or it is only a PLC's traffic.
    pub fn event(&self, record: &Record) -> Option<EventRow> {
        let described = record.described();
        let mut entry = EventRow {
            at_ms: clock::millis(record.at),
            drum: described.drum().map(String::from),
            who: record.author.as_ref().map(|author| author.address.ip().to_string()),
            role: record
                .author
                .as_ref()
                .and_then(|author| author.role.as_deref())
                .map(String::from),
            text: described.to_string(),
            ..EventRow::default()
        };
        let kind = match record.event {
            Event::Drum(id, change) => {
                describe_change(change, record.program.chart(id), record, &mut entry)?
            }
            Event::Applied(command) => self.describe_command(command, &mut entry)?,
        };
        Some(EventRow { kind: kind.into(), ..entry })
    }

    fn describe_command(&self, command: Command, entry: &mut EventRow) -> Option<&'static str> {
        match command {
            Command::Drum(_, Order::Heartbeat(_) | Order::Reading(..))
            | Command::Sense(..)
            | Command::Measure(..) => None,
            Command::Drum(
                _,
                Order::Preset(_)
                | Order::Time(..)
                | Order::Mask { .. }
                | Order::Parameter(..)
                | Order::Variable(..)
                | Order::Count(..),
            ) => Some("setting"),
            Command::Drum(..) => Some("command"),
            Command::Link(..) => Some("device"),
            Command::Memory { word, mask, .. } => match self.settings.get(&word) {
                Some(&drum) => {
                    entry.drum = Some(self.program.chart(drum).name.clone());
                    Some("setting")
                }
                None => mask.is_power_of_two().then_some("command"),
            },
        }
    }
}

fn describe_change(
    change: Change,
    chart: &Chart,
    record: &Record,
    entry: &mut EventRow,
) -> Option<&'static str> {
    let step = match change {
        Change::Left(visit) => Some(visit.step),
        Change::Faulted(_, step) => Some(step),
        _ => None,
    };
    entry.step = step.map(|step| step.get());
    entry.step_name = step.map(|step| chart.step(step).name.clone());
    let recipe = |index: usize| chart.recipes.all[index].name.clone();
    Some(match change {
        Change::Stepped(..) => return None,
        Change::Left(visit) => {
            entry.dwell_ms = Some(visit.dwell_ms.into());
            entry.cause = Some(visit.cause.name().into());
            entry.recipe = visit.recipe.map(|index| recipe(index.into()));
            "step"
        }
        Change::Completed(cycle) => {
            entry.cycle = Some(cycle);
            "cycle"
        }
        Change::Faulted(..) => {
            entry.cause = Some(record.first_out.clone()).filter(|text| !text.is_empty());
            "fault"
        }
        Change::Recipe(index) => {
            entry.recipe = Some(recipe(index));
            "state"
        }
        Change::Cleared
        | Change::Parked
        | Change::Unparked
        | Change::TestEnded(_)
        | Change::Stalled(_) => "state",
    })
}

fn series(chart: &Chart, trace: Trace, place: u32) -> Series {
    let value = chart.values.iter().find(|value| Signal::Value(value.source) == trace.signal);
    let names = || chart.steps.iter().map(|step| step.name.as_str()).collect::<serde_json::Value>();
    Series {
        drum: chart.name.clone(),
        name: trace.name,
        sort: trace.sort,
        place,
        unit: value.map(|value| value.unit.clone()).unwrap_or_default(),
        decimals: value.map_or(0, |value| value.decimals),
        step_names: (trace.sort == TraceSort::Step).then(|| names().to_string()),
    }
}
