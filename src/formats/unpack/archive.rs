//! The one file in a zip or tar archive, read from the front so that a pipe works too.
//!
//! Folders and what macOS adds are passed over. A second file is an error, since reading only the
//! first would lose rows in silence.

use std::io::{self, BufReader, Read, Take};
use std::ops::Range;

use flate2::Crc;
use flate2::bufread::DeflateDecoder;

use super::Stream;
use crate::formats::error::quoted;

pub(super) const TAR_SIGNATURE: Range<usize> = 257..262;
const TAR_BLOCK_BYTES: u64 = 512;
const ZIP_ENTRY: [u8; 4] = *b"PK\x03\x04";
const ZIP_DESCRIPTOR: [u8; 4] = *b"PK\x07\x08";
/// How the first name in an Excel or OpenDocument workbook starts.
const WORKBOOK_NAMES: [&str; 5] = ["[Content_Types].xml", "_rels/", "docProps/", "xl/", "mimetype"];

pub(super) fn is_tar(start: &[u8]) -> bool {
    start.get(TAR_SIGNATURE) == Some(b"ustar") && start.contains(&0)
}

fn is_clutter(name: &str) -> bool {
    let last = name.rsplit('/').next().unwrap_or_default();
    name.starts_with("__MACOSX/") || last.is_empty() || last.starts_with('.')
}

fn damaged() -> io::Error {
    io::Error::other("the archive is damaged or cut short")
}

fn no_file() -> io::Error {
    io::Error::other("the archive holds no file")
}

fn second_file(name: &str, command: &str) -> io::Error {
    let fix = format!("pipe the one you want through `{command}` and read `-`");
    io::Error::other(format!("the archive holds several files, such as {}; {fix}", quoted(name)))
}

fn bytes<const N: usize>(source: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    source.read_exact(&mut bytes).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => damaged(),
        _ => error,
    })?;
    Ok(bytes)
}

pub(super) fn skip(source: &mut impl Read, length: u64) -> io::Result<()> {
    let skipped = io::copy(&mut source.take(length), &mut io::sink())?;
    if skipped == length { Ok(()) } else { Err(damaged()) }
}

pub(super) struct Tar {
    /// Limited to the rest of the current file.
    source: Take<Stream>,
    /// What fills the file's last block; `None` once the archive has been read to its end.
    padding: Option<u64>,
}

impl Tar {
    pub(super) fn open(source: Stream) -> io::Result<Self> {
        let mut tar = Self { source: source.take(0), padding: Some(0) };
        tar.next_file()?.ok_or_else(no_file)?;
        Ok(tar)
    }

    /// Moves to the next file, and returns its name.
    fn next_file(&mut self) -> io::Result<Option<String>> {
        while let Some(padding) = self.padding.take() {
            let rest = self.source.limit().saturating_add(padding);
            skip(self.source.get_mut(), rest)?;
            self.source.set_limit(0);
            let header = bytes::<{ TAR_BLOCK_BYTES as usize }>(self.source.get_mut())?;
            if header[0] == 0 {
                // A compression around the archive checks its sum only at its own end.
                io::copy(self.source.get_mut(), &mut io::sink())?;
                break;
            }
            let text = |range: Range<usize>| {
                String::from_utf8_lossy(&header[range]).trim_matches(['\0', ' ']).to_owned()
            };
            // From 8 GiB on, the size is binary and not octal.
            let size = match header[124] {
                0x80 => u64::from_be_bytes(bytes(&mut &header[128..])?),
                _ => u64::from_str_radix(&text(124..136), 8).map_err(|_| damaged())?,
            };
            self.source.set_limit(size);
            self.padding = Some(size.wrapping_neg() % TAR_BLOCK_BYTES);
            if matches!(header[156], b'0' | 0) && !is_clutter(&text(0..100)) {
                return Ok(Some(text(0..100)));
            }
        }
        Ok(None)
    }
}

impl Read for Tar {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.source.read(buffer)? {
            0 if !buffer.is_empty() => {
                self.next_file()?.map_or(Ok(0), |name| Err(second_file(&name, "tar -xO")))
            }
            length => Ok(length),
        }
    }
}

pub(super) struct Zip {
    /// A stored entry is read past the decoder, from the limited source.
    decoder: DeflateDecoder<Take<BufReader<Stream>>>,
    entry: Option<Entry>,
}

