//! Bytes to numbered lines of text, whatever the encoding and the line ends.

use std::collections::VecDeque;
use std::fmt;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Decoder, DecoderResult, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::unpack::unpacked;
use super::{Encoding, ReadError};

const CHUNK_BYTES: usize = 64 << 10;
/// The longest line or record. It bounds what a file with no line ends can make a reader hold.
pub(super) const LINE_BYTES_MAX: usize = 64 << 20;
/// Stands in the decoded bytes where the encoding was broken. UTF-8 never holds it.
const MALFORMED: u8 = 0xFF;

/// Files that people pass for a table: their first bytes, and what to do instead.
const NOT_TEXT: &[(&[u8], &str)] = &[
    (b"\xD0\xCF\x11\xE0", "is an Excel workbook; save the table as CSV"),
    (b"7z\xBC\xAF", "is a 7z archive; pipe it through `7z e -so` and read `-`"),
    (b"\x04\x22\x4D\x18", "is compressed; pipe it through `lz4 -dc` and read `-`"),
    (b"PAR1\x15", "is a Parquet file; export the table as CSV"),
    (b"\xFF\xFE\0\0", "is in UTF-32; save it as UTF-8"),
    (b"\0\0", "is not a text file"),
];

/// Where a file's bytes come from.
pub struct Source {
    name: String,
    origin: Origin,
}

enum Origin {
    Path(PathBuf),
    Reader(Box<dyn Read + Send>),
}

impl Source {
    /// The file at a path; `-` is standard input.
    pub fn path(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        if path == Path::new("-") {
            return Self::reader("standard input", io::stdin());
        }
        Self { name: path.display().to_string(), origin: Origin::Path(path.to_owned()) }
    }

    /// Any stream of bytes, with the name that messages give it.
    pub fn reader(name: impl Into<String>, reader: impl Read + Send + 'static) -> Self {
        Self { name: name.into(), origin: Origin::Reader(Box::new(reader)) }
    }

    /// A second source of the same bytes, unless they can be read only once.
    pub(super) fn again(&self) -> Option<Self> {
        match &self.origin {
            // On some systems, opening `/dev/stdin` twice shares one read position.
            Origin::Path(path) if path.is_file() && !path.starts_with("/dev") => {
                Some(Self::path(path))
            }
            _ => None,
        }
    }
}

/// The lines of a source.
pub(crate) struct Input {
    name: String,
    reader: Box<dyn Read + Send>,
    /// `None` for bytes taken to be UTF-8.
    decoder: Option<Decoder>,
    /// Whether a byte-order mark or the user named the encoding.
    declared: bool,
    bytes: Vec<u8>,
    position: usize,
    exhausted: bool,
    after_carriage_return: bool,
    next_line: u64,
    /// Whether a long line may come in pieces that end with `}` and share a number, so that a
    /// JSON array on one line is streamed too.
    pub(super) breaks_at_braces: bool,
    peeked: VecDeque<(u64, String)>,
    guessed_line: Option<u64>,
}

