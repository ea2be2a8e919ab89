//! Who may connect, and who may do what: `modbus.allow`, `modbus.writers`, `web.may` and `[[role]]`.

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use ipnet::{IpNet, Ipv4Net};

use crate::config::field::{Field, TomlTable};
use crate::config::hint::suggest;
use crate::config::syntax::name;
use crate::config::text::Context;
use crate::config::{find_drum, keys};
use crate::engine::{DrumId, Program};

const MOST_ROLES: usize = 256;

/// Something that a client may be allowed to change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Right {
    /// The command coils, the buttons, go-to and the choice of a recipe.
    Command,
    /// Inputs, readings, the heartbeat, released outputs, and memory that is no setting.
    Inputs,
    /// Presets, masks, times, parameters and counters.
    Settings,
    /// Testing an output.
    Manual,
}

impl Right {
    /// Every right.
    pub const ALL: [Self; 4] = [Self::Command, Self::Inputs, Self::Settings, Self::Manual];

    /// Its name in the file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Command => "command",
            Self::Inputs => "inputs",
            Self::Settings => "settings",
            Self::Manual => "manual",
        }
    }
}

/// Some rights over some drums.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Role {
    /// As the file spells it. The roles of `modbus.writers` and `web.token_file` have none.
    pub name: Option<Arc<str>>,
    /// The name as it is matched, whatever its letter case.
    pub key: String,
    /// Its rights.
    pub may: Vec<Right>,
    /// With none, it has every drum, and the memory that belongs to none.
    pub drums: Option<Vec<DrumId>>,
    /// The clients that have it on the plain port, and the only ones whose token gives it.
    pub addresses: Option<Vec<IpNet>>,
    /// The file of the token that gives it.
    pub token_file: Option<PathBuf>,
}

impl Role {
    /// Whether it has `right` over `drum`, or else over what belongs to no drum.
    pub fn allows(&self, right: Right, drum: Option<DrumId>) -> bool {
        let has_drum = |drums: &Vec<DrumId>| drum.is_some_and(|drum| drums.contains(&drum));
        self.may.contains(&right) && self.drums.as_ref().is_none_or(has_drum)
    }

    /// Whether `peer` is among its addresses.
    pub fn lists(&self, peer: IpAddr) -> bool {
        self.addresses.as_ref().is_some_and(|blocks| contains(blocks, peer))
    }
}

/// Who may connect, and who may do what.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policy {
    /// `None` is everyone.
    allow: Option<Vec<IpNet>>,
    /// What `modbus.writers` gives.
    pub writers: Role,
    /// What the token of `web.token_file` gives.
    pub web: Role,
    /// `[[role]]`
    pub roles: Vec<Role>,
}

impl Policy {
    /// Reads the `[[role]]` tables. The rest is what `modbus.allow`, `modbus.writers` and `[web]` give.
    pub(super) fn read(
        root: TomlTable<'_>,
        allow: Option<Vec<IpNet>>,
        writers: Vec<IpNet>,
        web: Role,
        context: &Context<'_>,
        program: &Program,
    ) -> Self {
        let mut roles: Vec<Role> = Vec::new();
        for table in root.tables("role", MOST_ROLES, keys::ROLE) {
            let role = role(table, &roles, context, program);
            let is_writer = |own: &&IpNet| writers.iter().any(|block| block.contains(*own));
            if let Some((block, field)) =
                role.addresses.iter().flatten().find(is_writer).zip(table.get("addresses"))
            {
                let why = format!(
                    "addresses: {block} has every right on the plain port anyway, as it is in modbus.writers, which is loopback by default"
                );
                field.report.warn(field.place, why);
            }
            roles.push(role);
        }
        let writers = Role { may: Right::ALL.into(), addresses: Some(writers), ..Role::default() };
        Self { allow, writers, web, roles }
    }

