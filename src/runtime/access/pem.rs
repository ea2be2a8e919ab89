//! Reading certificates, keys and revocation lists, as text or as DER. No error quotes a file.
//!
//! A library's reader passes over whatever it does not know. A revocation list that is passed over
//! revokes nobody, so here each block of a file is either used or named in an error.

use std::io;
use std::path::{Path, PathBuf};

use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::{PemObject, SectionKind};

use crate::config;

/// The first byte of every DER file of these sorts.
const SEQUENCE: u8 = 0x30;
const BEGIN: &str = "-----BEGIN ";
const END: &str = "-----END ";
const DASHES: &str = "-----";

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

/// What a file is read for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sort {
    Certificate,
    Key,
    List,
}

impl Sort {
    fn name(self) -> &'static str {
        match self {
            Self::Certificate => "certificate",
            Self::Key => "private key",
            Self::List => "revocation list",
        }
    }

    fn of_label(label: &str) -> Option<Self> {
        match label {
            "CERTIFICATE" => Some(Self::Certificate),
            "X509 CRL" => Some(Self::List),
            _ => label.ends_with("PRIVATE KEY").then_some(Self::Key),
        }
    }
}

/// One file, as one key or flag names it.
#[derive(Clone, Copy, Debug)]
pub struct PemFile<'a> {
    pub key: &'static str,
    pub path: &'a Path,
    pub sort: Sort,
}

/// One block of a text file.
struct Block<'a> {
    line: usize,
    label: &'a str,
    /// From its BEGIN to its END.
    text: &'a str,
}

impl PemFile<'_> {
    pub fn blame(self) -> impl Fn(io::Error) -> CredentialError {
        CredentialError::of(self.key, self.path)
    }

    /// Its certificates or lists, of which there is at least one. It may hold another sort too,
    /// if one of `all` reads that from it.
    pub fn items<T: From<Vec<u8>>>(self, all: &[Self]) -> Result<Vec<T>, CredentialError> {
        let sections = self.read(all).map_err(self.blame())?;
        Ok(sections.into_iter().map(|(_, der)| der.into()).collect())
    }

    /// Its one private key.
    pub fn private_key(self, all: &[Self]) -> Result<PrivateKeyDer<'static>, CredentialError> {
        let read = || {
            let key = match <[_; 1]>::try_from(self.read(all)?) {
                Ok([(Some(kind), der)]) => PrivateKeyDer::from_pem(kind, der),
                Ok([(None, der)]) => PrivateKeyDer::try_from(der).ok(),
                Err(keys) => return fail(format!("it holds {} keys: keep only one", keys.len())),
            };
            key.ok_or_else(|| io::Error::other("it holds no whole private key"))
        };
        read().map_err(self.blame())
    }

    /// Each item of its own sort as DER, with what its block calls it.
    fn read(self, all: &[Self]) -> io::Result<Vec<(Option<SectionKind>, Vec<u8>)>> {
        let bytes = config::read_file(self.path)?;
        let text = match config::decode(&bytes) {
            Ok(text) if text.contains(BEGIN) || bytes.first() != Some(&SEQUENCE) => text,
            _ => return refuse_bundle(&bytes).map(|()| vec![(None, bytes)]),
        };
        if text.contains("ENCRYPTED") && self.sort == Sort::Key {
            return fail(
                "the key has a passphrase, which a service cannot type: remove it with `openssl pkey`",
            );
        }
        let text = text.split('\n').map(str::trim).collect::<Vec<&str>>().join("\n");
        let (own, others): (Vec<Block<'_>>, Vec<Block<'_>>) = blocks(&text, self.sort)?
            .into_iter()
            .partition(|block| Sort::of_label(block.label) == Some(self.sort));
        match others.iter().find_map(|block| self.why_unused(block, all)) {
            Some(why) if own.is_empty() => fail(format!("it holds no {}. {why}", self.sort.name())),
            Some(why) => fail(why),
            None if own.is_empty() => fail(format!("it holds no {}", self.sort.name())),
            None => own.iter().map(|block| block.decode(self.sort)).collect(),
        }
    }

    /// Why a block of another sort would be lost, if it would.
    fn why_unused(self, block: &Block<'_>, all: &[Self]) -> Option<String> {
        let Block { line, label, .. } = *block;
        let Some(sort) = Sort::of_label(label) else {
            let cure = match label {
                // `openssl ecparam -genkey` writes this before its key, which names the curve too.
                "EC PARAMETERS" => return None,
                "PKCS7" => "convert it with `openssl pkcs7 -print_certs`",
                "TRUSTED CERTIFICATE" | "X509 CERTIFICATE" => "convert it with `openssl x509`",
                _ => "remove it",
            };
            return Some(format!(
                "Line {line} begins a block `{label}`, which is of no use: {cure}"
            ));
        };
        let real = |path: &Path| path.canonicalize().ok();
        let is_read = all.iter().any(|it| it.sort == sort && real(it.path) == real(self.path));
        let cure = if sort == Sort::List { "give it in tls.revoked" } else { "remove it" };
        let name = sort.name();
        (!is_read).then(|| format!("Line {line} begins a {name}, which would be ignored: {cure}"))
    }
}

