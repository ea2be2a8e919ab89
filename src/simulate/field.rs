//! What lies between a script's plant and the engine: forces, devices and a PLC that polls.

use std::collections::{BTreeMap, BTreeSet};

use crate::config::Sensor;
use crate::engine::{Command, DeviceId, DrumId, Engine, LinkNews, Order, Program, Real, Signal};

/// All that a script has written, and what keeps any of it from the engine.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Field {
    written: BTreeMap<Sensor, Real>,
    forced: BTreeMap<Sensor, Real>,
    /// The last write of each command coil and released output.
    coils: Vec<(DrumId, Order)>,
    offline: BTreeSet<DeviceId>,
}

impl Field {
    /// What a sensor would give if it were not forced.
    pub fn truth(&self, sensor: Sensor) -> Real {
        self.written.get(&sensor).copied().unwrap_or(sensor.unwritten())
    }

    pub fn is_forced(&self, sensor: Sensor) -> bool {
        self.forced.contains_key(&sensor)
    }

    /// Takes a write, and returns what reaches the engine of it.
    pub fn write(&mut self, commands: &[Command], program: &Program) -> Vec<Command> {
        let mut passed = Vec::new();
        for &command in commands {
            let sensors = Sensor::written_by(command, program);
            if sensors.is_empty() {
                self.note_coil(command);
                passed.push(command);
            }
            for (sensor, value) in sensors {
                passed.extend(self.set(sensor, value, program));
            }
        }
        passed
    }

    /// The same, for one sensor.
    pub fn set(&mut self, sensor: Sensor, value: Real, program: &Program) -> Option<Command> {
        self.written.insert(sensor, value);
        self.carry(sensor, program).filter(|_| !self.is_forced(sensor))
    }

    pub fn force(&mut self, sensor: Sensor, value: Real, program: &Program) -> Option<Command> {
        self.forced.insert(sensor, value);
        self.carry(sensor, program)
    }

    pub fn unforce(&mut self, sensor: Sensor, program: &Program) -> Option<Command> {
        self.forced.remove(&sensor)?;
        // Its device may be offline, and must then tell of this when it is back.
        self.written.entry(sensor).or_insert(sensor.unwritten());
        self.carry(sensor, program)
    }

    /// Takes a device offline. Returns the news, which there is none of if it has never answered.
    pub fn disconnect(&mut self, device: DeviceId, engine: &Engine) -> Option<Command> {
        self.offline.insert(device);
        (!engine.is_silent(device)).then_some(Command::Link(device, LinkNews::Offline))
    }

    /// Brings a device back. Returns the writes of its first exchange.
    pub fn connect(&mut self, device: DeviceId, program: &Program) -> Vec<Vec<Command>> {
        if self.offline.remove(&device) {
            self.exchange(device, program).into()
        } else {
            Vec::new()
        }
    }

    /// The writes that a service gets as it comes back: the PLC's, and then each device's.
    pub fn rewrites(&self, program: &Program) -> Vec<Vec<Command>> {
        let devices = (0..program.devices.len()).map(DeviceId::new);
        let online = devices.filter(|device| !self.offline.contains(device));
        std::iter::once(self.poll(None, program))
            .chain(self.coils.iter().map(|&(drum, order)| vec![Command::Drum(drum, order)]))
            .chain(online.flat_map(|device| self.exchange(device, program)))
            .collect()
    }

    fn exchange(&self, device: DeviceId, program: &Program) -> [Vec<Command>; 2] {
        let mut read = self.poll(Some(device), program);
        read.push(Command::Link(device, LinkNews::FirstRead));
        [read, vec![Command::Link(device, LinkNews::Online)]]
    }

    /// Every sensor that comes through a device, or else through none.
    fn poll(&self, device: Option<DeviceId>, program: &Program) -> Vec<Command> {
        let known: BTreeSet<Sensor> =
            self.written.keys().chain(self.forced.keys()).copied().collect();
        let own = known.into_iter().filter(|sensor| device_of(*sensor, program) == device);
        own.filter_map(|sensor| self.carry(sensor, program)).collect()
    }

    /// How a sensor's value gets to the engine, unless its device is offline.
    fn carry(&self, sensor: Sensor, program: &Program) -> Option<Command> {
        let value = self.forced.get(&sensor).copied().unwrap_or(self.truth(sensor));
        match device_of(sensor, program) {
            None => Some(sensor.write(value)),
            Some(device) => (!self.offline.contains(&device)).then(|| sensor.sense(value, program)),
        }
    }

    fn note_coil(&mut self, command: Command) {
        let Command::Drum(drum, order) = command else { return };
        let opposite = match order {
            Order::Coil(coil, on) => Order::Coil(coil, !on),
            Order::Output(output, on) => Order::Output(output, !on),
            _ => return,
        };
        self.coils.retain(|&old| old != (drum, order) && old != (drum, opposite));
        self.coils.push((drum, order));
    }
}

fn device_of(sensor: Sensor, program: &Program) -> Option<DeviceId> {
    let position = program.devices.iter().position(|device| match sensor.signal(program) {
        Signal::Bit(bit) => device.senses.contains(&bit),
        Signal::Value(source) => device.readings.contains(&source),
        _ => false,
    });
    position.map(DeviceId::new)
}
