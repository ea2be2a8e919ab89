//! A drum's register map. This one table drives the server, the tag list and the docs.
//!
//! An item that has no row is dead code, and the matches on items have no catch-all. So a new
//! address does not compile until it has a row, a value, a rule for writing and a type of tag.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::engine::{Button, Coil, CounterWord, MAX_STEPS, Purpose};

/// The version of this map, which register 20 shows.
pub const VERSION: u16 = 1;
/// The constant in registers 18 and 19.
pub const CHECK: u32 = 0x1234_5678;
/// Every address below this can be read.
pub const READABLE: usize = 10_000;

/// A bit of the status register. Its value is its bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[deny(dead_code)]
pub enum StatusBit {
    Complete,
    Running,
    Waiting,
    InReset,
    Fault,
    Held,
    OutOfRange,
    StorageFailing,
    Parked,
    Paused,
    Testing,
    NoWayOn,
    LacksReading,
}

/// What a run of coils holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[deny(dead_code)]
pub enum BitItem {
    Command(Coil),
    Reserved,
    Status(StatusBit),
    Button(Button),
    Outputs,
    Inputs,
    Flags,
    Devices,
    AnyFault,
    Tests,
}

/// What a run of registers holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[deny(dead_code)]
pub enum WordItem {
    Counter(CounterWord),
    States,
    FaultCode,
    StepCount,
    Life,
    Outputs,
    Elapsed,
    Remaining,
    Cycles,
    Check,
    Version,
    State,
    Pass,
    Dwell,
    CycleRemaining,
    StepName,
    Why,
    NamesCheck,
    Commands,
    Inputs,
    Heartbeat,
    GoTo,
    Masks,
    Patterns,
    Counts,
    Times,
    Counters,
    ActiveRecipe,
    Recipe,
    Floats(Purpose),
    Words(Purpose),
}

/// What a client may do with an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Access {
    Read,
    Write,
    ReadWrite,
}

impl Access {
    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::ReadWrite => "read-write",
        }
    }
}

/// One row of the map.
#[derive(Clone, Copy, Debug)]
pub struct MapRow<Item> {
    pub address: u16,
    pub count: u16,
    pub item: Item,
    pub name: &'static str,
    pub access: Access,
    pub meaning: &'static str,
    /// Whether it was added after the first release. A drum's own bit or value of the same name
    /// then keeps that name, so that older files mean what they did.
    pub is_added_later: bool,
}

impl<Item> MapRow<Item> {
    const fn added_later(mut self) -> Self {
        self.is_added_later = true;
        self
    }

    pub fn addresses(&self) -> Range<usize> {
        usize::from(self.address)..usize::from(self.address + self.count)
    }
}

/// The row that holds `address`, and the address's offset in it.
pub fn locate<Item>(entries: &[MapRow<Item>], address: usize) -> Option<(&MapRow<Item>, usize)> {
    let entry = entries.iter().find(|entry| entry.addresses().contains(&address))?;
    Some((entry, address - usize::from(entry.address)))
}

/// The first address of `item`. Every item has a row.
pub fn address_of<Item: PartialEq>(entries: &[MapRow<Item>], item: Item) -> u16 {
    entries.iter().find(|entry| entry.item == item).map_or(u16::MAX, |entry| entry.address)
}

/// How many addresses `item` has.
pub fn count_of<Item: PartialEq>(entries: &[MapRow<Item>], item: Item) -> usize {
    entries.iter().find(|entry| entry.item == item).map_or(0, |entry| entry.count.into())
}

const fn row<Item>(
    address: u16,
    count: u16,
    item: Item,
    name: &'static str,
    access: Access,
    meaning: &'static str,
) -> MapRow<Item> {
    MapRow { address, count, item, name, access, meaning, is_added_later: false }
}

