//! The messages of a `Pack` stream, to and from bytes.
//!
//! The usual ones go straight between bytes and their compact form, which saves three allocations
//! and several copies each way. With prost in its place, the benchmark `daemon` gets 14% fewer events
//! a second through one stream. A request that is anything but plain, malformed ones included, is
//! left to prost.

use prost::Message;
use prost::bytes::{Buf, BufMut};
use prost::encoding::{decode_varint, encode_varint, encoded_len_varint};
use tonic::Status;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};

use crate::daemon::service::pack::compact::{Addressed, Request, Response};
use crate::pool::Item;
use crate::proto::PackRequest;

#[derive(Default)]
pub(super) struct PackCodec {
    scratch: Vec<u8>,
}

impl Codec for PackCodec {
    type Encode = Response;
    type Decode = Addressed;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self::default()
    }

    fn decoder(&mut self) -> Self {
        Self::default()
    }
}

impl Encoder for PackCodec {
    type Item = Response;
    type Error = Status;

    fn encode(&mut self, response: Response, buffer: &mut EncodeBuf) -> Result<(), Status> {
        self.scratch.clear();
        write(&response, &mut self.scratch);
        buffer.put_slice(&self.scratch);
        Ok(())
    }
}

impl Decoder for PackCodec {
    type Item = Addressed;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf) -> Result<Option<Addressed>, Status> {
        let message = match buffer.chunk() {
            whole if whole.len() == buffer.remaining() => read(whole),
            _ => read(&buffer.copy_to_bytes(buffer.remaining())),
        };
        buffer.advance(buffer.remaining());
        message.map(Some).map_err(|error| Status::internal(error.to_string()))
    }
}

/// The wire types of protobuf that are used here.
const NUMBER: u8 = 0;
const BYTES: u8 = 2;

/// The first byte of a field whose number is under 16.
const fn key(field: u8, wire_type: u8) -> u8 {
    field << 3 | wire_type
}

#[inline]
fn read(bytes: &[u8]) -> Result<Addressed, prost::DecodeError> {
    read_plain(Fields(bytes)).map_or_else(|| PackRequest::decode(bytes).map(Addressed::from), Ok)
}

#[inline]
fn read_plain(mut fields: Fields) -> Option<Addressed> {
    let pool = fields.text(1)?.into();
    let (request, inner) = if fields.0.first() == Some(&key(2, BYTES)) {
        let mut spec = Fields(fields.bytes(2)?);
        (Request::Place(Item::new(spec.text(1)?, spec.text(2)?, spec.number(3)?)), spec)
    } else if fields.0.first() == Some(&key(3, BYTES)) {
        let mut release = Fields(fields.bytes(3)?);
        (Request::Release(release.text(1)?.into()), release)
    } else {
        return None;
    };
    (fields.0.is_empty() && inner.0.is_empty()).then_some(Addressed { pool, request })
}

/// The unread part of a message. A field that does not come next reads as its default, and `None`
/// means that it is malformed.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    #[inline(always)]
    fn varint_after(&mut self, key: u8) -> Option<u64> {
        match *self.0 {
            [own, short @ ..0x80, ref rest @ ..] if own == key => {
                self.0 = rest;
                Some(short.into())
            }
            [own, ref rest @ ..] if own == key => {
                self.0 = rest;
                decode_varint(&mut self.0).ok()
            }
            _ => Some(0),
        }
    }

    #[inline]
    fn number(&mut self, field: u8) -> Option<u64> {
        self.varint_after(key(field, NUMBER))
    }

    #[inline]
    fn bytes(&mut self, field: u8) -> Option<&'a [u8]> {
        let length = self.varint_after(key(field, BYTES))?.try_into().ok()?;
        self.0.split_off(..length)
    }

    #[inline]
    fn text(&mut self, field: u8) -> Option<&'a str> {
        std::str::from_utf8(self.bytes(field)?).ok()
    }
}

