//! Keeping retained state on disk.

mod folder;
pub mod format;
mod saver;

pub use self::folder::{Folder, Found, OpenError};
#[cfg(test)]
pub use self::saver::Disk;
pub use self::saver::Saver;
