//! A set point as the image holds it: a straight line in time, so that a ramp needs no scans.

use std::time::Duration;

use crate::engine::memory::image::{Image, Permit, View};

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

    /// That of `source`, if it is a set point.
    pub fn read(image: &Image, source: Source, view: View) -> Option<Self> {
        let at = source.segment_at()?;
        let part = |index: usize| image.number(at.plus(4 * index), 4, view);
        let real = |index: usize| f64::from_bits(part(index));
        let instant = |index: usize| Duration::from_nanos(part(index));
        Some(Self {
            start: (instant(0), real(1)),
            end: (instant(2), real(3)),
            range: (real(4), real(5)),
        })
    }

    /// Gives it to a set point.
    pub fn write(self, image: &mut Image, source: Source, permit: Permit) {
        let Some(at) = source.segment_at() else { return };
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
