//! A client, and the roles that it has.

use std::net::SocketAddr;

use crate::config::{Policy, Role};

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
