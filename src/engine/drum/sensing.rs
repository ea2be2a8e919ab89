//! Reading a drum's conditions.

use super::Drum;
use super::condition_values::{ConditionValues, Guard};
use super::context::Context;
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
        }
        if self.chart.has_routes {
            // With no time and no event, a step that has exits waits for one.
            conditions.event &= !self.settings().waits_for_exit(drum.step);
            conditions.has_no_way =
                conditions.event && drum.time_is_up(self) && self.way(drum, view).is_none();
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
        ConditionValues {
            start: holds(Usage::Start, &controls.start),
            jog: holds(Usage::Edge, &controls.jog),
            reset: self.coil(Coil::Reset) || holds(Usage::Reset, &controls.reset),
            fault: holds(Usage::Trip, &controls.fault),
            run: holds(Usage::Start, &controls.run),
            acknowledge: holds(Usage::Edge, &controls.acknowledge),
            stop: holds(Usage::Trip, &controls.stop),
            has_no_way: false,
            hold: holds(Usage::Hold, &controls.hold),
            event: event.is_none() || holds(Usage::Event, event),
            link: supply.link,
            has_invalid_reading: supply.is_invalid,
        }
    }
}
