//! One reader for each table of the file.

pub mod bank;
pub mod coding;
pub mod device;
pub mod drum;
pub mod entries;
pub mod flags;
pub mod line;
pub mod memory;
pub mod policy;
pub mod routes;
pub mod service;
pub mod set;
pub mod steps;
pub mod values;
mod wiring;
