//! `drumd history`

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;
use serde::Serialize;

use super::failure::Failure;
use super::locate::{File, Locator};
use crate::config::syntax::printable;
use crate::report::table::{self, Table, csv_row, spreadsheet_text};
use crate::storage::history::reader::{self, Cycle};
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
    let until_ms = args.until.as_ref().map(|text| clock::parse(text, now_ms, &zone)).transpose()?;
    let since_ms = clock::parse(&args.since, until_ms.unwrap_or(now_ms), &zone)?;
    let place = find(&locator.or(File { file: args.file.file.clone() }))?;
    let mut print = || {
        let reader = History::open(&place)?;
        let drum = args.drum.as_ref().map(|drum| reader.find_drum(drum)).transpose()?;
        let window = Window { drum, since_ms, until_ms: until_ms.unwrap_or(i64::MAX) };
        let printer = Printer { reader, window, zone: zone.clone() };
        match args.format {
            HistoryFormat::Svg => diagram::draw(&printer.reader, &printer.window, &zone, out),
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
        Ok(serde_json::to_writer(&mut *self.out, item)?)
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
        clock::local(at_ms, &self.zone).strftime(form).to_string()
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
                reader.list(window, samples, |row| {
                    list.push(&Timed { time: self.time(row.at_ms, FOR_PROGRAMS), row })
                })?;
                Ok(list.end()?)
            }
            HistoryFormat::Csv => {
                let mut csv = csv::Writer::from_writer(out);
                csv_row(&mut csv, COLUMNS.split(',').map(String::from))?;
                reader.list(window, samples, |entry| csv_row(&mut csv, self.cells(&entry)))?;
                Ok(csv.flush()?)
            }
            HistoryFormat::Table | HistoryFormat::Svg => {
                let longest =
                    reader.drums_of(window)?.iter().map(|drum| drum.chars().count()).max();
                let widths = [23, longest.unwrap_or(0).max(4), 7, 0];
                writeln!(out, "{}", table::line(&["time", "drum", "kind", "what"], &widths))?;
                reader.list(
                    window,
                    samples,
                    |EventRow { at_ms, drum, kind, who, role, mut text, .. }| {
                        text.extend(who.map(|who| format!(", from {who}")));
                        text.extend(role.map(|role| format!(" as {role}")));
                        let cells =
                            [self.time(at_ms, FOR_PEOPLE), drum.unwrap_or_default(), kind, text];
                        writeln!(
                            out,
                            "{}",
                            table::line(&cells.map(|cell| printable(&cell)), &widths)
                        )
                    },
                )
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

    pub fn cycles(&self, format: HistoryFormat, out: &mut impl Write) -> Result<(), HistoryError> {
        let mut all: Vec<Cycle> = Vec::new();
        for drum in self.reader.drums_of(&self.window)? {
            all.extend(reader::of_drum(&self.reader, &drum, &self.window)?);
        }
        match format {
            HistoryFormat::Json => {
                let mut list = JsonList { out, is_empty: true };
                all.iter().try_for_each(|row| {
                    list.push(&Timed { time: self.time(row.at_ms, FOR_PROGRAMS), row })
                })?;
                list.end()?;
            }
            HistoryFormat::Csv => self.cycles_as_csv(&all, out)?,
            HistoryFormat::Table | HistoryFormat::Svg if all.is_empty() => {
                writeln!(out, "No cycle ended in that time.")?
            }
            HistoryFormat::Table | HistoryFormat::Svg => {
                let tables = all
                    .chunk_by(|one, next| one.drum == next.drum)
                    .map(|it| self.cycle_table(it).to_string());
                write!(out, "{}", tables.collect::<Vec<String>>().join("\n"))?;
            }
        }
        Ok(())
    }

    fn cycles_as_csv(&self, cycles: &[Cycle], out: &mut impl Write) -> io::Result<()> {
        let steps = steps_of(cycles);
        let mut csv = csv::Writer::from_writer(out);
        let first = ["time", "drum", "cycle", "recipe", "dwell_ms"].map(String::from);
        csv_row(
            &mut csv,
            first.into_iter().chain(steps.keys().map(|step| format!("step_{step}_ms"))),
        )?;
        for cycle in cycles {
            let first = [
                self.time(cycle.at_ms, FOR_PROGRAMS),
                text(Some(&cycle.drum)),
                cycle.cycle.to_string(),
                text(cycle.recipe.as_ref()),
                cycle.dwell_ms().to_string(),
            ];
            csv_row(
                &mut csv,
                first.into_iter().chain(steps.keys().map(|step| number(dwell_of(cycle, *step)))),
            )?;
        }
        csv.flush()
    }

    /// The cycles of one drum.
    fn cycle_table(&self, cycles: &[Cycle]) -> Table {
        let steps = steps_of(cycles);
        let mut table = Table::default();
        let first = ["ended", "drum", "cycle", "recipe", "in all"].map(String::from);
        table.row(
            first.into_iter().chain(steps.iter().map(|(step, name)| format!("{step} {name}"))),
        );
        for cycle in cycles {
            let first = [
                self.time(cycle.at_ms, "%F %T"),
                cycle.drum.clone(),
                cycle.cycle.to_string(),
                cycle.recipe.clone().unwrap_or_default(),
                clock::span(cycle.dwell_ms()),
            ];
            let dwell = |step: &u16| dwell_of(cycle, *step).map_or("-".into(), clock::span);
            table.row(first.into_iter().chain(steps.keys().map(dwell)));
        }
        table.without_empty_columns()
    }
}

/// Each step that any of `cycles` went through, with its latest name.
fn steps_of(cycles: &[Cycle]) -> BTreeMap<u16, &str> {
    cycles.iter().flat_map(|cycle| &cycle.steps).map(|it| (it.step, it.name.as_str())).collect()
}

fn dwell_of(cycle: &Cycle, step: u16) -> Option<i64> {
    cycle.steps.iter().find(|it| it.step == step).map(|it| it.dwell_ms)
}
