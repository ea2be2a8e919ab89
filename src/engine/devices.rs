//! The link to each device, and what its coming and going does to the drums, timers and readings
//! that depend on it.

use super::Engine;
use super::command::LinkNews;
use super::drum::status::{InputHealth, Link};
use super::logic::reader::Reader;
use super::memory::image::{Permit, Usage, View};
use super::memory::store::Store;
use super::program::chart::Chart;
use super::program::condition::{Facts, Signal};
use super::program::formula::Source;
use super::program::value::Real;
use super::program::{DeviceId, TimerId};

impl Engine {
    /// Takes news of a device, and says whether it has gone online or offline.
    pub(super) fn relink(&mut self, device: DeviceId, news: LinkNews) -> bool {
        let before = self.links.get(device);
        let is_news = self.links.hear(device, news);
        if self.links.get(device) == before {
            return false;
        }
        if self.links.get(device).is_read {
            for bit in &self.program.device(device).senses {
                self.image.mark_quality(bit.word(), bit.mask(), None);
            }
        }
        for (id, _) in self.program.drums().filter(|(_, chart)| chart.devices.contains(&device)) {
            self.queue.add(self.order.rank(id), &self.order);
        }
        let influence = std::sync::Arc::clone(&self.influence);
        for timer in influence.timers_on(device) {
            // A timer is solved last, and by then its readers must not have seen it drop.
            if self.is_silent(device) {
                self.tell_timer_of_links(timer);
            }
            self.queue.add(self.order.rank_of_timer(timer), &self.order);
        }
        if self.is_silent(device) {
            self.drop_stale_readings();
        } else {
            for index in 0..self.program.device(device).readings.len() {
                let source = self.program.device(device).readings[index];
                if let Some(Real(number)) = self.early_readings.remove(&source) {
                    self.write_reading(source, number);
                }
            }
        }
        is_news
    }

    /// Takes a reading from a device, and says whether it changed. One from a device that is offline
    /// waits until the device is online. Otherwise it would come and go with every poll of a device
    /// that can be read, but not written.
    pub(super) fn measure(&mut self, source: Source, number: Real) -> bool {
        let gives_it = |device: DeviceId| self.program.device(device).readings.contains(&source);
        if self.silent_devices().any(gives_it) {
            self.early_readings.insert(source, number);
            return false;
        }
        self.write_reading(source, number.0)
    }

    /// Takes the value from each reading whose device is offline. A device that a reload has
    /// replaced keeps its last ones for as long as its drums keep their outputs.
    pub(super) fn drop_stale_readings(&mut self) {
        for (index, wiring) in self.program.devices.iter().enumerate() {
            let device = DeviceId::new(index);
            let mut drums = self.drums.iter().zip(&self.program.charts);
            if !self.is_silent(device)
                || drums.any(|(drum, chart)| drum.has_grace() && chart.devices.contains(&device))
            {
                continue;
            }
            for source in &wiring.readings {
                let (words, bits) = source.encode(f64::NAN);
                self.image.write_number(source.at(), words, bits, Permit::Inhibited);
                self.image.write_bit(source.written_bit(), false, Permit::Inhibited);
            }
        }
    }

    /// Tells a timer whether any device that it reads is offline, and shows it.
    pub(super) fn tell_timer_of_links(&mut self, id: TimerId) {
        let influence = self.influence.timer(id);
        self.timers.cut_off(id, self.is_cut_off(id));
        self.timers.publish(id, influence, Permit::Inhibited, &self.program, &mut self.image);
    }

    /// Whether any device that a timer reads is offline.
    pub(super) fn is_cut_off(&self, id: TimerId) -> bool {
        self.influence.timer(id).devices.iter().any(|device| self.is_silent(*device))
    }

    /// Whether a timer's input would be true whatever the devices that are offline might read.
    pub(super) fn is_live(&self, id: TimerId) -> bool {
        let devices = &self.influence.timer(id).devices;
        let facts = LiveFacts { engine: self, devices };
        !self.is_cut_off(id) || self.program.timers[id.index()].input.known(&facts) == Some(true)
    }

    fn silent_devices(&self) -> impl Iterator<Item = DeviceId> {
        (0..self.program.devices.len()).map(DeviceId::new).filter(|device| self.is_silent(*device))
    }
}

/// The values as a `for` timer reads them, but for all that depends on a device which is offline.
struct LiveFacts<'a> {
    engine: &'a Engine,
    devices: &'a [DeviceId],
}

impl LiveFacts<'_> {
    fn reader_of(&self, signal: Signal) -> Option<Reader<'_>> {
        let Engine { program, image, .. } = self.engine;
        let is_stale = self.devices.iter().any(|&device| {
            self.engine.is_silent(device) && program.device(device).informs.contains(&signal)
        });
        (!is_stale).then(|| Reader::new(image, program, View::Actual).used_as(Usage::OnDelay))
    }
}

impl Facts for LiveFacts<'_> {
    fn level(&self, signal: Signal) -> Option<bool> {
        self.reader_of(signal)?.level(signal)
    }

    fn number(&self, source: Source) -> Option<f64> {
        self.reader_of(Signal::Value(source))?.number(source)
    }
}

/// The connection to one device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LinkState {
    pub link: Link,
    /// Whether its bits have been read as they are now wired.
    pub is_read: bool,
}

impl LinkState {
    /// A device of which nothing has been heard.
    pub const NEW: Self = Self { link: Link::Awaited, is_read: false };
}

/// The connection to each device.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Links(Vec<LinkState>);

impl Links {
    /// These connections, in file order.
    pub fn new(connections: Vec<LinkState>) -> Self {
        Self(connections)
    }

    /// The connection to one device.
    pub fn get(&self, device: DeviceId) -> LinkState {
        self.0[device.index()]
    }

    /// The worst link among the devices that a drum uses.
    pub fn of_drum(&self, chart: &Chart) -> Link {
        match chart.devices.iter().map(|&device| self.get(device).link).max() {
            // A lone device's first write is the step's outputs. No other may get them before that is taken.
            Some(Link::Read) if chart.devices.len() > 1 => Link::Awaited,
            link => link.unwrap_or(Link::Online),
        }
    }

    /// How a drum stands for all that it reads from outside. A reading that has never been written
    /// is like a device that has never been read.
    pub fn supply(&self, chart: &Chart, store: &Store) -> InputHealth {
        let mut supply =
            InputHealth { link: self.of_drum(chart), is_invalid: false, lacks_reading: false };
        for reading in chart.readings_used.iter().filter(|reading| reading.stored(store).is_none())
        {
            supply.link = supply.link.max(Link::Awaited);
            supply.lacks_reading = true;
            supply.is_invalid |= store.bit(reading.written_bit());
        }
        supply
    }

    /// Takes news of a device, and says whether it has gone online or offline.
    pub fn hear(&mut self, device: DeviceId, news: LinkNews) -> bool {
        let connection = &mut self.0[device.index()];
        let before = *connection;
        connection.link = match (news, before.link) {
            (LinkNews::Online, _) => Link::Online,
            (LinkNews::Offline, _) => Link::Lost,
            (LinkNews::FirstRead, Link::Awaited) if !before.is_read => Link::Read,
            (LinkNews::Failed, Link::Read) => Link::Awaited,
            (LinkNews::FirstRead | LinkNews::Failed, link) => link,
        };
        connection.is_read |= matches!(news, LinkNews::FirstRead | LinkNews::Online);
        connection.link != before.link && matches!(connection.link, Link::Online | Link::Lost)
    }
}
