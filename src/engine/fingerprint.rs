//! Telling when two engines will do the same from now on, though they came there by other ways.
//!
//! A new field of the engine or of a drum belongs here if it can change what either does. If it is
//! left out, `verify` may take two runs for one and miss a finding.

use std::hash::{Hash, Hasher};
use std::time::Duration;

use super::Engine;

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
