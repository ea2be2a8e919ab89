//! drumd: a PLC drum sequencer as a Modbus TCP service.
//!
//! The product is the `drumd` program. This library exists to build it, and its only public item
//! is [`main`]. docs/maintainers/architecture.md says where each change belongs.

mod cli;
mod config;
mod daemon;
mod engine;
#[cfg(any(test, feature = "internals"))]
#[doc(hidden)]
pub mod internals;
mod map;
mod modbus;
mod remote_io;
mod report;
mod runtime;
mod simulate;
mod storage;
#[cfg(test)]
mod tests;
mod web;

pub use cli::main;
