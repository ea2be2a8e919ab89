//! What is wrong with each device, for showing beside its name.

use std::collections::HashMap;

use parking_lot::Mutex;

use crate::engine::Wiring;

/// The latest trouble of each device that has any. It outlives a reload, as the connection does.
#[derive(Debug, Default)]
pub struct Troubles(Mutex<HashMap<String, String>>);

impl Troubles {
    /// Notes a device's trouble, or that it has none.
    pub(super) fn set(&self, device: &Wiring, trouble: Option<String>) {
        let mut troubles = self.0.lock();
        match trouble {
            Some(trouble) => troubles.insert(device.identity.clone(), trouble),
            None => troubles.remove(&device.identity),
        };
    }

    /// Why a device is not online.
    pub fn of(&self, device: &Wiring) -> String {
        self.0.lock().get(&device.identity).cloned().unwrap_or("it has not answered yet".into())
    }
}
