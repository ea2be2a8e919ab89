//! The bytes of one state file. docs/maintainers/formats.md describes them.
//!
//! ```text
//! drumd-state VERSION SEQUENCE LENGTH CHECKSUM
//! LENGTH bytes of body
//! ```
//!
//! The first line has this form in every version, so that any release can tell a newer file from
//! a damaged one.

use crate::engine::Snapshot;

const MAGIC: &str = "drumd-state";
/// The format that this release writes.
pub const VERSION: u32 = 4;

/// Why a file's bytes give no state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unusable {
    /// It is torn or corrupt.
    #[error("{0}")]
    Damaged(&'static str),
    /// It is whole, and in this later format.
    #[error("it has format version {0}")]
    Newer(u32),
}

/// The checksum covers the first line up to the space before it, and then the body.
fn first_line(version: u32, sequence: u64, body: &[u8]) -> String {
    let head = format!("{MAGIC} {version} {sequence} {}", body.len());
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(head.as_bytes());
    checksum.update(body);
    format!("{head} {:08x}\n", checksum.finalize())
}

/// A file of this version around `body`.
pub fn seal(version: u32, sequence: u64, body: &[u8]) -> Vec<u8> {
    [first_line(version, sequence, body).as_bytes(), body].concat()
}

/// The file for save number `sequence`.
pub fn encode(sequence: u64, snapshot: &Snapshot) -> serde_json::Result<Vec<u8>> {
    let mut body = serde_json::to_vec(snapshot)?;
    body.push(b'\n');
    Ok(seal(VERSION, sequence, &body))
}

/// The numbers in a file's first line, but for its checksum.
struct Header {
    version: u32,
    sequence: u64,
    length: usize,
}

impl Header {
    fn parse(line: &[u8]) -> Option<Self> {
        let mut fields = std::str::from_utf8(line).ok()?.strip_prefix(MAGIC)?.split(' ').skip(1);
        Some(Self {
            version: fields.next()?.parse().ok()?,
            sequence: fields.next()?.parse().ok()?,
            length: fields.next()?.parse().ok()?,
        })
    }
}

/// The sequence number and state in a file. Bytes after the body are left from a longer save.
pub fn decode(bytes: &[u8]) -> Result<(u64, Snapshot), Unusable> {
    let unheaded = Unusable::Damaged("its first line is not a state file's");
    let end = bytes.iter().position(|byte| *byte == b'\n').map_or(0, |newline| newline + 1);
    let (line, rest) = bytes.split_at(end);
    let Header { version, sequence, length } = Header::parse(line).ok_or(unheaded)?;
    let body = rest.get(..length).ok_or(Unusable::Damaged("it is cut short"))?;
    if first_line(version, sequence, body).as_bytes() != line {
        return Err(Unusable::Damaged("its checksum is wrong"));
    }
    if version > VERSION {
        return Err(Unusable::Newer(version));
    }
    let snapshot = match version {
        1 => Snapshot::from_version_1(body),
        // Later versions have only added fields, each with a default.
        _ => serde_json::from_slice(body),
    };
    Ok((sequence, snapshot.map_err(|_| Unusable::Damaged("its body is not a state"))?))
}
