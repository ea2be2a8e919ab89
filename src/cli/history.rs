//! `drumd history`

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use super::failure::{Failure, to_stderr};
use super::locate::{File, Locator};
use crate::config::syntax::printable;
use crate::report::table::{self, TerminalJson, csv_row, spreadsheet_text};
use crate::storage::history::cycles::{self, Cycle};
use crate::storage::history::{EventRow, History, HistoryError, Location, Window, clock, diagram};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    file: File,
    /// Show only this drum
    #[arg(long, value_name = "DRUM")]
    drum: Option<String>,
    /// From this time on, or from this long before the end
    #[arg(long, value_name = "TIME", default_value = "1d")]
    since: String,
    /// Up to this time, such as 03:10 or "2026-03-14 03:10", or up to this long ago [default: now]
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Leave out the changes of bits and values
    #[arg(long)]
    events: bool,
    /// Give a row for each cycle, with its recipe and each step's dwell
    #[arg(long, conflicts_with = "events")]
    cycles: bool,
    /// What to print
    #[arg(long, value_enum, default_value = "table", ignore_case = true)]
    format: HistoryFormat,
}

pub fn run(args: Args, locator: Locator, out: &mut impl Write) -> Result<(), Failure> {
    let zone = TimeZone::system();
    let now_ms = clock::now();
    let time = |text: &String, base_ms: i64| {
        let at_ms = clock::parse(text, base_ms, &zone)?;
        clock::ambiguity(text, at_ms, &zone)
            .into_iter()
            .for_each(|it| to_stderr(format!("warning: {it}\n")));
        Ok::<i64, String>(at_ms)
    };
    let until_ms = args.until.as_ref().map(|text| time(text, now_ms)).transpose()?;
    let since_ms = time(&args.since, until_ms.unwrap_or(now_ms))?;
    let place = find(&locator.or(File { file: args.file.file.clone() }))?;
    let mut print = || {
        let reader = History::open(&place)?;
        let drum = args.drum.as_ref().map(|drum| reader.find_drum(drum)).transpose()?;
        let window = Window { drum, since_ms, until_ms: until_ms.unwrap_or(i64::MAX) };
        let printer = Printer { reader, window, zone: zone.clone() };
        match args.format {
            HistoryFormat::Svg => {
                let past =
                    Window { until_ms: printer.window.until_ms.min(now_ms), ..printer.window };
                diagram::draw(&printer.reader, &past, &zone, out)
            }
            format if args.cycles => printer.cycles(format, out),
            format => printer.entries(format, !args.events, out),
        }
    };
    print().map_err(|error| match error {
        HistoryError::Io(error) => error.into(),
        HistoryError::Empty | HistoryError::Absent(_) => {
            format!("the history in {place}: {error}").into()
        }
        error => format!("the history in {place} cannot be read: {error}").into(),
    })
}

/// The history of the file's service: in its state folder, or else where its systemd unit has it.
fn find(locator: &Locator) -> Result<Location, Failure> {
    let path = locator.require()?;
    let settings = locator.load()?.service;
    let folders: Vec<PathBuf> = settings.state_dir.into_iter().chain(unit_folder(&path)).collect();
    let is_there = |place: &Location| matches!(place, Location::File(path) if path.try_exists().unwrap_or(true));
    folders.iter().map(|folder| Location::in_folder(folder)).find(is_there).ok_or_else(|| {
        let tried: Vec<String> =
            folders.iter().map(|folder| folder.display().to_string()).collect();
        let fix = if settings.history.is_some() {
            "run the service"
        } else {
            "add a [history] table to the file"
        };
        format!("there is no history in {}: {fix}", tried.join(" or ")).into()
    })
}

fn unit_folder(file: &Path) -> Option<PathBuf> {
    match std::path::absolute(file).ok()?.strip_prefix("/etc/drumd").ok()?.file_stem()?.to_str()? {
        "drumd" => Some("/var/lib/drumd".into()),
        instance => Some(format!("/var/lib/drumd-{instance}").into()),
    }
}

const COLUMNS: &str =
    "time,drum,kind,step,step_name,dwell_ms,cause,recipe,cycle,name,value,who,role,text";
const FOR_PEOPLE: &str = "%F %T%.3f";
const FOR_PROGRAMS: &str = "%FT%T%.3f%:z";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum HistoryFormat {
    Table,
    Csv,
    Json,
    /// A timing diagram
    Svg,
}

