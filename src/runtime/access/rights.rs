//! A client, its roles, and the one place that decides whether it may give some commands. Every
//! request that can change anything becomes commands first, whatever its address or route.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;

use crate::config::{Config, Policy, Right, Role};
use crate::engine::{Chart, Command, CounterWord, DrumId, Order, Program, Word};

/// A right, and the drum that it is needed over. With none, it is over memory that belongs to no drum.
type Need = (Right, Option<DrumId>);

/// Why a client may not do what it asks.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Forbidden {
    #[error("this host is not in the service's modbus.writers, and has no role")]
    Stranger,
    #[error("its certificate names no role that has any right")]
    NoRole,
    #[error("{holder} lacks the right `{}` over {over}", right.name())]
    Lacks { holder: String, right: Right, over: String },
}

impl Forbidden {
    /// The reason why `peer` may write nothing at all, if it may not.
    pub fn unless_writer(peer: &Peer, policy: &Policy) -> Option<Self> {
        let reason = if peer.proof == Proof::Address { Self::Stranger } else { Self::NoRole };
        (!peer.may_write(policy)).then_some(reason)
    }
}

/// For each word of V memory, which of its bits are bound to which drums, and as what.
#[derive(Debug)]
pub struct Owners(HashMap<Word, Vec<(u16, Right, DrumId)>>);

impl Owners {
    pub fn of(program: &Program) -> Self {
        let mut owners: HashMap<Word, Vec<(u16, Right, DrumId)>> = HashMap::new();
        for (word, drum) in program.settings_in_memory() {
            owners.entry(word).or_default().push((u16::MAX, Right::Settings, drum));
        }
        for (drum, chart) in program.drums().filter(|_| program.memory.is_some()) {
            let inputs = chart.inputs.points.iter().map(|(_, point)| *point);
            let bound = inputs.chain(chart.driven_bits().map(|(bit, _)| bit));
            for bit in bound.filter(|bit| program.in_memory(bit.word())) {
                owners.entry(bit.word()).or_default().push((bit.mask(), Right::Inputs, drum));
            }
        }
        Self(owners)
    }

    /// Whether `peer` may give all of `commands`. If so, it gives the name of the role that lets it.
    pub fn check(
        &self,
        peer: &Peer,
        commands: &[Command],
        config: &Config,
    ) -> Result<Option<Arc<str>>, Forbidden> {
        let Config { service, program, .. } = config;
        let mut name = None;
        for need in commands.iter().flat_map(|command| self.needs(*command, program)) {
            match peer.roles(&service.policy).find(|role| role.allows(need.0, need.1)) {
                Some(role) => name = name.or(role.name.as_ref()),
                None => return Err(lack(peer.roles(&service.policy).collect(), need, program)),
            }
        }
        Ok(name.cloned())
    }

    /// All that a command needs. What is bound to memory has several addresses, and may have several
    /// owners. It needs the same at each.
    fn needs(&self, command: Command, program: &Program) -> impl Iterator<Item = Need> {
        let (own, written) = match command {
            Command::Drum(drum, order) => {
                (Some((right_for(order), Some(drum))), written_by(order, program.chart(drum)))
            }
            Command::Memory { word, mask, .. } => {
                let owned = self.claims(word).fold(0, |bits, (own, ..)| bits | own);
                let unowned = (mask & !owned != 0).then_some((Right::Inputs, None));
                (unowned, [Some((word, mask)), preset_behind(word, program)])
            }
            // No request makes these. Were one to, it would be acting as a device of all the drums.
            Command::Sense(..) | Command::Measure(..) | Command::Link(..) => {
                (Some((Right::Inputs, None)), [None; 2])
            }
        };
        let shared = written.into_iter().flatten().flat_map(|(word, mask)| {
            let touched = self.claims(word).filter(move |(bits, ..)| bits & mask != 0);
            touched.map(|(_, right, drum)| (right, Some(drum)))
        });
        own.into_iter().chain(shared)
    }

    fn claims(&self, word: Word) -> impl Iterator<Item = (u16, Right, DrumId)> {
        self.0.get(&word).into_iter().flatten().copied()
    }
}

fn right_for(order: Order) -> Right {
    match order {
        Order::Coil(..) | Order::Press(_) | Order::GoTo(_) | Order::Recipe(_) => Right::Command,
        Order::Input(..) | Order::Reading(..) | Order::Heartbeat(_) | Order::Output(..) => {
            Right::Inputs
        }
        Order::Preset(_)
        | Order::Mask { .. }
        | Order::Time(..)
        | Order::Parameter(..)
        | Order::Variable(..)
        | Order::Count(..) => Right::Settings,
        Order::Test(..) => Right::Manual,
    }
}

/// The bits that an order writes, of those that can be bound to memory.
fn written_by(order: Order, chart: &Chart) -> [Option<(Word, u16)>; 2] {
    let whole = |word: Word| Some((word, u16::MAX));
    let bit = match order {
        Order::Input(index, _) => chart.inputs.address(index),
        Order::Output(index, _) => chart.outputs.address(index),
        Order::Preset(_) => return [whole(chart.preset_at), None],
        Order::Mask { step, word, .. } => return [chart.mask_at(step, word).and_then(whole), None],
        Order::Time(step, _) => {
            return [0, 1].map(|half| whole(chart.step(step).time_at.plus(half)));
        }
        _ => return [None; 2],
    };
    [Some((bit.word(), bit.mask())), None]
}

/// The preset that a word of a counter block writes, which other drums may share.
fn preset_behind(word: Word, program: &Program) -> Option<(Word, u16)> {
    match program.memory.as_ref()?.counters.get(&word)? {
        (drum, CounterWord::Preset) => Some((program.chart(*drum).preset_at, u16::MAX)),
        _ => None,
    }
}

fn lack(roles: Vec<&Role>, (right, drum): Need, program: &Program) -> Forbidden {
    let names: Vec<&str> = roles.iter().filter_map(|role| role.name.as_deref()).collect();
    Forbidden::Lacks {
        holder: if names.is_empty() {
            "the token of web.token_file".into()
        } else {
            format!("role {}", names.join(" and "))
        },
        right,
        over: drum.map_or("memory that belongs to no drum".into(), |it| {
            format!("drum {}", program.chart(it).name)
        }),
    }
}

/// What a client has shown of who it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Proof {
    /// Only its address, on the plain port.
    Address,
    /// The token of `web.token_file`.
    WebToken,
    /// The token of the role with this key, or a certificate that names it.
    Role(String),
}

/// A client. Its roles are looked up for each request, so a reload changes them at once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    /// A mapped IPv4 address is given as IPv4.
    pub address: SocketAddr,
    pub proof: Proof,
}

impl Peer {
    /// A client of the plain port.
    pub fn at(address: SocketAddr) -> Self {
        Self { address, proof: Proof::Address }
    }

    /// Its roles. Only an address can give more than one.
    pub fn roles<'a>(&self, policy: &'a Policy) -> impl Iterator<Item = &'a Role> + use<'a> {
        let by_address = (self.proof == Proof::Address).then(|| policy.roles_at(self.address.ip()));
        let by_secret = match &self.proof {
            Proof::Address => None,
            Proof::WebToken => Some(&policy.web),
            Proof::Role(key) => policy.role(key),
        };
        by_address.into_iter().flatten().chain(by_secret)
    }

    /// Whether it has any right at all.
    pub fn may_write(&self, policy: &Policy) -> bool {
        self.roles(policy).any(|role| !role.may.is_empty())
    }
}
