//! What is kept on disk: the retained state, and the history.

pub mod history;
pub mod state;
