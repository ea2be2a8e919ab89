//! What each device's task tells the engine.

use std::sync::Arc;

use super::Controller;
use super::images::Port;
use crate::engine::{Command, Engine, Link, LinkNews, Real, Signal};

impl Port {
    /// Gives the engine what one poll read at each address of each block, in one scan.
    pub fn sense(&self, controller: &Controller, blocks: &[Vec<u16>]) {
        let mut commands = Vec::new();
        for (block, cells) in self.device.reads.iter().zip(blocks) {
            let bits = block.to.iter().enumerate();
            commands.extend(
                bits.filter_map(|(index, bit)| {
                    Some(Command::Sense((*bit)?, block.bit(cells, index)))
                }),
            );
            let Some(coding) = block.coding else { continue };
            for (reading, registers) in
                block.readings.iter().zip(cells.chunks(coding.register_count()))
            {
                let value = Real(coding.decode(registers).1.unwrap_or(f64::NAN));
                commands.extend(reading.map(|source| Command::Measure(source, value)));
            }
        }
        self.report(controller, |engine| {
            commands.retain(|command| match *command {
                Command::Sense(bit, on) => engine.level(Signal::Bit(bit)) != on,
                Command::Measure(source, Real(value)) => engine.number(source) != Some(value),
                _ => true,
            });
            let is_online = engine.link(self.id) == Link::Online;
            if !engine.has_read(self.id) || !(commands.is_empty() || is_online) {
                commands.push(Command::Link(self.id, LinkNews::FirstRead));
            }
            commands
        });
    }

    /// Says what is wrong with the device, or that nothing is.
    pub fn note_trouble(&self, controller: &Controller, trouble: Option<String>) {
        controller.troubles.set(self.program.device(self.id), trouble);
    }

    /// Reports an exchange that failed.
    pub fn failed(&self, controller: &Controller) {
        let news = Command::Link(self.id, LinkNews::Failed);
        self.report(controller, |engine| {
            Vec::from_iter((engine.link(self.id) == Link::Read).then_some(news))
        });
    }

    /// Reports a whole good exchange.
    pub fn online(&self, controller: &Controller) {
        let news = Command::Link(self.id, LinkNews::Online);
        self.report(controller, |engine| {
            Vec::from_iter((engine.link(self.id) != Link::Online).then_some(news))
        });
    }

    /// Reports that the device's timeout has passed. This counts even from a stale port.
    pub fn offline(&self, controller: &Controller) {
        let identity = &self.program.device(self.id).identity;
        controller.sense(|engine| {
            Vec::from_iter(
                engine
                    .program()
                    .find_device(identity)
                    .map(|it| Command::Link(it, LinkNews::Offline)),
            )
        });
    }

    fn report(&self, controller: &Controller, commands: impl FnOnce(&Engine) -> Vec<Command>) {
        controller.sense(|engine| {
            if Arc::ptr_eq(engine.program(), &self.program) { commands(engine) } else { Vec::new() }
        });
    }
}
