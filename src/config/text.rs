//! The one place where users' files are read and decoded.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::report::{Place, Report, SourceText};

const MAX_BYTES: usize = 16 << 20;

/// What a file depends on beside its own bytes.
pub struct Context<'a> {
    /// The file's path: its name in diagnostics, and the base of the relative paths in it.
    pub path: &'a Path,
    /// The environment variables.
    pub env: &'a [(String, String)],
    /// Reads a chart.
    pub read: &'a dyn Fn(&Path) -> io::Result<Vec<u8>>,
}

impl Context<'_> {
    pub(super) fn resolve(&self, path: &str) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(path)
    }
}

/// This process's environment, as [`Context::env`] takes it.
pub fn environment() -> Vec<(String, String)> {
    let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
    std::env::vars_os().map(|(name, value)| (text(name), text(value))).collect()
}

/// Reads a file, but no more of it than it takes to see that it is too big.
pub fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Why bytes are not text that can be read.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("it is larger than the limit of 16 MiB")]
    TooBig,
    #[error("it is a workbook or an archive, not text: save it as CSV or plain text")]
    Workbook,
    #[error("it is binary or UTF-32, not text that drumd reads: save it as UTF-8")]
    Binary,
    #[error("it is marked as {encoding}, but holds bytes that are not: save it again as UTF-8")]
    Malformed { encoding: &'static str },
}

/// Decodes a file and gives it a place in `report`, with a warning if its letters look garbled.
pub(super) fn open(
    bytes: &[u8],
    path: &Path,
    report: &Report,
) -> Result<(String, Place), DecodeError> {
    let (text, encoding) = decode_with_encoding(bytes)?;
    let start = report.add(SourceText::file(path, &text));
    if encoding == WINDOWS_1252
        && let Some(at) = garbled(&text)
    {
        let why = "the file is not UTF-8, and read as Windows-1252 its letters look garbled: save it as UTF-8";
        report.warn(start.at(at..at), why);
    }
    Ok((text, start))
}

/// Where Windows-1252 text first looks like another code page, or like UTF-8 with a stray byte.
/// No Western word has three accented letters in a row.
fn garbled(text: &str) -> Option<usize> {
    let is_odd =
        |run: &&str| run.chars().count() >= 3 || (run.starts_with('Ã') && run.chars().count() == 2);
    text.find(text.split(|c: char| c.is_ascii() || c.is_whitespace()).find(is_odd)?)
}

/// Decodes UTF-8, UTF-16 or Windows-1252, and makes every line end in `\n` alone.
pub fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    decode_with_encoding(bytes).map(|(text, _)| text)
}

fn decode_with_encoding(bytes: &[u8]) -> Result<(String, &'static Encoding), DecodeError> {
    if bytes.len() > MAX_BYTES {
        return Err(DecodeError::TooBig);
    }
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
        return Err(DecodeError::Workbook);
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes), 0));
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(&bytes[mark..])
        .ok_or(DecodeError::Malformed { encoding: encoding.name() })?;
    if text.contains('\0') {
        return Err(DecodeError::Binary);
    }
    // Editors leave a second mark when they re-encode, and DOS tools end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}');
    Ok((text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"), encoding))
}

/// The encoding of a file with no byte-order mark. UTF-16 shows by the zero halves of its ASCII.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let zeros = |half: usize| bytes.iter().skip(half).step_by(2).filter(|byte| **byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > even && odd > bytes.len() / 8 => UTF_16LE,
        (even, odd) if even > odd && even > bytes.len() / 8 => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}
