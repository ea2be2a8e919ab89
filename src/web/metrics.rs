//! Prometheus text. A label's value is a number, a fixed word, or a checked name, which is only
//! letters, digits and `_`. Free text such as a step's name is never a label.

use std::fmt::{Display, Write};

use axum::Extension;
use axum::http::header;
use axum::response::IntoResponse;

use super::drums::PlantSample;
use super::routes::Caller;
use crate::engine::{DeviceId, Link, Status};
use crate::runtime::{Controller, Histogram, Tally};

pub async fn metrics(Extension(caller): Extension<Caller>) -> impl IntoResponse {
    let mut text = Exposition::default();
    let plant = PlantSample::without_forecasts(&caller.controller);
    drums(&mut text, &plant);
    service(&mut text, &plant, &caller.controller);
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text.0)
}

fn drums(text: &mut Exposition, plant: &PlantSample) {
    let mut family = |name: &str, help: &str, value: fn(&Status) -> f64| {
        let drums = plant.config.program.charts.iter().zip(&plant.drums);
        text.labelled(
            name,
            help,
            "drum",
            drums.map(|(chart, sample)| (&chart.name, value(&sample.status))),
        );
    };
    family("step", "The current step.", |it| it.step.get().into());
    family("step_elapsed_seconds", "Time in step.", |it| f64::from(it.elapsed_ms) / 1000.0);
    family("cycles_total", "Cycles completed.", |it| it.cycles.into());
    family("running", "1 while timing or waiting.", |it| it.mode.is_running().into());
    family("complete", "The Complete bit.", |it| it.complete.into());
    family("parked", "1 while parked.", |it| it.parked.into());
    family("fault", "The code of the fault that stands, or 0.", |it| {
        it.fault.map_or(0, |fault| fault as u8).into()
    });

    text.describe(
        "value",
        "A reading, set point, parameter or counter. A duration is in seconds.",
        None,
    );
    let program = &plant.config.program;
    for (chart, sample) in program.charts.iter().zip(&plant.drums) {
        for (value, number) in chart.values.iter().zip(&sample.values) {
            let is_stale = |id: &DeviceId| program.device(*id).readings.contains(&value.source);
            let number = number.filter(|_| !sample.silent.iter().any(is_stale));
            let number = number.map_or(f64::NAN, |number| value.exported(number));
            let _ = writeln!(
                text.0,
                "drumd_value{{drum=\"{}\",name=\"{}\"}} {number}",
                chart.name, value.name
            );
        }
    }
}

fn service(text: &mut Exposition, plant: &PlantSample, controller: &Controller) {
    let stats = &controller.stats;
    text.labelled(
        "faults_total",
        "Faults, by code.",
        "code",
        (1..).zip(stats.faults.iter().map(Tally::get)),
    );
    text.histogram("scan_lateness_seconds", "How late each tick's scan ran.", &stats.tick_lateness);
    text.single(
        "scan_lateness_max_seconds",
        "The worst of them.",
        stats.tick_lateness.max().as_secs_f64(),
    );
    text.histogram(
        "deadline_lateness_seconds",
        "How late each step's end, timeout or watchdog was seen.",
        &stats.deadline_lateness,
    );
    text.single(
        "deadline_lateness_max_seconds",
        "The worst of them.",
        stats.deadline_lateness.max().as_secs_f64(),
    );
    text.single("stalls_total", "Steps that ended over 50 ms late.", stats.stalls.get());

    let requests = [("read", stats.reads.get()), ("write", stats.writes.get())];
    text.labelled("modbus_requests_total", "Modbus requests.", "kind", requests);
    let exceptions =
        [1, 2, 3, 4, 11].map(|code| (format!("{code:02X}"), stats.exceptions[code].get()));
    text.labelled("modbus_exceptions_total", "Modbus exception replies.", "code", exceptions);
    text.single("modbus_connections", "Open Modbus connections.", controller.clients.count());
    text.single(
        "modbus_connections_accepted_total",
        "Connections that were served.",
        stats.accepted.get(),
    );
    text.single(
        "modbus_connections_rejected_total",
        "Connections that were turned away.",
        stats.rejected.get(),
    );
    text.single(
        "modbus_connections_dropped_total",
        "Connections that the server closed.",
        stats.dropped.get(),
    );

    let devices = plant
        .config
        .devices
        .iter()
        .zip(&plant.links)
        .map(|(it, link)| (&it.name, u8::from(*link == Link::Online)));
    text.labelled("device_online", "1 while the device is online.", "device", devices);
    text.single(
        "device_exchanges_total",
        "Whole good exchanges with devices.",
        stats.exchanges.get(),
    );
    text.single(
        "device_failures_total",
        "Exchanges and connections that failed.",
        stats.failed_exchanges.get(),
    );

    text.single("saves_total", "Saves that reached the disk.", stats.saves.get());
    text.single("save_failures_total", "Saves that did not.", stats.failed_saves.get());
    text.single("storage_failing", "The Storage failing bit.", u8::from(plant.storage_failing));
    text.single(
        "history_failing",
        "1 while the history cannot be written.",
        u8::from(controller.history.trouble().is_some()),
    );
    let credentials = controller.credentials();
    let certificates = || credentials.tls.iter().flat_map(|tls| &tls.certificates);
    let ends = ["tls.certificate", "tls.clients"].into_iter().filter_map(|key| {
        Some((
            key,
            certificates()
                .filter(|(own, _)| *own == key)
                .map(|(_, it)| it.ends.as_second())
                .min()?,
        ))
    });
    text.labelled(
        "certificate_end_timestamp_seconds",
        "When the first certificate of a file ends.",
        "key",
        ends,
    );
    text.labelled("build_info", "The release.", "version", [(env!("CARGO_PKG_VERSION"), 1)]);
}

/// Writing to a `String` cannot fail, so the results of `writeln!` are dropped.
#[derive(Default)]
struct Exposition(String);

impl Exposition {
    fn describe(&mut self, name: &str, help: &str, kind: Option<&str>) {
        let kind = kind.unwrap_or(if name.ends_with("_total") { "counter" } else { "gauge" });
        let _ = writeln!(self.0, "# HELP drumd_{name} {help}\n# TYPE drumd_{name} {kind}");
    }

    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.describe(name, help, None);
        let _ = writeln!(self.0, "drumd_{name} {value}");
    }

    fn labelled(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        values: impl IntoIterator<Item = (impl Display, impl Display)>,
    ) {
        self.describe(name, help, None);
        for (which, value) in values {
            let _ = writeln!(self.0, "drumd_{name}{{{label}=\"{which}\"}} {value}");
        }
    }

    fn histogram(&mut self, name: &str, help: &str, histogram: &Histogram) {
        self.describe(name, help, Some("histogram"));
        let bounds = Histogram::BOUNDS_US
            .iter()
            .map(|bound| (*bound as f64 / 1e6).to_string())
            .chain(["+Inf".into()]);
        let mut total = 0;
        for (bound, count) in bounds.zip(histogram.counts()) {
            total += count;
            let _ = writeln!(self.0, "drumd_{name}_bucket{{le=\"{bound}\"}} {total}");
        }
        let _ = writeln!(
            self.0,
            "drumd_{name}_sum {}\ndrumd_{name}_count {total}",
            histogram.sum().as_secs_f64()
        );
    }
}
