//! Reading a drum's conditions, and what it makes of them.

use super::Drum;
use super::movement::NoWay;
use super::status::{InputHealth, Link};
use super::turn::Context;
use crate::engine::command::Coil;
use crate::engine::logic::reader::Reader;
use crate::engine::memory::image::{Quality, Usage, View};
use crate::engine::program::chart::Chart;
use crate::engine::program::condition::Condition;
use crate::engine::program::influence::DrumInfluence;

impl Context<'_> {
    pub(super) fn sense(&self, drum: &Drum) -> ConditionValues {
        self.sense_in(drum, View::Actual)
    }

    fn sense_in(&self, drum: &Drum, view: View) -> ConditionValues {
        let mut conditions = drum.sense(self.chart, self.influence, self.supply, self.reader(view));
        if drum.reset_when == Guard::Premature
            && self.is_unknown(self.chart.controls.reset.as_deref())
        {
            conditions.reset = drum.coil(Coil::Reset);
            conditions.reset_when = None;
        }
        if self.chart.has_routes {
            // With no time and no event, a step that has exits waits for one.
            conditions.event &= !self.settings().waits_for_exit(drum.step);
            conditions.has_no_way = conditions.event
                && drum.time_is_up(self)
                && matches!(self.way(drum, view), Err(NoWay::AllPassedOver));
        }
        conditions
    }

    /// What the drum would sense in the shadow, if that may differ.
    pub(super) fn sense_shadow(&self, drum: &Drum) -> Option<ConditionValues> {
        self.image.has_inhibited().then(|| self.sense_in(drum, View::Shadow))
    }
}

impl Drum {
    /// The values of its conditions.
    pub fn sense(
        &self,
        chart: &Chart,
        influence: &DrumInfluence,
        supply: InputHealth,
        reader: Reader<'_>,
    ) -> ConditionValues {
        let controls = &chart.controls;
        let event = &chart.step(self.step).event;
        let holds = |usage: Usage, it: &Option<Box<Condition>>| reader.holds(usage, it.as_deref());
        let value = |usage: Usage, it: &Option<Box<Condition>>| {
            it.as_ref().map_or(Some(false), |it| reader.used_as(usage).value(it))
        };
        let reset_when = value(Usage::Reset, &controls.reset);
        let stop = holds(Usage::Trip, &controls.stop);
        // The hold turns its outputs off. That must not itself decide a `stop_when` which reads them.
        let is_open = |it: &Condition| {
            (self.awaits_guard && influence.stop_reads_own_drum)
                || reader.used_as(Usage::Hold).value(it).is_none()
        };
        let may_stop = !stop
            && controls.stop.iter().any(|it| is_open(it) && reader.reads_unknown_since_restart(it));
        let may_fault = reader.waits_out_restart(Usage::Trip, controls.fault.as_deref());
        let awaits_guard = may_stop
            || may_fault
            || reader.waits_out_restart(Usage::Reset, controls.reset.as_deref());
        // A drum gets its set points back only by going on, so its own buttons cannot wait for them.
        let lacks_setpoints = supply.link == Link::Online && !reader.has_setpoints(chart);
        let button = |usage: Usage, it: &Option<Box<Condition>>| {
            let reader = reader.used_as(usage);
            let reader = if lacks_setpoints { reader.trusting(Quality::NoValue) } else { reader };
            it.as_ref().map_or(Some(false), |it| reader.value(it))
        };
        ConditionValues {
            start: button(Usage::Start, &controls.start) == Some(true),
            jog_when: value(Usage::Edge, &controls.jog),
            reset_when,
            reset: self.coil(Coil::Reset) || reset_when == Some(true),
            fault: holds(Usage::Trip, &controls.fault),
            may_fault,
            run: button(Usage::Start, &controls.run) == Some(true),
            ack_when: button(Usage::Edge, &controls.acknowledge),
            stop,
            awaits_guard,
            has_no_way: false,
            hold: holds(Usage::Hold, &controls.hold)
                || reader.is_undecided(Usage::Hold, controls.hold.as_deref(), chart)
                || awaits_guard,
            event: event.is_none() || holds(Usage::Event, event),
            link: supply.link,
            has_invalid_reading: supply.is_invalid,
        }
    }
}

/// What sort of instant is being solved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Start-up, a reload, a first read or a value that is put back. Drums find how things stand:
    /// nothing is an edge, and no drum advances.
    Initialising,
    /// The rest of the scan that began so.
    FirstScan,
    /// Any other.
    Ordinary,
}

/// The values of a drum's conditions at one point of a scan.
#[derive(Clone, Copy, Debug)]
pub struct ConditionValues {
    /// `start_when` is surely true.
    pub start: bool,
    /// `jog_when`, unless it is unknown.
    pub jog_when: Option<bool>,
    /// `reset_when`, likewise.
    pub reset_when: Option<bool>,
    /// The Reset coil is on, or `reset_when` is true whatever is unread.
    pub reset: bool,
    /// `fault_when` is true whatever is unread.
    pub fault: bool,
    /// It was true before a restart, and may still be.
    pub may_fault: bool,
    /// `run_when` is surely true.
    pub run: bool,
    /// `ack_when`, unless it is unknown.
    pub ack_when: Option<bool>,
    /// `stop_when` is true whatever is unread.
    pub stop: bool,
    /// `hold_when` is true or unknown, or the drum awaits a guard.
    pub hold: bool,
    /// A restart has left it unknown whether `stop_when`, `fault_when` or `reset_when` is true.
    pub awaits_guard: bool,
    /// The current step's event, or true if it has none.
    pub event: bool,
    /// The step is over, and advancing leads to no step.
    pub has_no_way: bool,
    pub link: Link,
    pub has_invalid_reading: bool,
}

/// What a drum last made of its `reset_when`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Guard {
    False,
    /// It was true, or has not been looked at.
    True,
    /// A value that was put back made it true, and it reads others that are yet to be. So the order
    /// in which a PLC writes them again decides nothing.
    Premature,
}