impl Block<'_> {
    fn decode(&self, sort: Sort) -> io::Result<(Option<SectionKind>, Vec<u8>)> {
        let (kind, der) = PemObject::from_pem_slice(self.text.as_bytes())
            .map_err(|_| garbled(sort, self.line))?;
        Ok((Some(kind), der))
    }
}

fn fail<T>(why: impl Into<String>) -> io::Result<T> {
    Err(io::Error::other(why.into()))
}

fn garbled(sort: Sort, line: usize) -> io::Error {
    let lead = if sort == Sort::Key { "it holds no whole private key: " } else { "" };
    io::Error::other(format!("{lead}the block at line {line} is cut short or garbled"))
}

/// Every block of a text. One may begin in mid-line, as when `cat` joins a file with no last newline.
fn blocks(text: &str, sort: Sort) -> io::Result<Vec<Block<'_>>> {
    let mut blocks = Vec::new();
    let mut rest = text;
    let mut line = 1;
    loop {
        let (remarks, after) = rest.split_at(rest.find(BEGIN).unwrap_or(rest.len()));
        if let Some(index) = remarks.split('\n').position(is_debris) {
            return Err(garbled(sort, line + index));
        }
        line += remarks.matches('\n').count();
        if after.is_empty() {
            return Ok(blocks);
        }
        let block = first_block(after, line).ok_or_else(|| garbled(sort, line))?;
        line += block.text.matches('\n').count();
        rest = &after[block.text.len()..];
        blocks.push(block);
    }
}

/// The block that `text` begins with, if it is whole.
fn first_block(text: &str, line: usize) -> Option<Block<'_>> {
    let (label, body) = text.strip_prefix(BEGIN)?.split_once(DASHES)?;
    // An error may name the label, so it must not be part of a key.
    let is_label = label.len() < 40
        && label.chars().all(|c| c.is_ascii_uppercase() || c.is_ascii_digit() || c == ' ');
    let (inside, after) = body.split_once(&format!("{END}{label}{DASHES}"))?;
    (is_label && !inside.contains(DASHES)).then(|| Block {
        line,
        label,
        text: &text[..text.len() - after.len()],
    })
}

/// Whether a line between blocks is what is left of one, or is DER, and so is no remark.
fn is_debris(line: &str) -> bool {
    let after_dashes = line.trim_start_matches(['-', '–', '—', ' ', '>']);
    let is_marker = after_dashes.len() < line.len()
        && ["BEGIN", "END"].iter().any(|word| after_dashes.starts_with(word));
    // The last character of a file from DOS is its end mark.
    is_marker || line.chars().any(|c| c.is_control() && !matches!(c, '\t' | '\r' | '\x1A'))
}

/// Refuses the two containers that Windows exports, which are known by how they begin.
fn refuse_bundle(der: &[u8]) -> io::Result<()> {
    const PKCS12: &[u8] = &[0x02, 0x01, 0x03, SEQUENCE];
    const PKCS7: &[u8] = &[0x06, 0x09, 0x2A, 0x86, 0x48, 0x86, 0xF7, 0x0D, 0x01, 0x07, 0x02];
    let length_bytes = der.get(1).map_or(0, |first| usize::from(first.saturating_sub(0x80)));
    match der.get(2 + length_bytes..).unwrap_or_default() {
        body if body.starts_with(PKCS12) => fail(
            "it is a PKCS#12 file. Convert it with `openssl pkcs12 -in FILE -nokeys -out drumd.crt` \
             and `openssl pkcs12 -in FILE -nocerts -noenc -out drumd.key`",
        ),
        body if body.starts_with(PKCS7) => fail(
            "it is a PKCS#7 file. Convert it with `openssl pkcs7 -inform DER -in FILE -print_certs`",
        ),
        _ => Ok(()),
    }
}
