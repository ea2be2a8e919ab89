//! Reading a drum's conditions.

use super::Drum;
use super::condition_values::{ConditionValues, Guard};
use super::context::Context;
use super::route::NoWay;
use super::status::InputHealth;
use crate::engine::command::Coil;
use crate::engine::logic::reader::Reader;
use crate::engine::memory::image::View;
use crate::engine::memory::quality::Usage;
use crate::engine::program::chart::Chart;
use crate::engine::program::condition::Condition;

impl Context<'_> {
    pub(super) fn sense(&self, drum: &Drum) -> ConditionValues {
        self.sense_in(drum, View::Actual)
    }

    fn sense_in(&self, drum: &Drum, view: View) -> ConditionValues {
        let mut conditions = drum.sense(self.chart, self.supply, self.reader(view));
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
    pub fn sense(&self, chart: &Chart, supply: InputHealth, reader: Reader<'_>) -> ConditionValues {
        let controls = &chart.controls;
        let event = &chart.step(self.step).event;
        let holds = |usage: Usage, it: &Option<Box<Condition>>| reader.holds(usage, it.as_deref());
        let value = |usage: Usage, it: &Option<Box<Condition>>| {
            it.as_ref().map_or(Some(false), |it| reader.used_as(usage).value(it))
        };
        let reset_when = value(Usage::Reset, &controls.reset);
        let stop = holds(Usage::Trip, &controls.stop);
        let awaits_stop =
            !stop && reader.is_unknown_since_restart(Usage::Hold, controls.stop.as_deref());
        ConditionValues {
            start: holds(Usage::Start, &controls.start),
            jog_when: value(Usage::Edge, &controls.jog),
            reset_when,
            reset: self.coil(Coil::Reset) || reset_when == Some(true),
            fault: holds(Usage::Trip, &controls.fault),
            run: holds(Usage::Start, &controls.run),
            ack_when: value(Usage::Edge, &controls.acknowledge),
            stop,
            awaits_stop,
            has_no_way: false,
            hold: holds(Usage::Hold, &controls.hold)
                || reader.is_undecided(Usage::Hold, controls.hold.as_deref(), chart)
                || awaits_stop,
            event: event.is_none() || holds(Usage::Event, event),
            link: supply.link,
            has_invalid_reading: supply.is_invalid,
        }
    }
}
