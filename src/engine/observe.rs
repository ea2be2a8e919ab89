//! Reading an engine, and following its traces as they change.

use std::sync::Arc;
use std::time::Duration;

use super::command::{Coil, Command, Order};
use super::drum::reasons::{ExplainContext, Reasons};
use super::drum::sensing::ConditionValues;
use super::drum::settings::Settings;
use super::drum::status::{Link, Status};
use super::logic::reader::{Reader, Segment};
use super::logic::terms::{Explainer, Tense};
use super::memory::image::Usage;
use super::memory::image::View;
use super::memory::plc;
use super::memory::store::{Watch, Word};
use super::program::condition::{Condition, DrumState, Facts, Signal};
use super::program::formula::{Purpose, Source};
use super::program::trace::TraceSort;
use super::program::{DeviceId, DrumId, Program};
use super::{Engine, Phase, Revision, earliest};
use super::{Forecast, StepNumber};

impl Engine {
    /// The program that it runs.
    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    /// The next instant at which a scan is due, whatever the tick.
    pub fn deadline(&self) -> Option<Duration> {
        self.deadline
    }

    /// The instant before which no tick will change anything, unless something is written.
    pub fn idle_until(&self) -> Option<Duration> {
        let relays =
            if self.program.memory.is_some() { plc::SP.words } else { return self.next_work() };
        let read = self.order.bits_read(relays);
        if read & self.image.values().word(relays) & plc::FIRST_SCAN != 0 {
            return Some(self.now);
        }
        earliest(self.next_work(), plc::next_wave_edge(self.now, read))
    }

    fn next_work(&self) -> Option<Duration> {
        if self.queue.is_empty() && self.pulses.is_empty() { self.deadline } else { Some(self.now) }
    }

    /// The instant of the last scan.
    pub fn last_scan(&self) -> Duration {
        self.last_scan
    }

    /// Whether [`Self::halt`] has been called.
    pub fn is_halted(&self) -> bool {
        self.phase == Phase::Halted
    }

    /// How much has changed that is worth saving.
    pub fn revision(&self) -> Revision {
        self.revision
    }

    /// Whether time is passing that a retentive drum would miss.
    pub fn is_timing_retentive(&self) -> bool {
        self.drums
            .iter()
            .zip(&self.program.charts)
            .any(|(drum, chart)| chart.retentive && drum.is_on_the_clock(chart))
    }

    /// The state of the connection to a device.
    pub fn link(&self, device: DeviceId) -> Link {
        self.links.get(device).link
    }

    /// Whether a device's bits have been read as they are now wired.
    pub fn has_read(&self, device: DeviceId) -> bool {
        self.links.get(device).is_read
    }

