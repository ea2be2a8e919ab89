//! Lines on their way out, and the one thread that may block on them.

use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::journal;

/// The most bytes that wait. A line beyond that is dropped and counted.
const CAPACITY: usize = 1 << 20;
/// The writer lets this pass before it writes, so that it never runs between a request and its reply.
const LINGER: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sink {
    Stderr,
    Journal,
}

#[derive(Debug, Default)]
struct Waiting {
    lines: Vec<(Sink, Vec<u8>)>,
    /// Of those lines, and of the ones being written.
    bytes: usize,
    dropped: u64,
}

#[derive(Debug, Default)]
pub struct Queue {
    waiting: Mutex<Waiting>,
    filled: Condvar,
    emptied: Condvar,
}

impl Queue {
    pub fn start() -> io::Result<Arc<Self>> {
        let queue = Arc::new(Self::default());
        let own = Arc::clone(&queue);
        std::thread::Builder::new().name("log".into()).spawn(move || own.write_for_ever())?;
        Ok(queue)
    }

    /// What `tracing_subscriber` writes to. It writes each line in one call.
    pub fn writer(self: &Arc<Self>, sink: Sink) -> Arc<LineWriter> {
        Arc::new(LineWriter { queue: Arc::clone(self), sink })
    }

    /// How many lines were dropped, if any were and there is now room to say so.
    pub fn take_dropped(&self) -> Option<u64> {
        let mut waiting = self.waiting.lock();
        (waiting.dropped > 0 && waiting.bytes < CAPACITY / 2)
            .then(|| std::mem::take(&mut waiting.dropped))
    }

    pub fn drain(&self, timeout: Duration) {
        self.emptied.wait_while_for(&mut self.waiting.lock(), |waiting| waiting.bytes > 0, timeout);
    }

    fn write_for_ever(&self) {
        let mut socket: Option<UnixDatagram> = None;
        loop {
            self.filled.wait_while(&mut self.waiting.lock(), |waiting| waiting.lines.is_empty());
            std::thread::sleep(LINGER);
            let lines = std::mem::take(&mut self.waiting.lock().lines);
            let mut text = Vec::new();
            for (sink, line) in &lines {
                if *sink == Sink::Stderr || journal::send(&mut socket, line).is_err() {
                    text.extend_from_slice(line);
                }
            }
            // With stderr closed there is nowhere left to complain.
            let _ = io::stderr().write_all(&text);
            self.waiting.lock().bytes -= lines.iter().map(|(_, line)| line.len()).sum::<usize>();
            self.emptied.notify_all();
        }
    }
}

pub struct LineWriter {
    queue: Arc<Queue>,
    sink: Sink,
}

impl Write for &LineWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut waiting = self.queue.waiting.lock();
        if waiting.bytes + line.len() > CAPACITY {
            waiting.dropped += 1;
        } else {
            waiting.bytes += line.len();
            waiting.lines.push((self.sink, line.to_vec()));
            drop(waiting);
            self.queue.filled.notify_one();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