#[inline]
fn write(response: &Response, bytes: &mut Vec<u8>) {
    // The outcome's field, and inside it the bin's and those of the flags.
    let (id, revision, outcome, bin, flags) = match response {
        Response::Other(response) => return response.encode_raw(bytes),
        Response::Placed { id, revision, bin, load_class } => {
            (id, revision, 3, (1, bin), [(3, *load_class), (0, false), (0, false)])
        }
        Response::Released { id, revision, departure } => {
            let flags = [(1, true), (3, departure.unload_class), (4, departure.retired_bin)];
            (id, revision, 4, (2, &departure.bin), flags)
        }
    };
    write_text(1, id, bytes);
    bytes.push(key(2, NUMBER));
    encode_varint(*revision, bytes);
    let raised = flags.iter().filter(|flag| flag.1);
    let bin_bytes = 1 + encoded_len_varint(bin.1.len() as u64) + bin.1.len();
    bytes.push(key(outcome, BYTES));
    encode_varint((bin_bytes + 2 * raised.clone().count()) as u64, bytes);
    write_text(bin.0, bin.1, bytes);
    raised.for_each(|flag| bytes.extend_from_slice(&[key(flag.0, NUMBER), 1]));
}

#[inline]
fn write_text(field: u8, text: &str, bytes: &mut Vec<u8>) {
    bytes.push(key(field, BYTES));
    encode_varint(text.len() as u64, bytes);
    bytes.extend_from_slice(text.as_bytes());
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::daemon::service::wire::items;
    use crate::pool::{Departure, Placement};
    use crate::proto::pack_request::Operation;
    use crate::proto::pack_response::Outcome;
    use crate::proto::{ItemSpec, PackResponse, Release, Renew};

    fn text(random: &mut ChaCha8Rng) -> String {
        "é".repeat([0, 1, 8, 63, 64, 130][random.random_range(0..6)])
    }

    fn number(random: &mut ChaCha8Rng) -> u64 {
        random.random::<u64>().unbounded_shr(random.random_range(0..70))
    }

    #[test]
    fn requests_read_as_prost_reads_them_even_when_damaged() {
        let (random, mut plain) = (&mut ChaCha8Rng::seed_from_u64(1), 0);
        for _ in 0..20_000 {
            let (id, class_id, size) = (text(random), text(random), number(random));
            let spec = ItemSpec { id: id.clone(), class_id, size, ..ItemSpec::default() };
            let operation = match random.random_range(0..7) {
                0 => None,
                1 => Some(Operation::Renew(Renew { id })),
                2 => Some(Operation::Place(ItemSpec { ttl_seconds: 5, ..spec })),
                3 | 4 => Some(Operation::Release(Release { id })),
                _ => Some(Operation::Place(spec)),
            };
            let mut bytes = PackRequest { pool: text(random), operation }.encode_to_vec();
            let at = random.random_range(0..=bytes.len());
            match random.random_range(0..6) {
                0 => bytes.truncate(at),
                1 => bytes.extend_from_within(..),
                2 => bytes.iter_mut().skip(at % 8).take(1).for_each(|byte| *byte = random.random()),
                3 => bytes.insert(at, random.random()),
                _ => {}
            }
            plain += usize::from(read_plain(Fields(&bytes)).is_some());
            let expected = PackRequest::decode(&bytes[..]).map(Addressed::from);
            assert_eq!(read(&bytes), expected, "{bytes:?}");
        }
        assert!(plain > 3000, "only {plain} took the short way");
    }

    #[test]
    fn prost_reads_responses_as_they_were_meant() {
        let random = &mut ChaCha8Rng::seed_from_u64(1);
        for _ in 0..2000 {
            let (id, revision, bin) = (text(random), number(random), text(random).into());
            let [is_placed, first, second] = random.random();
            let (response, outcome) = if is_placed {
                let placement = Placement { bin, load_class: first, ..Placement::default() };
                let (id, bin) = (id.as_str().into(), placement.bin.clone());
                let outcome = Outcome::Placed(items::placed(&placement));
                (Response::Placed { id, revision, bin, load_class: first }, outcome)
            } else {
                let departure = Departure { bin, unload_class: first, retired_bin: second };
                let outcome = Outcome::Released(items::released(Some(&departure)));
                (Response::Released { id: id.as_str().into(), revision, departure }, outcome)
            };
            let mut bytes = Vec::new();
            write(&response, &mut bytes);
            let expected = PackResponse { id, revision, outcome: Some(outcome) };
            assert_eq!(PackResponse::decode(&bytes[..]), Ok(expected));
        }
    }
}
