//! Remote I/O: one task for each bus, and for each device that has its own address.
//!
//! `master` and all that it uses are pure. Only `transport` touches the system.

pub mod framing;
mod health;
mod inputs;
pub mod master;
mod outputs;
mod probe;
mod request;
pub mod station;
#[cfg(test)]
mod tests;
mod transport;
mod turns;

use std::collections::BTreeMap;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::select_all;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};
use tracing::{error, info, warn};

use self::health::{DeviceEvent, ECHOING};
use self::master::Master;
pub use self::probe::probe;
use self::station::Station;
use self::transport::Wire;
use crate::config::syntax::duration;
use crate::config::{Device, Line};
use crate::runtime::{Controller, Port};

/// The longest that a stop waits for devices.
const STOP: Duration = Duration::from_secs(2);

struct LineTask {
    line: Arc<Line>,
    orders: watch::Sender<Orders>,
    task: JoinHandle<Vec<String>>,
}

impl LineTask {
    /// Starts a task, which begins once `forerunners` have ended. So a module that has only changed
    /// its name does not get the old name's safe pattern last, and a port is free.
    fn start(
        controller: &Arc<Controller>,
        ports: Vec<Port>,
        forerunners: Vec<Self>,
    ) -> Option<Self> {
        let line = Arc::clone(&ports.first()?.device.line);
        let (orders, assigned) = watch::channel(Orders { ports, is_pressing: false });
        let worker = Worker::new(Arc::clone(controller), Arc::clone(&line));
        forerunners.iter().for_each(|line| line.retire(true));
        let task = tokio::spawn(async move {
            let mut left_unsafe = finish(forerunners, Instant::now() + STOP).await;
            if !assigned.borrow().ports.is_empty() {
                left_unsafe = worker.run(assigned).await;
            }
            left_unsafe
        });
        Some(Self { line, orders, task })
    }

    fn retire(&self, is_pressing: bool) {
        self.orders.send_replace(Orders { ports: Vec::new(), is_pressing });
    }
}

/// Two files mean the same line where this is equal.
fn line_of(device: &Device) -> String {
    if device.line.bus.is_some() { device.line.identity() } else { device.identity() }
}

/// Keeps a task running for each line of the file in force. Once `stop` is ready, it sends every
/// device its safe pattern, and within 2 s returns the names of those that did not take it.
pub async fn run(controller: Arc<Controller>, stop: impl Future<Output = ()>) -> Vec<String> {
    let mut stop = std::pin::pin!(stop);
    let mut ports = controller.ports();
    let mut tasks: BTreeMap<String, LineTask> = BTreeMap::new();
    let mut retiring: Vec<LineTask> = Vec::new();
    loop {
        let mut wanted: BTreeMap<String, Vec<Port>> = BTreeMap::new();
        for port in ports.borrow_and_update().iter() {
            wanted.entry(line_of(&port.device)).or_default().push(port.clone());
        }
        retiring.retain(|line| !line.task.is_finished());
        for (_, line) in tasks.extract_if(.., |key, _| !wanted.contains_key(key)) {
            line.retire(false);
            retiring.push(line);
        }
        for (key, ports) in wanted {
            if let Some(line) = tasks.get(&key) {
                line.orders.send_replace(Orders { ports, is_pressing: false });
                continue;
            }
            let shares = |line: &mut LineTask| {
                ports.iter().any(|it| it.device.line.address == line.line.address)
            };
            let forerunners = retiring.extract_if(.., shares).collect();
            tasks.extend(LineTask::start(&controller, ports, forerunners).map(|line| (key, line)));
        }
        tokio::select! {
            () = &mut stop => break,
            Ok(()) = ports.changed() => {}
        }
    }
    retiring.retain(|line| !line.task.is_finished());
    retiring.extend(tasks.into_values());
    retiring.iter().for_each(|line| line.retire(true));
    finish(retiring, Instant::now() + STOP).await
}

/// Waits for tasks to end, and returns the devices that never accepted their safe pattern.
async fn finish(tasks: Vec<LineTask>, deadline: Instant) -> Vec<String> {
    let mut left_unsafe = Vec::new();
    for line in tasks {
        // A task ends with an error only if it panicked, which has been reported already.
        if let Ok(Ok(names)) = timeout_at(deadline, line.task).await {
            left_unsafe.extend(names);
        }
    }
    left_unsafe
}

/// What a line is to do.
#[derive(Clone, Debug, Default)]
pub struct Orders {
    /// Its devices. Any other gets its safe pattern, and the task ends when none is left.
    pub ports: Vec<Port>,
    /// The service is stopping, or another line needs its address.
    pub is_pressing: bool,
}

pub struct Worker {
    controller: Arc<Controller>,
    master: Master,
    /// The port of each of the master's stations.
    ports: BTreeMap<usize, Port>,
    next_id: usize,
    /// The devices that never accepted their safe pattern.
    unsafe_devices: Vec<String>,
}

