//! A set point as the image holds it: a straight line in time, so that a ramp needs no scans.

use std::time::Duration;

use crate::engine::memory::image::{Image, Permit, View};
use crate::engine::memory::store::Word;
use crate::engine::program::formula::{self, Source};

/// A number that goes from one value to another between two instants, and stands before and after.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Segment {
    /// When it sets off, and from what.
    pub start: (Duration, f64),
    /// When it arrives, and at what.
    pub end: (Duration, f64),
    /// The least and the most that it gives, wherever the line goes.
    pub range: (f64, f64),
}

impl Segment {
    /// A number that stands.
    pub fn level(value: f64) -> Self {
        Self { start: (Duration::ZERO, value), end: (Duration::ZERO, value), range: (value, value) }
    }

    /// Its value at an instant.
    pub fn at(self, instant: Duration) -> f64 {
        let (began, from) = self.start;
        let (ends, to) = self.end;
        let value = if instant >= ends {
            to
        } else {
            let part = instant.saturating_sub(began).div_duration_f64(ends.saturating_sub(began));
            formula::decimal(from + (to - from) * part, from.abs().max(to.abs()))
        };
        value.max(self.range.0).min(self.range.1)
    }

    /// When it arrives, unless it has by `now`.
    pub fn arrives_after(self, now: Duration) -> Option<Duration> {
        (self.end.0 > now).then_some(self.end.0)
    }

    /// The one whose words begin at `at`.
    pub fn read(image: &Image, at: Word, view: View) -> Self {
        let part = |index: usize| image.number(at.plus(4 * index), 4, view);
        let real = |index: usize| f64::from_bits(part(index));
        let instant = |index: usize| Duration::from_nanos(part(index));
        Self { start: (instant(0), real(1)), end: (instant(2), real(3)), range: (real(4), real(5)) }
    }

    /// Writes it there.
    pub fn write(self, image: &mut Image, at: Word, permit: Permit) {
        let nanos = |instant: Duration| instant.as_nanos() as u64;
        let parts: [u64; Source::SEGMENT_WORDS / 4] = [
            nanos(self.start.0),
            self.start.1.to_bits(),
            nanos(self.end.0),
            self.end.1.to_bits(),
            self.range.0.to_bits(),
            self.range.1.to_bits(),
        ];
        for (index, part) in parts.into_iter().enumerate() {
            image.write_number(at.plus(4 * index), 4, part, permit);
        }
    }
}
