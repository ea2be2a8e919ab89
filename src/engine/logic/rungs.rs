//! Solving rungs, flags, latches and counters, where some of what they read may be unknown.

use super::reader::Reader;
use crate::engine::memory::image::{Image, Permit, Quality, Solved, Usage, View};
use crate::engine::memory::store::Bit;
use crate::engine::program::Program;
use crate::engine::program::condition::Condition;
use crate::engine::program::rung::{Counter, Flag};
use crate::engine::program::solve_order::SolveOrder;

/// What a rung does while its value depends on a bit of poor quality that has been read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IfUnknown {
    /// It takes that bit as it reads. That is for a flag.
    Follow,
    /// It does so too, but does not turn on for a timer that is unsettled. That is for a plain rung.
    Drive,
    /// It follows them too, but does not turn on. That is for a latch, which would stay on.
    StayOff,
    /// It leaves its bit as it is. That is while such bits are put back, so that no one-shot fires.
    Wait,
}

/// Gives a rung's bit its value. With `Permit::Inhibited`, no change of it may start a drum.
pub fn solve(
    (out, when): (Bit, &Condition),
    program: &Program,
    image: &mut Image,
    if_unknown: IfUnknown,
    permit: Permit,
) {
    let solve_in = |view: View| {
        let reader = Reader::new(image, program, view).knowing(out);
        if let Some(on) = reader.better_than(Quality::Tested).value(when) {
            return Solved { on, quality: None };
        }
        // A heater must not stay on because its sensor has broken.
        if reader.better_than(Quality::NoValue).value(when).is_none() {
            return Solved { on: false, quality: Some(Quality::NoValue) };
        }
        let was_on = image.bit(out, view);
        let Some(as_it_reads) = reader.better_than(Quality::Unread).value(when) else {
            // It cannot turn on. It stays on only while the last values that were read keep it so.
            let on = was_on && reader.value(when) == Some(true);
            return Solved { on, quality: Some(Quality::Unread) };
        };
        let is_unknown = |quality: &Quality| reader.better_than(*quality).value(when).is_none();
        let quality = Quality::ALL.into_iter().find(is_unknown);
        let on = match if_unknown {
            // A rung can drive a machine with every drum parked, so no restart may turn it on.
            IfUnknown::Drive if quality == Some(Quality::Unsettled) => as_it_reads && was_on,
            IfUnknown::Follow | IfUnknown::Drive => as_it_reads,
            IfUnknown::StayOff => as_it_reads && was_on,
            IfUnknown::Wait => was_on,
        };
        Solved { on, quality }
    };
    let actual = solve_in(View::Actual);
    let shadow = match permit {
        Permit::Inhibited => Solved {
            on: image.bit(out, View::Shadow),
            quality: image.quality_in(out, View::Shadow),
        },
        Permit::MayStart if image.has_inhibited() => solve_in(View::Shadow),
        Permit::MayStart => actual,
    };
    image.write_views(out, actual, shadow);
}

/// Marks each rung that a bit of poor quality can reach, and no other. Solving then clears those
/// that do not depend on it. Marking them first keeps one that is solved early from seeing a value
/// that was never worked out. `open` is room to work in.
pub fn spread_quality(
    program: &Program,
    order: &SolveOrder,
    image: &mut Image,
    open: &mut Vec<Bit>,
) {
    for (out, _) in program.coils() {
        image.mark_quality(out.word(), out.mask(), None);
    }
    image.tidy_marks();
    open.extend(image.marked().flat_map(|(word, bits)| word.bits(bits)));
    while let Some(bit) = open.pop() {
        let quality = image.quality(bit);
        for rank in order.readers((bit.word(), bit.mask())) {
            let Some((out, _)) = order.nodes()[rank].coil(program) else { continue };
            if image.quality(out).is_none_or(|own| Some(own) > quality) {
                image.mark_quality(out.word(), out.mask(), quality);
                open.push(out);
            }
        }
    }
}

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
    // A condition that is unknown in the first scan may have been true all along. So its first
    // known value is an initial value, and no edge.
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
