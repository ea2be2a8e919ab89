//! drumd: a PLC drum sequencer as a Modbus TCP service.
//!
//! The product is the `drumd` program. This library exists to build it, and its only public item
//! is [`main`]. docs/architecture.md says where each change belongs.

mod access;
mod account;
mod cli;
mod config;
mod controller;
mod diagram;
mod engine;
mod fieldbus;
mod history;
#[cfg(any(test, feature = "internals"))]
#[doc(hidden)]
pub mod internals;
mod log;
mod map;
mod modbus;
mod net;
mod outline;
mod retain;
mod service;
mod simulate;
mod table;
#[cfg(test)]
mod tests;
mod threads;
mod verify;
mod view;
mod web;
mod wording;

pub use cli::main;
