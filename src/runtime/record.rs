//! One event, with when it happened and who caused it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::SystemTime;

use crate::engine::{Event, Program};
use crate::report::wording::Described;

/// The client that gave a command.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Author {
    /// Its address.
    pub address: SocketAddr,
    /// The role that let it, if that has a name.
    pub role: Option<Arc<str>>,
}

/// One recent event.
#[derive(Clone, Debug)]
pub struct Record {
    /// When it happened.
    pub at: SystemTime,
    /// Who gave it, if it is a client's command.
    pub author: Option<Author>,
    /// The program in force then.
    pub program: Arc<Program>,
    /// What happened.
    pub event: Event,
    /// What set it off, if it is a fault.
    pub first_out: String,
}

impl Record {
    /// What happened, in words.
    pub fn described(&self) -> Described<'_> {
        Described { program: &self.program, event: self.event, first_out: &self.first_out }
    }
}