impl Worker {
    pub fn new(controller: Arc<Controller>, line: Arc<Line>) -> Self {
        Self {
            controller,
            master: Master::new(line),
            ports: BTreeMap::new(),
            next_id: 0,
            unsafe_devices: Vec::new(),
        }
    }

    /// Works until it has no device left. Returns those that never accepted their safe pattern.
    pub async fn run(mut self, mut orders: watch::Receiver<Orders>) -> Vec<String> {
        let mut wire = Wire::default();
        self.assign(&orders.borrow_and_update().clone());
        while !self.ports.is_empty() {
            self.pass_on_outputs();
            let clock = &self.controller.clock;
            // Whatever the master does at once, it does with the newest orders and outputs.
            tokio::select! {
                biased;
                Ok(()) = orders.changed() => self.assign(&orders.borrow_and_update().clone()),
                () = any_change(&mut self.ports) => {}
                () = wire.work(&mut self.master, || clock.now()) => {}
            }
            self.pass_on_news();
        }
        wire.finish(&self.master.line).await;
        self.unsafe_devices
    }

    fn assign(&mut self, orders: &Orders) {
        // What was read belongs to the blocks that it was read by.
        self.pass_on_news();
        let now = self.controller.clock.now();
        let mut wanted = orders.ports.clone();
        for (&id, port) in &mut self.ports {
            let Some(station) = self.master.stations.get_mut(&id) else { continue };
            let same =
                wanted.iter().position(|new| new.device.identity() == port.device.identity());
            if let Some(index) = same.filter(|_| !station.is_retiring()) {
                *port = wanted.remove(index);
                station.rewire(Arc::clone(&port.device), now);
            } else {
                let is_replaced =
                    orders.ports.iter().any(|new| new.device.unit == port.device.unit);
                self.master.retire(id, now, orders.is_pressing || is_replaced);
            }
        }
        for port in wanted {
            let station = Station::new(Arc::clone(&port.device), now);
            self.master.stations.insert(self.next_id, station);
            self.ports.insert(self.next_id, port);
            self.next_id += 1;
        }
        if let Some(port) = orders.ports.first() {
            self.master.line = Arc::clone(&port.device.line);
        }
    }

    fn pass_on_outputs(&mut self) {
        for (id, port) in &mut self.ports {
            if let Some(station) = self.master.stations.get_mut(id) {
                station.show(&port.image.borrow_and_update(), self.controller.clock.now());
            }
        }
    }

    fn pass_on_news(&mut self) {
        for (id, station) in &mut self.master.stations {
            for news in station.health.news.drain(..) {
                if let DeviceEvent::Unsafe(_) = news {
                    self.unsafe_devices.push(station.device.name.clone());
                }
                pass_on(&self.controller, &self.ports[id], news);
            }
        }
        self.master.stations.retain(|_, station| !station.is_done());
        self.ports.retain(|id, _| self.master.stations.contains_key(id));
    }
}

/// Returns when the outputs of any of the ports have changed.
async fn any_change(ports: &mut BTreeMap<usize, Port>) {
    let changes = ports.values_mut().map(|port| {
        Box::pin(async {
            // A stale port never changes again.
            if port.image.changed().await.is_err() {
                pending().await
            }
        })
    });
    select_all(changes).await;
}

fn pass_on(controller: &Controller, port: &Port, news: DeviceEvent) {
    let device = &port.device.name;
    let address = &port.device.line.address;
    match &news {
        DeviceEvent::Failing(why) => port.note_error(controller, Some(why.to_string())),
        DeviceEvent::Online | DeviceEvent::Recovered => port.note_error(controller, None),
        _ => {}
    }
    match news {
        DeviceEvent::Read(blocks) => port.sense(controller, &blocks),
        DeviceEvent::Good => {
            controller.stats.exchanges.increment();
            port.online(controller);
        }
        DeviceEvent::Failed => {
            controller.stats.failed_exchanges.increment();
            port.failed(controller);
        }
        DeviceEvent::Failing(why) => warn!(device, address, "device is failing: {why}"),
        DeviceEvent::Online => info!(device, address, "device is online"),
        DeviceEvent::Recovered => info!(device, "device answers again"),
        DeviceEvent::Offline => {
            let timeout = duration::show(port.device.timeout);
            warn!(device, "device is offline: no whole good exchange for {timeout}");
            port.offline(controller);
        }
        DeviceEvent::InitWriteSkipped(why) => {
            warn!(
                device,
                "going on without a write of on_connect, which it has taken before: {why}"
            );
        }
        DeviceEvent::Echoing => {
            warn!(device, address, "{ECHOING}");
        }
        DeviceEvent::SettingIgnored(what) => warn!(address, "{what}"),
        DeviceEvent::RidingOut(reading) => {
            warn!(device, reading, "a sample is invalid, so the last good one stands in for it")
        }
        DeviceEvent::Safe => info!(device, "device has the safe pattern"),
        DeviceEvent::Unsafe(why) => {
            let why = why.map_or("it did not answer in time".into(), |why| why.to_string());
            error!(device, "device could not be sent the safe pattern: {why}");
        }
    }
}
