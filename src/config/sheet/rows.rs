//! Turning a sheet's rows into steps.

use std::time::Duration;

use super::cell::{self, Row};
use super::{Column, Heading};
use crate::config::report::{Place, Report};
use crate::config::scope::Unresolved;
use crate::config::sheet;
use crate::config::syntax::bits;
use crate::config::syntax::duration::{self, LONGEST, SHORTEST};
use crate::config::tables::entries;
use crate::config::tables::routes::GotoDraft;
use crate::config::tables::steps::{self, Length, StepDraft};
use crate::engine::{MAX_STEPS, Pattern};

pub struct Sheet<'a> {
    pub header: &'a Row,
    pub columns: Vec<Column>,
    pub has_parameters: bool,
    /// The decimal mark, where it is known.
    pub mark: Option<char>,
    pub start: Place,
    pub report: &'a Report,
}

impl Sheet<'_> {
    pub fn place(&self, row: &Row) -> Place {
        self.start.at(row.span.clone())
    }

    fn label(&self, row: &Row, column: usize) -> String {
        let heading = self.header.cells.get(column).filter(|cell| !cell.is_empty());
        let heading = heading.map(|cell| format!(" ({cell})")).unwrap_or_default();
        format!("row {}, column {}{heading}", row.number, sheet::letters(column))
    }

    /// The value, or else nothing, with the error recorded under its row and column.
    pub fn check<T>(&self, row: &Row, column: usize, result: Result<T, String>) -> Option<T> {
        self.report.check(
            self.place(row),
            result.map_err(|why| format!("{}: {why}", self.label(row, column))),
        )
    }

    fn refuse(&self, row: &Row, column: usize, why: impl Into<String>) {
        self.check::<()>(row, column, Err(why.into()));
    }

    pub fn warn(&self, row: &Row, column: usize, why: &str) {
        self.report.warn(self.place(row), format!("{}: {why}", self.label(row, column)));
    }

    fn column_of(&self, wanted: &Heading) -> Option<usize> {
        self.columns
            .iter()
            .position(|column| matches!(column, Column::Known(heading) if heading == wanted))
    }

    pub fn steps(mut self, titles: &[Row], body: &[Row], separator: u8) -> Vec<StepDraft<'static>> {
        let body: Vec<&Row> = body.iter().filter(|row| !self.is_title(row)).collect();
        let is_duration = |index: &usize| {
            matches!(
                self.columns[*index],
                Column::Known(Heading::Time(_) | Heading::Timeout(_)) | Column::Setpoint { .. }
            )
        };
        let durations: Vec<usize> = (0..self.columns.len()).filter(is_duration).collect();
        let cells =
            body.iter().flat_map(|row| durations.iter().filter_map(|&index| row.cells.get(index)));
        self.mark = cell::decimal_mark(cells.map(String::as_str), separator);

        for row in titles.iter().filter(|row| self.looks_like_a_step(row)) {
            self.refuse(
                row,
                0,
                "this looks like a step, but stands above the header: move the header to the top",
            );
        }
        match body.get(usize::from(MAX_STEPS)) {
            Some(row) => self.refuse(row, 0, format!("a drum has at most {MAX_STEPS} steps")),
            None if body.is_empty() => {
                self.refuse(self.header, 0, "there are no steps below the header")
            }
            None => {}
        }
        let ragged = body.iter().any(|row| row.cells.len() != body[0].cells.len());
        let mut steps = Vec::new();
        for row in body.iter().take(MAX_STEPS.into()) {
            if separator == b',' && ragged && row.cells.len() > self.columns.len() {
                let why = "the row has more cells than the header: put a cell that has a comma in it in quotes";
                self.refuse(row, self.columns.len(), why);
            }
            self.check_number(row, steps.len() + 1);
            let mut step = StepDraft::blank(self.place(row));
            for (index, cell) in row.filled() {
                let plain = self.in_plain_digits(row, index, cell);
                let filled = self.check(
                    row,
                    index,
                    self.fill(&mut step, row, index, plain.as_deref().unwrap_or(cell)),
                );
                step.has_error |= filled.is_none();
            }
            if let Some(options) = step
                .options
                .as_ref()
                .filter(|it| it.repeat_from.is_some() != it.repeat_times.is_some())
            {
                let given = options.repeat_from.iter().chain(&options.repeat_times);
                given.for_each(|it| {
                    self.report.error(
                        it.place,
                        format!("{}: a loop needs both `repeat from` and `repeat times`", it.label),
                    )
                });
            }
            if let Some(options) = &mut step.options {
                options.has_time =
                    row.filled().any(|(index, cell)| cell != "-" && self.holds_times(index));
            }
            steps.push(step);
        }
        if self.column_of(&Heading::Step).is_none() {
            self.warn_of_unnumbered_rows(&body, &steps);
        }
        self.warn_of_running_times(&steps);
        steps
    }

    fn holds_times(&self, column: usize) -> bool {
        matches!(self.columns.get(column), Some(Column::Known(Heading::Time(_) | Heading::Counts)))
    }

    /// A cell in scientific notation, with a warning, since a spreadsheet saves only the digits that it shows.
    fn in_plain_digits(&self, row: &Row, column: usize, cell: &str) -> Option<String> {
        let is_number = matches!(
            self.columns.get(column)?,
            Column::Known(Heading::Timeout(_) | Heading::RepeatTimes) | Column::Setpoint { .. }
        );
        let plain = cell::unscientific(cell).filter(|_| is_number || self.holds_times(column))?;
        let why = format!(
            "`{cell}` is read as {plain}. Scientific notation may have lost digits: format the column as plain numbers"
        );
        self.warn(row, column, &why);
        Some(plain)
    }

    /// Some charts give the time at which each step begins. Those times start at 0, and only rise.
    fn warn_of_running_times(&self, steps: &[StepDraft<'_>]) {
        let millis = |step: &StepDraft<'_>| match step.length.filter(|_| step.event.is_none())? {
            Length::Time(time) => Some(time.as_millis()),
            Length::Counts(counts) => Some(counts.into()),
        };
        let times: Vec<u128> = steps.iter().map(millis).collect::<Option<_>>().unwrap_or_default();
        if let Some(column) = (0..self.columns.len()).find(|&it| self.holds_times(it))
            && let [0, _, _, ..] = times[..]
            && times.is_sorted_by(|one, next| one < next)
        {
            let why = "these times begin at 0 and only rise, as if they counted from the start. Each is read as its own step's length";
            self.warn(self.header, column, why);
        }
    }

    /// With no step numbers, a total, a note or a second table looks much like one more step.
    fn warn_of_unnumbered_rows(&self, rows: &[&Row], steps: &[StepDraft<'_>]) {
        let suspicion = |index: usize| {
            let step = &steps[index];
            if ["total", "totals", "sum"]
                .contains(&&*step.name.trim_end_matches(':').to_lowercase())
            {
                Some("looks like a total")
            } else if index > 0
                && step.length.is_none()
                && step.event.is_none()
                && step.options.is_none()
            {
                Some("has no time and no event")
            } else {
                (index > 0 && rows[index].number > rows[index - 1].number + 1)
                    .then_some("comes after a gap")
            }
        };
        for (index, why) in
            (0..steps.len()).filter_map(|index| Some((index, suspicion(index)?))).take(3)
        {
            let message = format!(
                "this row {why}, and is read as step {}: if it is one, number the steps in a `step` column",
                index + 1
            );
            self.warn(rows[index], 0, &message);
        }
    }

    /// Whether a row below the header is the header again, or a heading in a numbered sheet.
    fn is_title(&self, row: &Row) -> bool {
        let filled =
            row.filled().filter(|(index, _)| self.columns.get(*index) != Some(&Column::Ignored));
        let heading = match (filled.collect::<Vec<_>>().as_slice(), self.column_of(&Heading::Step))
        {
            ([], _) => true,
            (&[(column, text)], Some(step)) => {
                let is_free = column == step || Some(column) == self.column_of(&Heading::Name);
                is_free && cell::whole(text).is_none()
            }
            _ => false,
        };
        heading || row.filled().eq(self.header.filled())
    }

    /// Whether a row above the header would make a good step that has a time.
    fn looks_like_a_step(&self, row: &Row) -> bool {
        let mut step = StepDraft::blank(self.start);
        let numbered =
            |index: usize| row.cells.get(index).is_some_and(|cell| cell::whole(cell).is_some());
        let good = row.filled().all(|(index, cell)| self.fill(&mut step, row, index, cell).is_ok());
        let has_substance = step.length.is_some() || step.pattern != Pattern::NONE;
        good && row.filled().count() > 1
            && self.column_of(&Heading::Step).map_or(has_substance, numbered)
    }

    fn check_number(&self, row: &Row, expected: usize) {
        let Some(column) = self.column_of(&Heading::Step) else { return };
        let cell = row.cells.get(column).map_or("", String::as_str);
        if cell::whole(cell) != Some(expected as u64) {
            self.refuse(
                row,
                column,
                format!(
                    "expected step {expected}, found `{cell}`: number the steps 1, 2, 3 in order"
                ),
            );
        }
    }

    fn fill(
        &self,
        step: &mut StepDraft<'_>,
        row: &Row,
        index: usize,
        cell: &str,
    ) -> Result<(), String> {
        let place = step.place;
        let written = |text: &str| Unresolved {
            label: self.label(row, index),
            text: text.trim().to_owned(),
            place,
        };
        let expression = |text: &str| cell::pointed(text, self.mark, "").map(|it| written(&it));
        // A spreadsheet may show a whole number as `3.0`.
        let numbered = |text: &str| {
            written(&cell::whole(text.trim()).map_or(text.to_owned(), |it| it.to_string()))
        };
        let heading = match self.columns.get(index).unwrap_or(&Column::Unnamed) {
            Column::Unnamed => return Err(format!("`{cell}` is in a column that has no heading")),
            Column::Ignored => return Ok(()),
            Column::Output(bits) => {
                // A peg may stand before the rest, as in `x if both`.
                let rest = cell
                    .split_once(char::is_whitespace)
                    .filter(|(peg, _)| cell::peg(peg) == Ok(true));
                let rest = rest.map_or(cell, |(_, rest)| rest.trim_start());
                if entries::is_qualifier(rest) {
                    let outputs =
                        bits.iter().fold(Pattern::NONE, |pattern, &bit| pattern.with(bit, true));
                    step.options().entries.push((outputs, expression(rest)?));
                    return Ok(());
                }
                let on = cell::peg(cell)?;
                step.pattern =
                    bits.iter().fold(step.pattern, |pattern, &bit| pattern.with(bit, on));
                return Ok(());
            }
            Column::Setpoint { .. } if cell == "-" => return Ok(()),
            Column::Setpoint { name, unit } => {
                step.options()
                    .set
                    .push((name.clone(), written(&cell::setting(cell, self.mark, name, unit)?)));
                return Ok(());
            }
            Column::Known(heading) => heading,
        };
        let time = |least: Duration| {
            duration::within(cell::duration(cell, heading.unit(), self.mark)?, least..=LONGEST)
        };
        let has_formula = step.options.as_ref().is_some_and(|options| options.time.is_some());
        match heading {
            Heading::Step => {}
            Heading::Name => step.name = cell.to_owned(),
            // Sheets often have a dash where there is nothing.
            _ if cell == "-" => {}
            Heading::Time(_) | Heading::Counts if step.length.is_some() || has_formula => {
                return Err("give a time or counts, not both".into());
            }
            Heading::Time(_) if steps::is_formula(cell, self.has_parameters) => {
                step.options().time = Some(expression(cell)?)
            }
            Heading::Timeout(_) if steps::is_formula(cell, self.has_parameters) => {
                step.options().timeout = Some(expression(cell)?)
            }
            Heading::Time(_) => step.length = Some(Length::Time(time(Duration::ZERO)?)),
            Heading::Counts => step.length = Some(Length::Counts(cell::counts(cell)?)),
            Heading::Timeout(_) => step.timeout = Some(time(SHORTEST)?),
            Heading::Mask => step.mask = Some((Pattern::new(bits::parse(cell)?), step.place)),
            Heading::Event => step.event = Some(expression(cell)?),
            Heading::Next => {
                let mut plain = cell.to_owned();
                for (_, when) in cell::entries(cell).filter_map(cell::split_at_if) {
                    plain = plain.replacen(when, &cell::pointed(when, self.mark, "")?, 1);
                }
                step.options().next_cell = Some(numbered(&plain));
            }
            Heading::OnResume => step.options().on_resume = Some(numbered(cell)),
            Heading::End
                if cell::peg(cell).map_err(|_| {
                    format!("`{cell}` is neither yes nor no: write x, or nothing")
                })? =>
            {
                step.options().end = Some(written(""));
            }
            Heading::End => {}
            Heading::Goto => {
                for (to, when) in cell::gotos(cell)? {
                    step.options().gotos.push(GotoDraft {
                        when: expression(when)?,
                        to: numbered(to),
                        from: None,
                    });
                }
            }
            Heading::OnTimeout => step.options().on_timeout = Some(numbered(cell)),
            Heading::SkipWhen => step.options().skip_when = Some(expression(cell)?),
            Heading::RepeatFrom => step.options().repeat_from = Some(numbered(cell)),
            Heading::RepeatTimes => step.options().repeat_times = Some(numbered(cell)),
        }
        Ok(())
    }
}
