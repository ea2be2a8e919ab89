//! Answering requests.

use std::sync::Arc;

use tracing::trace;

use super::denial::Denial;
use super::document::{self, Download, TagCache};
use super::frame::Frame;
use super::identity;
use super::request::{self, Request};
use crate::runtime::access::Forbidden;
use crate::runtime::{Client, Controller, Lease, Receipt};

/// What answers for one connection.
pub struct Dispatcher {
    controller: Arc<Controller>,
    client: Arc<Client>,
    download: Download,
}

impl Dispatcher {
    pub fn new(
        controller: &Arc<Controller>,
        tag_cache: &Arc<TagCache>,
        client: &Arc<Client>,
    ) -> Self {
        Self {
            controller: Arc::clone(controller),
            client: Arc::clone(client),
            download: Download::new(Arc::clone(tag_cache)),
        }
    }

    /// Adds the reply to each of a batch of frames to `out`. They must wait for the receipt.
    pub fn answer(&mut self, frames: &[Frame<'_>], out: &mut Vec<u8>) -> Receipt {
        let Some(&first) = frames.first() else { return Receipt::default() };
        let peer = self.client.peer.address;
        let stats = &self.controller.stats;
        let is_write = request::is_write(first.function);
        let requests = if is_write { &stats.writes } else { &stats.reads };
        requests.add(frames.len());
        self.client.requests.add(frames.len());
        for frame in frames {
            trace!(%peer, unit = frame.unit, "function {}: {:02X?}", frame.function, frame.data);
        }

        let mut receipt = Receipt::default();
        let mut denials: Vec<(Frame<'_>, Denial)> = Vec::new();
        if first.function == document::FUNCTION {
            let read = |out: &mut Vec<u8>| self.download.read(&self.controller, first, out);
            denials
                .extend(first.reply(out, read, Denial::code).err().map(|denial| (first, denial)));
        } else {
            self.controller.with(|lease| {
                for &frame in frames {
                    match frame.reply(out, |out| self.act(lease, frame, out), Denial::code) {
                        Ok(own) => receipt = own,
                        Err(denial) => denials.push((frame, denial)),
                    }
                }
            });
        }

        if is_write && denials.is_empty() {
            self.client.wrote.set(self.client.active.get());
        }
        for (frame, denial) in denials {
            stats.exceptions[usize::from(denial.code())].increment();
            denial.log(peer, frame);
            self.download.denial = Some(denial);
        }
        receipt
    }

    /// Does what a frame asks, and adds the data of its reply to `out`.
    fn act(
        &self,
        lease: &mut Lease<'_>,
        frame: Frame<'_>,
        out: &mut Vec<u8>,
    ) -> Result<Receipt, Denial> {
        let unit = lease.unit(frame.unit).ok_or_else(|| Denial::of_unit(frame.unit))?;
        let peer = &self.client.peer;
        if request::is_write(frame.function)
            && let Some(forbidden) = Forbidden::unless_writer(peer, &lease.config().service.policy)
        {
            return Err(Denial::Forbidden(forbidden));
        }
        let map = lease.map(unit);
        let mut receipt = Receipt::default();
        match Request::parse(frame.function, frame.data)? {
            Request::ReadBits(address, count, table) => {
                put_bits(&map.read_bits(table, address, count)?, out);
            }
            Request::ReadWords(address, count) => put_words(&map.read_words(address, count)?, out),
            Request::Identify { code, first } => {
                identity::read(map.engine.program(), unit, code, first, out)?;
            }
            Request::WriteBits(address, values) => {
                receipt = lease.write(peer, &map.write_bits(address, &values)?)?;
                out.extend(&frame.data[..4]);
            }
            Request::WriteWords(address, values) => {
                receipt = lease.write(peer, &map.write_words(address, &values)?)?;
                out.extend(&frame.data[..4]);
            }
            Request::MaskWord { address, and, or } => {
                receipt = lease.write(peer, &map.write_masked(address, !and, or)?)?;
                out.extend(frame.data);
            }
            Request::WriteThenRead { address, values, read_address, count } => {
                map.readable_words(read_address, count.into())?;
                receipt = lease.write(peer, &map.write_words(address, &values)?)?;
                put_words(&lease.map(unit).read_words(read_address, count)?, out);
            }
        }
        Ok(receipt)
    }
}

fn put_bits(bits: &[bool], out: &mut Vec<u8>) {
    let byte = |bits: &[bool]| bits.iter().rev().fold(0, |byte, on| byte << 1 | u8::from(*on));
    out.push(bits.len().div_ceil(8) as u8);
    out.extend(bits.chunks(8).map(byte));
}

fn put_words(words: &[u16], out: &mut Vec<u8>) {
    out.push(2 * words.len() as u8);
    out.extend(words.iter().flat_map(|word| word.to_be_bytes()));
}
