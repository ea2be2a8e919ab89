//! From bytes to a checked program and settings, or to diagnostics. Names become addresses here.
//!
//! `syntax` parses single values, `tables` reads each table of the file, and `sheet` reads a chart
//! kept as CSV. Every reader records its problems and goes on, so one run finds them all.

mod field;
mod hint;
mod keys;
mod layers;
mod layout;
mod limits;
mod report;
mod schema;
mod scope;
mod script;
mod shape;
mod sheet;
mod spelling;
pub mod syntax;
mod tables;
mod text;
mod traps;
mod tree;
mod usage;
mod write;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

pub use self::hint::suggest;
use self::layout::Layout;
pub use self::report::Diagnostics;
use self::report::{Place, Report};
pub use self::schema::json_schema;
pub use self::scope::{Scope, Sort, find_drum};
pub use self::script::{Action, Mover, Script, ScriptCondition, ScriptWrite, Sensor};
pub use self::shape::digest_of_names;
pub use self::tables::coding::Coding;
pub use self::tables::device::{
    Device, FIRST_WAIT, InitWrite, ModbusTable, ReadBlock, Tolerance, WriteBlock, round,
};
use self::tables::drum::DrumDraft;
pub use self::tables::line::{Framing, Line, Parity, Serial};
pub use self::tables::policy::{Policy, Right, Role};
pub use self::tables::service::{
    HistorySettings, LogFormat, LogSettings, ServiceSettings, TlsSettings, WordOrder,
};
pub use self::text::{Context, decode, environment, read_file};
use self::tree::ParsedFile;
pub use self::write::{Control, Target, real, switch, wide_number};
use crate::engine::{DependencyGraph, Program};

/// A file that has passed every check.
#[derive(Debug)]
pub struct Config {
    /// The service's own tables.
    pub service: ServiceSettings,
    /// What the engine runs.
    pub program: Arc<Program>,
    /// How to reach each of `program.devices`.
    pub devices: Vec<Arc<Device>>,
    /// What is allowed, but may be a mistake.
    pub warnings: Diagnostics,
}

impl Config {
    /// Reads and checks the file at `path`, with this process's environment.
    pub fn load(path: &Path) -> Result<Self, Diagnostics> {
        let bytes = read_file(path).map_err(|error| Diagnostics::unreadable(path, &error))?;
        Self::parse(&bytes, &Context { path, env: &environment(), read: &read_file })
    }

    /// Checks a file that has no environment and no charts beside it.
    #[cfg(any(test, feature = "internals"))]
    pub fn from_text(name: &str, text: &str) -> Result<Self, Diagnostics> {
        let read = |_: &Path| Err(std::io::ErrorKind::NotFound.into());
        Self::parse(text.as_bytes(), &Context { path: Path::new(name), env: &[], read: &read })
    }

    /// Checks a file's bytes.
    pub fn parse(bytes: &[u8], context: &Context<'_>) -> Result<Self, Diagnostics> {
        let report = Report::default();
        let (text, start) = text::open(bytes, context.path, &report)
            .map_err(|error| Diagnostics::unreadable(context.path, &error))?;
        let config = ParsedFile::parse(&text, start, context, &report)
            .filter(|file| file.is_whole)
            .and_then(|file| read(&file, context, &report));
        report.conclude(config).map(|(config, warnings)| Self { warnings, ..config })
    }
}

/// The `modbus.listen` of a file that may be half edited, so that its drums can still be stopped.
pub fn listen_address(path: &Path) -> Option<SocketAddr> {
    let context = Context { path, env: &environment(), read: &read_file };
    let report = Report::default();
    let (text, start) = text::open(&read_file(path).ok()?, path, &report).ok()?;
    let file = ParsedFile::parse(&text, start, &context, &report)?;
    // A syntax error may hide the key. The default address might then reach another service, so
    // it is used only if no line mentions `listen`.
    let is_unset =
        text.lines().all(|line| line.trim_start().starts_with('#') || !line.contains("listen"));
    tables::service::listen(file.layers(&report), is_unset)
}

fn read(file: &ParsedFile<'_>, context: &Context<'_>, report: &Report) -> Option<Config> {
    let layers = file.layers(report);
    let root = layers.file;
    let mut layout = Layout::new(root.get("memory").is_some());
    let mut memory = tables::memory::read(&root);
    let drafts = tables::drum::read_all(&root, context, memory.as_mut(), &mut layout);

    let scope = Scope::new(drafts.iter().map(|draft| &draft.chart), memory.is_some());
    let mut drivers: Vec<usage::Driver> = Vec::new();
    let (mut devices, wirings) = tables::device::read_all(&root, &scope, &mut drivers);
    let flag_places: Vec<Vec<Place>> = drafts.iter().map(DrumDraft::flag_places).collect();
    let charts = tables::drum::finish_all(drafts, &scope, &mut layout.store, report, &mut drivers);
    let rungs = tables::flags::read_rungs(&root, &scope, &mut drivers);

    let mut program = Program::new(charts, rungs, wirings, memory, scope.timers(), layout.finish());
    let shapes = shape::of_drums(&program, &scope.spelling);
    for (chart, shape) in program.charts.iter_mut().zip(shapes) {
        chart.shape = shape;
        chart.names_check = shape::of_names(chart);
    }
    usage::warn_of_double_drives(&drivers, &scope, report);
    let graph = &DependencyGraph::of(&program);
    tables::flags::refuse_circles(&program.charts, &flag_places, graph, report);
    usage::link_drums_to_devices(&mut program, graph);
    usage::link_drums_to_readings(&mut program, graph);
    usage::review(&root, &mut program, graph, &mut devices);
    let devices = devices.into_iter().map(Arc::new).collect();
    let service = tables::service::read(layers, context, &program)?;
    Some(Config { service, program: Arc::new(program), devices, warnings: Diagnostics::default() })
}
