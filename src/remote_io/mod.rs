//! Remote I/O: one task for each bus, and for each device that has its own address.
//!
//! `master` and all that it uses are pure. Only `wire`, `dial` and `serial` touch the system.

mod dial;
pub mod framing;
mod greeter;
mod health;
mod ledger;
pub mod master;
mod outputs;
mod pace;
mod probe;
mod request;
mod serial;
mod session;
pub mod station;
#[cfg(test)]
mod tests;
mod trouble;
mod turns;
mod wire;
mod worker;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};

pub use self::probe::probe;
use self::worker::{Orders, Worker};
use crate::config::{Device, Line};
use crate::runtime::{Controller, Port};

/// The longest that a stop waits for devices.
const STOP: Duration = Duration::from_secs(2);

/// One line's task.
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
