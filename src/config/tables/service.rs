//! The service's own tables: `modbus`, `engine`, `state`, `web`, `log`, `history` and `tls`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use tracing::level_filters::LevelFilter;

use super::policy::Policy;
use crate::config::field::{Field, TomlTable};
use crate::config::syntax::duration::{LONGEST, SHORTEST};
use crate::config::text::Context;
use crate::engine::{Program, UnitId};

const TABLES: [(&str, &[&str]); 7] = [
    (
        "modbus",
        &[
            "listen",
            "secure_listen",
            "allow",
            "writers",
            "max_connections",
            "idle_timeout",
            "default_unit",
            "word_order",
        ],
    ),
    ("engine", &["scan"]),
    ("state", &["dir"]),
    ("web", &["listen", "https", "hosts", "token_file", "may"]),
    ("log", &["level", "format"]),
    ("history", &HISTORY_KEYS),
    ("tls", &TLS_KEYS),
];

/// Every table and key that the environment can override.
pub fn keys() -> impl Iterator<Item = (&'static str, &'static str)> {
    TABLES.into_iter().flat_map(|(table, keys)| keys.iter().map(move |key| (table, *key)))
}

/// Which half of a 32-bit value has the lower address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum WordOrder {
    /// The high half.
    HighFirst,
    /// The low half.
    LowFirst,
}

/// The form of log lines on stderr.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    /// For people.
    Text,
    /// One JSON object a line.
    Json,
}

/// The `log` table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogSettings {
    /// `log.level`
    pub level: LevelFilter,
    /// `log.format`
    pub format: LogFormat,
}

/// The service's settings, with every default filled in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServiceSettings {
    /// `modbus.listen`
    pub listen: SocketAddr,
    /// `modbus.secure_listen`
    pub secure_listen: Option<SocketAddr>,
    /// Who may connect, and who may do what.
    pub policy: Policy,
    /// `modbus.max_connections`
    pub max_connections: usize,
    /// `modbus.idle_timeout`
    pub idle_timeout: Option<Duration>,
    /// `modbus.default_unit`
    pub default_unit: Option<UnitId>,
    /// `modbus.word_order`
    pub word_order: WordOrder,
    /// `engine.scan`
    pub scan: Duration,
    /// `state.dir`. It is `None` if the environment has no home to put it in.
    pub state_dir: Option<PathBuf>,
    /// `web.listen`
    pub web_listen: Option<SocketAddr>,

    /// `web.https`
    pub https: bool,
    /// `web.hosts`, in lower case.
    pub hosts: Option<Vec<String>>,
    /// `tls`
    pub tls: Option<TlsSettings>,
    /// `log`
    pub log: LogSettings,
    /// `history`
    pub history: Option<HistorySettings>,
}

/// The default of `modbus.listen`.
pub const DEFAULT_LISTEN: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 5020);

pub fn read(root: &TomlTable<'_>, context: &Context<'_>, program: &Program) -> ServiceSettings {
    let [modbus, engine, state, web, log, history, tls] =
        TABLES.map(|(name, keys)| root.get(name).and_then(|it| it.table(keys)));
    let units: Vec<UnitId> = program
        .charts
        .iter()
        .map(|chart| chart.unit)
        .chain(program.memory.as_ref().map(|it| it.unit))
        .collect();
    let default_unit = |field: Field<'_>| {
        let id = field.integer(1..=247)?;
        units
            .iter()
            .copied()
            .find(|unit| unit.get() == id)
            .ok_or(format!("no drum or memory has unit {id}"))
    };
    let word_orders = [("high-first", WordOrder::HighFirst), ("low-first", WordOrder::LowFirst)];
    let levels = [
        ("off", LevelFilter::OFF),
        ("error", LevelFilter::ERROR),
        ("warn", LevelFilter::WARN),
        ("info", LevelFilter::INFO),
        ("debug", LevelFilter::DEBUG),
        ("trace", LevelFilter::TRACE),
    ];
    let formats = [("text", LogFormat::Text), ("json", LogFormat::Json)];
    let listen = listen(root).unwrap_or(DEFAULT_LISTEN);
    let secure_listen =
        key(modbus, "secure_listen", |it| own_socket(it, &[("modbus.listen", Some(listen))]));
    let taken = [("modbus.listen", Some(listen)), ("modbus.secure_listen", secure_listen)];
    let https =
        web.and_then(|web| web.get("https")).filter(|it| it.read(Field::boolean) == Some(true));
    ServiceSettings {
        listen,
        secure_listen,
        policy: Policy::read(root, [modbus, web], context, program),
        max_connections: key(modbus, "max_connections", |it| it.integer(1..=10_000)).unwrap_or(256),
        idle_timeout: key(modbus, "idle_timeout", |it| it.duration(SHORTEST..=LONGEST)),
        default_unit: key(modbus, "default_unit", default_unit)
            .or(units.first().copied().filter(|_| units.len() == 1)),
        word_order: key(modbus, "word_order", |it| it.choice(&word_orders))
            .unwrap_or(WordOrder::HighFirst),
        scan: key(engine, "scan", |it| it.duration(SHORTEST..=Duration::from_millis(100)))
            .unwrap_or(Duration::from_millis(10)),
        state_dir: key(state, "dir", |it| it.file(context)).or_else(|| default_state_dir(context)),
        web_listen: key(web, "listen", |it| own_socket(it, &taken)),
        https: https.is_some(),
        hosts: web.and_then(|web| web.get("hosts")).map(hosts),
        tls: read_tls(tls, modbus.and_then(|modbus| modbus.get("secure_listen")), https, context),

        history: history.map(read_history),
        log: LogSettings {
            level: key(log, "level", |it| it.choice(&levels)).unwrap_or(LevelFilter::INFO),
            format: key(log, "format", |it| it.choice(&formats)).unwrap_or(LogFormat::Text),
        },
    }
}

