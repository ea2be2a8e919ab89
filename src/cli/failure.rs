//! How a command fails, and with what exit code.

use std::io::{self, Write};
use std::process::ExitCode;

use crate::config::Diagnostics;
use crate::config::syntax::printable;
use crate::daemon;
use crate::storage::state::OpenError;

/// `EX_CONFIG` of sysexits.h. systemd does not restart the service after it.
const BAD_FILE: u8 = 78;
/// As clap gives.
const BAD_USAGE: u8 = 2;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Diagnostics(#[from] Diagnostics),
    /// A file is missing or cannot be used, so trying again will not help.
    #[error("{0}")]
    BadFile(String),
    /// The command line leaves out something that this script needs.
    #[error("{0}")]
    Usage(String),
    #[error(transparent)]
    Output(#[from] io::Error),
    /// What the command printed says why.
    #[error("it failed")]
    Shown,
    #[error("{0}")]
    Other(String),
}

impl From<daemon::Error> for Failure {
    fn from(error: daemon::Error) -> Self {
        use daemon::Error::{Credentials, NoStateFolder, State};
        match error {
            Credentials(_) | NoStateFolder | State(OpenError::Newer { .. }) => {
                Self::BadFile(error.to_string())
            }
            _ => Self::Other(error.to_string()),
        }
    }
}

impl From<String> for Failure {
    fn from(why: String) -> Self {
        Self::Other(why)
    }
}

impl Failure {
    pub fn report(self) -> ExitCode {
        match &self {
            // As with `drumd map | head`: the reader has all that it wants.
            Self::Output(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                return ExitCode::SUCCESS;
            }
            Self::Shown => {}
            Self::Diagnostics(diagnostics) => to_stderr(diagnostics),
            _ => to_stderr(format_args!("error: {self}\n")),
        }
        match self {
            Self::Diagnostics(_) | Self::BadFile(_) => BAD_FILE.into(),
            Self::Usage(_) => BAD_USAGE.into(),
            _ => ExitCode::FAILURE,
        }
    }
}

/// Writes lines to stderr, where there is nobody to tell if that fails. They may quote users' text.
pub fn to_stderr(text: impl std::fmt::Display) {
    let lines: Vec<String> = text.to_string().split('\n').map(printable).collect();
    let _ = io::stderr().write_all(lines.join("\n").as_bytes());
}
