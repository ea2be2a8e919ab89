//! How a drum is shown to people: its status document, the words in that, tables and diagrams.

pub mod account;
pub mod diagram;
pub mod outline;
pub mod table;
pub mod view;
pub mod wording;
