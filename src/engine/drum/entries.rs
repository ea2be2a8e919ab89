//! Which outputs a step asks for, with their times and conditions, and which are interlocked.

use std::time::Duration;

use super::Drum;
use super::context::Context;
use crate::engine::logic::reader::Reader;
use crate::engine::memory::image::View;
use crate::engine::memory::quality::Usage;
use crate::engine::program::bank::Pattern;
use crate::engine::program::chart::{Chart, OutputRule};
use crate::engine::program::step::Entry;

/// Whether an entry's times have it on at this dwell, and the dwell at which that next changes.
fn window(entry: &Entry, dwell: Duration, reader: Reader<'_>) -> (bool, Option<Duration>) {
    let after = entry.after.as_ref().map_or(Duration::ZERO, |after| reader.duration(after));
    let Some(mut into) = dwell.checked_sub(after) else { return (false, Some(after)) };
    let Some(length) = entry.length.as_ref().map(|it| reader.duration(it)) else {
        return (true, None);
    };
    let period = entry.period.as_ref().map(|period| reader.duration(period));
    if let Some(period) = period {
        into = Duration::from_nanos_u128(into.as_nanos() % period.as_nanos().max(1));
    }
    let is_on = into < length;
    let edge = if is_on { Some(length) } else { period };
    (is_on, edge.map(|edge| dwell + edge.saturating_sub(into)))
}

/// The outputs that have an `off_when`.
pub(super) fn interlocked(chart: &Chart) -> Pattern {
    let rules = chart.output_rules.iter();
    rules.fold(Pattern::NONE, |all, rule| all.with(rule.output, rule.off_when.is_some()))
}

/// Those whose `off_when` is true or unknown.
pub(super) fn forbidden(context: &Context<'_>, view: View) -> Pattern {
    let is_forbidden =
        |rule: &OutputRule| context.reader(view).holds(Usage::Interlock, rule.off_when.as_ref());
    let rules = context.chart.output_rules.iter();
    rules.fold(Pattern::NONE, |all, rule| all.with(rule.output, is_forbidden(rule)))
}

impl Drum {
    /// The outputs that the step, its entries and `on_when` turn on, leaving interlocks aside.
    pub(super) fn wanted_outputs(&self, context: &Context<'_>, view: View) -> Pattern {
        let reader = context.reader(view);
        let mut outputs = context.chart.step(self.step).pattern;
        for entry in self.live_entries(context) {
            let (is_on, _) = window(entry, self.dwell.read(context.now), reader);
            if is_on && (entry.when.is_none() || reader.holds(Usage::Entry, entry.when.as_ref())) {
                outputs = outputs | entry.outputs;
            }
        }
        for rule in &context.chart.output_rules {
            let is_on =
                outputs.is_on(rule.output) || reader.holds(Usage::TurnOn, rule.on_when.as_ref());
            outputs = outputs.with(rule.output, is_on);
        }
        outputs
    }

    /// The next instant at which an entry's times turn it on or off.
    pub(super) fn next_entry_edge(&self, context: &Context<'_>) -> Option<Duration> {
        let dwell = self.dwell.read(context.now);
        let edge = |entry: &Entry| window(entry, dwell, context.reader(View::Actual)).1;
        self.dwell.reaches(self.live_entries(context).iter().filter_map(edge).min()?)
    }

    /// The step's entries, which count only while the drum is timing or waiting.
    fn live_entries<'a>(&self, context: &Context<'a>) -> &'a [Entry] {
        if self.mode.is_running() && self.resumes_at(context.chart).is_none() {
            &context.chart.step(self.step).options().entries
        } else {
            &[]
        }
    }
}
