//! A drum's outputs: which of them a step asks for, which are interlocked, and how they and the
//! drum's state are written to the process image.
//!
//! An interlock may read other outputs, so those that have one cannot all change together. Showing
//! turns them only off. They are then *admitted* one at a time, each with the last one already on.

use std::time::Duration;

use super::setpoints::show_setpoints;
use super::status::{Link, Mode};
use super::turn::Context;
use super::{Drive, Drum, Visit};
use crate::engine::logic::reader::Reader;
use crate::engine::memory::image::{Permit, Quality, Usage, View};
use crate::engine::memory::store::Bit;
use crate::engine::program::bank::Pattern;
use crate::engine::program::chart::{Chart, OutputRule};
use crate::engine::program::condition::DrumState;
use crate::engine::program::step::Entry;

impl Drum {
    /// What it gives an output, unless it leaves that alone. With no output, its Complete bit.
    pub fn drives(&self, output: Option<usize>) -> Option<bool> {
        let Some(index) = output else { return Some(self.is_complete()) };
        self.drive.driven.is_on(index).then(|| self.drive.levels.is_on(index))
    }

    /// The outputs that it leaves alone.
    pub fn released(&self) -> Pattern {
        !self.drive.driven
    }

    /// Whether it shows `safe` until a device has been read, or a reading has a value.
    pub(super) fn awaits_device(&self, context: &Context<'_>) -> bool {
        let has_grace = self.has_grace() && !context.supply.lacks_reading;
        context.supply.link == Link::Awaited && !has_grace
    }

    /// Shows it for the first time after a start-up or a reload, before it has had a turn.
    pub fn show_first(&mut self, context: &mut Context<'_>) {
        self.awaits_guard |= context.sense(self).awaits_guard;
        self.show(context, Permit::Inhibited);
    }

    /// Writes its outputs and its state, but turns on no output that has an interlock.
    pub fn show(&mut self, context: &mut Context<'_>, permit: Permit) {
        let chart = context.chart;
        let mask = context.settings().mask(self.step);
        let awaits_device = self.awaits_device(context);
        let is_safe = self.parked
            || awaits_device
            || self.awaits_guard
            || self.awaits_route
            || self.visit == Visit::CutOff;
        let asked = self.wanted_outputs(context, View::Actual);
        let (driven, wanted) = if is_safe {
            (Pattern::ALL, self.manual.pattern())
        } else if chart.releases() {
            (mask | !Pattern::first(chart.width()), asked)
        } else {
            (Pattern::ALL, asked & mask)
        };
        let forbidden = forbidden_outputs(context, View::Actual);
        let safe = if is_safe { chart.safe } else { Pattern::NONE };
        let waiting = wanted & interlocked(chart) & (forbidden | !self.drive.levels) & !safe;
        self.drive =
            Drive { driven, levels: wanted & !waiting | safe, safe, is_safe, waiting, permit };

        let mut differing = Pattern::NONE;
        if context.image.has_inhibited() {
            let shadow = self.wanted_outputs(context, View::Shadow)
                & !forbidden_outputs(context, View::Shadow);
            differing = Pattern::new((asked & !forbidden).bits() ^ shadow.bits());
            self.show_outputs(context, differing, Permit::Inhibited);
        }
        self.show_outputs(context, !differing, permit);
        self.show_own_setpoints(context, permit);
        show_setpoints(context, is_safe, permit);
        self.show_state(context, permit);
        self.enforce_interlocks(context);

        let provisional = Pattern::new((asked & mask & !forbidden).bits() ^ chart.safe.bits());
        let provisional = if awaits_device && !self.parked { provisional } else { Pattern::NONE };
        self.mark_outputs(context, provisional);
    }