impl Input {
    pub(crate) fn open(source: Source, encoding: Option<Encoding>) -> Result<Self, ReadError> {
        let Source { name, origin } = source;
        let reader = match origin {
            Origin::Reader(reader) => reader,
            Origin::Path(path) => {
                Box::new(File::open(path).map_err(|error| ReadError::io(&name, &error))?)
            }
        };
        let mut reader = unpacked(reader).map_err(|error| ReadError::io(&name, &error))?;
        let mut start = Vec::new();
        let read = reader.by_ref().take(5).read_to_end(&mut start);
        read.map_err(|error| ReadError::io(&name, &error))?;
        if let Some((_, cause)) = NOT_TEXT.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(ReadError::new(&name, None, cause));
        }
        let marked = encoding_rs::Encoding::for_bom(&start);
        let encoding = marked.map(|(encoding, _)| encoding).or(encoding.map(|given| given.0));
        let encoding = encoding.or(match start[..] {
            [_, 0, _, 0, ..] => Some(UTF_16LE),
            [0, _, 0, _, ..] => Some(UTF_16BE),
            _ => None,
        });
        start.drain(..marked.map_or(0, |(_, length)| length));
        let mut input = Self::new(name, Box::new(Cursor::new(start).chain(reader)), 1);
        input.declared = encoding.is_some();
        input.decoder = encoding
            .filter(|&encoding| encoding != UTF_8)
            .map(|encoding| encoding.new_decoder_without_bom_handling());
        Ok(input)
    }

    /// Text that was cut from this input, where it began on `line`.
    pub(super) fn excerpt(&self, text: String, line: u64) -> Self {
        Self::new(self.name.clone(), Box::new(Cursor::new(text)), line)
    }

    fn new(name: String, reader: Box<dyn Read + Send>, next_line: u64) -> Self {
        Self {
            name,
            reader,
            decoder: None,
            declared: false,
            bytes: Vec::new(),
            position: 0,
            exhausted: false,
            after_carriage_return: false,
            next_line,
            breaks_at_braces: true,
            peeked: VecDeque::new(),
            guessed_line: None,
        }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn error(&self, line: u64, cause: impl fmt::Display) -> ReadError {
        ReadError::new(&self.name, Some(line), cause)
    }

    /// What the user should know about how the text was decoded.
    pub(super) fn note(&self) -> Option<String> {
        self.guessed_line.map(|line| {
            format!(
                "{}, line {line}: not UTF-8, so read as Windows-1252; if names look wrong, give \
                 --encoding",
                self.name
            )
        })
    }

    /// Replaces `text` with the next line, without its end, and returns the line's number.
    pub(super) fn read_line(&mut self, text: &mut String) -> Result<Option<u64>, ReadError> {
        match self.peeked.pop_front() {
            Some((line, peeked)) => {
                *text = peeked;
                Ok(Some(line))
            }
            None => self.decode_line(text),
        }
    }

    /// The line that `read_line` would give after `ahead` others.
    pub(super) fn peek(&mut self, ahead: usize) -> Result<Option<(u64, &str)>, ReadError> {
        while self.peeked.len() <= ahead {
            let mut text = String::new();
            let Some(line) = self.decode_line(&mut text)? else { break };
            self.peeked.push_back((line, text));
        }
        Ok(self.peeked.get(ahead).map(|(line, text)| (*line, text.as_str())))
    }

    /// Drops lines that were peeked at.
    pub(super) fn skip(&mut self, lines: usize) {
        self.peeked.drain(..lines.min(self.peeked.len()));
    }

    fn decode_line(&mut self, text: &mut String) -> Result<Option<u64>, ReadError> {
        let line = self.next_line;
        let Some((length, consumed)) = self.find_line()? else { return Ok(None) };
        let bytes = &self.bytes[self.position..][..length];
        text.clear();
        match str::from_utf8(bytes) {
            // A mark inside the text is left where two files were joined.
            Ok(valid) => text.push_str(valid.trim_start_matches('\u{FEFF}')),
            Err(_) if !self.declared && looks_western(bytes) => {
                text.push_str(&WINDOWS_1252.decode_without_bom_handling(bytes).0);
                self.guessed_line.get_or_insert(line);
            }
            Err(_) => {
                let expected = self.decoder.as_ref().map_or(UTF_8, Decoder::encoding).name();
                let fix = "save the file as UTF-8, or name its encoding, such as --encoding \
                           windows-1251, gbk, shift_jis or euc-kr";
                return Err(self.error(line, format_args!("the text is not {expected}; {fix}")));
            }
        }
        self.position += consumed;
        Ok(Some(line))
    }

    /// Buffers a line at `position`, and returns its length without and with its end.
    fn find_line(&mut self) -> Result<Option<(usize, usize)>, ReadError> {
        let mut searched = 0;
        loop {
            if self.after_carriage_return && self.position < self.bytes.len() {
                self.after_carriage_return = false;
                self.position += usize::from(self.bytes[self.position] == b'\n');
            }
            let rest = &self.bytes[self.position..];
            let fresh = &rest[searched..];
            if let Some(found) = fresh.iter().position(|byte| matches!(byte, b'\n' | b'\r')) {
                self.after_carriage_return = fresh[found] == b'\r';
                self.next_line += 1;
                return Ok(Some((searched + found, searched + found + 1)));
            }
            if self.breaks_at_braces
                && rest.len() > CHUNK_BYTES
                && let Some(found) = fresh.iter().rposition(|&byte| byte == b'}')
            {
                return Ok(Some((searched + found + 1, searched + found + 1)));
            }
            searched = rest.len();
            if self.exhausted {
                return Ok((searched > 0).then_some((searched, searched)));
            }
            if searched > LINE_BYTES_MAX {
                let cause = format!("the line is longer than {} MiB", LINE_BYTES_MAX >> 20);
                return Err(self.error(self.next_line, cause));
            }
            self.fill().map_err(|error| ReadError::io(&self.name, &error))?;
        }
    }

    fn fill(&mut self) -> io::Result<()> {
        self.bytes.drain(..self.position);
        self.position = 0;
        let mut chunk = [0; CHUNK_BYTES];
        let length = match self.reader.read(&mut chunk) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            result => result?,
        };
        self.exhausted = length == 0;
        match &mut self.decoder {
            Some(decoder) => transcode(decoder, &chunk[..length], &mut self.bytes),
            None => self.bytes.extend_from_slice(&chunk[..length]),
        }
        Ok(())
    }
}

/// Appends `chunk` as UTF-8. An empty chunk ends the stream.
fn transcode(decoder: &mut Decoder, mut chunk: &[u8], bytes: &mut Vec<u8>) {
    let last = chunk.is_empty();
    let mut decoded = [0; 4096];
    loop {
        let (result, read, written) =
            decoder.decode_to_utf8_without_replacement(chunk, &mut decoded, last);
        bytes.extend_from_slice(&decoded[..written]);
        chunk = &chunk[read..];
        match result {
            DecoderResult::InputEmpty => return,
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => bytes.push(MALFORMED),
        }
    }
}

/// Western text has its accents among plain letters. Other scripts have runs of high bytes, and
/// their code pages cannot be told apart from a line.
fn looks_western(bytes: &[u8]) -> bool {
    let holds_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    let has_run = bytes.windows(3).any(|run| run.iter().all(|byte| !byte.is_ascii()));
    !holds_utf8 && !has_run
}
