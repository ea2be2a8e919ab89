//! Every key of the file. This one table gives the parser its lists of known keys and the service
//! its defaults. `schema.rs` makes the JSON Schema, the manual's tables and drumd.toml.5 from it.
//!
//! A meaning is Markdown, and its links start from docs/.

use self::Type::{Bits, Boolean, Choice, Duration, Integer, List, Map, Number, OneOf, Table, Text};

/// What a key takes.
#[derive(Clone, Copy, Debug)]
pub enum Type {
    Text,
    /// Text with a unit, such as `"2.5s"`.
    Duration,
    /// A whole number, or text such as `"K091A"`.
    Bits,
    Boolean,
    Number,
    /// A whole number from the first to the second.
    Integer(u64, u64),
    /// One of these words, in any letter case.
    Choice(&'static [&'static str]),
    List(&'static Type),
    Table(&'static [Key]),
    /// A table whose keys are the user's own names.
    Map(&'static Type),
    OneOf(&'static [Type]),
}

/// What it means when a key is left out.
#[derive(Clone, Copy, Debug)]
pub enum Absent {
    Required,
    /// It has this value, which is written alike in TOML and JSON.
    Default(&'static str),
    /// Something that only words can say, if anything.
    Means(&'static str),
}

#[derive(Clone, Copy, Debug)]
pub struct Key {
    pub name: &'static str,
    pub takes: Type,
    pub absent: Absent,
    pub meaning: &'static str,
}

const fn key(name: &'static str, takes: Type, meaning: &'static str) -> Key {
    Key { name, takes, absent: Absent::Means(""), meaning }
}

impl Key {
    const fn required(self) -> Self {
        Self { absent: Absent::Required, ..self }
    }

    const fn default(self, value: &'static str) -> Self {
        Self { absent: Absent::Default(value), ..self }
    }

    const fn or(self, words: &'static str) -> Self {
        Self { absent: Absent::Means(words), ..self }
    }
}

/// The names of some keys.
pub fn names(keys: &[Key]) -> impl Iterator<Item = &'static str> {
    keys.iter().map(|key| key.name)
}

/// The service's own tables, each with its keys. Only these can be overridden by the environment.
pub fn service_tables() -> impl Iterator<Item = (&'static str, &'static [Key])> {
    FILE.iter().filter_map(|table| match table.takes {
        Table(keys) if table.name != "memory" => Some((table.name, keys)),
        _ => None,
    })
}

const TEXTS: Type = List(&Text);
const PAIR: Type = List(&Number);
const WORD: Type = Integer(0, 65_535);
const UNIT: Type = Integer(1, 247);
const STEP_NAME: Type = OneOf(&[Text, Integer(1, 500)]);
const EXPRESSION: Type = OneOf(&[Text, Number]);
const SETTING: Type = OneOf(&[Number, Duration, Boolean]);
const RIGHTS: Type = List(&Choice(&["command", "inputs", "settings", "manual"]));
const FRAMING: Type = Choice(&["tcp", "rtu"]);
const NAME: Key = key("name", Text, "Letters, digits and `_`").required();

#[rustfmt::skip]
pub const FILE: &[Key] = &[
    key("modbus", Table(MODBUS), "The Modbus TCP server"),
    key("engine", Table(ENGINE), "The scans"),
    key("state", Table(STATE), "What outlives the process"),
    key("web", Table(WEB), "The page, JSON and metrics"),
    key("log", Table(LOG), "The log"),
    key("history", Table(HISTORY), "With this table, even an empty one, the service records what its drums do"),
    key("tls", Table(TLS), "The files of the secure port and of HTTPS"),
    key("role", List(&Table(ROLE)), "Some rights over some drums"),
    key("memory", Table(MEMORY), "With this table, even an empty one, the service has a DirectLOGIC CPU's memory"),
    key("drum", List(&Table(DRUM)), "A drum").required(),
    key("rung", List(&Table(RUNG)), "A condition that drives a point or an input"),
    key("bus", List(&Table(BUS)), "A serial port or a gateway that devices share"),
    key("device", List(&Table(DEVICE)), "A remote I/O module"),
];

#[rustfmt::skip]
const MODBUS: &[Key] = &[
    key("listen", Text, "An IP address and port. `\"[::]:502\"` serves both IPv4 and IPv6").default("\"127.0.0.1:5020\""),
    key("secure_listen", Text, "The same for the [secure port](tls.md), usually 802").or("off"),
    key("allow", TEXTS, "The addresses or CIDR blocks that may connect, to Modbus or HTTP").or("everyone"),
    key("writers", TEXTS, "The addresses that may write. They may always connect. A list replaces the default, so include the address that `drumd stop` and the like write from: the one in `modbus.listen`, or loopback if that is `0.0.0.0` or `[::]`").default("[\"127.0.0.0/8\", \"::1\"]"),
    key("max_connections", Integer(1, 10_000), "The most clients at once: 1 to 10000").default("256"),
    key("idle_timeout", Duration, "Closes a connection that is silent for this long").or("never"),
    key("default_unit", UNIT, "The unit that ids 0 and 255 reach").or("the only unit, else none"),
    key("word_order", Choice(&["high-first", "low-first"]), "Or `\"low-first\"`, for 32-bit values on a drum's unit").default("\"high-first\""),
];

const ENGINE: &[Key] = &[key("scan", Duration, "The tick: 1 ms to 100 ms").default("\"10ms\"")];

#[rustfmt::skip]
const STATE: &[Key] = &[
    key("dir", Text, "Where [retained state](retention.md) is kept").or("`$STATE_DIRECTORY`, else `drumd/<file stem>` in `$XDG_STATE_HOME` or `~/.local/state`"),
];

#[rustfmt::skip]
const WEB: &[Key] = &[
    key("listen", Text, "The address of the [page, JSON and metrics](http.md)").or("off"),
    key("https", Boolean, "Whether that address serves HTTPS in place of HTTP").default("false"),
    key("hosts", TEXTS, "The [host names](security.md#the-pages-host-name) by which it may be reached").or("any"),
    key("token_file", Text, "A file that holds the page's token. Without one the page is read-only"),
    key("may", RIGHTS, "The [rights](security.md#roles) of that token").default("[\"command\"]"),
];

#[rustfmt::skip]
const LOG: &[Key] = &[
    key("level", Choice(&["off", "error", "warn", "info", "debug", "trace"]), "Or `\"off\"`, `\"error\"`, `\"warn\"`, `\"debug\"`, `\"trace\"`. `RUST_LOG` wins over it").default("\"info\""),
    key("format", Choice(&["text", "json"]), "Text goes to stderr, or under systemd to the journal with fields. `\"json\"` always goes to stderr").default("\"text\""),
];

#[rustfmt::skip]
const HISTORY: &[Key] = &[
    key("keep", Duration, "How long the [history](history.md) is kept. There is none without a `[history]` table").default("\"30d\""),
    key("max_size", Text, "The most disk that it takes: 1 MB or more").default("\"256MB\""),
];

#[rustfmt::skip]
const TLS: &[Key] = &[
    key("certificate", Text, "The service's own certificate, followed by any intermediate ones"),
    key("key", Text, "Its private key"),
    key("clients", Text, "The certificates of the authorities that sign clients'. The secure port needs it"),
    key("revoked", Text, "Their revocation lists"),
];

#[rustfmt::skip]
pub const ROLE: &[Key] = &[
    key("name", Text, "One line of text, as in clients' certificates. Letter case does not count").required(),
    key("may", RIGHTS, "Any of `\"command\"`, `\"inputs\"`, `\"settings\"` and `\"manual\"`").required(),
    key("drums", TEXTS, "The names of the drums over which it has those rights").or("all"),
    key("addresses", TEXTS, "The addresses or CIDR blocks that have it on the plain port"),
    key("token_file", Text, "A file that holds the token which gives it over HTTP"),
];

#[rustfmt::skip]
pub const MEMORY: &[Key] = &[
    key("unit", UNIT, "Its Modbus unit id").default("247"),
    key("bcd", Boolean, "Whether counter blocks read and write there in BCD").default("true"),
    key("retain", TEXTS, "More memory to retain, such as `[\"V2000-V2077\", \"C1000-C1777\"]`"),
];

#[rustfmt::skip]
pub const DRUM: &[Key] = &[
    NAME,
    key("unit", UNIT, "The Modbus unit id: 1 to 247").or("1 for a lone drum, else required"),
    key("kind", Choice(&["native", "drum", "edrum", "mdrmd", "mdrmw", "do-more", "s7-200"]), "The [instruction](behaviour.md#kinds) that it stands in for").default("\"native\""),
    key("on_complete", Choice(&["hold", "preset", "first"]), "After the last step: `\"hold\"` until Reset, or go to the `\"preset\"` or the `\"first\"` step").or("by kind"),
    key("retentive", Boolean, "Whether its place and settings outlive the process").or("by kind"),
    key("on_restart", Choice(&["resume", "park"]), "`\"resume\"` or `\"park\"`, after a [restart in mid-cycle](retention.md#coming-back-in-mid-cycle)").or("by kind and `autostart`"),
    key("autostart", Boolean, "Whether the Start coil begins on").default("false"),
    key("preset", STEP_NAME, "The step that Reset goes to, by number or name").default("1"),
    key("timebase", Duration, "The length of a count: 1 ms to 99.99 s, or `\"K10\"` for 10 × 0.01 s").or("required with `counts`, else `\"100ms\"`; `\"1s\"` for `s7-200`"),
    key("outputs", List(&OneOf(&[Text, Table(OUTPUT)])), "Names, bit 0 first. `\"\"` skips a bit. An output may be a table with [`on_when` and `off_when`](sequences.md#outputs-with-a-time-or-a-condition)"),
    key("inputs", List(&OneOf(&[Text, Table(INPUT)])), "Names, bit 0 first. `\"\"` skips a bit"),
    key("safe", TEXTS, "The outputs that are on while it is parked, and when the service stops").or("all off"),
    key("start_when", Text, "It runs while this condition is true"),
    key("jog_when", Text, "It advances when this turns true"),
    key("reset_when", Text, "It stays at its preset step while this is true"),
    key("hold_when", Text, "It stands, with its outputs on, while this is true"),
    key("fault_when", Text, "It faults when this is true"),
    key("watchdog", Duration, "How long the PLC heartbeat may stand still").or("off"),
    key("steps", List(&Table(STEP)), "Up to 500 steps").or("this or `chart` is required"),
    key("chart", Text, "The path of a [CSV chart](charts.md), in place of `steps`"),
    key("counter", Text, "With `[memory]`. `\"CT10\"` makes CT10 Complete, and V1010 to V1013 the counter block. CT0 to CT374, with no overlap"),
    key("mask_at", Text, "With `[memory]`: the masks of outputs 0 to 15, one word for each step, from one such as `\"V2000\"`"),
    key("output_word", Text, "With `[memory]`: outputs 0 to 15 as one word"),
    key("preset_at", Text, "With `[memory]`: the preset, in binary, below V40000"),
    key("run_when", Text, "A [wired button](sequences.md#wired-buttons) that presses Run"),
    key("stop_when", Text, "It is parked while this is true"),
    key("ack_when", Text, "A wired button that presses Acknowledge"),
    key("goto", OneOf(&[Table(DRUM_GOTO), List(&Table(DRUM_GOTO))]), "[Jumps from several steps](sequences.md#where-a-step-goes)"),
    key("flags", List(&Table(FLAG)), "[Named conditions, latches and presses](sequences.md#flags-and-counters)"),
    key("counters", List(&Table(COUNTER)), "[Counts](sequences.md#flags-and-counters)"),
    key("readings", List(&Table(VALUE)), "[Numbers](values.md) that clients or devices give"),
    key("setpoints", List(&Table(SETPOINT)), "[Numbers](values.md#set-points) that steps give"),
    key("parameters", List(&Table(PARAMETER)), "[Settings](values.md#parameters-and-recipes) that operators may change"),
    key("recipes", List(&Table(RECIPE)), "Sets of parameters"),
    key("variables", List(&Table(VALUE)), "[Numbers](values.md#variables) that steps store"),
    key("manual", Boolean, "Whether its outputs can be [tested one at a time](behaviour.md#testing-an-output)").default("false"),
];

const POINT: Key = key("at", Text, "With `[memory]`: its point, such as `\"Y1\"`");
pub const INPUT: &[Key] = &[NAME, POINT];

#[rustfmt::skip]
pub const OUTPUT: &[Key] = &[
    NAME,
    POINT,
    key("on_when", Text, "It is on in every step while this is true"),
    key("off_when", Text, "An interlock: it is off while this is true or unknown"),
];

#[rustfmt::skip]
pub const FLAG: &[Key] = &[
    NAME,
    key("when", Text, "The condition that it is a name for"),
    key("set", Text, "For a latch: what turns it on"),
    key("reset", Text, "For a latch: what turns it off. This wins"),
    key("rises", Text, "It is true for the one scan in which this turns true"),
];

#[rustfmt::skip]
pub const COUNTER: &[Key] = &[
    NAME,
    key("up", Text, "It counts each time that this turns true").required(),
    key("reset", Text, "It is 0 while this is true"),
];

const UNIT_OF_VALUE: Key = key("unit", Text, "Any text, such as `\"°C\"`");
const DECIMALS: Key = key("decimals", Integer(0, 4), "How many are shown").default("0");
pub const VALUE: &[Key] = &[NAME, UNIT_OF_VALUE, DECIMALS];

#[rustfmt::skip]
pub const SETPOINT: &[Key] = &[
    NAME,
    UNIT_OF_VALUE,
    DECIMALS,
    key("range", PAIR, "The least and the most, such as `[0, 300]`").required(),
    key("safe", Number, "Its value while the drum is parked, and in a step that gives it none").default("0"),
];

#[rustfmt::skip]
pub const PARAMETER: &[Key] = &[
    NAME,
    UNIT_OF_VALUE,
    DECIMALS,
    key("range", List(&SETTING), "The least and the most, such as `[\"1min\", \"2h\"]`").or("required, but for true or false"),
    key("default", SETTING, "A number, a duration, or true or false").required(),
];

pub const RECIPE: &[Key] =
    &[NAME, key("values", Map(&SETTING), "The parameters that differ from their defaults")];

const WHEN: Key = key("when", Text, "A condition");
const TO: Key = key("to", STEP_NAME, "The step to go to").required();
pub const CHOICE: &[Key] = &[WHEN, TO];
pub const GOTO: &[Key] = &[WHEN.required(), TO];

#[rustfmt::skip]
pub const DRUM_GOTO: &[Key] = &[
    WHEN.required(),
    TO,
    key("from", STEP_NAME, "The steps in which it is tried, such as `\"Fill..Rinse\"`").or("those before `to`"),
];

#[rustfmt::skip]
pub const REPEAT: &[Key] = &[
    key("from", STEP_NAME, "The loop's first step").required(),
    key("times", EXPRESSION, "How often it runs in all: 1 to 65535").required(),
];

/// The keys of a step. They are an enum so that a new one does not compile until both the file and
/// a sheet can give it. One that is missing from [`Self::ALL`] is dead code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[deny(dead_code)]
pub enum StepKey {
    Name,
    Time,
    Counts,
    Event,
    Timeout,
    On,
    Pattern,
    Mask,
    TimeAt,
    Next,
    End,
    Goto,
    OnTimeout,
    SkipWhen,
    Repeat,
    Set,
    OnResume,
}

impl StepKey {
    #[rustfmt::skip]
    pub const ALL: &[Self] = &[
        Self::Name, Self::Time, Self::Counts, Self::Event, Self::Timeout, Self::On, Self::Pattern, Self::Mask, Self::TimeAt,
        Self::Next, Self::End, Self::Goto, Self::OnTimeout, Self::SkipWhen, Self::Repeat, Self::Set, Self::OnResume,
    ];

    #[rustfmt::skip]
    pub const fn key(self) -> Key {
        match self {
            Self::Name => key("name", Text, "Any text, for displays and logs"),
            Self::Time => key("time", Duration, "A duration of up to 2147483647 ms"),
            Self::Counts => key("counts", OneOf(&[Integer(0, 9999), Text]), "In place of `time`: 0 to 9999 counts of the timebase"),
            Self::Event => key("event", Text, "A condition. The step times only while it is true"),
            Self::Timeout => key("timeout", Duration, "A duration, after which the step faults"),
            Self::On => key("on", TEXTS, "The names of the outputs that are on. Each may have [a time or a condition](sequences.md#outputs-with-a-time-or-a-condition) after it"),
            Self::Pattern => key("pattern", Bits, "In place of `on`, their bits: `0x091A`, `\"0x091A\"` or `\"K091A\"`. A plain number is decimal"),
            Self::Mask => key("mask", Bits, "Bits, written like a pattern. The default is all ones"),
            Self::TimeAt => key("time_at", Text, "With `[memory]`: its time in binary milliseconds, low word first, below V40000. Steps may share one"),
            Self::Next => key("next", OneOf(&[STEP_NAME, Table(CHOICE), List(&OneOf(&[STEP_NAME, Table(CHOICE)]))]), "The step [that follows](sequences.md#where-a-step-goes), or a list to choose from"),
            Self::End => key("end", Boolean, "Whether the cycle ends with it"),
            Self::Goto => key("goto", OneOf(&[Table(GOTO), List(&Table(GOTO))]), "Ways to leave it at once, such as `{ when = \"stop\", to = \"Drain\" }`"),
            Self::OnTimeout => key("on_timeout", STEP_NAME, "Where its `timeout` goes, in place of a fault"),
            Self::SkipWhen => key("skip_when", Text, "It is passed over while this is true"),
            Self::Repeat => key("repeat", Table(REPEAT), "Ends a loop, as in `{ from = \"Rinse\", times = 3 }`"),
            Self::Set => key("set", Map(&EXPRESSION), "What it gives each [set point](values.md#set-points), and stores in each [variable](values.md#variables)"),
            Self::OnResume => key("on_resume", STEP_NAME, "Where the drum [goes on](sequences.md#going-on-after-an-interruption) after an interruption"),
        }
    }
}

pub const STEP: &[Key] = &{
    let mut keys = [NAME; StepKey::ALL.len()];
    let mut index = 0;
    while index < keys.len() {
        keys[index] = StepKey::ALL[index].key();
        index += 1;
    }
    keys
};

#[rustfmt::skip]
pub const RUNG: &[Key] = &[
    key("when", Text, "A condition, such as `\"X1 & !X2\"`").required(),
    key("out", Text, "What it drives: a point such as `\"C0\"`, or a drum's input such as `\"wash.ready\"`").required(),
];

#[rustfmt::skip]
pub const BUS: &[Key] = &[
    key("name", Text, "A device gives it as `bus`, in place of `address`").required(),
    key("port", Text, "A serial port, such as `\"/dev/ttyUSB0\"`").or("this or `address` is required"),
    key("address", Text, "A gateway"),
    key("framing", FRAMING, "`\"rtu\"` with an address is for a transparent gateway, which passes raw RTU").or("`\"rtu\"` on a port, else `\"tcp\"`"),
    key("baud", Integer(300, 4_000_000), "The speed of a port").default("19200"),
    key("parity", Choice(&["none", "even", "odd"]), "Or `\"none\"` or `\"odd\"`").default("\"even\""),
    key("stop_bits", Integer(1, 2), "Or 2").default("1"),
    key("echo", Boolean, "Set it if the adapter hears its own requests, and passes them back").default("false"),
    key("gap", Duration, "A pause between a reply and the next request. A port always keeps 3.5 characters, or 1.75 ms above 19200 baud").default("\"0s\""),
    key("connect_delay", Duration, "A pause after connecting").default("\"0s\""),
];

#[rustfmt::skip]
pub const DEVICE: &[Key] = &[
    NAME,
    key("address", Text, "An IP address or a host name, with port 502 unless it gives another").or("this or `bus` is required"),
    key("bus", Text, "The name of a [`[[bus]]`](rs-485.md#keys-of-a-bus)"),
    key("unit", Integer(0, 255), "Its Modbus unit id: 0 to 255, but not 0 in RTU").default("1"),
    key("poll", Duration, "The time between exchanges").or("`\"20ms\"`, or `\"100ms\"` on a bus"),
    key("timeout", Duration, "It is offline after this long without a whole good exchange. It must exceed `poll`").or("`\"500ms\"`, or `\"1s\"` on a bus"),
    key("framing", FRAMING, "With an `address`, as [for a bus](rs-485.md#keys-of-a-bus)").default("\"tcp\""),
    key("gap", Duration, "With an `address`: a pause between a reply and the next request").default("\"0s\""),
    key("connect_delay", Duration, "With an `address`: a pause after connecting").default("\"0s\""),
    key("tolerate", List(&Choice(&["transaction-id", "unit", "write-echo"])), "The [mistakes in its replies](remote-io.md#glitches-and-quirks) to overlook"),
    key("on_connect", List(&Table(INIT_WRITE)), "Writes to make first, in order: `{ register = 0x100A, value = 1 }` or `{ coil = 4144, value = true }`"),
    key("read", List(&Table(READ)), "Blocks such as `{ table = \"discrete\", at = 0, to = [\"wash.full\", \"\", \"X1\"] }`"),
    key("write", List(&Table(WRITE)), "Blocks such as `{ table = \"coil\", at = 16, from = [\"wash.valve\", \"\"] }`"),
    key("reply_time", Duration, "The longest that it takes to answer, if it is [slow](rs-485.md#slow-devices)").or("what the line can afford"),
];

#[rustfmt::skip]
pub const INIT_WRITE: &[Key] = &[
    key("register", WORD, "The address of a holding register"),
    key("coil", WORD, "Or else that of a coil"),
    key("value", OneOf(&[WORD, Boolean]), "A word, or for a coil true or false").required(),
];

#[rustfmt::skip]
mod block {
    use super::{Choice, Key, Number, PAIR, WORD, key};

    pub const TABLE: Key = key("table", Choice(&["coil", "discrete", "holding", "input"]), "`\"coil\"`, `\"discrete\"`, `\"holding\"` or `\"input\"`. A register holds 16 bits, the first in bit 0").required();
    pub const AT: Key = key("at", WORD, "The first address, counted from 0").required();
    pub const TYPE: Key = key("type", Choice(&["int16", "uint16", "int32", "uint32", "float32", "bcd"]), "Makes the block [analogue](analogue.md): `\"int16\"`, `\"uint16\"` or four digits of `\"bcd\"`, or in two registers `\"int32\"`, `\"uint32\"` or `\"float32\"`");
    pub const BYTE_ORDER: Key = key("byte_order", Choice(&["ABCD", "CDAB", "BADC", "DCBA", "AB", "BA"]), "`\"ABCD\"`, `\"CDAB\"`, `\"BADC\"` or `\"DCBA\"`. For 16 bits, `\"AB\"` or `\"BA\"`").or("most significant first");
    pub const SCALE: Key = key("scale", Number, "The value is raw × `scale` + `offset`").default("1");
    pub const OFFSET: Key = key("offset", Number, "What a raw 0 stands for").default("0");
    pub const RAW: Key = key("raw", PAIR, "In place of `scale` and `offset`: two raw values");
    pub const RANGE: Key = key("range", PAIR, "What those two stand for. Values beyond them follow the same line");
}

#[rustfmt::skip]
pub const READ: &[Key] = &[
    block::TABLE,
    block::AT,
    key("to", TEXTS, "For reading: where each bit or value goes. `\"\"` skips one").required(),
    block::TYPE, block::BYTE_ORDER, block::SCALE, block::OFFSET, block::RAW, block::RANGE,
    key("valid", PAIR, "For reading: the least and the most raw value that is good. NaN and infinity never are"),
    key("invalid_bits", Bits, "For reading: raw bits that mark a fault. A WAGO 4-20 mA input reads 3 on a broken wire, so give it `0x0003`"),
    key("invalid_for", Duration, "For reading: how long an invalid sample is ridden out on the last good value, before it gives fault 6").default("\"0s\""),
];

#[rustfmt::skip]
pub const WRITE: &[Key] = &[
    block::TABLE,
    block::AT,
    key("from", TEXTS, "For writing: what each bit or value shows. `\"\"` writes a 0 bit").required(),
    key("single", Boolean, "Writes with FC5 or FC6, and not FC15 or FC16").default("false"),
    block::TYPE, block::BYTE_ORDER, block::SCALE, block::OFFSET, block::RAW, block::RANGE,
    key("only_changes", Boolean, "Writes the block [only when it must](controllers.md), and not on each poll").default("false"),
    key("ramp_every", Duration, "With `only_changes`: a ramp is written at most this often").or("each poll"),
    key("on", WORD, "With `off`: each bit has a register of its own, which gets this word for on"),
    key("off", WORD, "The word for off"),
];
