//! Solving a latch, a `rises` flag or a counter. None acts on a condition that is unknown.

use super::reader::Reader;
use crate::engine::memory::image::{Image, Permit, Solved, View};
use crate::engine::memory::quality::{Quality, Usage};
use crate::engine::memory::store::Bit;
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

/// Looks at a condition whose edges matter, where the bit `was_true` remembers it. If it has turned
/// true, it says whether that may start a drum. One that `is_found` true has not.
fn rise(
    condition: &Condition,
    was_true: Bit,
    is_found: bool,
    program: &Program,
    image: &mut Image,
) -> Option<Permit> {
    let [actual, shadow] =
        [View::Actual, View::Shadow].map(|view| value(Some(condition), image, program, view));
    let permit = if actual == shadow { Permit::MayStart } else { Permit::Inhibited };
    // What has no value when it is first looked at may turn out to have been true all along.
    let has_no_value = || {
        Reader::new(image, program, View::Actual)
            .better_than(Quality::NoValue)
            .value(condition)
            .is_none()
    };
    let actual = actual.or_else(|| (is_found && has_no_value()).then_some(true));
    let has_risen = image.write_bit(was_true, actual?, Permit::MayStart) && actual? && !is_found;
    has_risen.then_some(permit)
}

/// Turns a `rises` flag on if its condition has risen, and says whether that changed it.
pub fn solve_pulse(
    flag: &Flag,
    program: &Program,
    image: &mut Image,
    permit: Permit,
    is_found: bool,
) -> bool {
    let rise =
        flag.was_true.and_then(|was_true| rise(&flag.set, was_true, is_found, program, image));
    rise.is_some_and(|own| image.write_bit(flag.bit, true, permit.and(own)))
}

/// Counts, or resets the count.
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
    let has_risen = rise(&counter.up, counter.was_up(), is_found, program, image).is_some();
    let count = match image.values().double(counter.at) {
        _ if reset == Some(true) => 0,
        count => count.saturating_add(has_risen.into()),
    };
    image.write_number(counter.at, 2, count.into(), permit);
}
