//! The memory unit, at a DirectLOGIC CPU's own Modbus addresses.

use std::ops::Range;

use super::span;
use crate::config::ModbusTable;
use crate::engine::plc::{self, Area};
use crate::engine::{Bit, Command, Engine, Refusal, Signal, Word};

/// The types of point in a table, each with its first address. They follow on with no gaps.
pub fn areas(table: ModbusTable) -> &'static [(Area, u16)] {
    match table {
        ModbusTable::Discrete => &[(plc::GX, 0), (plc::X, 2048), (plc::SP, 3072)],
        ModbusTable::Holding | ModbusTable::Input => &[],
        ModbusTable::Coil => &[
            (plc::GY, 0),
            (plc::Y, 2048),
            (plc::C, 3072),
            (plc::S, 5120),
            (plc::T, 6144),
            (plc::CT, 6400),
        ],
    }
}

/// The table and address of a point.
pub fn address_of(bit: Bit) -> Option<(ModbusTable, u16)> {
    [ModbusTable::Coil, ModbusTable::Discrete].into_iter().find_map(|table| {
        areas(table).iter().find_map(|(area, base)| Some((table, base + area.number(bit)?)))
    })
}

fn points(
    table: ModbusTable,
    address: u16,
    count: usize,
) -> Result<impl Iterator<Item = Bit>, Refusal> {
    let areas = areas(table);
    let end = areas.iter().map(|(area, _)| usize::from(area.points)).sum();
    let point = |address: usize| {
        areas.iter().find_map(|(area, base)| area.point((address as u16).checked_sub(*base)?))
    };
    Ok(span(address, count, end)?.filter_map(point))
}

pub fn read_bits(
    engine: &Engine,
    table: ModbusTable,
    address: u16,
    count: usize,
) -> Result<Vec<bool>, Refusal> {
    Ok(points(table, address, count)?.map(|bit| engine.level(Signal::Bit(bit))).collect())
}

pub fn read_words(engine: &Engine, addresses: Range<usize>) -> Vec<u16> {
    addresses.map(|address| engine.memory_word(Word::v(address as u16))).collect()
}

pub fn write_bits(address: u16, values: &[bool]) -> Result<Vec<Command>, Refusal> {
    Ok(points(ModbusTable::Coil, address, values.len())?
        .zip(values)
        .map(|(bit, &on)| Command::point(bit, on))
        .collect())
}

pub fn write_words(addresses: Range<usize>, values: &[u16]) -> Vec<Command> {
    let write = |(address, &bits): (usize, &u16)| Command::Memory {
        word: Word::v(address as u16),
        mask: u16::MAX,
        bits,
    };
    addresses.zip(values).map(write).collect()
}
