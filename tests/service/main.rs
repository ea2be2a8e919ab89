//! Tests of the real program, over loopback. They need nothing installed but Rust.
#![cfg(test)]

mod commands;
mod devices;
mod files;
mod history;
mod kills;
mod network;
mod packaging;
mod protocol;
mod rehearsal;
mod reload;
mod retention;
mod revocation;
mod rights;
mod secure;
mod sequences;
#[path = "../support/mod.rs"]
mod support;
mod tags;
mod values;
mod verify;
mod web;
mod writers;

const STILL: &str = include_str!("../support/still.toml");

/// A drum that goes round by itself, as unit 2.
const SPINNING: &str = "
[[drum]]
name = 'spin'
unit = 2
autostart = true
on_complete = 'first'
retentive = false
steps = [{ time = '20ms' }, { time = '20ms' }]
";