#[rustfmt::skip]
pub const COILS: &[MapRow<BitItem>] = {
    use Access::{Read, ReadWrite, Write};
    use BitItem as B;
    &[
        row(0, 1, B::Command(Coil::Start), "start", ReadWrite, "Start. The drum runs while it is on"),
        row(1, 1, B::Command(Coil::Jog), "jog", ReadWrite, "Jog. The drum advances when it turns on"),
        row(2, 1, B::Command(Coil::Reset), "reset", ReadWrite, "Reset. The drum stays at its preset step while it is on"),
        row(3, 1, B::Command(Coil::Acknowledge), "ack", ReadWrite, "Acknowledge. A fault clears when it turns on"),
        row(4, 12, B::Reserved, "reserved", ReadWrite, "Takes only 0, so that a PLC can write 16 coils at once. A 1 gets 03"),
        row(16, 1, B::Status(StatusBit::Complete), "complete", Read, "Complete"),
        row(17, 1, B::Status(StatusBit::Running), "running", Read, "Running: timing or waiting"),
        row(18, 1, B::Status(StatusBit::Waiting), "waiting", Read, "Waiting for the step's event"),
        row(19, 1, B::Status(StatusBit::InReset), "in_reset", Read, "In reset"),
        row(20, 1, B::Status(StatusBit::Fault), "fault", Read, "A fault stands"),
        row(21, 1, B::Status(StatusBit::Held), "held", Read, "Held by hold_when or an offline device"),
        row(22, 1, B::Status(StatusBit::OutOfRange), "out_of_range", Read, "A preset or time in memory is out of range"),
        row(23, 1, B::Status(StatusBit::StorageFailing), "storage_failing", Read, "The state cannot be saved"),
        row(24, 1, B::Status(StatusBit::Parked), "parked", Read, "Parked: the safe pattern shows until a new start"),
        row(25, 1, B::Status(StatusBit::Paused), "paused", Read, "Paused: it stands with its outputs until a new start").added_later(),
        row(26, 1, B::Status(StatusBit::Testing), "testing", Read, "An output is being tested").added_later(),
        row(27, 1, B::Status(StatusBit::NoWayOn), "no_way_on", Read, "Its step is over, and every step that it leads to is skipped or blank").added_later(),
        row(28, 1, B::Status(StatusBit::LacksReading), "lacks_reading", Read, "A reading that it uses has no value, or is invalid").added_later(),
        row(40, 1, B::AnyFault, "any_fault", Read, "Some drum of the service has a fault").added_later(),
        row(50, 1, B::Button(Button::Run), "run_button", Write, "A new start. It turns the Start coil on, unless start_when is true"),
        row(51, 1, B::Button(Button::Stop), "stop_button", Write, "Parks the drum. It wins over Run"),
        row(52, 1, B::Button(Button::Acknowledge), "ack_button", Write, "Clears a fault"),
        row(53, 1, B::Button(Button::Jog), "jog_button", Write, "Advances one step"),
        row(54, 1, B::Button(Button::Reset), "reset_button", Write, "Goes to the preset step, and clears a fault"),
        row(55, 1, B::Button(Button::Pause), "pause_button", Write, "Pauses the drum. It wins over Run").added_later(),
        row(100, 64, B::Outputs, "output", Read, "Outputs. One can be written only while a do-more mask releases it"),
        row(200, 64, B::Inputs, "input", ReadWrite, "Inputs, named or not. One that a device or a rung drives keeps that value"),
        row(300, 64, B::Flags, "flag", Read, "Flags, in the order of the file").added_later(),
        row(400, 64, B::Tests, "test", ReadWrite, "With manual = true: after a 0, each 1 turns that output of a parked drum on for 2 s").added_later(),
        row(500, 64, B::Devices, "online", Read, "Each device of the service is online, in the order of the file").added_later(),
    ]
};

