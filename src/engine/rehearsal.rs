//! What the simulator and `verify` need of an engine, and the service does not: a restart on virtual
//! time, and telling when two engines will do the same from now on.
//!
//! A new field of the engine or of a drum belongs here if it can change what either does. If it is
//! left out, `verify` may take two runs for one and miss a finding.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use super::Engine;
use super::Word;
use super::devices::{LinkState, Links};
use super::drum::status::Link;
use super::program::DrumId;
use super::program::formula::Formula;

impl Engine {
    /// Takes every device to be online and read. Call it before the first scan.
    pub fn assume_devices_online(&mut self) {
        let online = LinkState { link: Link::Online, is_read: true };
        self.links = Links::new(vec![online; self.program.devices.len()]);
    }

    /// The engine that comes back if this one is killed now. It has yet to scan.
    pub fn restarted(&self) -> Self {
        let mut engine = Self::assemble(
            Arc::clone(&self.program),
            Arc::clone(&self.order),
            Arc::clone(&self.attributes),
            Arc::clone(&self.influence),
        );
        engine.now = self.now;
        engine.restore(&self.snapshot());
        engine
    }

    /// Has a script's timers go on as in `old`, which ran the same program. They look at their
    /// inputs again in the next scan.
    pub fn carry_script_timers(&mut self, old: &Self) {
        for (id, _) in old.program.numbered_timers().filter(|(_, timer)| timer.is_of_script) {
            self.timers.take_over(id, &old.timers, Some(id));
            self.tell_timer_of_links(id);
            self.queue.add(self.order.rank_of_timer(id), &self.order);
        }
    }

    /// The bits whose value or quality has changed since the last call. The first call cannot tell.
    pub fn take_changes(&mut self) -> Option<Vec<(Word, u16)>> {
        let mut changes = self.change_log.replace(Vec::new())?;
        changes.extend(self.image.changes());
        Some(changes)
    }

    /// A formula's value, unless it reads a number that has none.
    pub fn evaluate(&self, formula: &Formula) -> Option<f64> {
        self.reader().evaluate(formula)
    }

    /// Whether a formula reads a set point that is on a ramp.
    pub fn is_ramping(&self, formula: &Formula) -> bool {
        self.reader().horizon([formula]).is_some()
    }

    /// A time in which the longest step can do all that it does, and then every timer run out after another.
    pub fn longest_wait(&self) -> Duration {
        let length = |formula: &Formula| self.reader().duration(formula);
        let of_drum = |id: DrumId| {
            let settings = self.settings(id);
            self.program.chart(id).numbered_steps().map(move |(number, step)| {
                let time = Duration::from_millis(settings.time_ms(number).into());
                let entries =
                    step.options().entries.iter().map(|entry| entry.times().map(length).sum());
                entries.chain(settings.timeout(number)).fold(time, Duration::max)
            })
        };
        let longest_step = self.drum_ids().flat_map(of_drum).max().unwrap_or_default();
        longest_step
            + self.program.timers.iter().map(|timer| length(&timer.length)).sum::<Duration>()
    }
}

impl Engine {
    /// Feeds `hasher` all that decides what the engine will do, with instants counted from `now`.
    /// That leaves out the phase of the SP relays, which follow the clock itself.
    pub fn fingerprint(&self, now: Duration, hasher: &mut impl Hasher) {
        for (drum, chart) in self.drums.iter().zip(&self.program.charts) {
            drum.fingerprint(now, chart, hasher);
        }
        self.image.fingerprint(hasher);
        self.queue.fingerprint(hasher);
        self.timers.fingerprint(now, &self.program, hasher);
        (&self.links, &self.early_readings, &self.pulses).hash(hasher);
        (&self.last_good, &self.owes_admission).hash(hasher);

        // Instants are numbered for ever upwards, and only their order counts.
        let causes =
            || self.program.numbered_timers().filter_map(|(id, _)| self.timers.run(id)?.cause);
        for cause in causes() {
            (cause.is_initial_value(), cause.timer).hash(hasher);
            self.drums.iter().for_each(|drum| drum.gate().verdict(cause.instant).hash(hasher));
            causes().filter(|other| other.instant < cause.instant).count().hash(hasher);
        }
    }
}
