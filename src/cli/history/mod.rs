//! `drumd history`

mod print;

use std::io::Write;
use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;

use self::print::{HistoryFormat, Printer};
use super::failure::Failure;
use super::locate::{File, Locator};
use crate::storage::history::{History, HistoryError, Location, Window, clock, diagram};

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
