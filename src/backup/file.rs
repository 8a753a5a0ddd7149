//! The backup file.
//!
//! It is the line `packd backup format N`, which names the format of its snapshots, then frames. A
//! frame is a kind (1 byte), a length (4), that many bytes, and the CRC-32 (4) of the file so far
//! without its checksums, so a frame that is lost or out of place fails the next check. Numbers are
//! little-endian. Each pool is a frame `P` with its name, then a frame `C` for each chunk of its
//! snapshot. An empty frame `E` ends the file.

use std::io::{self, BufRead, Read};

use crate::store::{FORMAT, FORMAT_FIRST};

const PREFIX: &str = "packd backup format ";
const POOL: u8 = b'P';
const CHUNK: u8 = b'C';
const END: u8 = b'E';

#[derive(Debug, thiserror::Error)]
pub(crate) enum BackupError {
    #[error("this is not a packd backup")]
    NotABackup,
    #[error(
        "the backup is in format {0}, but this packd reads formats up to {FORMAT}: use a newer packd"
    )]
    NewerFormat(u32),
    #[error("the backup is damaged at byte {offset}: {cause}")]
    Damaged { offset: u64, cause: &'static str },
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Makes the pieces of a file, which are to be joined in the order in which they were made.
pub(crate) struct Writer(crc32fast::Hasher);

impl Writer {
    pub fn start(format: u32) -> (Self, Vec<u8>) {
        let (mut checksum, line) = (crc32fast::Hasher::new(), format!("{PREFIX}{format}\n"));
        checksum.update(line.as_bytes());
        (Self(checksum), line.into_bytes())
    }

    pub fn pool(&mut self, name: &str) -> Vec<u8> {
        self.frame(POOL, name.as_bytes())
    }

    pub fn chunk(&mut self, chunk: &[u8]) -> Vec<u8> {
        self.frame(CHUNK, chunk)
    }

    pub fn end(mut self) -> Vec<u8> {
        self.frame(END, &[])
    }

    fn frame(&mut self, kind: u8, body: &[u8]) -> Vec<u8> {
        let length = u32::try_from(body.len()).expect("a chunk is far below 4 GiB");
        let mut frame = [&[kind][..], &length.to_le_bytes(), body].concat();
        self.0.update(&frame);
        frame.extend(self.0.clone().finalize().to_le_bytes());
        frame
    }
}

#[derive(Debug, PartialEq)]
pub(crate) struct SavedPool {
    pub name: String,
    /// Its chunks are in this format, or in an older one.
    pub format: u32,
    pub chunks: Vec<Vec<u8>>,
}

/// Reads a whole backup. Its memory follows the bytes that are there, whatever a length claims.
pub(crate) fn read(input: impl BufRead) -> Result<Vec<SavedPool>, BackupError> {
    let mut frames = Frames::start(input)?;
    let mut pools = Vec::<SavedPool>::new();
    loop {
        let offset = frames.offset;
        let damaged = |cause| BackupError::Damaged { offset, cause };
        match frames.next()? {
            (POOL, name) => {
                let name = String::from_utf8(name).map_err(|_| damaged("a name is not text"))?;
                if pools.last().is_some_and(|last| last.name >= name) {
                    return Err(damaged("the pools are not in the order of their names"));
                }
                pools.push(SavedPool { name, format: frames.format, chunks: Vec::new() });
            }
            (CHUNK, chunk) => {
                pools.last_mut().ok_or(damaged("a chunk has no pool"))?.chunks.push(chunk);
            }
            (END, _) if frames.input.fill_buf()?.is_empty() => return Ok(pools),
            (END, _) => return Err(damaged("there is more after its end")),
            _ => return Err(damaged("a frame is of no known kind")),
        }
    }
}

struct Frames<R> {
    input: R,
    format: u32,
    offset: u64,
    checksum: crc32fast::Hasher,
}

impl<R: BufRead> Frames<R> {
    fn start(mut input: R) -> Result<Self, BackupError> {
        let (mut line, mut checksum) = (Vec::new(), crc32fast::Hasher::new());
        input.by_ref().take(64).read_until(b'\n', &mut line)?;
        checksum.update(&line);
        let number = |text: &str| text.strip_prefix(PREFIX)?.trim().parse().ok();
        match str::from_utf8(&line).ok().and_then(number) {
            Some(format @ FORMAT_FIRST..=FORMAT) => {
                Ok(Self { input, format, offset: line.len() as u64, checksum })
            }
            Some(newer) if newer > FORMAT => Err(BackupError::NewerFormat(newer)),
            _ => Err(BackupError::NotABackup),
        }
    }

    fn next(&mut self) -> Result<(u8, Vec<u8>), BackupError> {
        let offset = self.offset;
        let head = self.take(5)?;
        let body = self.take(u32::from_le_bytes([head[1], head[2], head[3], head[4]]))?;
        self.checksum.update(&head);
        self.checksum.update(&body);
        if self.take(4)? != self.checksum.clone().finalize().to_le_bytes() {
            return Err(BackupError::Damaged { offset, cause: "a frame fails its checksum" });
        }
        Ok((head[0], body))
    }

    fn take(&mut self, count: u32) -> Result<Vec<u8>, BackupError> {
        let mut bytes = Vec::with_capacity(count.min(1 << 20) as usize);
        self.offset += self.input.by_ref().take(count.into()).read_to_end(&mut bytes)? as u64;
        if bytes.len() < count as usize {
            return Err(BackupError::Damaged { offset: self.offset, cause: "it is cut short" });
        }
        Ok(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pieces() -> Vec<Vec<u8>> {
        let (mut writer, line) = Writer::start(2);
        let (a, one, two) = (writer.pool("a"), writer.chunk(b"one"), writer.chunk(b"two"));
        vec![line, a, one, two, writer.pool("b"), writer.chunk(b""), writer.end()]
    }

    #[test]
    fn what_is_written_is_read() {
        let a =
            SavedPool { name: "a".into(), format: 2, chunks: vec![b"one".into(), b"two".into()] };
        let b = SavedPool { name: "b".into(), format: 2, chunks: vec![vec![]] };
        assert_eq!(read(&pieces().concat()[..]).unwrap(), [a, b]);
    }

    #[test]
    fn every_cut_flipped_bit_and_lost_frame_is_noticed() {
        let whole = pieces().concat();
        for at in 0..whole.len() {
            assert!(read(&whole[..at]).is_err(), "cut at {at}");
            for bit in 0..8 {
                let mut flipped = whole.clone();
                flipped[at] ^= 1 << bit;
                assert!(read(&flipped[..]).is_err(), "bit {bit} of byte {at}");
            }
        }
        for lost in 0..pieces().len() {
            let mut rest = pieces();
            rest.remove(lost);
            assert!(read(&rest.concat()[..]).is_err(), "without piece {lost}");
        }
        assert!(read(&whole.repeat(2)[..]).is_err());
    }

    #[test]
    fn a_newer_format_is_named() {
        assert!(matches!(read(&b"packd backup format 3\n"[..]), Err(BackupError::NewerFormat(3))));
    }
}
