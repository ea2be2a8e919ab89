//! Reading certificates, keys and revocation lists, as text or as DER. No error quotes a file.

use std::io;
use std::path::{Path, PathBuf};

use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;

use crate::config;

/// The first byte of every DER file of these sorts.
const SEQUENCE: u8 = 0x30;

/// Why a file that a key names cannot be used. It never quotes the file.
#[derive(Debug, thiserror::Error)]
#[error("cannot use {key}, {}: {source}", path.display())]
pub struct CredentialError {
    key: String,
    path: PathBuf,
    /// The cause.
    pub source: io::Error,
}

impl CredentialError {
    /// What makes an error of the file at `path`, which `key` names.
    pub(super) fn of(key: &str, path: &Path) -> impl Fn(io::Error) -> Self {
        move |source| Self { key: key.into(), path: path.into(), source }
    }
}

/// What a file holds.
enum Contents {
    /// Its text, with each line trimmed.
    Pem(String),
    Der(Vec<u8>),
}

fn open(path: &Path) -> io::Result<Contents> {
    let bytes = config::read_file(path)?;
    Ok(match config::decode(&bytes) {
        Ok(text) if text.contains("-----BEGIN") || bytes.first() != Some(&SEQUENCE) => {
            Contents::Pem(text.lines().map(str::trim).collect::<Vec<&str>>().join("\n") + "\n")
        }
        _ => Contents::Der(bytes),
    })
}

/// All the certificates or revocation lists in a file, which is at least one. `what` names them.
pub fn all<T: PemObject + From<Vec<u8>>>(path: &Path, what: &str) -> io::Result<Vec<T>> {
    let text = match open(path)? {
        Contents::Pem(text) => text,
        Contents::Der(der) => return Ok(vec![der.into()]),
    };
    match T::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<T>, _>>() {
        Ok(items) if items.is_empty() => Err(io::Error::other(format!("it holds no {what}"))),
        Ok(items) => Ok(items),
        Err(_) => Err(io::Error::other(format!("a {what} in it is cut short or garbled"))),
    }
}

/// The private key in a file.
pub fn key(path: &Path) -> io::Result<PrivateKeyDer<'static>> {
    let key = match open(path)? {
        Contents::Pem(text) if text.contains("ENCRYPTED") => {
            let fix = "the key has a passphrase, which a service cannot type: remove it with `openssl pkey`";
            return Err(io::Error::other(fix));
        }
        Contents::Pem(text) => PrivateKeyDer::from_pem_slice(text.as_bytes()).ok(),
        Contents::Der(der) => PrivateKeyDer::try_from(der).ok(),
    };
    key.ok_or_else(|| io::Error::other("it holds no whole private key"))
}
