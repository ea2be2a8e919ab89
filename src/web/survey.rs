//! Every drum and device at one instant. It is taken under the lock, and put into words after it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::config::Config;
use crate::engine::{DeviceId, DrumId, Link, Program};
use crate::report::account::Sample;
use crate::report::view::{DrumView, Overview};
use crate::runtime::Controller;

pub struct Survey {
    pub config: Arc<Config>,
    pub drums: Vec<Sample>,
    pub links: Vec<Link>,
    pub storage_failing: bool,
}

impl Survey {
    pub fn take(controller: &Controller) -> Self {
        controller.with(|lease| {
            let engine = lease.engine();
            let config = Arc::clone(lease.config());
            let devices = (0..config.devices.len()).map(DeviceId::new);
            Self {
                drums: config.program.drums().map(|(id, _)| Sample::take(engine, id)).collect(),
                links: devices.map(|device| engine.link(device)).collect(),
                storage_failing: lease.storage_failing(),
                config,
            }
        })
    }

    pub fn overview(&self, controller: &Controller) -> Overview<'_> {
        let program = &self.config.program;
        let drums =
            program.drums().map(|(id, _)| view(controller, &self.drums[id.index()], program, id));
        Overview { drums: drums.collect() }
    }
}

/// The latest survey. Streams share it, so that many of them hold the engine no more than one.
#[derive(Default)]
pub struct Latest(Mutex<Option<(Instant, Arc<Survey>)>>);

impl Latest {
    /// A survey that is younger than `age`.
    pub fn within(&self, age: Duration, controller: &Controller) -> Arc<Survey> {
        let mut latest = self.0.lock();
        latest.take_if(|(taken, _)| taken.elapsed() >= age);
        let (_, survey) =
            latest.get_or_insert_with(|| (Instant::now(), Arc::new(Survey::take(controller))));
        Arc::clone(survey)
    }
}

/// A sample of one drum, as its JSON has it.
pub fn view<'a>(
    controller: &Controller,
    sample: &Sample,
    program: &'a Program,
    id: DrumId,
) -> DrumView<'a> {
    let chart = program.chart(id);
    let account = controller.account(sample, chart, program);
    let storage_failing = controller.storage.is_failing(controller.clock.now());
    DrumView::new(&sample.status, &sample.values, account, chart, storage_failing)
}
