//! What a pool may be called.

use crate::formats::quoted;

const POOL_NAME_BYTES_MAX: usize = 64;

/// Pool names appear in metric labels, URLs and storage keys, so they are kept plain.
pub fn check_pool_name(name: &str) -> Result<(), String> {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    let starts_well = name.starts_with(|first: char| first.is_ascii_alphanumeric());
    if starts_well && name.len() <= POOL_NAME_BYTES_MAX && name.bytes().all(plain) {
        return Ok(());
    }
    Err(format!(
        "the pool name {} must be 1 to {POOL_NAME_BYTES_MAX} ASCII letters, digits, '-', '_' or \
         '.', starting with a letter or digit",
        quoted(name)
    ))
}
