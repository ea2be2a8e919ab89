//! How the service fails.

use std::io;

use crate::runtime::access::CredentialError;
use crate::runtime::sockets::ListenError;
use crate::storage::state::OpenError;

/// Why the service could not start, or did not stop cleanly.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// An address cannot be listened on.
    #[error(transparent)]
    Listen(#[from] ListenError),
    /// The state folder cannot be used.
    #[error(transparent)]
    State(#[from] OpenError),
    /// There is no state folder.
    #[error("there is nowhere to keep the state, as HOME is not set: set state.dir")]
    NoStateFolder,
    /// A token, a key or a certificate cannot be used.
    #[error(transparent)]
    Credentials(#[from] CredentialError),
    /// The last save failed.
    #[error("the last state could not be saved, so a restart will find an earlier one")]
    Unsaved,
    /// A signal stopped it that nobody sends for that purpose.
    #[error("it was stopped by {0}")]
    Signal(&'static str),
    /// A thread, timer or the like cannot be had.
    #[error("the system refused a resource: {0}")]
    System(#[from] io::Error),
}
