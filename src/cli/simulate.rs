//! `drumd simulate`

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::failure::{Failure, to_stderr};
use super::locate::{File, Locator};
use crate::config::syntax::{duration, printable};
use crate::config::{self, Diagnostics, Script};
use crate::engine::Program;
use crate::report::wording;
use crate::simulate::trace::{self, Selection};
use crate::simulate::{Notice, Simulation, svg};

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum TraceFormat {
    /// A row for each change, in words
    Table,
    /// time_ms, drum, step, complete and outputs
    Csv,
    /// A timing diagram
    Svg,
}

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    file: File,
    /// How long to run, such as 90s or 10min [default: the script's `until`, or its last timed line]
    #[arg(long = "for", value_name = "DURATION", value_parser = duration::parse, required_unless_present = "script")]
    until: Option<Duration>,
    /// A file of writes, and of `when`, `while`, `always` and `expect` lines [default: every drum gets Start at 0]
    #[arg(long, value_name = "SCRIPT")]
    script: Option<PathBuf>,
    /// Show only this drum
    #[arg(long, value_name = "DRUM")]
    drum: Option<String>,
    /// Add a column, or a lane, for each of these bits, points, flags or values
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    show: Vec<String>,
    /// What to print
    #[arg(long, value_enum, default_value = "table", ignore_case = true)]
    format: TraceFormat,
}

pub fn run(args: Args, locator: Locator, out: &mut impl Write) -> Result<(), Failure> {
    let config = locator.or(args.file).load()?;
    let program = &config.program;
    let script = match &args.script {
        Some(path) => read_script(path, program)?,
        None => Script::start_all(program),
    };
    let until = span(args.until, &script)?;
    let selection = Selection::new(program, args.drum.as_deref(), &args.show)?;
    let path = args.script.unwrap_or_default();
    let mut notices = Notices::new(&path);
    let notice = |notice: Notice| notices.tell(notice);
    let simulation = Simulation::new(program, config.service.scan, &script, until);
    let out = &mut TraceOutput { out, must_finish: script.has_checks() };
    match args.format {
        TraceFormat::Table => simulation
            .run(&mut trace::TextTrace::new(&mut *out, program, &selection, until)?, notice),
        TraceFormat::Csv => {
            simulation.run(&mut trace::CsvTrace::new(&mut *out, program, &selection)?, notice)
        }
        TraceFormat::Svg => svg::draw(&simulation, &selection, notice, out),
    }?;
    out.flush()?;
    notices.conclude()?;
    if script.has_checks() && matches!(args.format, TraceFormat::Table) {
        let checks = wording::count(script.invariants.len() + script.expectations.len(), "check");
        to_stderr(format_args!("The script's {checks} passed.\n"));
    }
    Ok(())
}

/// Reads a script, and shows its warnings.
pub(super) fn read_script(path: &Path, program: &Program) -> Result<Script, Failure> {
    let bytes = config::read_file(path).map_err(|error| Diagnostics::unreadable(path, &error))?;
    let script = Script::parse(&bytes, path, program)?;
    to_stderr(&script.warnings);
    Ok(script)
}

/// How long to run, where `asked` is `--for`.
pub(super) fn span(asked: Option<Duration>, script: &Script) -> Result<Duration, Failure> {
    let why = "the script does not say how long it runs: give it a line such as `until 10min`, or give --for";
    asked.or(script.span()).ok_or(Failure::Usage(why.into()))
}

/// Shows what is said of a script's lines, and counts the failures.
pub(super) struct Notices<'a> {
    path: &'a Path,
    failures: usize,
}

impl<'a> Notices<'a> {
    pub fn new(path: &'a Path) -> Self {
        Self { path, failures: 0 }
    }

    pub fn tell(&mut self, Notice { line, is_failure, text }: Notice) {
        self.failures += usize::from(is_failure);
        let severity = if is_failure { "error" } else { "warning" };
        to_stderr(format_args!(
            "{}:{line}: {severity}: {}\n",
            self.path.display(),
            printable(&text)
        ));
    }

    pub fn conclude(&self) -> Result<(), Failure> {
        match self.failures {
            0 => Ok(()),
            count => Err(format!("the script has {}", wording::count(count, "failure")).into()),
        }
    }
}

/// Where the trace goes. A script with checks must reach its verdict even if the reader has gone.
pub(super) struct TraceOutput<W> {
    pub out: W,
    pub must_finish: bool,
}

impl<W> TraceOutput<W> {
    fn forgive<T>(&self, outcome: io::Result<T>, instead: T) -> io::Result<T> {
        match outcome {
            Err(error) if self.must_finish && error.kind() == io::ErrorKind::BrokenPipe => {
                Ok(instead)
            }
            outcome => outcome,
        }
    }
}

impl<W: Write> Write for TraceOutput<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.out.write(bytes);
        self.forgive(written, bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let flushed = self.out.flush();
        self.forgive(flushed, ())
    }
}
