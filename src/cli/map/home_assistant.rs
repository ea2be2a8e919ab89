//! A package for Home Assistant's Modbus integration: each drum's state, values and buttons.

use std::io::{self, Write};

use super::TagList;
use crate::config::{ModbusTable, WordOrder};
use crate::map::layout::{self, BitItem, WordItem};
use crate::map::tag::{Form, Tag, Type};

/// How often each entity is read, in seconds. Home Assistant warns of anything shorter.
const SCAN: u32 = 5;
const BITS: [&str; 4] = ["running", "complete", "parked", "fault"];
const WORDS: [&str; 7] =
    ["step", "step_name", "why", "state", "fault_code", "cycles", "active_recipe"];

/// Text in double quotes. YAML folds or refuses several characters that JSON leaves alone.
fn quoted(text: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c.is_control() || !(c.is_alphanumeric() || c < '\u{2000}') => {
            format!("\\U{:08X}", u32::from(c))
        }
        _ => c.into(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

/// A tag's name without its drum's. One of the memory unit has none.
fn own_name(tag: &Tag) -> &str {
    tag.name.split_once('.').map_or("", |(_, own)| own)
}

/// The keys that every entity has. A name is only letters, digits, `_` and `.`, so it is never a template.
fn begin(tag: &Tag, indent: &str, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "{indent}- name: {}", quoted(&tag.name.replace('.', " ")))?;
    writeln!(out, "{indent}  unique_id: {}", quoted(&format!("drumd.{}", tag.name)))
}

fn entity(tag: &Tag, keys: &[(&str, String)], out: &mut impl Write) -> io::Result<()> {
    begin(tag, "      ", out)?;
    let place =
        [("slave", tag.unit.into()), ("address", tag.address.into()), ("scan_interval", SCAN)];
    place.iter().try_for_each(|(key, number)| writeln!(out, "        {key}: {number}"))?;
    keys.iter().try_for_each(|(key, value)| writeln!(out, "        {key}: {value}"))
}

fn sensor_keys(tag: &Tag, order: WordOrder) -> Vec<(&'static str, String)> {
    let mut keys = match tag.kind {
        Type::Text(bytes) => {
            vec![("data_type", "string".into()), ("count", (bytes / 2).to_string())]
        }
        kind => vec![("data_type", kind.name())],
    };
    if matches!(tag.kind, Type::Uint32 | Type::Float32) && order == WordOrder::LowFirst {
        keys.push(("swap", "word".into()));
    }
    if tag.kind == Type::Float32 {
        let unit = if tag.form == Form::Seconds { "s" } else { &tag.note };
        keys.extend([("precision", "2".into()), ("state_class", "measurement".into())]);
        keys.extend((!unit.is_empty()).then(|| ("unit_of_measurement", quoted(unit))));
    }
    keys
}

pub fn write(source: &TagList, out: &mut impl Write) -> io::Result<()> {
    let tags = || source.tags().filter(|tag| !own_name(tag).is_empty());
    let coils = || tags().filter(|tag| tag.table == ModbusTable::Coil);
    let (host, port) = source.address.rsplit_once(':').unwrap_or((&source.address, "502"));
    writeln!(
        out,
        "# A package for Home Assistant. Set `host` to the address at which it reaches drumd."
    )?;
    writeln!(out, "modbus:\n  - name: drumd\n    type: tcp")?;
    writeln!(out, "    host: {}\n    port: {port}", quoted(host.trim_matches(['[', ']'])))?;

    writeln!(out, "    sensors:")?;
    let is_value = |tag: &Tag| {
        let item = layout::locate(layout::REGISTERS, tag.address.into()).map(|(row, _)| row.item);
        matches!(item, Some(WordItem::Floats(_) | WordItem::Counters))
    };
    let registers = tags().filter(|tag| tag.table == ModbusTable::Holding);
    for tag in registers.filter(|tag| is_value(tag) || WORDS.contains(&own_name(tag))) {
        entity(&tag, &sensor_keys(&tag, source.word_order), out)?;
    }

    writeln!(out, "    binary_sensors:")?;
    let item =
        |tag: &Tag| layout::locate(layout::COILS, tag.address.into()).map(|(row, _)| row.item);
    let is_named_bit = |tag: &Tag| {
        matches!(item(tag), Some(BitItem::Outputs | BitItem::Inputs | BitItem::Devices))
    };
    for tag in coils().filter(|tag| is_named_bit(tag) || BITS.contains(&own_name(tag))) {
        let class = (own_name(&tag) == "fault").then(|| ("device_class", "problem".into()));
        entity(
            &tag,
            &Vec::from_iter([("input_type", "coil".into())].into_iter().chain(class)),
            out,
        )?;
    }

    writeln!(out, "template:\n  - button:")?;
    for tag in coils().filter(|tag| matches!(item(tag), Some(BitItem::Button(_)))) {
        begin(&tag, "      ", out)?;
        writeln!(out, "        press:\n          - service: modbus.write_coil")?;
        writeln!(
            out,
            "            data: {{ hub: drumd, slave: {}, address: {}, state: true }}",
            tag.unit, tag.address
        )?;
    }
    Ok(())
}