/// A row of JSON, with its time in words too.
#[derive(Serialize)]
struct Timed<T> {
    time: String,
    #[serde(flatten)]
    row: T,
}

/// Writes a JSON list as its items come, one to a line.
struct JsonList<'a, W> {
    out: &'a mut W,
    is_empty: bool,
}

impl<W: Write> JsonList<'_, W> {
    fn push(&mut self, item: &impl Serialize) -> io::Result<()> {
        self.out.write_all(if std::mem::take(&mut self.is_empty) { b"[\n" } else { b",\n" })?;
        Ok(serde_json::to_writer(TerminalJson(&mut *self.out), item)?)
    }

    fn end(self) -> io::Result<()> {
        self.out.write_all(if self.is_empty { b"[]\n" } else { b"\n]\n" })
    }
}

pub struct Printer {
    pub reader: History,
    pub window: Window,
    pub zone: TimeZone,
}

fn number(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn text(value: Option<&String>) -> String {
    value.map(|text| spreadsheet_text(text)).unwrap_or_default()
}

impl Printer {
    fn time(&self, at_ms: i64, form: &str) -> String {
        clock::show(at_ms, form, &self.zone)
    }

    fn list(
        &self,
        samples: bool,
        visit: impl FnMut(EventRow) -> io::Result<()>,
    ) -> Result<(), HistoryError> {
        if !self.reader.list(&self.window, samples, visit)? {
            to_stderr("warning: the history is damaged, so some rows are left out\n");
        }
        Ok(())
    }

    pub fn entries(
        &self,
        format: HistoryFormat,
        samples: bool,
        out: &mut impl Write,
    ) -> Result<(), HistoryError> {
        let Self { reader, window, .. } = self;
        match format {
            HistoryFormat::Json => {
                let mut list = JsonList { out, is_empty: true };
                self.list(samples, |row| {
                    list.push(&Timed { time: self.time(row.at_ms, FOR_PROGRAMS), row })
                })?;
                Ok(list.end()?)
            }
            HistoryFormat::Csv => {
                let mut csv = csv::Writer::from_writer(out);
                csv_row(&mut csv, COLUMNS.split(',').map(String::from))?;
                self.list(samples, |entry| csv_row(&mut csv, self.cells(&entry)))?;
                Ok(csv.flush()?)
            }
            HistoryFormat::Table | HistoryFormat::Svg => {
                let longest =
                    reader.drums_of(window)?.iter().map(|drum| drum.chars().count()).max();
                let widths = [23, longest.unwrap_or(0).max(4), 7, 0];
                writeln!(out, "{}", table::line(&["time", "drum", "kind", "what"], &widths))?;
                self.list(samples, |EventRow { at_ms, drum, kind, who, role, mut text, .. }| {
                    text.extend(who.map(|who| format!(", from {who}")));
                    text.extend(role.map(|role| format!(" as {role}")));
                    let cells =
                        [self.time(at_ms, FOR_PEOPLE), drum.unwrap_or_default(), kind, text];
                    writeln!(out, "{}", table::line(&cells.map(|cell| printable(&cell)), &widths))
                })
            }
        }
    }

    fn cells(&self, entry: &EventRow) -> [String; 14] {
        [
            self.time(entry.at_ms, FOR_PROGRAMS),
            text(entry.drum.as_ref()),
            text(Some(&entry.kind)),
            number(entry.step),
            text(entry.step_name.as_ref()),
            number(entry.dwell_ms),
            text(entry.cause.as_ref()),
            text(entry.recipe.as_ref()),
            number(entry.cycle),
            text(entry.name.as_ref()),
            number(entry.value),
            text(entry.who.as_ref()),
            text(entry.role.as_ref()),
            text(Some(&entry.text)),
        ]
    }

    /// Prints the cycles. A first reading of them finds the columns, so that none need be kept.
    pub fn cycles(&self, format: HistoryFormat, out: &mut impl Write) -> Result<(), HistoryError> {
        let drums = self.reader.drums_of(&self.window)?;
        match format {
            HistoryFormat::Json => {
                let mut list = JsonList { out, is_empty: true };
                self.each_cycle(&drums, |row| {
                    list.push(&Timed { time: self.time(row.at_ms, FOR_PROGRAMS), row })
                })?;
                Ok(list.end()?)
            }
            HistoryFormat::Csv => self.cycles_as_csv(&drums, out),
            HistoryFormat::Table | HistoryFormat::Svg => {
                let mut is_first = true;
                for drum in drums.chunks(1) {
                    is_first &= !self.cycle_table(drum, is_first, out)?;
                }
                if is_first {
                    writeln!(out, "No cycle ended in that time.")?;
                }
                Ok(())
            }
        }
    }

    fn each_cycle(
        &self,
        drums: &[String],
        mut visit: impl FnMut(Cycle) -> io::Result<()>,
    ) -> Result<(), HistoryError> {
        drums
            .iter()
            .try_for_each(|drum| cycles::of_drum(&self.reader, drum, &self.window, &mut visit))
    }

    fn cycles_as_csv(&self, drums: &[String], out: &mut impl Write) -> Result<(), HistoryError> {
        let mut steps: BTreeSet<u16> = BTreeSet::new();
        self.each_cycle(drums, |cycle| {
            steps.extend(cycle.steps.iter().map(|it| it.step));
            Ok(())
        })?;
        let mut csv = csv::Writer::from_writer(out);
        let first = ["time", "drum", "cycle", "recipe", "dwell_ms"].map(String::from);
        csv_row(
            &mut csv,
            first.into_iter().chain(steps.iter().map(|step| format!("step_{step}_ms"))),
        )?;
        self.each_cycle(drums, |cycle| {
            let first = [
                self.time(cycle.at_ms, FOR_PROGRAMS),
                text(Some(&cycle.drum)),
                cycle.cycle.to_string(),
                text(cycle.recipe.as_ref()),
                cycle.dwell_ms().to_string(),
            ];
            csv_row(
                &mut csv,
                first.into_iter().chain(steps.iter().map(|step| number(dwell_of(&cycle, *step)))),
            )
        })?;
        Ok(csv.flush()?)
    }

    /// Prints the cycles of one drum, and says whether it has any.
    fn cycle_table(
        &self,
        drum: &[String],
        is_first: bool,
        out: &mut impl Write,
    ) -> Result<bool, HistoryError> {
        let mut columns: BTreeMap<Column, (String, usize)> = BTreeMap::new();
        self.each_cycle(drum, |cycle| {
            for (column, heading, cell) in self.cycle_cells(&cycle) {
                let (latest, width) = columns.entry(column).or_default();
                *latest = heading;
                *width = cell.width().max(*width);
            }
            Ok(())
        })?;
        if columns.is_empty() {
            return Ok(false);
        }
        let headings: Vec<&String> = columns.values().map(|(heading, _)| heading).collect();
        let widths: Vec<usize> =
            columns.values().map(|(heading, width)| heading.width().max(*width)).collect();
        writeln!(out, "{}{}", if is_first { "" } else { "\n" }, table::line(&headings, &widths))?;
        self.each_cycle(drum, |cycle| {
            let mut own: BTreeMap<Column, String> =
                self.cycle_cells(&cycle).map(|(column, _, cell)| (column, cell)).collect();
            let cell = |column: &Column| {
                own.remove(column)
                    .unwrap_or_else(|| if *column == Column::Recipe { "" } else { "-" }.into())
            };
            writeln!(
                out,
                "{}",
                table::line(&columns.keys().map(cell).collect::<Vec<String>>(), &widths)
            )
        })?;
        Ok(true)
    }

    /// Each cell that a cycle has, with its column and the heading of that.
    fn cycle_cells(&self, cycle: &Cycle) -> impl Iterator<Item = (Column, String, String)> {
        let first = [
            (Column::Ended, "ended", self.time(cycle.at_ms, "%F %T")),
            (Column::Drum, "drum", cycle.drum.clone()),
            (Column::Cycle, "cycle", cycle.cycle.to_string()),
            (Column::Recipe, "recipe", cycle.recipe.clone().unwrap_or_default()),
            (Column::InAll, "in all", clock::span(cycle.dwell_ms())),
        ];
        let first = first.into_iter().filter(|(.., cell)| !cell.is_empty());
        let steps = cycle.steps.iter().map(|it| {
            (
                Column::Step(it.step),
                printable(&format!("{} {}", it.step, it.name)),
                clock::span(it.dwell_ms),
            )
        });
        first.map(|(column, heading, cell)| (column, heading.into(), printable(&cell))).chain(steps)
    }
}

/// A column of the table of cycles, in their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Column {
    Ended,
    Drum,
    Cycle,
    Recipe,
    InAll,
    Step(u16),
}

fn dwell_of(cycle: &Cycle, step: u16) -> Option<i64> {
    cycle.steps.iter().find(|it| it.step == step).map(|it| it.dwell_ms)
}
