//! A session is all in its token, so any daemon can serve it, and can place it again after a pause.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::rand::{SecureRandom, SystemRandom};

use super::keys::Keys;
use super::link::Rules;
use super::target::Target;

/// 96 bits cannot be guessed, and keep the item's id short enough to need no allocation in a pool.
const RANDOM_BYTES: usize = 12;
const SIGNATURE_BYTES: usize = 16;

#[derive(Debug, PartialEq)]
pub(super) struct Session {
    random: [u8; RANDOM_BYTES],
    /// In seconds since 1970.
    pub expires: u64,
    pub rules: Rules,
}

impl Session {
    /// `None` if the system gives no randomness.
    pub fn start(expires: u64, rules: Rules) -> Option<Self> {
        let mut random = [0; RANDOM_BYTES];
        SystemRandom::new().fill(&mut random).ok()?;
        Some(Self { random, expires, rules })
    }

    /// The prefix keeps a session from ever naming an item that a client has placed.
    pub fn item_id(&self) -> String {
        let mut id = String::with_capacity(24);
        id.push_str("player-");
        BASE64_URL_SAFE_NO_PAD.encode_string(self.random, &mut id);
        id
    }

    pub fn token(&self, keys: &Keys, target: &Target) -> String {
        let mut bytes =
            [&self.random[..], &self.expires.to_be_bytes(), self.rules.0.as_bytes()].concat();
        let signature = keys.sign(&signed_bytes(target, &bytes));
        bytes.extend(&signature.as_ref()[..SIGNATURE_BYTES]);
        BASE64_URL_SAFE_NO_PAD.encode(bytes)
    }

    /// `None` unless the token was made for this pool and title.
    pub fn from_token(token: &str, keys: &Keys, target: &Target) -> Option<Self> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(token).ok()?;
        let (body, signature) = bytes.split_last_chunk::<SIGNATURE_BYTES>()?;
        keys.verify(&signed_bytes(target, body), signature).then_some(())?;
        let (&random, rest) = body.split_first_chunk()?;
        let (&expires, rules) = rest.split_first_chunk()?;
        let rules = Rules(str::from_utf8(rules).ok()?.to_owned());
        Some(Self { random, expires: u64::from_be_bytes(expires), rules })
    }
}

/// The text of a link starts with a pool's name, so neither can pass for the other.
fn signed_bytes(target: &Target, body: &[u8]) -> Vec<u8> {
    [b"~", target.pool.as_bytes(), b"\n", target.title.as_bytes(), b"\n", body].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_is_good_only_whole_and_for_its_title() {
        let keys = Keys::parse(&[b'k'; 32]).unwrap();
        let target = Target::parse("/films/a/index.m3u8").unwrap();
        let session = Session::start(77, Rules("\nrequire=a=b".to_owned())).unwrap();
        let token = session.token(&keys, &target);
        assert_eq!(Session::from_token(&token, &keys, &target), Some(session));
        assert_eq!(Session::from_token(&token, &Keys::public(), &target), None);
        for path in ["/films/b/index.m3u8", "/other/a/index.m3u8"] {
            assert_eq!(Session::from_token(&token, &keys, &Target::parse(path).unwrap()), None);
        }
        for at in 0..token.len() {
            let mut altered = token.clone();
            altered.replace_range(at..=at, if &token[at..=at] == "A" { "B" } else { "A" });
            assert_eq!(Session::from_token(&altered, &keys, &target), None);
            assert_eq!(Session::from_token(&token[..at], &keys, &target), None);
        }
    }
}
