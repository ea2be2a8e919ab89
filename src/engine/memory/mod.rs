//! Where values live. Nothing here knows of drums or rungs.

pub mod image;
pub mod plc;
pub mod store;
