//! That a reply follows the sync, shown with a disk that finishes each save only when told to.

use std::io;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::rig::{Rig, load};
use crate::engine::{Engine, Snapshot};
use crate::internals::fuzz::PLANT;
use crate::modbus::codec::Frame;
use crate::modbus::server::Dispatcher;
use crate::runtime::access::Peer;
use crate::runtime::{Controller, Storage};
use crate::storage::state::{Disk, Saver};

struct Gated(mpsc::Sender<Snapshot>, mpsc::Receiver<io::Result<()>>);

impl Disk for Gated {
    fn save(&mut self, snapshot: &Snapshot) -> io::Result<()> {
        self.0.send(snapshot.clone()).map_err(io::Error::other)?;
        self.1.recv().map_err(io::Error::other)?
    }
}

struct Bench {
    controller: Arc<Controller>,

    begun: mpsc::Receiver<Snapshot>,
    finish: mpsc::Sender<io::Result<()>>,
}

impl Bench {
    fn new() -> Self {
        let config = Arc::new(load(PLANT));
        let engine = Engine::new(Arc::clone(&config.program));
        let on_disk = engine.snapshot();
        let controller = Controller::start(config, engine, Storage::durable()).unwrap();
        let ((begins, begun), (finish, finishes)) = (mpsc::channel(), mpsc::channel());
        let saver = Saver::new(Arc::clone(&controller), Gated(begins, finishes), Some(on_disk));
        std::thread::spawn(|| saver.run());
        Self { controller, begun, finish }
    }

    /// Sends a request of two words. What it returns is ready once the reply may go.
    fn call(&self, function: u8, words: [u16; 2]) -> BoxFuture<'static, ()> {
        let controller = Arc::clone(&self.controller);
        let client = controller.clients.add(
            Peer::at(([127, 0, 0, 1], 1).into()),
            Vec::new(),
            Duration::ZERO,
        );
        let data = words.map(u16::to_be_bytes).concat();
        let mut reply = Vec::new();
        let ticket = Dispatcher::new(&controller, &Arc::default(), &client)
            .answer(&[Frame { transaction: 0, unit: 1, function, data: &data }], &mut reply);
        assert_eq!(reply[7], function);
        let must_wait = controller.storage.must_wait(ticket);
        Box::pin(async move {
            if must_wait {
                controller.storage.synced(ticket).await;
            }
        })
    }

    /// Waits for a save to begin, and returns the preset that it holds.
    fn preset_being_saved(&self) -> u16 {
        Rig::restored(PLANT, &self.begun.recv().unwrap()).status().preset.get()
    }

    fn is_failing(&self) -> bool {
        self.controller.storage.is_failing(Duration::ZERO)
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        self.controller.storage.finish(self.controller.halt());
    }
}

#[tokio::test(start_paused = true)]
async fn setting_waits_for_its_save() {
    let bench = Bench::new();
    let mut first = bench.call(6, [2, 2]);
    assert_eq!(bench.preset_being_saved(), 2);
    let mut same = bench.call(6, [2, 2]);
    let mut second = bench.call(6, [2, 3]);
    assert!(
        [&mut first, &mut same, &mut second]
            .into_iter()
            .all(|reply| reply.now_or_never().is_none())
    );
    assert!(bench.call(5, [53, 0xFF00]).now_or_never().is_some());
    assert!(bench.call(3, [0, 20]).now_or_never().is_some());

    bench.finish.send(Ok(())).unwrap();
    assert_eq!(bench.preset_being_saved(), 3);
    assert_eq!([first, same].map(|reply| reply.now_or_never().is_some()), [true; 2]);
    assert!((&mut second).now_or_never().is_none(), "the save that has ended did not hold it");
}

#[tokio::test(start_paused = true)]
async fn stalled_disk_delays_one_reply() {
    let bench = Bench::new();
    let start = tokio::time::Instant::now();
    let reply = bench.call(6, [2, 2]);
    bench.preset_being_saved();
    reply.await;
    assert_eq!(start.elapsed(), Duration::from_millis(500));
    assert!(bench.is_failing());
    assert!(bench.call(6, [2, 3]).now_or_never().is_some());
}

#[tokio::test(start_paused = true)]
async fn stop_and_pause_are_saved() {
    for button in [51, 55] {
        let bench = Bench::new();
        let mut reply = bench.call(5, [button, 0xFF00]);
        let saved = Rig::restored(PLANT, &bench.begun.recv().unwrap()).status();
        assert_eq!(saved.parked, button == 51);
        assert_eq!(saved.paused, button == 55);
        assert!((&mut reply).now_or_never().is_none());
        bench.finish.send(Ok(())).unwrap();
        // Time is paused, so a reply that is awaited would come by its timeout.
        while (&mut reply).now_or_never().is_none() {
            std::thread::yield_now();
        }
        assert!(!bench.is_failing());
    }
}

#[tokio::test]
async fn a_failed_save_is_answered_flagged_and_retried() {
    let bench = Bench::new();
    let reply = bench.call(6, [2, 2]);
    bench.preset_being_saved();
    bench.finish.send(Err(io::ErrorKind::StorageFull.into())).unwrap();
    reply.await;
    assert!(bench.is_failing());
    assert_eq!(bench.preset_being_saved(), 2);
}
