//! What a drum shows in the image: its outputs and its state.

use super::context::Context;
use super::setpoints::show_setpoints;
use super::status::{Link, Mode};
use super::{Drive, Drum};
use crate::engine::memory::image::{Permit, View};
use crate::engine::memory::quality::Quality;
use crate::engine::memory::store::Bit;
use crate::engine::program::bank::Pattern;
use crate::engine::program::signal::DrumState;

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
        self.awaits_stop |= context.sense(self).awaits_stop;
        self.show(context, Permit::Inhibited);
    }

    /// Writes its outputs and its state.
    pub fn show(&mut self, context: &mut Context<'_>, permit: Permit) {
        let chart = context.chart;
        let pattern = self.wanted_outputs(context, View::Actual);
        let mask = context.settings().mask(self.step);
        let awaits_device = self.awaits_device(context);
        let is_safe = self.parked || awaits_device || self.awaits_stop || self.awaits_route;
        self.drive = if is_safe {
            Drive { driven: Pattern::ALL, levels: chart.safe | self.tested_output(context) }
        } else if chart.releases() {
            Drive { driven: mask | !Pattern::first(chart.width()), levels: pattern }
        } else {
            Drive { driven: Pattern::ALL, levels: pattern & mask }
        };
        let shadow = if context.image.has_inhibited() {
            self.wanted_outputs(context, View::Shadow)
        } else {
            pattern
        };
        let differing = Pattern::new(pattern.bits() ^ shadow.bits());
        if differing != Pattern::NONE {
            self.show_outputs(context, differing, Permit::Inhibited);
        }
        self.show_outputs(context, !differing, permit);
        self.show_own_setpoints(context, permit);
        show_setpoints(context, is_safe, permit);
        let is_provisional = awaits_device && !self.parked;
        if is_provisional || context.image.has_marks() {
            for index in 0..chart.width() {
                let differs = (pattern & mask).is_on(index) != chart.safe.is_on(index);
                let bit = chart.outputs.address(index);
                let bit =
                    context.program.double_coil(bit).map_or(bit, |double_coil| double_coil.to);
                context
                    .image
                    .mark_source(bit, (is_provisional && differs).then_some(Quality::Provisional));
            }
        }
        self.show_state(context, permit);
    }

    /// Stops for good, with the safe pattern. It is not parked, so a restart finds it as it was.
    pub fn halt(&mut self, context: &mut Context<'_>) {
        self.set_mode(Mode::Frozen, context.now);
        self.deadline = None;
        self.drive = Drive { driven: Pattern::ALL, levels: context.chart.safe };
        self.show_outputs(context, Pattern::ALL, Permit::Inhibited);
        show_setpoints(context, true, Permit::Inhibited);
        self.show_state(context, Permit::Inhibited);
    }

    fn show_outputs(&self, context: &mut Context<'_>, which: Pattern, permit: Permit) {
        let Drive { driven, levels } = self.drive;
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
