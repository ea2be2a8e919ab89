//! Conditions, rungs, flags, counters and timers at work, and the list of what is left to solve.

pub mod causes;
pub mod reader;
pub mod rungs;
pub mod terms;
pub mod timers;
pub mod work_queue;
