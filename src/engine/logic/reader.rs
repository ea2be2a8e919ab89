//! The values of signals, conditions and set points, in one view of the image. A set point is held
//! as a straight line in time, so that a ramp needs no scans.

use std::time::Duration;

use crate::engine::memory::image::{Image, Permit, Qualities, Quality, Usage, View};
use crate::engine::memory::store::Bit;
use crate::engine::program::chart::Chart;
use crate::engine::program::condition::{
    Condition, DrumState, Expression, Facts, Places, Signal, TimerBit,
};
use crate::engine::program::formula::{self, Formula, Purpose, Source};
use crate::engine::program::{Program, TimerId};

/// How far ahead a formula that reads several ramps is taken to be a straight line.
const CHORD: Duration = Duration::from_secs(1);

/// Reads an image.
#[derive(Clone, Copy)]
pub struct Reader<'a> {
    image: &'a Image,
    places: Places,
    view: View,
    now: Duration,
    /// A bit of one of these qualities is unknown.
    distrusted: Qualities,
    /// A bit that is known whatever its quality.
    own: Option<Bit>,
}

impl<'a> Reader<'a> {
    /// Reads the image of `program` in `view`, and takes a bit of poor quality as it reads.
    pub fn new(image: &'a Image, program: &Program, view: View) -> Self {
        Self {
            image,
            places: program.places,
            view,
            now: image.now(),
            distrusted: Qualities::NONE,
            own: None,
        }
    }

    /// A reader to which a bit of this quality, or of a worse one, is unknown.
    #[must_use]
    pub fn better_than(self, quality: Quality) -> Self {
        Self { distrusted: quality.or_worse(), ..self }
    }

    /// A reader that knows what `usage` may know.
    #[must_use]
    pub fn used_as(self, usage: Usage) -> Self {
        Self { distrusted: usage.distrusts(), ..self }
    }

    /// A reader that takes a bit of this quality as it reads.
    #[must_use]
    pub fn trusting(self, quality: Quality) -> Self {
        Self { distrusted: self.distrusted.without(quality), ..self }
    }

    /// A reader that knows `bit`. A latch knows its own bit, or its being unknown would latch too.
    #[must_use]
    pub fn knowing(self, bit: Bit) -> Self {
        Self { own: Some(bit), ..self }
    }

    /// A reader of another instant, as the ramps now stand.
    #[must_use]
    pub fn at(self, now: Duration) -> Self {
        Self { now, ..self }
    }

    /// The instant that it reads.
    pub fn now(self) -> Duration {
        self.now
    }

    /// A number, if it has a value.
    pub fn value_of(self, source: Source) -> Option<f64> {
        match Segment::read(self.image, source, self.view) {
            Some(segment) => Some(segment.at(self.now)),
            None => source.decode(|words| self.image.number(source.at(), words, self.view)),
        }
    }

    /// A formula's value, unless it reads a number that has none.
    pub fn evaluate(self, formula: &Formula) -> Option<f64> {
        formula.value(&|source| self.value_of(source)).filter(|value| !value.is_nan())
    }

    /// The instant up to which these formulas move in straight lines, if any is moving.
    pub fn horizon<const N: usize>(self, formulas: [&Formula; N]) -> Option<Duration> {
        let mut horizon: Option<Duration> = None;
        let mut note = |source: Source| {
            let segment = Segment::read(self.image, source, self.view);
            if let Some(arrives) = segment.and_then(|segment| segment.arrives_after(self.now)) {
                horizon =
                    Some(horizon.map_or(arrives, |other| other.min(arrives).min(self.now + CHORD)));
            }
        };
        formulas.into_iter().for_each(|formula| formula.visit(&mut note));
        horizon
    }

    fn is_unknown(self, bit: Bit) -> bool {
        let quality = self.image.quality_in(bit, self.view);
        quality.is_some_and(|quality| self.distrusted.contains(quality)) && self.own != Some(bit)
    }

    /// A condition's value, unless that depends on what is unknown.
    pub fn value(self, condition: &Condition) -> Option<bool> {
        condition.expression.known(&self)
    }

