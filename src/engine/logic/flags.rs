//! Solving a latch or a counter. Neither acts on a condition that is unknown.

use super::reader::Reader;
use crate::engine::memory::image::{Image, Permit, Solved, View};
use crate::engine::memory::quality::Usage;
use crate::engine::program::Program;
use crate::engine::program::condition::Condition;
use crate::engine::program::flag::{Counter, Flag};

/// A condition's value, where one that is absent is false.
fn value(
    condition: Option<&Condition>,
    image: &Image,
    program: &Program,
    view: View,
) -> Option<bool> {
    let reader = Reader::new(image, program, view).used_as(Usage::Edge);
    condition.map_or(Some(false), |condition| reader.value(condition))
}

/// Sets or resets a latch. With `Permit::Inhibited`, no change of it may start a drum.
pub fn solve_latch(flag: &Flag, program: &Program, image: &mut Image, permit: Permit) {
    let solve_in = |view: View| {
        let set = value(Some(&flag.set), image, program, view);
        let on = match value(flag.reset.as_ref(), image, program, view) {
            Some(true) => false,
            Some(false) if set == Some(true) => true,
            _ => image.bit(flag.bit, view),
        };
        Solved { on, quality: None }
    };
    let actual = solve_in(View::Actual);
    let shadow = match permit {
        Permit::MayStart => solve_in(View::Shadow),
        Permit::Inhibited => Solved { on: image.bit(flag.bit, View::Shadow), quality: None },
    };
    image.write_views(flag.bit, actual, shadow);
}

/// Counts, or resets the count. An `up` that `is_found` true is no edge.
pub fn solve_counter(
    counter: &Counter,
    program: &Program,
    image: &mut Image,
    permit: Permit,
    is_found: bool,
) {
    let sense = |view: View| {
        let up = value(Some(&counter.up), image, program, view);
        (up, value(counter.reset.as_ref(), image, program, view))
    };
    let (up, reset) = sense(View::Actual);
    let permit = if sense(View::Shadow) == (up, reset) { permit } else { Permit::Inhibited };
    let was_up = image.bit(counter.was_up(), View::Actual);
    let count = match image.values().double(counter.at) {
        _ if reset == Some(true) => 0,
        count if up == Some(true) && !was_up && !is_found => count.saturating_add(1),
        count => count,
    };
    image.write_number(counter.at, 2, count.into(), permit);
    image.write_bit(counter.was_up(), up.unwrap_or(was_up), permit);
}