struct Entry {
    name: String,
    deflated: bool,
    /// `None` if the sum follows the data.
    stated_sum: Option<u32>,
    sum: Crc,
}

impl Zip {
    pub(super) fn open(source: Stream) -> io::Result<Self> {
        let decoder = DeflateDecoder::new(BufReader::new(source).take(0));
        let mut zip = Self { decoder, entry: None };
        let signature = bytes(zip.source())?;
        let hint = |error| {
            io::Error::other(format!("{error}; if it is a workbook, save the table as CSV"))
        };
        zip.next_file(signature).map_err(hint)?;
        match &zip.entry {
            None => Err(no_file()),
            Some(entry) if WORKBOOK_NAMES.iter().any(|start| entry.name.starts_with(start)) => {
                Err(io::Error::other("it is a workbook; save the table as CSV"))
            }
            Some(_) => Ok(zip),
        }
    }

    fn source(&mut self) -> &mut BufReader<Stream> {
        self.decoder.get_mut().get_mut()
    }

    /// Moves to the next file, given the four bytes that were last read.
    fn next_file(&mut self, mut signature: [u8; 4]) -> io::Result<()> {
        while signature == ZIP_ENTRY {
            let entry = self.read_header()?;
            if !is_clutter(&self.entry.insert(entry).name) {
                break;
            }
            while self.read_entry(&mut [0; 4096])? > 0 {}
            signature = self.finish_entry()?;
        }
        Ok(())
    }

    fn read_header(&mut self) -> io::Result<Entry> {
        let header = bytes::<26>(self.source())?;
        let short = |at: usize| u16::from_le_bytes([header[at], header[at + 1]]);
        let long = |at: usize| u32::from(short(at)) | u32::from(short(at + 2)) << 16;
        let mut name = Vec::new();
        self.source().take(short(22).into()).read_to_end(&mut name)?;
        skip(self.source(), short(24).into())?;
        let (encrypted, sum_follows, method) = (short(2) & 1 != 0, short(2) & 8 != 0, short(4));
        let deflated = method == 8;
        if encrypted || !(deflated || (method == 0 && long(14) != u32::MAX)) {
            let fix = "pipe it through `unzip -p` and read `-`";
            return Err(io::Error::other(format!("this kind of zip is not supported; {fix}")));
        }
        self.decoder.reset_data();
        self.decoder.get_mut().set_limit(if deflated { u64::MAX } else { long(14).into() });
        let name = String::from_utf8_lossy(&name).into_owned();
        Ok(Entry { name, deflated, stated_sum: (!sum_follows).then(|| long(10)), sum: Crc::new() })
    }

    fn read_entry(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(entry) = &mut self.entry else { return Ok(0) };
        let length = match entry.deflated {
            true => self.decoder.read(buffer).map_err(|_| damaged())?,
            false => self.decoder.get_mut().read(buffer)?,
        };
        entry.sum.update(&buffer[..length]);
        Ok(length)
    }

    /// Checks the entry's sum, and returns the signature of what follows it.
    fn finish_entry(&mut self) -> io::Result<[u8; 4]> {
        let Some(entry) = self.entry.take() else { return Ok([0; 4]) };
        let source = self.source();
        let mut word = bytes(source)?;
        let mut stated = entry.stated_sum;
        if stated.is_none() {
            let sum = if word == ZIP_DESCRIPTOR { bytes(source)? } else { word };
            stated = Some(u32::from_le_bytes(sum));
            // Two sizes follow, of four bytes each or of eight.
            skip(source, 8)?;
            word = bytes(source)?;
            if !matches!(&word, b"PK\x03\x04" | b"PK\x01\x02") {
                skip(source, 4)?;
                word = bytes(source)?;
            }
        }
        if stated == Some(entry.sum.sum()) { Ok(word) } else { Err(damaged()) }
    }
}

impl Read for Zip {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.read_entry(buffer)?;
        if length == 0 && !buffer.is_empty() {
            let signature = self.finish_entry()?;
            self.next_file(signature)?;
            if let Some(entry) = &self.entry {
                return Err(second_file(&entry.name, "unzip -p"));
            }
        }
        Ok(length)
    }
}