    /// The roles that `peer` has by its address.
    pub fn roles_at(&self, peer: IpAddr) -> impl Iterator<Item = &Role> {
        [&self.writers].into_iter().chain(&self.roles).filter(move |role| role.lists(peer))
    }

    /// The role whose [`Role::key`] is `key`.
    pub fn role(&self, key: &str) -> Option<&Role> {
        self.roles.iter().find(|role| role.key == key)
    }

    /// Whether `peer` may connect.
    pub fn may_connect(&self, peer: IpAddr) -> bool {
        self.allow.as_ref().is_none_or(|blocks| contains(blocks, peer))
            || self.roles_at(peer).next().is_some()
    }
}

/// An IPv4 peer of an IPv6 listener is matched as IPv4.
fn contains(blocks: &[IpNet], peer: IpAddr) -> bool {
    blocks.iter().any(|block| block.contains(&peer.to_canonical()))
}

fn role(table: TomlTable<'_>, earlier: &[Role], context: &Context<'_>, program: &Program) -> Role {
    let own_name = |field: Field<'_>| match field.text()?.trim() {
        text if text.is_empty() || text.contains(char::is_control) => {
            Err("a role needs a name of one line".to_owned())
        }
        text if earlier.iter().any(|role| role.key == name::key(text)) => {
            Err(format!("there is already a role `{text}`"))
        }
        text => Ok(Arc::<str>::from(text)),
    };
    let name = table.require("name", "\"operator\"").and_then(|field| field.read(own_name));
    Role {
        key: name.as_deref().map(name::key).unwrap_or_default(),
        name,
        may: table.require("may", "[\"command\"]").map_or(Vec::new(), |list| each(list, right)),
        drums: table.get("drums").map(|list| {
            if list.is_empty_list() {
                list.error("the role names no drum: list some, or leave the key out for all");
            }
            each(list, |field| find_drum(program, field.text()?))
        }),
        addresses: table
            .get("addresses")
            .inspect(|list| warn_of_host_bits(*list))
            .map(|list| each(list, block)),
        token_file: table.read("token_file", Field::file).map(|path| context.resolve(path)),
    }
}

/// The good items of a list of text.
fn each<T>(list: Field<'_>, parse: impl Fn(Field<'_>) -> Result<T, String>) -> Vec<T> {
    list.texts(usize::MAX).into_iter().filter_map(|(field, _)| field.read(&parse)).collect()
}

pub(super) fn right(field: Field<'_>) -> Result<Right, String> {
    let text = field.text()?;
    let found = Right::ALL.into_iter().find(|right| right.name().eq_ignore_ascii_case(text.trim()));
    found.ok_or_else(|| {
        format!("there is no right `{text}`: {}", suggest(text, Right::ALL.map(Right::name)))
    })
}

/// An address or a block. An IPv4 one that is written as IPv6 is given as IPv4, as peers are.
pub(super) fn block(field: Field<'_>) -> Result<IpNet, String> {
    let text = field.text()?.trim();
    let wrong = |_| {
        format!("`{text}` is not an address or a block: write \"192.0.2.7\" or \"192.0.2.0/24\"")
    };
    let block = text
        .parse::<IpNet>()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
        .map_err(wrong)?;
    Ok(match (block, block.addr().to_canonical(), block.prefix_len().checked_sub(96)) {
        (IpNet::V6(_), IpAddr::V4(mapped), Some(prefix)) => {
            Ipv4Net::new(mapped, prefix).map_or(block, IpNet::V4)
        }
        _ => block,
    })
}

/// Warns of each block such as `192.0.2.7/24`, which was likely meant for one host.
pub(super) fn warn_of_host_bits(list: Field<'_>) {
    for (field, text) in list.texts(usize::MAX) {
        let text = text.trim();
        if let Some(block) = text.parse::<IpNet>().ok().filter(|block| *block != block.trunc()) {
            field.report.warn(
                field.place,
                format!("{}: `{text}` stands for the whole of {}", field.key, block.trunc()),
            );
        }
    }
}
