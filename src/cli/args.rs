//! The command line's grammar. Its doc comments are the help and the man pages.

use std::path::PathBuf;

use clap::{Parser, Subcommand};

use clap::error::{ContextKind, ContextValue};

use super::locate::File;
use super::{
    demo, drive, get, history, init, map, probe, set, settings, simulate, status, test_output,
    verify,
};

/// A PLC drum sequencer as a Modbus TCP service
#[derive(Debug, Parser)]
#[command(name = "drumd", version, after_help = AFTER_HELP)]
pub struct Cli {
    /// The configuration file [default: $DRUMD_CONFIG, ./drumd.toml or /etc/drumd/drumd.toml]
    #[arg(short, long, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,

    #[command(subcommand)]
    pub command: Task,
}

const AFTER_HELP: &str = "Exit codes: 0, 1 for a failure, 2 for usage, 78 for a bad file.\n\
    drumd is not a safety controller.";

#[derive(Debug, Subcommand)]
pub enum Task {
    /// Rehearse a file's drums, or a built-in one, with the live page on loopback and no hardware
    Demo(demo::Args),
    /// Run the service. SIGHUP reloads the file
    Run(File),
    /// Validate the file, then print each drum's chart and cycle time, and each device's wiring
    Check(File),
    /// Print a commented file to start from
    Init(init::Args),
    /// Run the real engine on virtual time, with no sockets or disk
    Simulate(simulate::Args),
    /// Try every button, restart and broken sensor at every moment of a script, against its `always` lines
    Verify(verify::Args),
    /// Print the tag list for a SCADA package
    Map(map::Args),
    /// Read one device once, write nothing, and print each entry raw and scaled
    Probe(probe::Args),
    /// Show the running service's drums, and why each moves or stands
    Status(status::Args),
    /// Show what the drums did, whether or not the service runs
    History(history::Args),
    /// Press Run: a new start, which ends Stop and Pause
    Start(drive::Args),
    /// Press Pause: the drum keeps its step, time and outputs until a new start
    Pause(drive::Args),
    /// Press Stop: park the drum, with its safe pattern on its outputs
    Stop(drive::Args),
    /// Press Acknowledge: clear a fault. The drum stays parked
    Ack(drive::Args),
    /// Press Jog: advance one step
    Jog(drive::Args),
    /// Press Reset: go to the preset step
    Reset(drive::Args),
    /// Go to a step
    Goto {
        #[command(flatten)]
        drum: drive::Args,
        /// The step's number or name
        #[arg(value_parser = step)]
        step: String,
    },
    /// Read tags by name, such as `wash.step wash.why`
    Get(get::Args),
    /// Write a value, such as `wash.door on`, `wash.time.3 2.5s` or `V2000 0x00FF`
    Set(set::Args),
    /// List the settings that clients have changed, beside the file's values
    Settings(settings::Args),
    /// Turn on one output of a parked drum for a moment
    TestOutput(test_output::Args),
    /// Print a JSON Schema of the file, with which an editor can complete and check its keys
    Schema,
    /// Print a completion script
    Completions {
        /// The shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
    /// Reload the service and fail if it refuses. This is the unit's ExecReload
    #[command(hide = true)]
    Reload,
}

fn step(text: &str) -> Result<String, &'static str> {
    if text.parse() == Ok(0_u16) { Err("steps are numbered from 1") } else { Ok(text.to_owned()) }
}

/// Words that people try, and the command that each means.
const SYNONYMS: [(&str, &str); 7] = [
    ("resume continue unpause go", "start"),
    ("halt park abort", "stop"),
    ("hold", "pause"),
    ("acknowledge clear", "ack"),
    ("next step advance", "jog"),
    ("list ls show watch", "status"),
    ("validate lint", "check"),
];

/// Has an error suggest the command that was meant. By spelling alone, `resume` is nearest to `reset`.
pub fn with_hint(mut error: clap::Error) -> clap::Error {
    if let Some(ContextValue::String(typed)) = error.get(ContextKind::InvalidSubcommand)
        && let Some((_, meant)) =
            SYNONYMS.iter().find(|(words, _)| words.split(' ').any(|it| it == typed))
    {
        error.insert(ContextKind::SuggestedSubcommand, ContextValue::String((*meant).into()));
    }
    error
}