    /// A drum's preset, times and masks.
    pub fn settings(&self, drum: DrumId) -> Settings<'_> {
        let last_good = &self.last_good[drum.index()];
        Settings::in_force(self.program.chart(drum), self.image.values(), last_good)
    }

    /// A drum, as it is now.
    pub fn status(&self, id: DrumId) -> Status {
        let mut status = self.drums[id.index()].status(self.now, self.settings(id));
        status.note_left_on(self.program.chart(id), |signal| self.level(signal));
        status
    }

    /// Whether a drum is running, or would be but for a hold.
    pub fn is_at_work(&self, id: DrumId) -> bool {
        self.drums[id.index()].is_at_work(self.sense(id))
    }

    /// Why a drum stands.
    pub fn reasons(&self, id: DrumId) -> Reasons {
        let explainer = self.explainer();
        let context = ExplainContext { settings: self.settings(id), links: &self.links, explainer };
        self.drums[id.index()].reasons(context, self.sense(id))
    }

    fn explainer(&self) -> Explainer<'_> {
        Explainer {
            program: &self.program,
            timers: &self.timers,
            reader: self.reader(),
            tense: Tense::Present,
        }
    }

    /// The terms that make a condition true, or else those that it lacks, with their values.
    pub fn explain(&self, condition: &Condition) -> String {
        let mut text = String::new();
        // Writing to a `String` cannot fail.
        let _ = self.explainer().explain(condition, &mut text);
        text
    }

    /// Whether Stop or Pause has been pressed since a drum last had a new start.
    pub fn was_stopped(&self, id: DrumId) -> bool {
        self.drums[id.index()].was_stopped()
    }

    /// What set off a drum's latest fault, even if that has been cleared.
    pub fn first_out(&self, id: DrumId) -> &str {
        self.drums[id.index()].first_out()
    }

    /// The step time that is still to come in a drum's cycle, unless it has no end or does not fit.
    pub fn cycle_remaining_ms(&self, id: DrumId) -> Option<u32> {
        self.drums[id.index()].cycle_remaining_ms(self.settings(id), self.reader())
    }

    /// How long the rest of a drum's cycle should take, if it has an end.
    pub fn forecast(&self, id: DrumId) -> Option<Forecast> {
        self.drums[id.index()].forecast(self.settings(id), self.reader())
    }

    /// For each of a drum's set points, the corners of its line ahead, in milliseconds from now.
    pub fn plan(&self, id: DrumId) -> Vec<Vec<(u64, f64)>> {
        self.drums[id.index()].plan(self.settings(id), self.reader())
    }

    /// For each of a drum's set points, where it will stand by the end of the step.
    pub fn setpoint_goals(&self, id: DrumId) -> Vec<Option<f64>> {
        let drum = &self.drums[id.index()];
        let goals = drum.setpoint_goals(self.settings(id), self.reader());
        let setpoints = self.program.chart(id).values_of(Purpose::Setpoint).iter().zip(goals);
        setpoints
            .map(|(it, goal)| if drum.is_running() { Some(goal) } else { self.number(it.source) })
            .collect()
    }

    /// Whether advancing would now pass over a step because of its `skip_when`.
    pub fn is_skipped(&self, id: DrumId, step: StepNumber) -> bool {
        self.reader()
            .holds(Usage::Skip, self.program.chart(id).step(step).options().skip_when.as_ref())
    }

    /// Whether some drum has a fault.
    pub fn has_any_fault(&self) -> bool {
        self.drum_ids().any(|id| self.level(Signal::State(id, DrumState::Fault)))
    }

    /// Whether a device is offline, or has never been read.
    pub fn is_silent(&self, device: DeviceId) -> bool {
        self.link(device) > Link::Read
    }

    /// A word of V memory, as the PLC would show it.
    pub fn memory_word(&self, word: Word) -> u16 {
        let memory = self.program.memory.as_ref();
        let Some(&(drum, which)) = memory.and_then(|memory| memory.counters.get(&word)) else {
            return self.image.values().word(word);
        };
        let value = self.status(drum).counter(which, self.program.chart(drum));
        if memory.is_some_and(|memory| memory.bcd) { plc::to_bcd(value) } else { value }
    }

    /// Whether one of a drum's input legs is on, by its coil or by its condition.
    pub fn leg(&self, drum: DrumId, coil: Coil) -> bool {
        let conditions = self.sense(drum);
        self.drums[drum.index()].coil(coil)
            || match coil {
                Coil::Start => conditions.start,
                Coil::Jog => conditions.jog_when == Some(true),
                Coil::Reset => conditions.reset,
                Coil::Acknowledge => false,
            }
    }

    /// The value of one signal.
    pub fn level(&self, signal: Signal) -> bool {
        self.reader().level(signal) == Some(true)
    }

    /// A condition's value, unless that depends on a number which has none.
    pub fn holds(&self, condition: &Condition) -> Option<bool> {
        self.reader().value(condition)
    }

    /// A number, if it has a value.
    pub fn number(&self, source: Source) -> Option<f64> {
        self.reader().value_of(source.public())
    }

    /// Where a set point is going, if `source` is one.
    pub fn segment(&self, source: Source) -> Option<Segment> {
        Segment::read(&self.image, source, View::Actual)
    }

    /// Each of a drum's values, if it has one.
    pub fn values(&self, id: DrumId) -> Vec<Option<f64>> {
        self.program.chart(id).values.iter().map(|value| self.number(value.source)).collect()
    }

    /// Whether a command would write only what a drum, a rung or a device drives.
    pub fn ignores(&self, command: Command) -> bool {
        let (word, mask) = match command {
            Command::Memory { word, mask, .. } => (word, mask),
            Command::Drum(id, Order::Input(index, _)) => {
                let bit = self.program.chart(id).inputs.address(index);
                (bit.word(), bit.mask())
            }
            Command::Drum(id, Order::Reading(index, _)) => {
                let reading = &self.program.chart(id).values_of(Purpose::Reading)[index];
                return self.attributes.is_driven(reading.source.written_bit());
            }
            Command::Sense(bit, _) => {
                return self.attributes.is_overridden(bit)
                    || self.unreleased(bit.word()) & bit.mask() != 0;
            }
            _ => return false,
        };
        mask & !self.attributes.driven(word) & !self.unreleased(word) == 0
    }

    pub(super) fn reader(&self) -> Reader<'_> {
        Reader::new(&self.image, &self.program, View::Actual)
    }

    pub(super) fn sense(&self, id: DrumId) -> ConditionValues {
        let chart = self.program.chart(id);
        self.drums[id.index()].sense(
            chart,
            self.influence.drum(id),
            self.links.supply(chart, self.image.values()),
            self.reader(),
        )
    }

    /// Whether any bit is of poor quality, or any drum has no set points to judge by.
    #[cfg(test)]
    pub fn has_unknowns(&self) -> bool {
        let mut setpoints =
            self.program.charts.iter().flat_map(|it| it.values_of(Purpose::Setpoint));
        self.image.marked().any(|(_, bits)| bits != 0)
            || setpoints.any(|it| !self.image.values().bit(it.source.live_bit()))
    }

    /// Whether a `within` from before a restart has yet to become known.
    #[cfg(test)]
    pub fn has_unsettled_timer(&self) -> bool {
        let quality = |id| self.reader().quality(Signal::Timer(id));
        self.program
            .numbered_timers()
            .any(|(id, _)| quality(id) == Some(super::memory::image::Quality::Unsettled))
    }

    /// Whether any timer has yet to run out.
    #[cfg(test)]
    pub fn has_running_timer(&self) -> bool {
        self.timers.schedule().earliest().is_some()
    }
}

impl Engine {
    /// Begins to follow them, or begins again. At first, all of them count as changed.
    pub fn follow_traces(&mut self) {
        let program = &self.program;
        let traces = program.drums().flat_map(|(id, _)| program.traces(id));
        let bits = traces.filter(|trace| trace.sort != TraceSort::Value);
        let spans = bits.flat_map(|trace| program.places.spans(trace.signal));
        self.watch.get_or_insert_with(|| Watch::new(&program.initial, spans)).note_all();
    }

    /// Takes one word in which any of them has changed, with its value.
    pub fn take_traced_word(&mut self) -> Option<(Word, u16)> {
        let word = self.watch.as_mut()?.take()?;
        Some((word, self.image.values().word(word)))
    }
}
