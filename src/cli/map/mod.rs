//! `drumd map`: the tag list, as people read it and as SCADA packages import it.

mod home_assistant;

use std::io::{self, Write};

use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};
use unicode_width::UnicodeWidthStr;

use super::failure::Failure;
use super::locate::{File, Locator};
use super::remote::{Connect, Remote};
use crate::config::ModbusTable;
use crate::config::WordOrder;
use crate::config::syntax::printable;
use crate::map::tag::{Tag, Type};
use crate::map::tags::{self, TagSeries};
use crate::map::{Access, Unit};
use crate::modbus::query::Topic;
use crate::report::table::TerminalJson;
use crate::report::table::{self, csv_row, spreadsheet_text};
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
    /// The YAML of a Home Assistant package
    HomeAssistant,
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
struct TagRow {
    name: String,
    unit: u8,
    table: &'static str,
    address: u16,
    reference: String,
    #[serde(rename = "type")]
    kind: String,
    access: &'static str,
}

impl TagRow {
    fn of(tag: &Tag) -> Self {
        Self {
            name: tag.name.clone(),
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
        [name, unit.to_string(), table.into(), address.to_string(), reference, kind, access.into()]
    }
}

pub fn run(args: Args, locator: Locator, out: &mut impl Write) -> Result<(), Failure> {
    let mut source = source(&args.connect, &locator.or(args.file))?;
    source.units.retain(|runs| {
        runs.first().is_some_and(|it| args.unit.is_none_or(|unit| it.first.unit == unit))
    });
    if let Some(unit) = args.unit.filter(|_| source.units.is_empty()) {
        return Err(format!("unit {unit} has no tags").into());
    }
    match args.format {
        TagFormat::Table => {
            let cells = |tag: Tag| {
                Vec::from_iter(
                    TagRow::of(&tag).cells().into_iter().chain([printable(&tag.description())]),
                )
            };
            let heading =
                || Vec::from_iter(COLUMNS.into_iter().chain(["meaning"]).map(String::from));
            let rows = || [heading()].into_iter().chain(source.tags().map(cells));
            let mut widths = [0; COLUMNS.len() + 1];
            for row in rows() {
                widths
                    .iter_mut()
                    .zip(row)
                    .for_each(|(width, cell)| *width = cell.width().max(*width));
            }
            rows().try_for_each(|row| writeln!(out, "{}", table::line(&row, &widths)))?;
        }
        // No cell holds free text, so none needs quotes or could be taken for a formula.
        TagFormat::Csv => {
            writeln!(out, "{}", COLUMNS.join(","))?;
            source
                .tags()
                .try_for_each(|tag| writeln!(out, "{}", TagRow::of(&tag).cells().join(",")))?;
        }
        TagFormat::Json => json(&Streamed(|| source.tags().map(|tag| TagRow::of(&tag))), out)?,
        TagFormat::Fuxa => json(&fuxa(&source), out)?,
        TagFormat::Ignition => json(&ignition(&source), out)?,
        TagFormat::Kepware => kepware(&source, out)?,
        TagFormat::HomeAssistant => home_assistant::write(&source, out)?,
    }
    Ok(())
}

/// The tags of the service that `--connect` names, or else of the file.
fn source(connect: &Connect, locator: &Locator) -> Result<TagList, Failure> {
    let Some(address) = connect.connect.clone() else {
        let config = locator.load()?;
        let address = reachable(config.service.listen).to_string();
        return Ok(TagList {
            units: Unit::all(&config.program)
                .map(|unit| tags::runs(&config.program, unit))
                .collect(),
            address,
            word_order: config.service.word_order,
        });
    };
    let mut remote = Remote::open(connect, locator)?;
    let info = remote.info()?;
    let mut units = Vec::new();
    for unit in remote.drums(None)?.into_iter().chain(info.memory_unit) {
        units.push(remote.document(unit, Topic::Tags)?);
    }
    Ok(TagList { units, address, word_order: info.word_order })
}

fn json(value: &impl Serialize, out: &mut impl Write) -> io::Result<()> {
    serde_json::to_writer_pretty(TerminalJson(&mut *out), value)?;
    writeln!(out)
}

/// A JSON list whose items are made as they are written.
struct Streamed<F>(F);

impl<F: Fn() -> I, I: Iterator<Item: Serialize>> Serialize for Streamed<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0())
    }
}

/// A folder of Ignition's.
#[derive(Serialize)]
struct Folder<T> {
    name: String,
    #[serde(rename = "tagType")]
    kind: &'static str,
    tags: T,
}

/// Some tags, and how to reach them.
pub struct TagList {
    /// A whole plant has half a million tags, so only one unit's are spelled out at a time.
    pub units: Vec<Vec<TagSeries>>,
    /// The host and the port.
    pub address: String,
    pub word_order: WordOrder,
}

impl TagList {
    fn by_unit(&self) -> impl Iterator<Item = Vec<Tag>> {
        self.units.iter().map(|runs| tags::expand(runs.clone()))
    }

    fn tags(&self) -> impl Iterator<Item = Tag> {
        self.by_unit().flatten()
    }

    /// Some tags, for a package that has one word order for a whole device. A value in the other
    /// order becomes its two halves.
    fn in_one_order(&self, tags: &[Tag]) -> Vec<Tag> {
        let mut plain = Vec::new();
        for tag in tags {
            if tag.kind == Type::Uint32LowFirst && self.word_order == WordOrder::HighFirst {
                for (half, address) in ["low", "high"].into_iter().zip(tag.address..) {
                    plain.push(Tag {
                        name: format!("{}-{half}", tag.name),
                        address,
                        kind: Type::Uint16,
                        ..tag.clone()
                    });
                }
            } else {
                plain.push(tag.clone());
            }
        }
        plain
    }
}

