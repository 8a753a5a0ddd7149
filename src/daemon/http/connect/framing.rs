//! How the messages of a call lie in the bodies of its request and response.

use std::io::Read;

use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, header};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use serde_json::json;

use super::error;
use crate::daemon::base::{Error, quoted};

/// A byte of flags, and four for the length.
const ENVELOPE_BYTES: usize = 5;
const COMPRESSED: u8 = 1;
const END_OF_STREAM: u8 = 2;
const LINES: &str = "application/x-ndjson";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Framing {
    /// The body is the message.
    Unary,
    /// Each message has an envelope, and a last one says how the stream ended.
    Envelopes,
    /// No part of Connect, but what curl can show: a unary request, and a response on each line.
    Lines,
}

#[derive(Clone, Copy)]
pub(super) struct Format {
    pub framing: Framing,
    /// Whether the messages are JSON, or else protobuf's bytes.
    pub is_json: bool,
    pub response_type: &'static str,
}

impl Format {
    /// None of the types that are taken is one that a web page may send to another origin unasked.
    pub fn of(headers: &HeaderMap, streams: bool) -> Result<Self, Error> {
        let text =
            |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let sent = text(header::CONTENT_TYPE).split(';').next().unwrap_or_default();
        let (framing, is_json, response_type) = match (streams, &*sent.trim().to_ascii_lowercase())
        {
            (false, "application/json") => (Framing::Unary, true, "application/json"),
            (false, "application/proto") => (Framing::Unary, false, "application/proto"),
            (true, "application/connect+json") => {
                (Framing::Envelopes, true, "application/connect+json")
            }
            (true, "application/connect+proto") => {
                (Framing::Envelopes, false, "application/connect+proto")
            }
            (true, "application/json") if text(header::ACCEPT).contains(LINES) => {
                (Framing::Lines, true, LINES)
            }
            (false, _) => {
                return Err(Error::invalid_argument(
                    "send the header Content-Type: application/json",
                ));
            }
            (true, _) => {
                return Err(Error::invalid_argument(format!(
                    "this call streams: send Content-Type: application/connect+json, or for a \
                     response on each line, Content-Type: application/json and Accept: {LINES}"
                )));
            }
        };
        Ok(Self { framing, is_json, response_type })
    }
}

impl Framing {
    /// The one message of a request. The limit counts its unpacked size.
    pub async fn read(
        self,
        headers: &HeaderMap,
        body: Body,
        bytes_max: usize,
    ) -> Result<Bytes, Error> {
        let too_large =
            || Error::out_of_range(format!("the request is over the limit of {bytes_max} bytes"));
        let body = Limited::new(body, bytes_max + ENVELOPE_BYTES).collect().await;
        let body = body.map_err(|error| match error.is::<LengthLimitError>() {
            true => too_large(),
            false => Error::cancelled("the request was cut off"),
        })?;
        let (encoding, message) = match (self, body.to_bytes()) {
            (Self::Envelopes, body) => {
                let (is_compressed, message) = open_envelope(&body)?;
                (headers.get("connect-content-encoding").filter(|_| is_compressed), message)
            }
            (_, body) => (headers.get(header::CONTENT_ENCODING), body),
        };
        let message = match encoding.map(|name| name.to_str().unwrap_or_default()) {
            None | Some("identity") => message,
            Some("gzip") => unpack(&message, bytes_max + 1)?,
            Some(other) => {
                return Err(Error::unimplemented(format!(
                    "the encoding {} is not gzip",
                    quoted(other)
                )));
            }
        };
        if message.len() > bytes_max { Err(too_large()) } else { Ok(message) }
    }

    /// A response of a stream.
    pub fn message(self, message: &[u8]) -> Bytes {
        self.frame(0, message)
    }

    /// The last bytes of a stream.
    pub fn end(self, failure: Option<&Error>) -> Bytes {
        match failure {
            Some(failure) => self.frame(
                END_OF_STREAM,
                json!({ "error": error::to_json(failure) }).to_string().as_bytes(),
            ),
            None if self == Self::Envelopes => self.frame(END_OF_STREAM, b"{}"),
            None => Bytes::new(),
        }
    }

    fn frame(self, flags: u8, message: &[u8]) -> Bytes {
        match self {
            Self::Envelopes => {
                [&[flags][..], &(message.len() as u32).to_be_bytes(), message].concat().into()
            }
            _ => [message, b"\n"].concat().into(),
        }
    }
}

fn open_envelope(body: &Bytes) -> Result<(bool, Bytes), Error> {
    match body.split_first_chunk::<ENVELOPE_BYTES>() {
        Some((&[flags @ (0 | COMPRESSED), ref length @ ..], message))
            if u32::from_be_bytes(*length) as usize == message.len() =>
        {
            Ok((flags == COMPRESSED, body.slice(ENVELOPE_BYTES..)))
        }
        _ => Err(Error::invalid_argument("the request is not one message in an envelope")),
    }
}

/// Stops after `bytes_max` bytes.
fn unpack(packed: &[u8], bytes_max: usize) -> Result<Bytes, Error> {
    let (mut reader, mut message) =
        (flate2::read::MultiGzDecoder::new(packed).take(bytes_max as u64), Vec::new());
    let read = reader.read_to_end(&mut message);
    read.map_err(|error| Error::invalid_argument(format!("the request is not gzip: {error}")))?;
    Ok(message.into())
}