    /// The duration that a formula gives, to the nearest millisecond. It may read only what is always known.
    pub fn duration(self, formula: &Formula) -> Duration {
        Duration::from_millis(self.evaluate(formula).unwrap_or(0.0).round() as u64)
    }

    /// The quality of a bit or a timer, if it is poor.
    pub fn quality(self, signal: Signal) -> Option<Quality> {
        let bit = match signal {
            Signal::Bit(bit) => bit,
            Signal::Timer(timer) => self.places.of_timer(timer, TimerBit::Output),
            Signal::State(..) | Signal::Value(_) => return None,
        };
        self.image.quality_in(bit, self.view)
    }

    /// Whether a condition reads anything that a restart has left unknown.
    pub fn reads_unknown_since_restart(self, condition: &Condition) -> bool {
        self.reads(condition, |quality| matches!(quality, Quality::Unsettled | Quality::Unwritten))
    }

    /// Whether there is a condition, and it would be true but for a `within` that a restart has left unknown.
    pub fn waits_out_restart(self, usage: Usage, condition: Option<&Condition>) -> bool {
        let reader = self.used_as(usage);
        condition.is_some_and(|it| {
            reader.value(it).is_none()
                && reader.trusting(Quality::Unsettled).value(it) == Some(true)
        })
    }

    /// Whether a drum may judge by all of its set points.
    pub fn has_setpoints(self, chart: &Chart) -> bool {
        let mut setpoints = chart.values_of(Purpose::Setpoint).iter();
        setpoints.all(|it| self.image.bit(it.source.live_bit(), self.view))
    }

    /// Whether a drum must wait for its `hold_when`, or for a `skip_when`, to become known.
    ///
    /// A drum that stands has no set points to judge by, and gets them only by going on. So it does
    /// not wait for a condition that lacks nothing but numbers, or it would wait for ever.
    pub fn is_undecided(self, usage: Usage, condition: Option<&Condition>, chart: &Chart) -> bool {
        let is_awaited =
            |quality| quality != Quality::NoValue && usage.distrusts().contains(quality);
        condition.is_some_and(|it| {
            self.used_as(usage).value(it).is_none()
                && (self.has_setpoints(chart) || self.reads(it, is_awaited))
        })
    }

    /// Whether a condition reads any bit or timer of a poor quality that is `wanted`.
    fn reads(self, condition: &Condition, wanted: impl Fn(Quality) -> bool) -> bool {
        condition.expression.has_part(&|part| match part {
            Expression::Signal(signal) => self.quality(*signal).is_some_and(&wanted),
            Expression::Timed(_, timer, _) => {
                self.quality(Signal::Timer(*timer)).is_some_and(&wanted)
            }
            _ => false,
        })
    }

    /// Whether there is a condition, and `usage` takes it as true.
    pub fn holds(self, usage: Usage, condition: Option<&Condition>) -> bool {
        condition.is_some_and(|it| self.used_as(usage).value(it).unwrap_or(usage.if_unknown()))
    }
}

impl Facts for Reader<'_> {
    fn level(&self, signal: Signal) -> Option<bool> {
        match signal {
            Signal::Bit(bit) => (!self.is_unknown(bit)).then(|| self.image.bit(bit, self.view)),
            Signal::State(drum, state) => {
                let (word, bits) = self.places.of_state(drum, state);
                let value = self.image.word(word, self.view) & bits;
                Some(if let DrumState::Steps(steps) = state {
                    steps.contains(value)
                } else {
                    value != 0
                })
            }
            Signal::Timer(timer) => {
                self.level(Signal::Bit(self.places.of_timer(timer, TimerBit::Output)))
            }
            Signal::Value(_) => None,
        }
    }

    fn number(&self, source: Source) -> Option<f64> {
        match source {
            Source::OwnSetpoint(_) if !self.image.bit(source.live_bit(), self.view) => None,
            _ => self.value_of(source),
        }
    }

    fn is_pinned(&self, timer: TimerId) -> bool {
        self.image.bit(self.places.of_timer(timer, TimerBit::Pinned), self.view)
    }
}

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
