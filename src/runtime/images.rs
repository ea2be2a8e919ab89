//! What the engine shows each device's task.

use std::sync::Arc;

use tokio::sync::watch;

use crate::config::{Config, Device};
use crate::engine::{DeviceId, Engine, Program, Segment};

/// What a device's write blocks should show.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shown {
    /// Each bit.
    pub bits: Vec<bool>,
    /// Where each set point is going. So a ramp's progress is no change.
    pub setpoints: Vec<Segment>,
}

impl Shown {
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
    pub image: watch::Receiver<Shown>,
    pub(super) id: DeviceId,
    pub(super) program: Arc<Program>,
}

/// The engine's ends of the ports.
pub(super) struct Images(Vec<watch::Sender<Shown>>);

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
            let (sender, image) = watch::channel(Shown::safe(device));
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
