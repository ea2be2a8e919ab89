//! Reading a drum's conditions.

use super::Drum;
use super::condition_values::{ConditionValues, Guard};
use super::context::Context;
use super::status::InputHealth;
use crate::engine::command::Coil;
use crate::engine::logic::reader::Reader;
use crate::engine::memory::image::{Quality, View};
use crate::engine::program::chart::Chart;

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
        let event = chart.step(self.step).event.as_deref();
        let surely = reader.better_than(Quality::Unwritten);
        let once_read = reader.better_than(Quality::Provisional);
        ConditionValues {
            start: surely.holds(controls.start.as_deref()),
            jog: surely.holds(controls.jog.as_deref()),
            reset: self.coil(Coil::Reset) || once_read.holds(controls.reset.as_deref()),
            fault: once_read.holds(controls.fault.as_deref()),
            run: surely.holds(controls.run.as_deref()),
            acknowledge: surely.holds(controls.acknowledge.as_deref()),
            stop: once_read.holds(controls.stop.as_deref()),
            has_no_way: false,
            hold: controls.hold.iter().any(|hold| once_read.value(hold) != Some(false)),
            event: event.is_none() || once_read.holds(event),
            link: supply.link,
            has_invalid_reading: supply.is_invalid,
        }
    }
}
