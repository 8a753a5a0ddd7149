//! Takes compression and archives off a stream. Each is told by its first bytes, not by a name.

mod archive;

use std::io::{self, BufRead, BufReader, Cursor, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

pub(super) type Stream = Box<dyn Read + Send>;

/// A `.csv.gz` in a `.tar.gz` has three. The limit stops a file that unpacks to itself.
const LAYERS_MAX: usize = 4;
/// Enough for `xz -9`, whose dictionary is 64 MiB, many times over.
const XZ_MEMORY_KIB_MAX: u32 = 1 << 20;
/// The longest signature.
const START_BYTES: usize = 6;

/// The bytes inside every layer of gzip, bzip2, xz, zstd, zip and tar.
pub(super) fn unpacked(mut stream: Stream) -> io::Result<Stream> {
    for _ in 0..=LAYERS_MAX {
        let start = read_start(&mut stream)?;
        let whole = Cursor::new(start.clone()).chain(stream);
        stream = match start[..] {
            [0x1F, 0x8B, ..] => Box::new(Named("gzip", flate2::read::MultiGzDecoder::new(whole))),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => {
                Box::new(Named("bzip2", bzip2::read::MultiBzDecoder::new(whole)))
            }
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => {
                let source = BufReader::new(whole);
                let xz = lzma_rust2::XzReader::new_mem_limit(source, true, XZ_MEMORY_KIB_MAX);
                Box::new(Named("xz", xz))
            }
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                let source = BufReader::new(Box::new(whole) as Stream);
                Box::new(Named("zstd", Zstd { source, frame: FrameDecoder::new() }))
            }
            [b'P', b'K', 3, 4, ..] => Box::new(archive::Zip::open(Box::new(whole))?),
            _ if archive::is_tar(&start) => Box::new(archive::Tar::open(Box::new(whole))?),
            _ => return Ok(Box::new(whole)),
        };
    }
    Err(io::Error::other(format!("it is packed more than {LAYERS_MAX} times over")))
}

/// Enough bytes to tell what a stream is. A tar archive's signature comes late, but no line of
/// text ends before it, so a live stream of text is never waited for.
fn read_start(stream: &mut Stream) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    stream.take(START_BYTES as u64).read_to_end(&mut start)?;
    let mut more = start.len() == START_BYTES;
    while more && start.len() < archive::TAR_SIGNATURE.end && !start.contains(&b'\n') {
        more = stream.take(1).read_to_end(&mut start)? > 0;
    }
    Ok(start)
}

/// A decoder whose errors say what it was decoding.
struct Named<R>(&'static str, R);

impl<R: Read> Read for Named<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer).map_err(|error| {
            let cause = format!("the {} data is damaged or cut short ({error})", self.0);
            io::Error::new(error.kind(), cause)
        })
    }
}

/// Every frame of a zstd stream. The library's own reader stops after one, and checks no sum.
struct Zstd {
    source: BufReader<Stream>,
    frame: FrameDecoder,
}

impl Zstd {
    /// Starts the next frame, and tells whether there is one.
    fn next_frame(&mut self) -> io::Result<bool> {
        let stated = self.frame.get_checksum_from_data();
        if stated.is_some() && stated != self.frame.get_calculated_checksum() {
            return Err(io::Error::other("wrong checksum"));
        }
        while !self.source.fill_buf()?.is_empty() {
            match self.frame.reset(&mut self.source) {
                Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                    length,
                    ..
                })) => archive::skip(&mut self.source, length.into())?,
                result => return result.map(|()| true).map_err(io::Error::other),
            }
        }
        Ok(false)
    }
}

impl Read for Zstd {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.frame.can_collect() == 0 {
            if !self.frame.is_finished() {
                let one_block = BlockDecodingStrategy::UptoBlocks(1);
                self.frame.decode_blocks(&mut self.source, one_block).map_err(io::Error::other)?;
            } else if !self.next_frame()? {
                return Ok(0);
            }
        }
        self.frame.read(buffer)
    }
}
