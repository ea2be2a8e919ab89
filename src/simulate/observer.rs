//! Who is shown a run.

use std::io;
use std::time::Duration;

use crate::engine::{Engine, Refusal};

/// What a run shows as it goes.
pub trait Observer {
    /// The engine has scanned at `now`.
    fn scanned(&mut self, now: Duration, engine: &Engine) -> io::Result<()>;

    /// The write of a line went to something that is driven.
    fn ignored(&mut self, _line: usize) {}

    /// The write of a line was refused.
    fn refused(&mut self, _line: usize, _refusal: &Refusal) {}
}
