//! What the drums did, in an SQLite file. docs/history.md has the schema.
//!
//! `recorder` is the thread that writes it: `builder` makes its rows, and `writer` keeps the file
//! within its limits. `reader` and the rest serve `drumd history` and the page.

mod builder;
pub mod clock;
pub mod cycles;
pub mod diagram;
mod file;
mod reader;
mod recorder;
pub mod row;
pub mod writer;

pub use self::file::{HistoryError, Location};
pub use self::reader::{History, Window};
pub use self::recorder::Recorder;