/// `modbus.listen`, if it is there and good.
pub fn listen(root: &TomlTable<'_>) -> Option<SocketAddr> {
    key(root.get("modbus").and_then(Field::any_table), "listen", socket)
}

fn key<'a, T>(
    table: Option<TomlTable<'a>>,
    key: &'static str,
    parse: impl FnOnce(Field<'a>) -> Result<T, String>,
) -> Option<T> {
    table?.read(key, parse)
}

fn socket(field: Field<'_>) -> Result<SocketAddr, String> {
    let text = field.text()?;
    let wrong = || {
        format!(
            "`{text}` is not an IP address and port: write \"127.0.0.1:5020\", \"0.0.0.0:502\" or \"[::]:502\""
        )
    };
    text.trim().parse().map_err(|_| wrong())
}

/// An address that none of `taken` has.
fn own_socket(
    field: Field<'_>,
    taken: &[(&str, Option<SocketAddr>)],
) -> Result<SocketAddr, String> {
    let address = socket(field)?;
    match taken.iter().find(|(_, other)| *other == Some(address) && address.port() != 0) {
        Some((key, _)) => {
            Err(format!("{address} is already {key}: use another port, such as 5080"))
        }
        None => Ok(address),
    }
}

fn hosts(list: Field<'_>) -> Vec<String> {
    let host = |(field, text): (Field<'_>, &str)| {
        let name = text.trim().trim_end_matches('.').to_ascii_lowercase();
        let is_name = !name.is_empty()
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
        let wrong = || {
            format!(
                "`{text}` is not a host name: write one such as \"drumd.plant.example\", with no port"
            )
        };
        field.read(|_| is_name.then_some(name).ok_or_else(wrong))
    };
    list.texts(usize::MAX).into_iter().filter_map(host).collect()
}

fn default_state_dir(context: &Context<'_>) -> Option<PathBuf> {
    let variable = |wanted: &str| {
        context
            .env
            .iter()
            .find(|(name, value)| name == wanted && !value.is_empty())
            .map(|(_, value)| value.as_str())
    };
    if let Some(folders) = variable("STATE_DIRECTORY") {
        return folders.split(':').next().map(PathBuf::from);
    }
    let home = || Some(PathBuf::from(variable("HOME")?).join(".local/state"));
    let base = variable("XDG_STATE_HOME")
        .map(PathBuf::from)
        .filter(|path| path.is_absolute())
        .or_else(home)?;
    Some(base.join("drumd").join(context.path.file_stem()?))
}

pub const HISTORY_KEYS: [&str; 2] = ["keep", "max_size"];
const DAY: Duration = Duration::from_hours(24);
const SIZES: [(&str, u64); 6] = [
    ("kB", 1_000),
    ("MB", 1_000_000),
    ("GB", 1_000_000_000),
    ("KiB", 1 << 10),
    ("MiB", 1 << 20),
    ("GiB", 1 << 30),
];

/// How much history is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HistorySettings {
    /// `history.keep`
    pub keep: Duration,
    /// `history.max_size`, in bytes.
    pub max_size: u64,
}

fn read_history(table: TomlTable<'_>) -> HistorySettings {
    let keep = table.read("keep", |field| field.duration(Duration::from_mins(1)..=36_500 * DAY));
    HistorySettings {
        keep: keep.unwrap_or(30 * DAY),
        max_size: table.read("max_size", size).unwrap_or(256_000_000),
    }
}

fn size(field: Field<'_>) -> Result<u64, String> {
    let wrong = || "expected a size from \"1MB\" to \"1000GB\", with its unit".to_owned();
    let text = field.text().map_err(|_| wrong())?.trim();
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = SIZES.iter().find(|(unit, _)| unit.eq_ignore_ascii_case(&text[number.len()..]));
    let bytes = unit
        .zip(number.trim().parse::<f64>().ok())
        .map(|((_, bytes), count)| count * *bytes as f64);
    bytes.filter(|bytes| (1e6..=1e12).contains(bytes)).map(|bytes| bytes as u64).ok_or_else(wrong)
}

pub const TLS_KEYS: [&str; 4] = ["certificate", "key", "clients", "revoked"];

/// The files of TLS.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TlsSettings {
    /// `tls.certificate`
    pub certificate: PathBuf,
    /// `tls.key`
    pub key: PathBuf,
    /// `tls.clients`
    pub clients: Option<PathBuf>,
    /// `tls.revoked`
    pub revoked: Option<PathBuf>,
}

/// Reads the table, which `secure_listen` and `https` need if they are in use.
fn read_tls(
    table: Option<TomlTable<'_>>,
    secure_listen: Option<Field<'_>>,
    https: Option<Field<'_>>,
    context: &Context<'_>,
) -> Option<TlsSettings> {
    let Some(table) = table else {
        for user in secure_listen.into_iter().chain(https) {
            user.error("it needs a [tls] table, with a certificate and a key");
        }
        return None;
    };
    if secure_listen.is_none() && https.is_none() {
        table
            .report()
            .warn(table.place(), "tls: nothing uses it: set modbus.secure_listen or web.https");
    }
    let file = |field: Option<Field<'_>>| field?.read(|field| field.file(context));
    let needs_clients = secure_listen.is_some() || table.get("revoked").is_some();
    let certificate = file(table.require("certificate", "\"drumd.crt\""));
    let key = file(table.require("key", "\"drumd.key\""));
    let clients = file(if needs_clients {
        table.require("clients", "\"plant-ca.crt\"")
    } else {
        table.get("clients")
    });
    let revoked = file(table.get("revoked"));
    Some(TlsSettings { certificate: certificate?, key: key?, clients, revoked })
}
