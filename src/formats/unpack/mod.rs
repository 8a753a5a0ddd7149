//! Takes compression and archives off a stream. Each is told by its first bytes, not by a name.

mod archive;
#[cfg(feature = "compression")]
mod codecs;

use std::io::{self, Cursor, Read};

pub(super) type Stream = Box<dyn Read + Send>;

/// A `.csv.gz` in a `.tar.gz` has three. The limit stops a file that unpacks to itself.
const LAYERS_MAX: usize = 4;
/// The longest signature.
const START_BYTES: usize = 6;

/// The bytes inside every layer of gzip, bzip2, xz, zstd, zip and tar.
pub(super) fn unpacked(mut stream: Stream) -> io::Result<Stream> {
    for _ in 0..=LAYERS_MAX {
        let start = read_start(&mut stream)?;
        let whole: Stream = Box::new(Cursor::new(start.clone()).chain(stream));
        stream = match start[..] {
            [0x1F, 0x8B, ..] => Box::new(Named("gzip", flate2::read::MultiGzDecoder::new(whole))),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => decoded(Codec::Bzip2, whole)?,
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => decoded(Codec::Xz, whole)?,
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                decoded(Codec::Zstd, whole)?
            }
            [b'P', b'K', 3, 4, ..] => Box::new(archive::Zip::open(whole)?),
            _ if archive::is_tar(&start) => Box::new(archive::Tar::open(whole)?),
            _ => return Ok(whole),
        };
    }
    Err(io::Error::other(format!("it is packed more than {LAYERS_MAX} times over")))
}

/// What needs the feature `compression`.
#[derive(Clone, Copy)]
enum Codec {
    Bzip2,
    Xz,
    Zstd,
}

impl Codec {
    /// Also the name of its usual program.
    fn name(self) -> &'static str {
        match self {
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
        }
    }
}

#[cfg(feature = "compression")]
fn decoded(codec: Codec, source: Stream) -> io::Result<Stream> {
    Ok(Box::new(Named(codec.name(), codecs::decoder(codec, source))))
}

#[cfg(not(feature = "compression"))]
fn decoded(codec: Codec, _: Stream) -> io::Result<Stream> {
    let fix = format!("unpack it with `{} -d`, or add the feature `compression`", codec.name());
    Err(io::Error::other(format!("this build cannot read its compression; {fix}")))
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
