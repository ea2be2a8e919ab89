//! Riding out invalid samples, for as long as a block's `invalid_for` allows.

use std::collections::HashMap;
use std::time::Duration;

use crate::config::ReadBlock;

/// The last good sample of one reading.
#[derive(Clone, Debug)]
struct LastGood {
    registers: Vec<u16>,
    /// When the first invalid sample after it came.
    invalid_since: Option<Duration>,
}

/// The last good sample of each reading that has an `invalid_for`, by its block and its place in that.
#[derive(Clone, Debug, Default)]
pub struct RideThrough(HashMap<(usize, usize), LastGood>);

impl RideThrough {
    /// Puts the last good sample in place of each invalid one that is still allowed. Returns the
    /// names of the readings for which that has just begun.
    pub fn mend(
        &mut self,
        blocks: &[ReadBlock],
        read: &mut [Vec<u16>],
        now: Duration,
    ) -> Vec<String> {
        let mut begun = Vec::new();
        for (number, (block, cells)) in blocks.iter().zip(read).enumerate() {
            let Some(coding) = block.coding.filter(|_| !block.invalid_for.is_zero()) else {
                continue;
            };
            let samples = cells.chunks_mut(coding.register_count()).zip(&block.names).enumerate();
            for (index, (registers, name)) in samples.filter(|(_, (_, name))| !name.is_empty()) {
                if coding.decode(registers).1.is_some() {
                    self.0.insert(
                        (number, index),
                        LastGood { registers: registers.into(), invalid_since: None },
                    );
                } else if let Some(last) = self.0.get_mut(&(number, index)) {
                    begun.extend(last.invalid_since.is_none().then(|| name.clone()));
                    if now < *last.invalid_since.get_or_insert(now) + block.invalid_for {
                        registers.copy_from_slice(&last.registers);
                    }
                }
            }
        }
        begun
    }
}
