//! Recording one signal, as finely as a drawing can show it.

use super::WIDTH;
use super::curve::{self, Corner, Curve};
use crate::engine::TraceSort;

/// How a lane is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Input,
    /// A flag, or Complete.
    State,
    /// Fault or Parked. It is left out unless it is ever on.
    Alarm,
    Output,
    /// A box for each step.
    Steps,
    /// A number.
    Curve,
}

impl Style {
    /// The style of a trace of this sort.
    pub fn of(sort: TraceSort) -> Self {
        match sort {
            TraceSort::Input => Self::Input,
            TraceSort::Flag | TraceSort::State => Self::State,
            TraceSort::Step => Self::Steps,
            TraceSort::Alarm => Self::Alarm,
            TraceSort::Output => Self::Output,
            TraceSort::Value => Self::Curve,
        }
    }
}

/// A value, from `x` until the next stretch begins. `None` is more changes than can be drawn.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Stretch {
    x: f64,
    value: Option<u16>,
}

/// One row of a diagram.
#[derive(Debug)]
pub struct Lane {
    pub label: String,
    pub style: Style,
    /// The least and the most of a curve, in words.
    pub(super) scale: String,
    stretches: Vec<Stretch>,
    curve: Curve,
}

impl Lane {
    pub fn new(label: String, style: Style) -> Self {
        Self { label, style, scale: String::new(), stretches: Vec::new(), curve: Curve::default() }
    }

    /// A bit or a step is `value` from `x` on.
    pub fn record(&mut self, x: f64, value: u16) {
        match self.stretches.as_mut_slice() {
            [.., last] if last.value == Some(value) => return,
            // A blur goes on for as long as the changes stay within a pixel of each other.
            [.., Stretch { value: None, .. }, last] if x - last.x < 1.0 => {
                self.stretches.pop();
            }
            [.., third, _, _] if x - third.x < 1.0 => {
                third.value = None;
                self.stretches.truncate(self.stretches.len() - 2);
            }
            _ => {}
        }
        self.stretches.push(Stretch { x, value: Some(value) });
    }

    /// A number is `value` at `x`, and goes from there straight to `heading`, or else stands.
    pub fn plot(&mut self, x: f64, value: Option<f64>, heading: Option<Corner>) {
        self.curve.record(x, value, heading);
    }

    /// Labels a finished curve with its least and its most, as `show` words them.
    pub fn label_scale(&mut self, show: impl Fn(f64) -> String) {
        self.scale = match curve::range(&self.corners()) {
            Some((low, high)) if high > low => format!("{} to {}", show(low), show(high)),
            Some((level, _)) => show(level),
            None => String::new(),
        };
    }

    pub(super) fn is_drawn(&self) -> bool {
        self.style != Style::Alarm || self.stretches.iter().any(|stretch| stretch.value != Some(0))
    }

    /// Each stretch's start, end and value.
    pub(super) fn spans(&self) -> impl Iterator<Item = (f64, f64, Option<u16>)> {
        let ends = self.stretches.iter().skip(1).map(|next| next.x).chain([WIDTH]);
        self.stretches.iter().zip(ends).map(|(stretch, end)| (stretch.x, end, stretch.value))
    }

    pub(super) fn corners(&self) -> Vec<Corner> {
        self.curve.until(WIDTH)
    }
}
