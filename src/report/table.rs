//! Text in aligned columns.

use std::fmt;
use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

use crate::config::syntax::{printable, works_a_terminal};

/// Rows of cells. It displays with each column as wide as its widest cell.
#[derive(Debug, Default)]
pub struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    /// Adds a row. Control characters in it are spelled out.
    pub fn row<S: AsRef<str>>(&mut self, cells: impl IntoIterator<Item = S>) {
        self.rows.push(cells.into_iter().map(|cell| printable(cell.as_ref())).collect());
    }

    /// Removes each column that has a heading and nothing under it.
    #[must_use]
    pub fn without_empty_columns(mut self) -> Self {
        for column in (0..self.rows.first().map_or(0, Vec::len)).rev() {
            if self.rows[1..].iter().all(|row| row.get(column).is_none_or(String::is_empty)) {
                self.rows
                    .iter_mut()
                    .filter(|row| column < row.len())
                    .for_each(|row| drop(row.remove(column)));
            }
        }
        self
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let widest = |column: usize| {
            self.rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.width()).max()
        };
        let widths: Vec<usize> = (0..columns).filter_map(widest).collect();
        self.rows.iter().try_for_each(|row| writeln!(f, "{}", line(row, &widths)))
    }
}

/// `cells`, each padded to its width, with two spaces between them.
pub fn line<S: AsRef<str>>(cells: &[S], widths: &[usize]) -> String {
    let pad = |(cell, width): (&S, &usize)| {
        format!("{}{}", cell.as_ref(), " ".repeat(width.saturating_sub(cell.as_ref().width()) + 2))
    };
    cells.iter().zip(widths).map(pad).collect::<String>().trim_end().to_owned()
}

/// Text for a cell of a CSV file, which no spreadsheet will take for a formula.
pub fn spreadsheet_text(text: &str) -> String {
    let text = printable(text);
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{text}") } else { text }
}

/// Writes one row of CSV. A reader that has gone stays an error of that sort.
pub fn csv_row(
    csv: &mut csv::Writer<impl Write>,
    cells: impl IntoIterator<Item = impl AsRef<[u8]>>,
) -> io::Result<()> {
    csv.write_record(cells).map_err(|error| match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    })
}

/// A writer for `serde_json`, which itself escapes only the first 32 control characters.
pub struct TerminalJson<W>(pub W);

impl<W: Write> Write for TerminalJson<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let is_left = |c: char| c >= ' ' && works_a_terminal(c);
        match str::from_utf8(bytes) {
            Ok(text) if text.contains(is_left) => {
                text.chars().try_for_each(|c| match is_left(c) {
                    true => write!(self.0, "\\u{:04x}", u32::from(c)),
                    false => write!(self.0, "{c}"),
                })?
            }
            _ => self.0.write_all(bytes)?,
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
