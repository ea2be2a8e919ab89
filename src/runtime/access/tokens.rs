//! The tokens that give roles over HTTP. None is ever logged, so nothing here has `Debug`.

use std::io;
use std::path::Path;

use rustix::rand::{GetRandomFlags, getrandom};
use subtle::ConstantTimeEq;

use super::peer::Proof;
use crate::config;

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
