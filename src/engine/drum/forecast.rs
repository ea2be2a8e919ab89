//! How much of a cycle's time is still to come.

use super::route::{chosen, is_passed_over, leave_loops};
use super::settings::Settings;
use super::{Completion, Drum};
use crate::engine::logic::reader::Reader;
use crate::engine::program::step::Onward;

/// What is known of the time of one pass of a loop.
#[derive(Clone, Copy)]
enum PassTime {
    Unknown,
    /// A pass is being measured, which began when the total was this.
    Since(u64),
    Known(u64),
}

impl Drum {
    /// The milliseconds of step time before the cycle ends, with loops, skips and choices as they now stand
    /// and no `goto` taken. There are none if it has no end, or if they do not fit.
    pub fn cycle_remaining_ms(&self, settings: Settings<'_>, reader: Reader<'_>) -> Option<u32> {
        if self.completion == Completion::Latched {
            return Some(0);
        }
        let chart = settings.chart;
        let elapsed = self.in_step.read(reader.now()).as_millis() as u64;
        let mut total = u64::from(settings.time_ms(self.step)).saturating_sub(elapsed);
        let mut passes = self.passes.clone();
        let mut pass_times = vec![PassTime::Unknown; passes.len()];
        let mut at = self.step;
        // Unless it goes back to measure a loop, a walk that is longer than the chart has no end.
        let mut straight = 0;
        // Each loop is walked once more to measure it. A longer way than that goes round for ever.
        for _ in 0..=chart.steps.len() * (chart.loops.len() + 1) {
            let options = chart.step(at).options();
            let mut next = chosen(at, chart, reader).unwrap_or(chart.after(at));
            if let Some(index) = options.repeat {
                let repeat = &chart.loops[index];
                let done = std::mem::take(&mut passes[index]).saturating_add(1);
                let left = settings.passes(repeat).saturating_sub(done);
                if let PassTime::Since(began) = pass_times[index] {
                    pass_times[index] = PassTime::Known(total - began);
                }
                match pass_times[index] {
                    PassTime::Known(time) => total += time * u64::from(left),
                    _ if left > 0 => {
                        pass_times[index] = PassTime::Since(total);
                        passes[index] = done;
                        next = Some(repeat.steps.first);
                        straight = 0;
                    }
                    _ => {}
                }
            }
            let so_far = u32::try_from(total).ok()?;
            let Some(next) = next else { return Some(so_far) };
            if options.onward != Onward::Following || !options.choices.is_empty() {
                leave_loops(&mut passes, chart, next);
                let was_left = |index: usize| !chart.loops[index].steps.contains(next.get());
                for (index, time) in pass_times.iter_mut().enumerate() {
                    if matches!(time, PassTime::Since(_)) && was_left(index) {
                        *time = PassTime::Unknown;
                    }
                }
            }
            if !is_passed_over(next, settings, reader) {
                total += u64::from(settings.time_ms(next));
            }
            at = next;
            straight += 1;
            if straight > chart.steps.len() {
                break;
            }
        }
        None
    }
}