    /// Turns off each output whose `off_when` is true, and any that this forbids in turn.
    pub fn enforce_interlocks(&mut self, context: &mut Context<'_>) {
        loop {
            let dropped =
                self.drive.levels & !self.drive.safe & forbidden_outputs(context, View::Actual);
            if dropped == Pattern::NONE {
                return;
            }
            let in_shadow = forbidden_outputs(context, View::Shadow);
            self.drive.levels = self.drive.levels & !dropped;

            self.show_outputs(context, dropped & in_shadow, self.drive.permit);
            self.show_outputs(context, dropped & !in_shadow, Permit::Inhibited);
        }
    }

    /// Whether any output is wanted, and off only for its interlock.
    pub fn has_waiting_outputs(&self) -> bool {
        self.drive.waiting != Pattern::NONE
    }

    /// The first such output whose interlock now permits it, but for those in `except`.
    pub fn next_admission(&self, context: &Context<'_>, except: Pattern) -> Option<usize> {
        (self.drive.waiting & !except & !forbidden_outputs(context, View::Actual)).lowest()
    }

    /// Turns that output on, and turns off any that it forbids.
    pub fn admit(&mut self, output: usize, context: &mut Context<'_>) {
        self.drive.levels = self.drive.levels.with(output, true);
        self.show(context, self.drive.permit);
        // An `on_when` may depend on this output, and another interlock on that one.
        self.show(context, self.drive.permit);
    }

    /// Marks the outputs that are not what the drum's own logic gives.
    fn mark_outputs(&self, context: &mut Context<'_>, provisional: Pattern) {
        let tested = self.manual.pattern() & self.drive.levels & !self.drive.safe;
        if provisional | tested == Pattern::NONE && !context.image.has_marks() {
            return;
        }
        for index in 0..context.chart.width() {
            let bit = context.chart.outputs.address(index);
            let bit = context.program.double_coil(bit).map_or(bit, |double_coil| double_coil.to);
            // A released output stays unknown until the client that drives it has written it.
            if context.image.quality(bit) == Some(Quality::Unwritten)
                && !self.drive.driven.is_on(index)
            {
                continue;
            }
            let quality = provisional.is_on(index).then_some(Quality::Provisional);
            context
                .image
                .mark_source(bit, quality.or(tested.is_on(index).then_some(Quality::Tested)));
        }
    }

    /// Stops for good, with the safe pattern. It is not parked, so a restart finds it as it was.
    pub fn halt(&mut self, context: &mut Context<'_>) {
        self.set_mode(Mode::Frozen, context.now);
        self.deadline = None;
        self.drive = Drive { driven: Pattern::ALL, levels: context.chart.safe, ..Drive::default() };
        self.show_outputs(context, Pattern::ALL, Permit::Inhibited);
        show_setpoints(context, true, Permit::Inhibited);
        self.show_state(context, Permit::Inhibited);
    }

    fn show_outputs(&self, context: &mut Context<'_>, which: Pattern, permit: Permit) {
        let Drive { driven, levels, .. } = self.drive;
        let outputs = &context.chart.outputs;
        for (index, &word) in outputs.words.iter().enumerate() {
            let mut bits = (driven & which).word(index);
            if context.program.in_memory(word) {
                let doubled =
                    word.bits(bits).filter(|bit| context.program.double_coil(*bit).is_some());
                bits -= doubled.map(Bit::mask).sum::<u16>();
            }
            context.image.write(word, bits, levels.word(index), permit);
        }
        for &(index, point) in outputs.points.iter().filter(|(index, _)| which.is_on(*index)) {
            match self.drives(Some(index)) {
                Some(on) => write_unless_doubled(context, point, on, permit),
                // The home word may be an `output_word`, which shows released points too.
                None if outputs.home(index) != point => {
                    let on = context.image.values().bit(point);
                    write_unless_doubled(context, outputs.home(index), on, permit);
                }
                None => {}
            }
        }
    }

