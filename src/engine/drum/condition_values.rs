//! What a drum makes of its conditions.

use super::status::Link;

/// What sort of instant is being solved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Start-up, a reload, a first read or a value that is put back. Drums find how things stand:
    /// nothing is an edge, and no drum advances.
    Initialising,
    /// The rest of the scan that began so.
    FirstScan,
    /// Any other.
    Ordinary,
}

/// The values of a drum's conditions at one point of a scan.
#[derive(Clone, Copy, Debug)]
pub struct ConditionValues {
    /// `start_when` is surely true.
    pub start: bool,
    /// `jog_when`, unless it is unknown.
    pub jog_when: Option<bool>,
    /// `reset_when`, likewise.
    pub reset_when: Option<bool>,
    /// The Reset coil is on, or `reset_when` is true whatever is unread.
    pub reset: bool,
    /// `fault_when` is true whatever is unread.
    pub fault: bool,
    /// It was true before a restart, and may still be.
    pub may_fault: bool,
    /// `run_when` is surely true.
    pub run: bool,
    /// `ack_when`, unless it is unknown.
    pub ack_when: Option<bool>,
    /// `stop_when` is true whatever is unread.
    pub stop: bool,
    /// `hold_when` is true or unknown, or the drum awaits a guard.
    pub hold: bool,
    /// A restart has left it unknown whether `stop_when`, `fault_when` or `reset_when` is true.
    pub awaits_guard: bool,
    /// The current step's event, or true if it has none.
    pub event: bool,
    /// The step is over, and advancing leads to no step.
    pub has_no_way: bool,
    pub link: Link,
    pub has_invalid_reading: bool,
}

/// What a drum last made of its `reset_when`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Guard {
    False,
    /// It was true, or has not been looked at.
    True,
    /// A value that was put back made it true, and it reads others that are yet to be. So the order
    /// in which a PLC writes them again decides nothing.
    Premature,
}
