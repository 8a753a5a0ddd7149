//! The path of a request: `/POOL/TITLE/FILE`, or in a session `/~SESSION/POOL/TITLE/FILE`.
//!
//! Each part is decoded, checked and encoded again, so a bin and a `Location` header get only what
//! was checked, in one spelling. The session comes first so that relative URLs keep it.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::daemon::base::check_pool_name;
use crate::pool::ID_BYTES_MAX;

pub(super) const DASH: &str = "application/dash+xml";
const PATH_BYTES_MAX: usize = 4096;
/// How often a part is decoded in search of a `..`, since some servers decode more than once.
const DECODINGS_MAX: usize = 3;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(Debug, PartialEq)]
pub(super) struct Target<'a> {
    pub session: Option<&'a str>,
    pub pool: &'a str,
    pub title: Cow<'a, str>,
    /// `/TITLE/FILE`, encoded: what follows a bin's URL.
    pub resource: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    /// It does not have the form of a file of a title.
    Shape,
    /// A server might take it for a file outside the title.
    Unsafe,
}

impl<'a> Target<'a> {
    pub fn parse(path: &'a str) -> Result<Self, Fault> {
        if path.len() > PATH_BYTES_MAX {
            return Err(Fault::Unsafe);
        }
        let mut parts = path.strip_prefix('/').ok_or(Fault::Shape)?.split('/');
        let mut next = || parts.next().ok_or(Fault::Shape);
        // No pool's name starts with a tilde. Some clients encode one.
        let first = next()?;
        let session = ["~", "%7E", "%7e"].iter().find_map(|tilde| first.strip_prefix(tilde));
        let pool = if session.is_some() { next()? } else { first };
        check_pool_name(pool).map_err(|_| Fault::Shape)?;
        let (title, mut resource) = (decode(next()?)?, String::with_capacity(path.len()));
        if title.len() > ID_BYTES_MAX {
            return Err(Fault::Shape);
        }
        push_part(&mut resource, &title);
        push_part(&mut resource, &decode(next()?)?);
        for part in parts {
            push_part(&mut resource, &decode(part)?);
        }
        Ok(Self { session, pool, title, resource })
    }

    /// `/TITLE/`, encoded.
    pub fn folder(&self) -> &str {
        let end = self.resource[1..].find('/').map_or(0, |slash| slash + 2);
        &self.resource[..end]
    }

    /// The media type, if packd serves this file itself.
    pub fn playlist_type(&self) -> Option<&'static str> {
        let (_, extension) = self.resource.rsplit_once('.')?;
        let is = |known: &str| extension.eq_ignore_ascii_case(known);
        if is("m3u8") || is("m3u") {
            return Some("application/vnd.apple.mpegurl");
        }
        is("mpd").then_some(DASH)
    }
}

pub(super) fn encode(text: &str) -> percent_encoding::PercentEncode<'_> {
    utf8_percent_encode(text, RESERVED)
}

/// A query with all that is not plainly harmless encoded. What is encoded already stays so.
pub(super) fn encode_query(query: &str) -> percent_encoding::PercentEncode<'_> {
    const KEPT: &AsciiSet = &RESERVED.remove(b'%').remove(b'&').remove(b'=').remove(b'+');
    utf8_percent_encode(query, KEPT)
}

fn push_part(path: &mut String, part: &str) {
    path.push('/');
    path.extend(encode(part));
}

fn decode(part: &str) -> Result<Cow<'_, str>, Fault> {
    if part.is_empty() {
        return Err(Fault::Shape);
    }
    let name = percent_decode_str(part).decode_utf8().map_err(|_| Fault::Unsafe)?;
    if is_one_name(&name, DECODINGS_MAX) { Ok(name) } else { Err(Fault::Unsafe) }
}

/// Windows drops blanks and dots from the end of a name, and Java's servers all after a semicolon.
fn is_one_name(name: &str, decodings: usize) -> bool {
    let stem = name.split(';').next().unwrap_or_default();
    if stem.bytes().all(|byte| matches!(byte, b'.' | b' '))
        || name.bytes().any(|byte| matches!(byte, b'/' | b'\\') || byte.is_ascii_control())
    {
        return false;
    }
    match percent_decode_str(name).decode_utf8_lossy() {
        again if again == name => true,
        again => decodings > 0 && is_one_name(&again, decodings - 1),
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn a_path_gets_one_spelling() {
        let target = Target::parse("/~abc/films/Am%c3%a9lie%20100%25/v+1/%61.M3U8").unwrap();
        assert_eq!((target.session, target.pool), (Some("abc"), "films"));
        assert_eq!(target.title, "Amélie 100%");
        assert_eq!(target.resource, "/Am%C3%A9lie%20100%25/v%2B1/a.M3U8");
        assert_eq!(target.folder(), "/Am%C3%A9lie%20100%25/");
        assert!(target.playlist_type().is_some());
        assert_eq!(Target::parse("/films/a.m3u8/b").unwrap().playlist_type(), None);
    }

    #[test]
    fn what_might_leave_the_title_is_refused() {
        for part in
            "..|.|%2e%2E|%252e%252e|a%2fb|a%5cb|a%0d%0ab|%00|..;a|..%20|%ff|%c0%ae".split('|')
        {
            for path in [format!("/films/{part}/a.ts"), format!("/films/a/{part}/a.ts")] {
                assert_eq!(Target::parse(&path), Err(Fault::Unsafe), "{path}");
            }
        }
        for path in ["", "*", "/", "/films", "/films/a", "/films/a/", "//a/b/c", "/~s/films/a"] {
            assert_eq!(Target::parse(path), Err(Fault::Shape), "{path}");
        }
    }

    #[test]
    fn however_often_a_server_decodes_the_path_keeps_its_parts() {
        let pieces = ["/", ".", "a", "%", "2e", "2f", "25", "5c", "0a", ";", "é", "?", "#"];
        let (mut random, mut accepted) = (rand_chacha::ChaCha8Rng::seed_from_u64(1), 0);
        for _ in 0..20_000 {
            let tail =
                (0..random.random_range(1..10)).map(|_| random.random_range(0..pieces.len()));
            let path = format!("/films/a/{}", tail.map(|at| pieces[at]).collect::<String>());
            let Ok(Target { mut resource, .. }) = Target::parse(&path) else { continue };
            accepted += 1;
            assert!(resource.bytes().all(|byte| byte.is_ascii_graphic() && !b"?#".contains(&byte)));
            for _ in 0..6 {
                let parts: Vec<_> = resource.split(['/', '\\', '\n']).collect();
                assert_eq!(parts.len(), path.split('/').count() - 1, "{path}");
                assert!(parts[1] == "a" && !parts.contains(&".."), "{path}");
                resource = percent_decode_str(&resource).decode_utf8_lossy().into_owned();
            }
        }
        assert!(accepted > 5000);
    }
}
