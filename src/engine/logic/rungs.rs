//! Solving a rung, or a flag that is like one, where some of what it reads may be unknown.

use super::reader::Reader;
use crate::engine::memory::image::{Image, Permit, Solved, View};
use crate::engine::memory::quality::Quality;
use crate::engine::memory::store::Bit;
use crate::engine::program::Program;
use crate::engine::program::condition::Condition;
use crate::engine::program::dependency_graph::DependencyGraph;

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
    graph: &DependencyGraph,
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
        for rank in graph.readers((bit.word(), bit.mask())) {
            let Some((out, _)) = graph.nodes()[rank].coil(program) else { continue };
            if image.quality(out).is_none_or(|own| Some(own) > quality) {
                image.mark_quality(out.word(), out.mask(), quality);
                open.push(out);
            }
        }
    }
}
