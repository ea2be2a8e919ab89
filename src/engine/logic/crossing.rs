//! Foreseeing the instant at which a ramp changes a comparison, so that it acts at that very instant.

use std::time::Duration;

use super::reader::Reader;
use crate::engine::program::formula::Comparison;

/// The next instant at which `comparison` must be looked at again, unless something else changes.
pub fn next(comparison: &Comparison, reader: Reader<'_>) -> Option<Duration> {
    let now = reader.now();
    let horizon = reader.horizon([&comparison.left, &comparison.right])?;
    let after = |millis: u64| reader.at(horizon.min(now + Duration::from_millis(millis)));
    let order = |millis: u64| comparison.order(&|source| after(millis).value_of(source));
    let gap = |millis: u64| {
        Some(
            after(millis).evaluate(&comparison.left)?
                - after(millis).evaluate(&comparison.right)?,
        )
    };

    // Up to the horizon the two sides cross at most once, so the first change can be found by halving.
    // They mostly move in straight lines, and then a look on each side of where those meet is enough.
    let span = (horizon - now).as_millis() as u64;
    let part = gap(0).zip(gap(span)).map_or(0.0, |(first, last)| first / (first - last));
    let meeting = if (0.0..1.0).contains(&part) { (part * span as f64) as u64 } else { span };
    let mut guesses = [meeting, meeting + 1, meeting.saturating_sub(1)].into_iter();
    let first = order(0);
    let mut same = 0;
    let mut changed = span + 1;
    while changed - same > 1 {
        let guess = guesses.find(|guess| (same + 1..changed).contains(guess));
        let probe = guess.unwrap_or(same.midpoint(changed));
        if order(probe) == first { same = probe } else { changed = probe }
    }
    Some(horizon.min(now + Duration::from_millis(changed)))
}
