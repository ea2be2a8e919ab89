//! Latches, counters and variables, which are kept by name whatever else becomes of their drum.

use serde::{Deserialize, Serialize};

use crate::engine::Engine;
use crate::engine::program::formula::Purpose;
use crate::engine::program::ids::DrumId;
use crate::engine::program::value::{Real, Value};

/// A drum's latches that are on, and its counters and variables that are not 0. This is part of the state file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct KeptFlags {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    latches: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    counters: Vec<(String, u32)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    variables: Vec<(String, Real)>,
}

impl Engine {
    pub(super) fn keep_flags(&self, id: DrumId) -> KeptFlags {
        let chart = self.program.chart(id);
        let store = self.image.values();
        let latches = chart.flags.iter().filter(|flag| flag.reset.is_some() && store.bit(flag.bit));
        let counters =
            chart.counters.iter().map(|it| (it.name.to_lowercase(), store.double(it.at)));
        let variable = |it: &Value| {
            let number = it.source.stored(store).filter(|number| *number != 0.0)?;
            Some((it.name.to_lowercase(), Real(number)))
        };
        KeptFlags {
            variables: chart.values_of(Purpose::Variable).iter().filter_map(variable).collect(),
            latches: latches.map(|flag| flag.name.to_lowercase()).collect(),
            counters: counters.filter(|(_, count)| *count != 0).collect(),
        }
    }

    /// A plain flag is solved afresh, but like a rung it may stay on while a device is unread.
    pub(super) fn take_named_conditions(&mut self, id: DrumId, old: &Self, was: DrumId) {
        for flag in self.program.chart(id).flags.iter().filter(|flag| flag.is_plain()) {
            let mut before = old.program.chart(was).flags.iter();
            let own = before.find(|it| it.name.to_lowercase() == flag.name.to_lowercase());
            self.image
                .values_mut()
                .set_bit(flag.bit, own.is_some_and(|it| old.image.values().bit(it.bit)));
        }
    }

    pub(super) fn restore_flags(&mut self, id: DrumId, kept: &KeptFlags) {
        let chart = self.program.chart(id);
        let store = self.image.values_mut();
        for flag in chart.flags.iter().filter(|flag| flag.reset.is_some()) {
            store.set_bit(flag.bit, kept.latches.contains(&flag.name.to_lowercase()));
        }
        for variable in chart.values_of(Purpose::Variable) {
            let key = variable.name.to_lowercase();
            if let Some((_, Real(number))) = kept.variables.iter().find(|(name, _)| *name == key) {
                variable.source.store(store, *number);
            }
        }
        for counter in &chart.counters {
            let key = counter.name.to_lowercase();
            if let Some((_, count)) = kept.counters.iter().find(|(name, _)| *name == key) {
                store.set_double(counter.at, *count);
            }
        }
    }
}
