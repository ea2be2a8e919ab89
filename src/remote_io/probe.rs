//! Reading one device once, with nothing written.

use std::sync::Arc;
use std::time::Instant;

use super::health::{DeviceEvent, ECHOING};
use super::master::Master;
use super::station::Station;
use super::transport::Wire;
use crate::config::Device;

/// What is at each address of each `read` block, or else what went wrong.
pub async fn probe(device: &Device, mut remark: impl FnMut(&str)) -> Result<Vec<Vec<u16>>, String> {
    let device =
        Device { on_connect: Vec::new(), writes: Vec::new(), safe: Vec::new(), ..device.clone() };
    let epoch = Instant::now();
    let mut master = Master::new(Arc::clone(&device.line));
    let mut wire = Wire::default();
    master.stations.insert(0, Station::new(Arc::new(device), epoch.elapsed()));
    let outcome = 'exchange: loop {
        wire.work(&mut master, || epoch.elapsed()).await;
        for news in master.stations.values_mut().flat_map(|it| it.health.news.drain(..)) {
            match news {
                DeviceEvent::Read(blocks) => break 'exchange Ok(blocks),
                DeviceEvent::Failing(why) => break 'exchange Err(why.to_string()),
                DeviceEvent::Echoing => remark(ECHOING),
                DeviceEvent::SettingIgnored(what) => remark(&what),
                _ => {}
            }
        }
    };
    wire.finish(&master.line).await;
    outcome
}
