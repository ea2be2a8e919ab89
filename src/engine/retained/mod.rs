//! What outlives the process, and what outlives a reload.

mod by_name;
pub mod reload;
mod restore;
pub mod snapshot;

/// Something about a drum's return that people should be told.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Note {
    /// The drum's name.
    pub drum: String,
    /// What happened to it.
    pub text: String,
}

impl Note {
    pub(super) fn new(drum: &str, text: String) -> Self {
        Self { drum: drum.to_owned(), text }
    }
}
