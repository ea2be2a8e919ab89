//! Signal quality: why a bit may be unknown, and what each use of a condition does about that.
//!
//! Conditions have three values. `a | b` is true if either is, `a & b` is false if either is, and
//! otherwise one unknown term makes the whole unknown. docs/behaviour.md has the table for users.

/// Why a bit's value cannot be relied on, with the worst first. A good bit has none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quality {
    /// It depends on a number that has no value, or on a timer whose device went offline.
    NoValue,
    /// Its device has never been read.
    Unread,
    /// It is an output that shows its safe value only because its drum waits for a device or a reading.
    Provisional,
    /// It is a `within` timer that was true before a restart, and may yet be running.
    Unsettled,
    /// A client had it on before a restart, and has not written it since. Or it is a guard's `for`
    /// timer that had run out then, and has yet to again.
    Unwritten,
    /// It is an output that is on only because it is being tested.
    Tested,
}

impl Quality {
    /// Every quality, with the worst first.
    pub const ALL: [Self; 6] = [
        Self::NoValue,
        Self::Unread,
        Self::Provisional,
        Self::Unsettled,
        Self::Unwritten,
        Self::Tested,
    ];

    /// This quality, and all that are worse.
    pub const fn or_worse(self) -> Qualities {
        Qualities((2 << self as u8) - 1)
    }
}

/// A set of qualities.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Qualities(u8);

impl Qualities {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self((1 << Quality::ALL.len()) - 1);

    pub const fn contains(self, quality: Quality) -> bool {
        self.0 >> quality as u8 & 1 == 1
    }

    pub const fn without(self, quality: Quality) -> Self {
        Self(self.0 & !(1 << quality as u8))
    }
}

/// What a condition is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    /// `start_when` and `run_when`.
    Start,
    /// `jog_when`, `ack_when`, and the conditions of latches and counters.
    Edge,
    /// `reset_when`.
    Reset,
    /// `fault_when`, and `stop_when` where it parks the drum.
    Trip,
    /// `hold_when`, and `stop_when` where it holds the drum for being unknown.
    Hold,
    /// A step's `event`.
    Event,
    /// A `goto`.
    Goto,
    /// `skip_when`, and an entry of `next`.
    Skip,
    /// The `if` of an entry of `on`.
    Entry,
    /// `on_when`.
    TurnOn,
    /// `off_when`.
    Interlock,
    /// What a `for` timer watches.
    OnDelay,
    /// What a `within` timer watches.
    OffDelay,
}

impl Usage {
    /// The qualities that make a bit unknown to this use. It takes any other bit as it reads.
    pub const fn distrusts(self) -> Qualities {
        let all = Qualities::ALL;
        match self {
            Self::Start | Self::Edge | Self::Goto | Self::Skip => all,
            // A tested output is really on, so whatever guards or follows the machine must see it.
            Self::Hold | Self::Interlock | Self::Entry | Self::OffDelay => {
                all.without(Quality::Tested)
            }
            // An unsettled timer reads true, so a restart cuts no run-on short.
            Self::TurnOn => all.without(Quality::Tested).without(Quality::Unsettled),
            // An input that is yet to be written again reads off, so a closed contact still trips.
            Self::Trip | Self::OnDelay => all.without(Quality::Tested).without(Quality::Unwritten),
            Self::Reset | Self::Event => all.without(Quality::Unwritten),
        }
    }

    /// What it takes an unknown condition for. That is always what keeps the machine still.
    /// An unknown guard or `skip_when` also holds its drum.
    pub const fn if_unknown(self) -> bool {
        matches!(self, Self::Interlock)
    }
}
