//! How a drum is shown to people: its status document, the words in that, tables and diagrams.

pub mod chart;
pub mod diagram;
mod events;
pub mod preview;
pub mod status;
pub mod table;
pub mod wording;
