//! What passes between the engine and each device's task: outputs one way, and inputs and the
//! device's health the other.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::watch;

use super::Controller;
use crate::config::{Config, Device};
use crate::engine::{
    Command, DeviceId, Engine, Link, LinkNews, Program, Real, Segment, Signal, Wiring,
};

/// What a device's write blocks should show.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OutputImage {
    /// Each bit.
    pub bits: Vec<bool>,
    /// Where each set point is going. So a ramp's progress is no change.
    pub setpoints: Vec<Segment>,
}

impl OutputImage {
    /// What a device is sent when the service stops.
    pub fn safe(device: &Device) -> Self {
        let setpoints = device.writes.iter().flat_map(|block| &block.setpoints);
        Self {
            bits: device.safe.clone(),
            setpoints: setpoints.map(|it| Segment::level(it.default)).collect(),
        }
    }
}

/// One device of one file. After a reload it is stale, and what it reports is ignored.
#[derive(Clone, Debug)]
pub struct Port {
    /// How to reach the device.
    pub device: Arc<Device>,
    /// What its outputs should be.
    pub image: watch::Receiver<OutputImage>,
    pub(super) id: DeviceId,
    pub(super) program: Arc<Program>,
}

/// The engine's ends of the ports.
pub(super) struct Images(Vec<watch::Sender<OutputImage>>);

/// Copies `new` over `old`, and says whether they differed.
fn update<T: Copy + PartialEq>(old: &mut [T], new: impl Iterator<Item = T>) -> bool {
    old.iter_mut()
        .zip(new)
        .fold(false, |changed, (old, new)| changed | (std::mem::replace(old, new) != new))
}

impl Images {
    pub fn new(config: &Config, engine: &Engine) -> (Self, Vec<Port>) {
        let port = |(index, device): (usize, &Arc<Device>)| {
            let id = DeviceId::new(index);
            let program = Arc::clone(&config.program);
            let (sender, image) = watch::channel(OutputImage::safe(device));
            (sender, Port { device: Arc::clone(device), image, id, program })
        };
        let (senders, ports) = config.devices.iter().enumerate().map(port).unzip();
        let images = Self(senders);
        images.refresh(config, engine);
        (images, ports)
    }

    /// Wakes the task of each device whose outputs have changed, and says whether any have.
    pub fn refresh(&self, config: &Config, engine: &Engine) -> bool {
        let mut any = false;
        for ((sender, wiring), device) in
            self.0.iter().zip(&config.program.devices).zip(&config.devices)
        {
            let levels =
                wiring.shows.iter().map(|it| it.is_some_and(|signal| engine.level(signal)));
            let levels = levels.zip(&device.safe);
            let levels = levels.map(|(on, safe)| if engine.is_halted() { *safe } else { on });
            let setpoints = wiring.setpoints.iter().filter_map(|source| engine.segment(*source));
            any |= sender.send_if_modified(|shown| {
                update(&mut shown.bits, levels) | update(&mut shown.setpoints, setpoints)
            });
        }
        any
    }
}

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
            let samples =
                block.readings.iter().zip(cells.chunks(coding.register_count())).enumerate();
            for (index, (source, registers)) in samples {
                let Some(source) = *source else { continue };
                let (_, value) = coding.decode(registers);
                if value.is_none()
                    && let Some(reading) = self.program.value(source)
                {
                    let place = block.table.place(block.at, index, block.coding);
                    let raw = coding.raw_text(registers);
                    let text = format!(
                        "device {} gave {} the raw value {raw}, at {place}",
                        self.device.name, reading.name
                    );
                    controller.device_errors.note_invalid(
                        self.program.device(self.id),
                        &reading.name,
                        text,
                    );
                }
                commands.push(Command::Measure(source, Real(value.unwrap_or(f64::NAN))));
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
    pub fn note_error(&self, controller: &Controller, error: Option<String>) {
        controller.device_errors.set(self.program.device(self.id), error);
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

/// The latest error of each device that has one. It outlives a reload, as the connection does.
#[derive(Debug, Default)]
pub struct DeviceErrors {
    errors: Mutex<HashMap<String, String>>,
    /// For each device, the last invalid sample of each reading, in words.
    invalid: Mutex<HashMap<String, BTreeMap<String, String>>>,
}

impl DeviceErrors {
    /// Notes a device's error, or that it has none.
    pub fn set(&self, device: &Wiring, error: Option<String>) {
        let mut device_errors = self.errors.lock();
        match error {
            Some(error) => device_errors.insert(device.identity.clone(), error),
            None => device_errors.remove(&device.identity),
        };
    }

    fn note_invalid(&self, device: &Wiring, reading: &str, text: String) {
        self.invalid
            .lock()
            .entry(device.identity.clone())
            .or_default()
            .insert(reading.into(), text);
    }

    /// The last invalid sample of each reading that has had one, by the reading's name.
    pub fn invalid_samples(&self, device: &Wiring) -> BTreeMap<String, String> {
        self.invalid.lock().get(&device.identity).cloned().unwrap_or_default()
    }

    /// Why a device is not online.
    pub fn of(&self, device: &Wiring) -> String {
        self.errors
            .lock()
            .get(&device.identity)
            .cloned()
            .unwrap_or("it has not answered yet".into())
    }
}