    /// Writes its step and its status bits.
    pub fn show_state(&self, context: &mut Context<'_>, permit: Permit) {
        let place = |state: DrumState| context.program.places.of_state(context.id, state);
        let bits = [
            (DrumState::Complete, self.is_complete()),
            (DrumState::Running, self.mode.is_running()),
            (DrumState::Fault, self.fault.is_some()),
            (DrumState::Parked, self.parked),
        ];
        let on: u16 = bits.into_iter().filter(|(_, on)| *on).map(|(it, _)| place(it).1).sum();
        context.image.write(place(DrumState::Complete).0, u16::MAX, on, permit);
        context.image.write(place(DrumState::STEP).0, u16::MAX, self.step.get(), permit);
        if let Some(counter) = context.chart.counter {
            write_unless_doubled(context, counter, self.is_complete(), permit);
        }
    }
}

/// Writes a bit, unless it is a double coil, which the engine writes.
fn write_unless_doubled(context: &mut Context<'_>, bit: Bit, on: bool, permit: Permit) {
    if context.program.double_coil(bit).is_none() {
        context.image.write_bit(bit, on, permit);
    }
}

/// Whether an entry's times have it on at this dwell, and the dwell at which that next changes.
fn window(entry: &Entry, dwell: Duration, reader: Reader<'_>) -> (bool, Option<Duration>) {
    let after = entry.after.as_ref().map_or(Duration::ZERO, |after| reader.duration(after));
    let Some(mut into) = dwell.checked_sub(after) else { return (false, Some(after)) };
    let Some(length) = entry.length.as_ref().map(|it| reader.duration(it)) else {
        return (true, None);
    };
    let period = entry.period.as_ref().map(|period| reader.duration(period));
    if let Some(period) = period {
        into = Duration::from_nanos_u128(into.as_nanos() % period.as_nanos().max(1));
    }
    let is_on = into < length;
    let edge = if is_on { Some(length) } else { period };
    (is_on, edge.map(|edge| dwell + edge.saturating_sub(into)))
}

/// The outputs that have an `off_when`.
pub(super) fn interlocked(chart: &Chart) -> Pattern {
    let rules = chart.output_rules.iter();
    rules.fold(Pattern::NONE, |all, rule| all.with(rule.output, rule.off_when.is_some()))
}

/// Those whose `off_when` is true or unknown.
pub(super) fn forbidden_outputs(context: &Context<'_>, view: View) -> Pattern {
    let is_forbidden =
        |rule: &OutputRule| context.reader(view).holds(Usage::Interlock, rule.off_when.as_ref());
    let rules = context.chart.output_rules.iter();
    rules.fold(Pattern::NONE, |all, rule| all.with(rule.output, is_forbidden(rule)))
}

impl Drum {
    /// The outputs that the step, its entries and `on_when` turn on, leaving interlocks aside.
    pub(super) fn wanted_outputs(&self, context: &Context<'_>, view: View) -> Pattern {
        let reader = context.reader(view);
        let mut outputs = context.chart.step(self.step).pattern;
        for entry in self.live_entries(context) {
            let (is_on, _) = window(entry, self.dwell.read(context.now), reader);
            if is_on && (entry.when.is_none() || reader.holds(Usage::Entry, entry.when.as_ref())) {
                outputs = outputs | entry.outputs;
            }
        }
        for rule in &context.chart.output_rules {
            let is_on =
                outputs.is_on(rule.output) || reader.holds(Usage::TurnOn, rule.on_when.as_ref());
            outputs = outputs.with(rule.output, is_on);
        }
        outputs
    }

    /// The next instant at which an entry's times turn it on or off.
    pub(super) fn next_entry_edge(&self, context: &Context<'_>) -> Option<Duration> {
        let dwell = self.dwell.read(context.now);
        let edge = |entry: &Entry| window(entry, dwell, context.reader(View::Actual)).1;
        self.dwell.reaches(self.live_entries(context).iter().filter_map(edge).min()?)
    }

    /// The step's entries, which count only while the drum is timing or waiting.
    fn live_entries<'a>(&self, context: &Context<'a>) -> &'a [Entry] {
        if self.mode.is_running() && self.resumes_at(context.chart).is_none() {
            &context.chart.step(self.step).options().entries
        } else {
            &[]
        }
    }
}
