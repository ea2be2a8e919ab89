//! Timing diagrams, of a simulation or of the history.

mod curve;
mod lane;
mod svg;

use std::time::Duration;

pub use self::curve::Corner;
pub use self::lane::{Lane, Style};
pub use self::svg::{Axis, DrumPlot, draw};

/// How many pixels wide the lanes are. Every `x` counts from their left end.
pub const WIDTH: f64 = 840.0;

/// A round time that divides an axis of this length into at most twelve parts.
pub fn spacing(length: Duration) -> Duration {
    let millis = [1, 2, 5, 10, 20, 50, 100, 200, 500].map(Duration::from_millis);
    let seconds =
        [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200]
            .map(Duration::from_secs);
    let days = Duration::from_secs(length.as_secs().div_ceil(12 * 86_400) * 86_400);
    millis.into_iter().chain(seconds).find(|spacing| *spacing * 12 >= length).unwrap_or(days)
}
