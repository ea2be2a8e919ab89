//! Where advancing leads: past blank and skipped steps, by `next` and `end`, and round loops.

use super::Drum;
use super::context::Context;
use super::settings::Settings;
use crate::engine::logic::reader::Reader;
use crate::engine::memory::image::View;
use crate::engine::memory::quality::Usage;
use crate::engine::program::chart::Chart;
use crate::engine::program::ids::{MAX_STEPS, StepNumber};

/// Each step may end one loop.
const MOST_LOOPS: usize = MAX_STEPS as usize;

/// Where one advance leads.
pub struct Way {
    /// The step that it lands on. With none, it completes the cycle.
    pub step: Option<StepNumber>,
    /// For each loop, how many of its passes are then done.
    pub passes: [u16; MOST_LOOPS],
    /// Whether a `repeat` leads back on it.
    pub repeats: bool,
}

/// Why advancing leads nowhere for now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoWay {
    /// It goes round and round over steps that are all passed over.
    AllPassedOver,
    /// The `skip_when` of this step is unknown.
    Undecided(StepNumber),
    /// An entry of this step's `next` is unknown, and none before it is true.
    Unchosen(StepNumber),
}

/// Where `next`, `end` or its place leads from a step, leaving loops aside.
pub fn chosen(
    step: StepNumber,
    chart: &Chart,
    reader: Reader<'_>,
) -> Result<Option<StepNumber>, NoWay> {
    for choice in &chart.step(step).options().choices {
        if reader.used_as(Usage::Skip).value(&choice.when).ok_or(NoWay::Unchosen(step))? {
            return Ok(Some(choice.to));
        }
    }
    Ok(chart.after(step))
}

/// Begins again the count of each loop that `step` lies outside.
pub fn leave_loops(passes: &mut [u16], chart: &Chart, step: StepNumber) {
    for (passes, repeat) in passes.iter_mut().zip(&chart.loops) {
        if !repeat.steps.contains(step.get()) {
            *passes = 0;
        }
    }
}

/// Whether advancing passes over a step, as it is skipped or blank.
pub fn is_passed_over(step: StepNumber, settings: Settings<'_>, reader: Reader<'_>) -> bool {
    reader.holds(Usage::Skip, settings.chart.step(step).options().skip_when.as_ref())
        || settings.is_blank(step)
}

impl Context<'_> {
    /// Where advancing leads.
    pub(super) fn way(&self, drum: &Drum, view: View) -> Result<Way, NoWay> {
        drum.find_way(self.settings(), self.reader(view))
    }
}

impl Drum {
    /// Where advancing leads.
    pub(super) fn find_way(
        &self,
        settings: Settings<'_>,
        reader: Reader<'_>,
    ) -> Result<Way, NoWay> {
        let chart = settings.chart;
        let mut way = Way { step: Some(self.step), passes: [0; MOST_LOOPS], repeats: false };
        way.passes[..self.passes.len()].copy_from_slice(&self.passes);
        // A loop that one advance comes back to has nothing to run, in this pass or any other.
        let mut has_repeated = [false; MOST_LOOPS];
        let mut hops = 0;
        let mut at = self.step;
        while hops <= chart.steps.len() {
            hops += 1;
            let options = chart.step(at).options();
            let mut back = None;
            if let Some(index) = options.repeat {
                let repeat = &chart.loops[index];
                let done = std::mem::take(&mut way.passes[index]).saturating_add(1);
                if done < settings.passes(repeat) && !has_repeated[index] {
                    back = Some(repeat.steps.first);
                    way.passes[index] = done;
                    has_repeated[index] = true;
                    way.repeats = true;
                    hops = 0;
                }
            }
            way.step = if back.is_some() { back } else { chosen(at, chart, reader)? };
            let Some(step) = way.step else { return Ok(way) };
            leave_loops(&mut way.passes, chart, step);
            let skip_when = chart.step(step).options().skip_when.as_ref();
            if !settings.is_blank(step) && reader.is_undecided(Usage::Skip, skip_when, chart) {
                return Err(NoWay::Undecided(step));
            }
            if !is_passed_over(step, settings, reader) {
                return Ok(way);
            }
            at = step;
        }
        Err(NoWay::AllPassedOver)
    }

    /// Where the first `goto` leads that is true: the drum's before the step's own.
    pub(super) fn open_goto(&self, context: &Context<'_>, view: View) -> Option<StepNumber> {
        let mut gotos = context.chart.gotos_in(self.step);
        let reader = context.reader(view);
        gotos.find(|goto| reader.holds(Usage::Goto, Some(&goto.when))).map(|goto| goto.to)
    }

    /// The pass of the innermost loop that it is in, from 1, or 0.
    pub(super) fn pass(&self, chart: &Chart) -> u16 {
        // Loops are in the order of their last steps, and do not cross.
        let mut loops = chart.loops.iter().zip(&self.passes);
        let innermost = loops.find(|(repeat, _)| repeat.steps.contains(self.step.get()));
        innermost.map_or(0, |(_, done)| done.saturating_add(1))
    }
}
