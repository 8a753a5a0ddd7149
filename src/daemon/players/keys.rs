//! The secrets that sign links and sessions.

use std::path::Path;

use ring::hmac;

use crate::daemon::base::access::File;
use crate::daemon::base::config::decode_text;

const KEY_BYTES_MIN: usize = 32;
/// A forged link costs one signature for each key.
const KEYS_MAX: usize = 8;

/// The first key signs, and a signature by any is good, so a key can be replaced with no break.
pub(crate) struct Keys(Vec<hmac::Key>);

impl Keys {
    /// Reads a file with one key a line. No message quotes it.
    pub fn read(path: &Path) -> Result<Self, String> {
        Self::parse(&File::read(path)?.bytes)
            .map_err(|cause| format!("{}: {cause}", path.display()))
    }

    pub(super) fn parse(bytes: &[u8]) -> Result<Self, String> {
        let (text, mut keys) = (decode_text(bytes)?.replace("\r\n", "\n"), Vec::new());
        for (line, number) in text.split(['\n', '\r']).map(str::trim).zip(1..) {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            if line.len() < KEY_BYTES_MIN || !line.bytes().all(|byte| byte.is_ascii_graphic()) {
                return Err(format!(
                    "line {number}: a key needs {KEY_BYTES_MIN} or more ASCII characters, and no \
                     blank; `openssl rand -hex 32` makes one"
                ));
            }
            keys.push(hmac::Key::new(hmac::HMAC_SHA256, line.as_bytes()));
        }
        match keys.len() {
            1..=KEYS_MAX => Ok(Self(keys)),
            count => Err(format!("it holds {count} keys; it must hold from 1 to {KEYS_MAX}")),
        }
    }

    /// For a port without signed links. Every daemon must accept the sessions of every other, also
    /// after a restart, so this key is no secret: it only catches a session that was altered.
    pub(super) fn public() -> Self {
        Self(vec![hmac::Key::new(hmac::HMAC_SHA256, &[])])
    }

    pub(super) fn sign(&self, message: &[u8]) -> hmac::Tag {
        hmac::sign(&self.0[0], message)
    }

    /// Whether a key's signature starts with these bytes. The time taken does not depend on them.
    pub(super) fn verify<const N: usize>(&self, message: &[u8], signature: &[u8; N]) -> bool {
        use subtle::ConstantTimeEq;
        self.0.iter().any(|key| hmac::sign(key, message).as_ref()[..N].ct_eq(signature).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_key_verifies_and_the_first_signs() {
        let (old, new) = ("o".repeat(32), "n".repeat(32));
        let keys = |text: &str| Keys::parse(text.as_bytes()).unwrap();
        let sign = |keys: &Keys| <[u8; 32]>::try_from(keys.sign(b"text").as_ref()).unwrap();
        let both = keys(&format!("\u{feff}# in use\r\n{new} \r\n\r\n{old}"));
        assert_eq!(sign(&both), sign(&keys(&new)));
        assert!(both.verify(b"text", &sign(&keys(&old))));
        assert!(!keys(&new).verify(b"text", &sign(&keys(&old))));
    }

    #[test]
    fn a_fault_names_its_line_and_not_the_key() {
        let fault = Keys::parse(b"\nhunter2\n").err().unwrap();
        assert!(fault.starts_with("line 2: ") && !fault.contains("hunter2"), "{fault}");
        assert!(Keys::parse(b"\n").err().unwrap().contains("0 keys"));
    }
}
