//! The tokens, keys and certificates that a file names. They are read apart from it, since most who
//! may read the file may not read them. No token is ever logged, so none has `Debug`.

use std::io;
use std::path::Path;

use rustix::rand::{GetRandomFlags, getrandom};
use subtle::ConstantTimeEq;

use super::pem::CredentialError;
use super::rights::Proof;
use super::tls::Tls;
use crate::config::{self, ServiceSettings};

/// What clients' proofs are checked against.
#[derive(Default)]
pub struct Credentials {
    pub tokens: Tokens,
    pub tls: Option<Tls>,
}

impl Credentials {
    /// Reads every file that `settings` name. Without `web.token_file`, `demo_token` stands for its token.
    pub fn read(
        settings: &ServiceSettings,
        demo_token: Option<String>,
    ) -> Result<Self, CredentialError> {
        let policy = &settings.policy;
        let mut tokens = Tokens::default();
        for role in [&policy.web].into_iter().chain(&policy.roles) {
            let Some(path) = &role.token_file else { continue };
            let (key, proof) = match &role.name {
                Some(name) => {
                    (format!("the token_file of role {name}"), Proof::Role(role.key.clone()))
                }
                None => ("web.token_file".into(), Proof::WebToken),
            };
            read(path)
                .and_then(|token| tokens.add(token, proof))
                .map_err(CredentialError::of(&key, path))?;
        }
        if let Some(token) = demo_token.filter(|_| policy.web.token_file.is_none()) {
            // It is random, so no other is the same.
            let _ = tokens.add(token, Proof::WebToken);
        }
        Ok(Self { tokens, tls: settings.tls.as_ref().map(Tls::read).transpose()? })
    }

    /// What someone should do about the certificates before they stop working.
    pub fn warnings(&self) -> Vec<String> {
        self.tls.as_ref().map(Tls::warnings).unwrap_or_default()
    }
}

/// Each token, with what it proves.
#[derive(Default)]
pub struct Tokens(Vec<(String, Proof)>);

impl Tokens {
    /// Adds one, unless it is there already.
    pub fn add(&mut self, token: String, proof: Proof) -> io::Result<()> {
        if self.find(&token).is_some() {
            return Err(io::Error::other(
                "another token_file holds the same token: give each its own",
            ));
        }
        self.0.push((token, proof));
        Ok(())
    }

    /// What `offered` proves. How long that takes does not depend on how nearly right it is.
    pub fn find(&self, offered: &str) -> Option<&Proof> {
        let is_it =
            |(token, _): &&(String, Proof)| bool::from(token.as_bytes().ct_eq(offered.as_bytes()));
        self.0.iter().find(is_it).map(|(_, proof)| proof)
    }

    /// What each of them proves.
    pub fn proofs(&self) -> impl Iterator<Item = &Proof> {
        self.0.iter().map(|(_, proof)| proof)
    }
}

/// The token in a file.
pub fn read(path: &Path) -> io::Result<String> {
    match config::decode(&config::read_file(path)?).map_err(io::Error::other)?.trim() {
        "" => Err(io::Error::other(
            "it is empty: put a token in it, such as the output of `openssl rand -hex 16`",
        )),
        token if token.chars().all(|c| c == ' ' || c.is_ascii_graphic()) => Ok(token.to_owned()),
        _ => Err(io::Error::other(
            "a token is one line of ASCII, as it has to fit in an HTTP header",
        )),
    }
}

/// A random token of 128 bits.
pub fn new_token() -> io::Result<String> {
    // The kernel always fills a request this small.
    let mut bytes = [0; 16];
    getrandom(&mut bytes, GetRandomFlags::empty())?;
    Ok(format!("{:032x}", u128::from_ne_bytes(bytes)))
}
