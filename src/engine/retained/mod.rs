//! What outlives the process, and what outlives a reload.

mod flags;
mod held;
pub mod note;
pub mod reload;
mod restore;
pub mod snapshot;
mod timers;
mod values;
mod version_1;
