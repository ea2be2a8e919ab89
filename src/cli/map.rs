//! `drumd map`

use std::io::{self, Write};

use serde::Serialize;

use super::export::{self, TagList};
use super::failure::Failure;
use super::locate::{File, Locator};
use super::remote::{Connect, Remote};
use crate::map::tag::Tag;
use crate::map::{Unit, tags};
use crate::report::table::Table;
use crate::runtime::sockets::reachable;

const COLUMNS: [&str; 7] = ["name", "unit", "table", "address", "reference", "type", "access"];

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum TagFormat {
    Table,
    Csv,
    Json,
    /// The JSON of FUXA's "Import devices"
    Fuxa,
    /// The JSON of Ignition's "Import tags", for a device named drumd
    Ignition,
    /// The CSV of one KEPServerEX device
    Kepware,
}

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    file: File,
    /// What to print
    #[arg(long, value_enum, default_value = "table", ignore_case = true)]
    format: TagFormat,
    /// List only this Modbus unit
    #[arg(long)]
    unit: Option<u8>,
    #[command(flatten)]
    connect: Connect,
}

/// A tag in the columns of the plain formats.
#[derive(Serialize)]
struct TagRow<'a> {
    name: &'a str,
    unit: u8,
    table: &'static str,
    address: u16,
    reference: String,
    #[serde(rename = "type")]
    kind: String,
    access: &'static str,
}

impl<'a> TagRow<'a> {
    fn of(tag: &'a Tag) -> Self {
        Self {
            name: &tag.name,
            unit: tag.unit,
            table: tag.table.name(),
            address: tag.address,
            reference: tag.reference(),
            kind: tag.kind.name(),
            access: tag.access.name(),
        }
    }

    fn cells(self) -> [String; COLUMNS.len()] {
        let Self { name, unit, table, address, reference, kind, access } = self;
        [
            name.into(),
            unit.to_string(),
            table.into(),
            address.to_string(),
            reference,
            kind,
            access.into(),
        ]
    }
}

pub fn run(args: Args, locator: Locator, out: &mut impl Write) -> Result<(), Failure> {
    let mut source = source(&args.connect, &locator.or(args.file))?;
    source.tags.retain(|tag| args.unit.is_none_or(|unit| tag.unit == unit));
    if let Some(unit) = args.unit.filter(|_| source.tags.is_empty()) {
        return Err(format!("unit {unit} has no tags").into());
    }
    let tags = &source.tags;
    match args.format {
        TagFormat::Table => {
            let mut table = Table::default();
            table.row(COLUMNS.iter().chain(&["meaning"]));
            for tag in tags {
                table.row(TagRow::of(tag).cells().into_iter().chain([tag.description()]));
            }
            write!(out, "{table}")?;
        }
        // No cell holds free text, so none needs quotes or could be taken for a formula.
        TagFormat::Csv => {
            writeln!(out, "{}", COLUMNS.join(","))?;
            tags.iter()
                .try_for_each(|tag| writeln!(out, "{}", TagRow::of(tag).cells().join(",")))?;
        }
        TagFormat::Json => json(&tags.iter().map(TagRow::of).collect::<Vec<TagRow<'_>>>(), out)?,
        TagFormat::Fuxa => json(&export::fuxa(&source), out)?,
        TagFormat::Ignition => json(&export::ignition(&source), out)?,
        TagFormat::Kepware => export::kepware(&source, out)?,
    }
    Ok(())
}

/// The tags of the service that `--connect` names, or else of the file.
fn source(connect: &Connect, locator: &Locator) -> Result<TagList, Failure> {
    let Some(address) = connect.connect.clone() else {
        let config = locator.load()?;
        let address = reachable(config.service.listen).to_string();
        return Ok(TagList {
            tags: tags::list(&config.program),
            address,
            word_order: config.service.word_order,
        });
    };
    let mut remote = Remote::open(connect, locator)?;
    let mut tags = Vec::new();
    for unit in Unit::all(&remote.program()) {
        tags.extend(remote.tags(unit)?);
    }
    Ok(TagList { tags, address, word_order: remote.word_order })
}

fn json(value: &impl Serialize, out: &mut impl Write) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    writeln!(out)
}
