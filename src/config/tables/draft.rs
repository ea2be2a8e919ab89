//! The second pass over the `[[drum]]` tables, in which every name is known.

use super::bank::Declaration;
use super::routes::{GotoDraft, OptionsDraft};
use super::{flags, settings};
use crate::config::phrase::{Phrase, Resolver};
use crate::config::report::{Place, Report};
use crate::config::scope::Scope;
use crate::config::traps;
use crate::config::usage::Driver;
use crate::engine::{Chart, Controls, DrumId, OutputRule, Settings, StepNumber, Store};

/// The keys of a drum's controls.
pub const CONTROLS: [&str; 8] = [
    "start_when",
    "jog_when",
    "reset_when",
    "hold_when",
    "fault_when",
    "run_when",
    "stop_when",
    "ack_when",
];

/// A drum with its addresses given, and its phrases still text.
pub struct DrumDraft {
    pub chart: Chart,
    /// By [`CONTROLS`].
    pub controls: [Option<Phrase>; CONTROLS.len()],
    /// Where each step is, with its event and its options.
    pub steps: Vec<(Place, Option<Phrase>, Option<Box<OptionsDraft>>)>,
    pub gotos: Vec<GotoDraft>,
    pub outputs: Vec<Declaration>,
    pub flags: Vec<flags::FlagDraft>,
    pub counters: Vec<flags::FlagDraft>,
    pub drivers: Vec<Driver>,
}

pub fn finish_all(
    drafts: Vec<DrumDraft>,
    scope: &Scope,
    initial: &mut Store,
    report: &Report,
    drivers: &mut Vec<Driver>,
) -> Vec<Chart> {
    let mut charts = Vec::new();
    let mut flag_places = Vec::new();
    for (index, mut draft) in drafts.into_iter().enumerate() {
        let resolver = Resolver { scope, own: Some(DrumId::new(index)), report };
        let errors = report.errors();
        draft.resolve_drum(resolver);
        draft.resolve_steps(resolver);
        settings::foresee_times(&draft.chart, initial);
        // What is in error would make a step look blank, or as if nothing reached it.
        if report.errors() == errors {
            let places: Vec<Place> = draft.steps.iter().map(|(place, ..)| *place).collect();
            let settings = Settings::new(&draft.chart, initial);
            traps::review(DrumId::new(index), &draft.chart, settings, &places, report);
        }
        flag_places.push(draft.flags.iter().map(|flag| flag.entry.place).collect());
        drivers.extend(draft.drivers);
        charts.push(draft.chart);
    }
    flags::refuse_circles(&charts, &flag_places, report);
    charts
}

impl DrumDraft {
    fn resolve_drum(&mut self, resolver: Resolver<'_>) {
        let chart = &mut self.chart;
        let condition = |phrase: &Option<Phrase>| resolver.condition(phrase.as_ref()?);
        let [start, jog, reset, hold, fault, run, stop, acknowledge] =
            self.controls.each_ref().map(|phrase| condition(phrase).map(Box::new));
        chart.controls = Controls { start, jog, reset, hold, fault, run, stop, acknowledge };
        for (flag, draft) in chart.flags.iter_mut().zip(&self.flags) {
            (flag.set, flag.reset) = draft.resolve(resolver);
        }
        for (counter, draft) in chart.counters.iter_mut().zip(&self.counters) {
            (counter.up, counter.reset) = draft.resolve(resolver);
        }
        for (output, entry) in self.outputs.iter().enumerate() {
            let [on_when, off_when] = entry.rules.each_ref().map(condition);
            if on_when.is_some() || off_when.is_some() {
                chart.output_rules.push(OutputRule { output, on_when, off_when });
            }
        }
        chart.gotos =
            self.gotos.iter().filter_map(|goto| goto.resolve_for_drum(resolver)).collect();
        chart.has_routes = !chart.gotos.is_empty();
    }

    fn resolve_steps(&mut self, resolver: Resolver<'_>) {
        let chart = &mut self.chart;
        for (number, (_, event, options)) in StepNumber::all(self.steps.len()).zip(&self.steps) {
            if let Some(options) = options {
                options.resolve(number, chart, resolver);
            }
            let Some(phrase) = event else { continue };
            let event = resolver.condition(phrase);
            if let (Some(event), Some(reset)) = (&event, &chart.controls.reset)
                && event.expression.implies(&reset.expression)
            {
                let message = format!(
                    "`{}` is this step's event and also resets the drum, so only Jog or go-to can pass it",
                    event.text
                );
                resolver.report.warn(phrase.place, message);
            }
            chart.steps[number.index()].event = event.map(Box::new);
        }
    }
}
