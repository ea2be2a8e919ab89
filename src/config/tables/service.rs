//! The service's own tables: `modbus`, `engine`, `state`, `web`, `log`, `history` and `tls`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, Serialize};
use tracing::level_filters::LevelFilter;

use super::policy::{self, Policy, Right, Role};
use crate::config::field::Field;
use crate::config::layers::{Layers, strictly};
use crate::config::syntax::duration::{LONGEST, SHORTEST};
use crate::config::text::Context;
use crate::engine::{Program, UnitId};

/// Which half of a 32-bit value has the lower address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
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

/// How much history is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HistorySettings {
    /// `history.keep`
    pub keep: Duration,
    /// `history.max_size`, in bytes.
    pub max_size: u64,
}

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

/// The tables as serde reads them, once the layers are merged. Their keys and defaults are in
/// `config/keys.rs`, and a key there that has no field here is an error.
#[derive(Deserialize)]
struct Tables {
    modbus: ServerTable,
    engine: EngineTable,
    #[serde(default)]
    state: StateTable,
    web: WebTable,
    log: LogTable,
    history: HistoryTable,
    #[serde(default)]
    tls: TlsTable,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ServerTable {
    listen: Socket,
    secure_listen: Option<Socket>,
    allow: Option<Vec<Block>>,
    writers: Vec<Block>,
    max_connections: Connections,
    idle_timeout: Option<Timeout>,
    default_unit: Option<Unit>,
    word_order: Order,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EngineTable {
    scan: Scan,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct StateTable {
    dir: Option<FilePath>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WebTable {
    listen: Option<Socket>,
    https: Switch,
    hosts: Option<Vec<Host>>,
    token_file: Option<FilePath>,
    may: Vec<May>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LogTable {
    level: Level,
    format: Format,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct HistoryTable {
    keep: Keep,
    max_size: Size,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct TlsTable {
    certificate: Option<FilePath>,
    key: Option<FilePath>,
    clients: Option<FilePath>,
    revoked: Option<FilePath>,
}

/// Declares types that deserialize only from what their parser takes.
macro_rules! strict {
    ($($name:ident($inner:ty) = $parse:expr;)*) => {$(
        struct $name($inner);

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                strictly(deserializer, $parse).map(Self)
            }
        }
    )*};
}

strict! {
    Socket(SocketAddr) = socket;
    Block(IpNet) = policy::block;
    May(Right) = policy::right;
    Host(String) = host;
    Size(u64) = size;
    FilePath(String) = |it| it.file().map(String::from);
    Switch(bool) = |it| it.boolean();
    Connections(usize) = |it| it.integer(1..=10_000);
    Unit(UnitId) = super::memory::unit;
    Timeout(Duration) = |it| it.duration(SHORTEST..=LONGEST);
    Scan(Duration) = |it| it.duration(SHORTEST..=Duration::from_millis(100));
    Keep(Duration) = |it| it.duration(Duration::from_mins(1)..=Duration::from_hours(24 * 36_500));
    Order(WordOrder) = |it| it.choice(&[("high-first", WordOrder::HighFirst), ("low-first", WordOrder::LowFirst)]);
    Format(LogFormat) = |it| it.choice(&[("text", LogFormat::Text), ("json", LogFormat::Json)]);
    Level(LevelFilter) = |it| it.choice(&LEVELS);
}

const LEVELS: [(&str, LevelFilter); 6] = [
    ("off", LevelFilter::OFF),
    ("error", LevelFilter::ERROR),
    ("warn", LevelFilter::WARN),
    ("info", LevelFilter::INFO),
    ("debug", LevelFilter::DEBUG),
    ("trace", LevelFilter::TRACE),
];

const SIZES: [(&str, u64); 6] = [
    ("kB", 1_000),
    ("MB", 1_000_000),
    ("GB", 1_000_000_000),
    ("KiB", 1 << 10),
    ("MiB", 1 << 20),
    ("GiB", 1 << 30),
];

fn socket(field: Field<'_>) -> Result<SocketAddr, String> {
    let text = field.text()?;
    let wrong = || {
        format!(
            "`{text}` is not an IP address and port: write \"127.0.0.1:5020\", \"0.0.0.0:502\" or \"[::]:502\""
        )
    };
    text.trim().parse().map_err(|_| wrong())
}

fn host(field: Field<'_>) -> Result<String, String> {
    let text = field.text()?;
    let name = text.trim().trim_end_matches('.').to_ascii_lowercase();
    if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c)) {
        return Err(format!(
            "`{text}` is not a host name: write one such as \"drumd.plant.example\", with no port"
        ));
    }
    Ok(name)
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

/// Reads the tables, and checks what shows only with several keys together.
pub fn read(
    layers: Layers<'_>,
    context: &Context<'_>,
    program: &Program,
) -> Option<ServiceSettings> {
    let merged = layers.deserialize().map_err(|error| error.to_string());
    let Tables { modbus, engine, state, web, log, history, tls } =
        layers.file.report().check(layers.file.place(), merged)?;

    let mut taken = vec![("modbus.listen", modbus.listen.0)];
    let secure_listen =
        own_socket(modbus.secure_listen, layers.get("modbus", "secure_listen"), &taken);
    taken.extend(secure_listen.map(|address| ("modbus.secure_listen", address)));

    let drums = program.charts.iter().map(|chart| chart.unit);
    let units: Vec<UnitId> =
        drums.chain(program.memory.as_ref().map(|memory| memory.unit)).collect();
    let default_unit = modbus.default_unit.map(|Unit(id)| id);
    if let Some((id, field)) =
        default_unit.filter(|id| !units.contains(id)).zip(layers.get("modbus", "default_unit"))
    {
        field.error(format_args!("no drum or memory has unit {id}"));
    }

    ["allow", "writers"]
        .into_iter()
        .filter_map(|key| layers.get("modbus", key))
        .for_each(policy::warn_of_host_bits);
    let blocks = |list: Vec<Block>| list.into_iter().map(|Block(block)| block).collect();
    let web_role = Role {
        may: web.may.into_iter().map(|May(right)| right).collect(),
        token_file: resolve(web.token_file, layers.variable("web", "token_file"), context),
        ..Role::default()
    };

    Some(ServiceSettings {
        listen: modbus.listen.0,
        secure_listen,
        policy: Policy::read(
            layers.file,
            modbus.allow.map(blocks),
            blocks(modbus.writers),
            web_role,
            context,
            program,
        ),
        max_connections: modbus.max_connections.0,
        idle_timeout: modbus.idle_timeout.map(|Timeout(time)| time),
        default_unit: default_unit.or(units.first().copied().filter(|_| units.len() == 1)),
        word_order: modbus.word_order.0,
        scan: engine.scan.0,
        state_dir: resolve(state.dir, layers.variable("state", "dir"), context)
            .or_else(|| default_state_dir(context)),
        web_listen: own_socket(web.listen, layers.get("web", "listen"), &taken),
        https: web.https.0,
        hosts: web.hosts.map(|hosts| hosts.into_iter().map(|Host(name)| name).collect()),
        tls: read_tls(tls, web.https.0, layers, context),
        history: layers
            .table("history")
            .map(|_| HistorySettings { keep: history.keep.0, max_size: history.max_size.0 }),
        log: LogSettings { level: log.level.0, format: log.format.0 },
    })
}

/// `modbus.listen`, if it is there and good. With `is_unset`, the default will do.
pub fn listen(layers: Layers<'_>, is_unset: bool) -> Option<SocketAddr> {
    let given = layers.get("modbus", "listen").and_then(|field| socket(field).ok());
    given
        .or_else(|| Some(layers.deserialize::<Tables>().ok().filter(|_| is_unset)?.modbus.listen.0))
}

/// An address, unless one of `taken` has it.
fn own_socket(
    address: Option<Socket>,
    field: Option<Field<'_>>,
    taken: &[(&str, SocketAddr)],
) -> Option<SocketAddr> {
    let Socket(address) = address?;
    field?.read(|_| {
        match taken.iter().find(|(_, other)| *other == address && address.port() != 0) {
            Some((key, _)) => {
                Err(format!("{address} is already {key}: use another port, such as 5080"))
            }
            None => Ok(address),
        }
    })
}

/// A path starts from the file's folder, or from the current one if a variable gave it.
fn resolve(
    path: Option<FilePath>,
    variable: Option<Field<'_>>,
    context: &Context<'_>,
) -> Option<PathBuf> {
    path.map(|FilePath(path)| if variable.is_some() { path.into() } else { context.resolve(&path) })
}

/// The `tls` table, which `secure_listen` and `https` need if they are in use.
fn read_tls(
    tls: TlsTable,
    is_https: bool,
    layers: Layers<'_>,
    context: &Context<'_>,
) -> Option<TlsSettings> {
    let secure_listen = layers.get("modbus", "secure_listen");
    let https = layers.get("web", "https").filter(|_| is_https);
    let Some(table) = layers.table("tls") else {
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
    let require = |key: &'static str, example: &str| {
        layers.get("tls", key).or_else(|| table.require(key, example))
    };
    require("certificate", "\"drumd.crt\"");
    require("key", "\"drumd.key\"");
    if secure_listen.is_some() || layers.get("tls", "revoked").is_some() {
        require("clients", "\"plant-ca.crt\"");
    }
    let file = |path: Option<FilePath>, key: &'static str| {
        resolve(path, layers.variable("tls", key), context)
    };
    Some(TlsSettings {
        certificate: file(tls.certificate, "certificate")?,
        key: file(tls.key, "key")?,
        clients: file(tls.clients, "clients"),
        revoked: file(tls.revoked, "revoked"),
    })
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
