//! Counts the entries of an operator's request before they are decoded. An empty entry takes two
//! bytes on the wire and up to 170 in memory, so the limit on a message's size is not enough.

use prost::Message;

use crate::daemon::base::Error;

/// The most entries in the list of one request.
const ENTRIES_MAX: usize = 10_000;

pub(super) fn check_entries<T>(entries: &[T]) -> Result<(), Error> {
    match entries.len() {
        0..=ENTRIES_MAX => Ok(()),
        count => Err(Error::invalid_argument(format!(
            "the request lists {count} entries; the limit is {ENTRIES_MAX}"
        ))),
    }
}

/// It takes no memory, however long the list.
#[derive(Message)]
struct Skipped {}

/// Field 2 is the list in `Fleet`'s requests, and the bin types in a pool's config.
#[derive(Message)]
struct Listing {
    #[prost(message, repeated, tag = "2")]
    entries: Vec<Skipped>,
}

#[derive(Message)]
struct Configuring {
    #[prost(message, required, tag = "2")]
    config: Listing,
}

/// A message that does not decode this way is left to its handler, but what came before counts.
pub(super) fn check(path: &str, message: &[u8]) -> Result<(), Error> {
    let mut request = Configuring::default();
    let _ = match path.starts_with("/packd.v1.Pools/") {
        true => request.merge(message),
        false => request.config.merge(message),
    };
    check_entries(&request.config.entries)
}