#[rustfmt::skip]
pub const REGISTERS: &[MapRow<WordItem>] = {
    use Access::{Read, ReadWrite, Write};
    use WordItem as W;
    &[
        row(0, 1, W::Counter(CounterWord::Counts), "counts_in_step", Read, "Time in step divided by the timebase, stopping at 65535"),
        row(1, 1, W::Counter(CounterWord::Timer), "timer_value", Read, "Time into the current count, in 0.01 s"),
        row(2, 1, W::Counter(CounterWord::Preset), "preset", ReadWrite, "Preset step"),
        row(3, 1, W::Counter(CounterWord::Step), "step", Read, "Current step"),
        row(4, 1, W::States, "status", Read, "Coils 16 to 31 as a word"),
        row(5, 1, W::FaultCode, "fault_code", Read, "Fault code, or 0"),
        row(6, 1, W::StepCount, "steps", Read, "Number of steps in the chart"),
        row(7, 1, W::Life, "life", Read, "Goes up once a second while scans run"),
        row(8, 4, W::Outputs, "outputs", Read, "Outputs, 16 to a word"),
        row(12, 2, W::Elapsed, "elapsed_ms", Read, "Time in step, in ms, 32 bits"),
        row(14, 2, W::Remaining, "remaining_ms", Read, "Time left in step, in ms, 32 bits"),
        row(16, 2, W::Cycles, "cycles", Read, "Cycles completed, 32 bits"),
        row(18, 2, W::Check, "check", Read, "0x12345678, to check offset and word order"),
        row(20, 1, W::Version, "map_version", Read, "Map version: 1"),
        row(21, 1, W::State, "state", Read, "1 running, 2 waiting, 3 paused, 4 held, 5 reset, 6 complete, 7 parked, 8 fault").added_later(),
        row(22, 1, W::Pass, "pass", Read, "Pass of the innermost loop, from 1, or 0").added_later(),
        row(23, 1, W::ActiveRecipe, "active_recipe", Read, "The active recipe, from 1, or 0 if it has none").added_later(),
        row(24, 2, W::Dwell, "dwell_ms", Read, "Time for which the step has been timing or waiting, in ms, 32 bits").added_later(),
        row(26, 2, W::CycleRemaining, "cycle_remaining_ms", Read, "Step time still to come in the cycle, with no goto taken, in ms, 32 bits. It is 0xFFFFFFFF if that has no end or does not fit").added_later(),
        row(28, 2, W::NamesCheck, "names_check", Read, "A checksum of the names of its flags, values and recipes, 32 bits. It is 0 with none").added_later(),
        row(100, 1, W::Commands, "commands", ReadWrite, "Coils 0 to 15 as a word"),
        row(101, 4, W::Inputs, "inputs", ReadWrite, "Inputs, 16 to a word"),
        row(105, 1, W::Heartbeat, "heartbeat", ReadWrite, "PLC heartbeat: a change of value feeds the watchdog"),
        row(110, 1, W::GoTo, "goto", Write, "Go to step. 0 does nothing. In reset, faulted or held, it gets 04"),
        row(111, 1, W::Recipe, "recipe", ReadWrite, "The selected recipe, from 1, or 0 if it has none").added_later(),
        row(200, 16, W::StepName, "step_name", Read, "The step's name: 32 bytes of UTF-8, first byte high, padded with 0").added_later(),
        row(220, 64, W::Why, "why", Read, "Why the drum moves or stands: 128 bytes of the same").added_later(),
        row(1000, 4 * MAX_STEPS, W::Masks, "mask", ReadWrite, "Mask word. On a kind without masks it reads 0xFFFF and is read-only"),
        row(3000, 4 * MAX_STEPS, W::Patterns, "pattern", Read, "Pattern word"),
        row(5000, MAX_STEPS, W::Counts, "counts", ReadWrite, "Step time in whole counts, 0 to 9999. Writing what it already reads changes nothing"),
        row(6000, 2 * MAX_STEPS, W::Times, "time_ms", ReadWrite, "The same time in ms, 32 bits. Writing half of it gets 02"),
        row(7000, 2 * 64, W::Floats(Purpose::Reading), "reading", ReadWrite, "Reading, as a float. With no good value it reads NaN").added_later(),
        row(7200, 2 * 64, W::Floats(Purpose::Setpoint), "setpoint", Read, "Set point, as a float").added_later(),
        row(7400, 2 * 64, W::Floats(Purpose::Parameter), "parameter", ReadWrite, "Parameter, as a float. A duration is in seconds, and true is 1").added_later(),
        row(7600, 2 * 64, W::Counters, "counter", ReadWrite, "Counter, 32 bits").added_later(),
        row(7800, 2 * 64, W::Floats(Purpose::Variable), "variable", ReadWrite, "Variable, as a float").added_later(),
        row(8000, 64, W::Words(Purpose::Reading), "reading", ReadWrite, "Reading, as a signed word times 10 for each decimal. With no good value it reads -32768").added_later(),
        row(8200, 64, W::Words(Purpose::Setpoint), "setpoint", Read, "Set point, as such a word").added_later(),
        row(8400, 64, W::Words(Purpose::Parameter), "parameter", ReadWrite, "Parameter, as such a word").added_later(),
        row(8600, 64, W::Words(Purpose::Variable), "variable", ReadWrite, "Variable, as such a word").added_later(),
    ]
};
