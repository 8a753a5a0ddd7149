//! A playlist as a bin gave it, ready to be served in any session.

use std::convert::Infallible;

use axum::body::{Body, Bytes};

/// Each grows by a session's prefix when it is served, so their number bounds the answer's size.
const ABSOLUTE_URLS_MAX: usize = 100_000;
/// The folders in `/~SESSION/POOL/TITLE/`.
const SESSION_DEPTH: usize = 3;
const PIECES_PER_CHUNK: usize = 128;

/// A relative URL keeps the session, and an absolute one would lose it. So the text is kept cut
/// wherever a URL starts with the title's folder on the bin. HLS and DASH need no parser for that:
/// a URL starts a line, a quoted value or an element.
#[derive(Clone, Debug, Default)]
pub(super) struct Playlist {
    pieces: std::sync::Arc<[Bytes]>,
}

impl Playlist {
    /// `folder_url` is like `http://bin/videos/TITLE/`.
    pub fn new(text: Bytes, folder_url: &str) -> Result<Self, String> {
        Ok(Self { pieces: cut(text, folder_url)?.into() })
    }

    /// For a DASH manifest, whose path within the title's folder is `file`.
    ///
    /// ffmpeg resolves its URLs against the address that it was given, not the one that it was
    /// redirected to. So the manifest gets a base that leads into the session from either: up to
    /// the root, where any `..` too many is ignored, and down again.
    pub fn of_dash(text: Bytes, folder_url: &str, file: &str) -> Result<Self, String> {
        let Some((at, [open, close])) = place_of_base(&text) else {
            return Self::new(text, folder_url);
        };
        let within = &file[..file.rfind('/').map_or(0, |slash| slash + 1)];
        let up = vec![".."; SESSION_DEPTH + within.matches('/').count()].join("/");
        let head = [&text[..at], open.as_bytes(), up.as_bytes()].concat();
        let tail = [within.as_bytes(), close.as_bytes(), &text[at..]].concat();
        Ok(Self {
            pieces: [cut(head.into(), folder_url)?, cut(tail.into(), folder_url)?].concat().into(),
        })
    }

    /// What it takes in memory.
    pub fn bytes(&self) -> usize {
        self.pieces.iter().map(|piece| size_of::<Bytes>() + piece.len()).sum()
    }

    /// The length and the text for the session in which the title's folder has this path. The text
    /// is joined as it is sent, so a viewer who reads slowly holds no copy of it.
    pub fn into_body(self, folder: String) -> (usize, Body) {
        let Self { pieces } = self;
        if let [whole] = &*pieces {
            return (whole.len(), whole.clone().into());
        }
        let joints = folder.len() * pieces.len().saturating_sub(1);
        let length = joints + pieces.iter().map(Bytes::len).sum::<usize>();
        let chunks = (0..pieces.len()).step_by(PIECES_PER_CHUNK).map(move |first| {
            let end = pieces.len().min(first + PIECES_PER_CHUNK);
            let mut chunk = pieces[first..end].join(folder.as_bytes());
            if end < pieces.len() {
                chunk.extend(folder.as_bytes());
            }
            Ok::<_, Infallible>(chunk)
        });
        (length, Body::from_stream(futures_util::stream::iter(chunks)))
    }
}

fn cut(text: Bytes, folder_url: &str) -> Result<Vec<Bytes>, String> {
    let after_scheme = folder_url.find("//").map_or(0, |at| at + 2);
    let path = folder_url[after_scheme..].find('/').map_or(0, |at| after_scheme + at);
    let spellings = [folder_url.as_bytes(), &folder_url.as_bytes()[path..]];
    let (mut pieces, mut start) = (Vec::new(), 0);
    for at in (1..text.len()).filter(|&at| matches!(text[at - 1], b'\n' | b'"' | b'\'' | b'>')) {
        let found = spellings.iter().find(|spelling| text[at..].starts_with(spelling));
        if let Some(spelling) = found.filter(|_| at >= start) {
            if pieces.len() == ABSOLUTE_URLS_MAX {
                return Err(format!("it holds more than {ABSOLUTE_URLS_MAX} absolute URLs"));
            }
            pieces.push(text.slice(start..at));
            start = at + spelling.len();
        }
    }
    pieces.push(text.slice(start..));
    Ok(pieces)
}

/// Where a manifest's base goes, and the tags that it needs there. `None` if it has an absolute one.
fn place_of_base(text: &[u8]) -> Option<(usize, [&'static str; 2])> {
    let text = str::from_utf8(text).ok()?;
    let period = text.find("<Period")?;
    let Some(tag) = text[..period].find("<BaseURL") else {
        return Some((period, ["<BaseURL>", "</BaseURL>"]));
    };
    let url = text[tag..].split_once('>')?.1.trim_start();
    let is_absolute = url.starts_with('/') || url.split('<').next()?.contains("://");
    (!is_absolute).then_some((text.len() - url.len(), ["", ""]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_manifest_gets_a_base_in_the_session() {
        for (base, served) in [
            ("", "<BaseURL>../../../../~s/p/a/v/</BaseURL>"),
            ("<BaseURL>hd/</BaseURL>", "<BaseURL>../../../../~s/p/a/v/hd/</BaseURL>"),
            ("<BaseURL>http://cdn/</BaseURL>", "<BaseURL>http://cdn/</BaseURL>"),
        ] {
            let manifest = |base| Bytes::from(format!("<MPD>{base}<Period/></MPD>"));
            let playlist = Playlist::of_dash(manifest(base), "http://bin/a/", "v/i.mpd").unwrap();
            let body = playlist.into_body("/~s/p/a/".to_owned()).1;
            assert_eq!(axum::body::to_bytes(body, usize::MAX).await.unwrap(), manifest(served));
        }
    }

    #[tokio::test]
    async fn absolute_urls_into_the_title_join_the_session_and_no_others_do() {
        let text = "#EXT-X-MAP:URI=\"/v/a/init.mp4\"\r\nhttp://bin:81/v/a/0.ts\n1.ts\n/v/ab/2.ts\n\
                    http://cdn/v/a/3.ts\n<BaseURL>http://bin:81/v/a/</BaseURL>";
        let served = "#EXT-X-MAP:URI=\"/~s/p/a/init.mp4\"\r\n/~s/p/a/0.ts\n1.ts\n/v/ab/2.ts\n\
                      http://cdn/v/a/3.ts\n<BaseURL>/~s/p/a/</BaseURL>";
        for times in [0, 1, 42, 43, 128, 200] {
            let playlist = Playlist::new(text.repeat(times).into(), "http://bin:81/v/a/").unwrap();
            let (length, body) = playlist.into_body("/~s/p/a/".to_owned());
            let body = axum::body::to_bytes(body, usize::MAX).await.unwrap();
            assert_eq!((length, body), (served.len() * times, served.repeat(times).into()));
        }
    }
}
