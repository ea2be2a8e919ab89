//! The live page, its JSON and the metrics.

mod chart;
mod command;
mod drums;
mod history;
mod metrics;
mod routes;
mod server;
mod service;

pub use self::server::serve;