/// A tag's drum, or else `memory`, and the rest of its name with a `-` for each dot.
fn folder_and_name(tag: &Tag) -> (&str, String) {
    let (folder, name) = tag.name.split_once('.').unwrap_or(("memory", &tag.name));
    (folder, name.replace('.', "-"))
}

/// A device for each unit. FUXA's Modbus driver has no strings.
fn fuxa(source: &TagList) -> impl Serialize {
    let is_low_first = source.word_order == WordOrder::LowFirst;
    let entry = move |tag: &Tag| {
        let kind = match tag.kind {
            Type::Bool => "Bool",
            Type::Uint16 | Type::Bcd16 => "UInt16",
            Type::Int16 => "Int16",
            Type::Uint32 if !is_low_first => "UInt32",
            Type::Uint32 | Type::Uint32LowFirst => "UInt32MLE",
            Type::Float32 if !is_low_first => "Float32",
            Type::Float32 => "Float32MLE",
            Type::Text(_) => return None,
        };
        let id = format!("t_{}", tag.name);
        let entry = json!({
            "id": id,
            "name": tag.name,
            "type": kind,
            "memaddress": (100_000 * u32::from(tag.table.digit())).to_string(),
            "address": (u32::from(tag.address) + 1).to_string(),
            "description": tag.description(),
        });
        Some((id, entry))
    };
    let device = move |tags: Vec<Tag>| {
        let unit = tags[0].unit;
        json!({
            "id": format!("d_drumd_{unit}"),
            "name": folder_and_name(&tags[0]).0,
            "type": "ModbusTCP",
            "enabled": true,
            "polling": 500,
            "property": { "address": source.address, "slaveid": unit.to_string(), "connectionOption": "TcpPort" },
            "tags": tags.iter().filter_map(entry).collect::<Map<String, Value>>(),
        })
    };
    Streamed(move || source.by_unit().map(device))
}

/// A folder for each unit.
fn ignition(source: &TagList) -> impl Serialize {
    let entry = |tag: &Tag| {
        let (area, kind) = match tag.kind {
            Type::Bool if tag.table == ModbusTable::Discrete => ("DI", "Boolean"),
            Type::Bool => ("C", "Boolean"),
            Type::Uint16 => ("HRUS", "Int4"),
            Type::Int16 => ("HR", "Int2"),
            Type::Bcd16 => ("HRBCD", "Int2"),
            Type::Uint32 | Type::Uint32LowFirst => ("HRUI", "Int8"),
            Type::Float32 => ("HRF", "Float4"),
            Type::Text(_) => ("HRS", "String"),
        };
        let length =
            if let Type::Text(bytes) = tag.kind { format!(":{bytes}") } else { String::new() };
        json!({
            "name": folder_and_name(tag).1,
            "tagType": "AtomicTag",
            "valueSource": "opc",
            "opcServer": "Ignition OPC UA Server",
            "opcItemPath": format!("ns=1;s=[drumd]{}.{area}{}{length}", tag.unit, u32::from(tag.address) + 1),
            "dataType": kind,
            "readOnly": tag.access == Access::Read,
            "documentation": tag.description(),
        })
    };
    let folder = move |tags: Vec<Tag>| {
        let name = folder_and_name(&tags[0]).0.to_owned();
        Folder {
            name,
            kind: "Folder",
            tags: Vec::from_iter(source.in_one_order(&tags).iter().map(entry)),
        }
    };
    Folder {
        name: "drumd".into(),
        kind: "Folder",
        tags: Streamed(move || source.by_unit().map(folder)),
    }
}

const KEPWARE_COLUMNS: &str = "Tag Name,Address,Data Type,Respect Data Type,Client Access,Scan Rate,\
    Scaling,Raw Low,Raw High,Scaled Low,Scaled High,Scaled Data Type,Clamp Low,Clamp High,Eng Units,\
    Description,Negate Value";

/// The tags of one device, which is one unit.
pub fn kepware(source: &TagList, out: &mut impl Write) -> Result<(), Failure> {
    if source.units.len() > 1 {
        return Err("a Kepware device is one Modbus unit: choose it with --unit".to_owned().into());
    }
    let mut csv = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(out);
    csv_row(&mut csv, KEPWARE_COLUMNS.split(','))?;
    for tag in source.in_one_order(&Vec::from_iter(source.tags())) {
        let mut address = format!("{}{:05}", tag.table.digit(), u32::from(tag.address) + 1);
        let kind = match tag.kind {
            Type::Bool => "Boolean",
            Type::Uint16 => "Word",
            Type::Int16 => "Short",
            Type::Bcd16 => "BCD",
            Type::Uint32 | Type::Uint32LowFirst => "DWord",
            Type::Float32 => "Float",
            Type::Text(bytes) => {
                address += &format!(".{bytes}H");
                "String"
            }
        };
        // Kepware keeps names that begin with `_` for its own tags.
        let name = folder_and_name(&tag).1;
        let name = if name.starts_with('_') { format!("tag-{name}") } else { name };
        let access = if tag.access == Access::Read { "RO" } else { "R/W" };
        let description = spreadsheet_text(&tag.description());
        let cells = [&name, &address, kind, "1", access, "100"].into_iter().chain([""; 9]);
        csv_row(&mut csv, cells.chain([description.as_str(), ""]))?;
    }
    Ok(csv.flush()?)
}
