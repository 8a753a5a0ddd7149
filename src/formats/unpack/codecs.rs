//! The decoders of bzip2, xz and zstd.

use std::io::{self, BufRead, BufReader, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::archive::skip;
use super::{Codec, Stream};

/// Enough for `xz -9`, whose dictionary is 64 MiB, many times over.
const XZ_MEMORY_KIB_MAX: u32 = 1 << 20;

/// Reads every stream of `source`, if several stand end to end.
pub(super) fn decoder(codec: Codec, source: Stream) -> Stream {
    let source = BufReader::new(source);
    match codec {
        Codec::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(source)),
        Codec::Xz => Box::new(lzma_rust2::XzReader::new_mem_limit(source, true, XZ_MEMORY_KIB_MAX)),
        Codec::Zstd => Box::new(Zstd { source, frame: FrameDecoder::new() }),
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
                })) => skip(&mut self.source, length.into())?,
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
