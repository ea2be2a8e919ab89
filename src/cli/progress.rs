//! Keeping the user company while `verify` works: a bar, a warning if it is long, and Ctrl-C.

use std::io::{self, IsTerminal};
use std::sync::atomic::Ordering;
use std::thread;
use std::time::{Duration, Instant};

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

use super::failure::to_stderr;
use crate::runtime::threads;
use crate::simulate::verify::Progress;

const REDRAW: Duration = Duration::from_millis(200);
/// Work is timed for this long before anything is said of it.
const SAMPLE: Duration = Duration::from_secs(2);
/// Work that would take longer than this gets a warning.
const LONG: Duration = Duration::from_secs(60);
const BAR_WIDTH: usize = 30;
const CLEAR_LINE: &str = "\r\x1b[K";

/// Does `work` on another thread, and cancels it at Ctrl-C.
pub fn follow<T: Send>(work: impl FnOnce(&Progress) -> T + Send) -> io::Result<T> {
    let progress = &Progress::default();
    let runtime = threads::runtime()?;
    let mut interrupts = runtime.block_on(async { signal(SignalKind::interrupt()) })?;
    let (sender, mut outcome) = oneshot::channel();
    let mut gauge = Gauge { depth: 0, began: Instant::now(), has_warned: false, has_bar: false };
    thread::scope(|scope| {
        thread::Builder::new().spawn_scoped(scope, move || sender.send(work(progress)).is_ok())?;
        let outcome = runtime.block_on(async {
            loop {
                tokio::select! {
                    outcome = &mut outcome => return outcome,
                    _ = interrupts.recv() => progress.is_cancelled.store(true, Ordering::Relaxed),
                    () = tokio::time::sleep(REDRAW) => gauge.show(progress),
                }
            }
        });
        gauge.clear();
        outcome.map_err(io::Error::other)
    })
}

/// What has been shown of the runs with one number of upsets.
struct Gauge {
    depth: usize,
    began: Instant,
    has_warned: bool,
    has_bar: bool,
}

impl Gauge {
    fn show(&mut self, progress: &Progress) {
        let depth = progress.depth.load(Ordering::Relaxed);
        if std::mem::replace(&mut self.depth, depth) != depth {
            self.began = Instant::now();
            self.has_warned = false;
        }
        let total = progress.total.load(Ordering::Relaxed);
        let begun = progress.begun.load(Ordering::Relaxed).min(total);
        let spent = self.began.elapsed();
        if begun == 0 || spent < SAMPLE {
            return;
        }
        let part = begun as f64 / total as f64;
        let whole = spent.div_f64(part);
        let runs = if depth == 1 { "one upset" } else { "two upsets" };
        if whole > LONG && !std::mem::replace(&mut self.has_warned, true) {
            self.clear();
            let minutes = whole.as_secs().div_ceil(60);
            let time = if minutes < 120 {
                format!("{minutes} min")
            } else {
                format!("{} h", minutes / 60)
            };
            to_stderr(format_args!(
                "note: the runs with {runs} may take about {time}. To narrow them, choose with --upsets, or shorten the script. Ctrl-C prints what has been found.\n"
            ));
        }
        if io::stderr().is_terminal() {
            let bar = "#".repeat((part * BAR_WIDTH as f64) as usize);
            to_stderr(format_args!(
                "{CLEAR_LINE}[{bar:BAR_WIDTH$}] {:.0}% of the runs with {runs}",
                (100.0 * part).floor()
            ));
            self.has_bar = true;
        }
    }

    fn clear(&mut self) {
        if std::mem::take(&mut self.has_bar) {
            to_stderr(CLEAR_LINE);
        }
    }
}
