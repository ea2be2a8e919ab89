//! Splitting a sheet into cells, and finding its header among its titles.

use std::cmp::Reverse;
use std::ops::Range;

use super::{Heading, is_duration};

/// Stands after the last line. It is missed only if a quote is never closed. Text holds no NUL.
const END: &str = "\0";

/// A row that has something in it.
#[derive(Debug)]
pub struct Row {
    /// Its number in a spreadsheet, from 1.
    pub number: usize,
    pub span: Range<usize>,
    /// With no white space around them.
    pub cells: Vec<String>,
}

impl Row {
    pub fn filled(&self) -> impl Iterator<Item = (usize, &str)> {
        self.cells.iter().map(String::as_str).enumerate().filter(|(_, cell)| !cell.is_empty())
    }

    /// How much the row looks like a header. A header has a column that can end a step.
    fn likeness(&self) -> usize {
        let headings: Vec<Heading> =
            self.cells.iter().filter_map(|cell| Heading::parse(cell)).collect();
        if headings.iter().any(Heading::ends_a_step) {
            100 * headings.len() + self.filled().count().min(99)
        } else if self.cells.iter().any(|cell| is_duration(cell)) {
            self.filled().count().min(99)
        } else {
            0
        }
    }
}

#[derive(Debug)]
pub struct Grid {
    pub separator: u8,
    pub rows: Vec<Row>,
    /// The row that holds a quote that is never closed.
    pub unclosed: Option<Row>,
    /// The header's place in `rows`.
    pub header: Option<usize>,
}

impl Grid {
    /// Splits `text` by whichever separator gives the best header.
    pub fn parse(text: &str) -> Self {
        let text = format!("{text}\n{END}");
        let likeness = |grid: &Self| grid.header.map_or(0, |header| grid.rows[header].likeness());
        let better =
            |best: Self, grid: Self| if likeness(&grid) > likeness(&best) { grid } else { best };
        [b';', b'\t']
            .into_iter()
            .map(|separator| Self::split(&text, separator))
            .fold(Self::split(&text, b','), better)
    }

    fn split(text: &str, separator: u8) -> Self {
        let mut builder = csv::ReaderBuilder::new();
        let mut reader = builder
            .delimiter(separator)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        let mut rows = Vec::new();
        let mut record = csv::StringRecord::new();
        let mut start = 0;
        let mut number = 0;
        while reader.read_record(&mut record).unwrap_or(false) {
            let end = reader.position().byte() as usize;
            // The reader passes over empty lines, but a spreadsheet numbers them.
            let empty = text.as_bytes()[start..].iter().take_while(|byte| **byte == b'\n').count();
            number += empty + 1;
            let row = Row {
                number,
                span: start + empty..end,
                cells: record.iter().map(|it| it.trim().to_owned()).collect(),
            };
            rows.extend(Some(row).filter(|row| row.filled().next().is_some()));
            start = end;
        }
        let unclosed = rows.pop().filter(|last| last.cells != [END]);
        let header = (0..rows.len()).filter(|&row| rows[row].likeness() > 0);
        let header = header.max_by_key(|&row| (rows[row].likeness(), Reverse(row)));
        Self { separator, rows, unclosed, header }
    }
}
