//! Keeps a `Pack` stream from being read once its client has opened another in its place.
//!
//! Requests on a stream that the client has given up may still arrive. Were they applied after
//! those that the client has sent since, an old `release` could remove a newer item.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::OwnedMutexGuard;
use tokio_util::sync::CancellationToken;

use crate::client::STREAM_KEY;
use crate::daemon::base::Error;
use crate::daemon::base::access::Caller;

const KEY_BYTES_MAX: usize = 128;
const KEYS_REMEMBERED: usize = 16_384;

/// The keys of the open streams.
#[derive(Clone, Default)]
pub(crate) struct Fences(Arc<Mutex<HashMap<Vec<u8>, Seat>>>, Arc<Mutex<Attempts>>);

/// The latest attempt of the keys that have had more than one, kept after their streams end.
#[derive(Default)]
struct Attempts {
    latest: HashMap<Vec<u8>, u64>,
    oldest_first: VecDeque<Vec<u8>>,
}

impl Attempts {
    fn admit(&mut self, key: &[u8], attempt: u64) -> Result<(), Error> {
        if self.latest.get(key).is_some_and(|&latest| attempt < latest) {
            return Err(Error::aborted("the client has replaced this stream"));
        }
        if attempt > 1 && self.latest.insert(key.to_vec(), attempt).is_none() {
            self.oldest_first.push_back(key.to_vec());
        }
        if self.oldest_first.len() > KEYS_REMEMBERED {
            self.oldest_first.pop_front().map(|key| self.latest.remove(&key));
        }
        Ok(())
    }
}

#[derive(Default)]
struct Seat {
    /// Held by the one stream that is being read.
    reader: Arc<tokio::sync::Mutex<()>>,
    /// Ends the newest stream.
    superseded: CancellationToken,
    claims: usize,
}

/// A stream's right to be read.
pub(super) struct Claim {
    fences: Fences,
    key: Vec<u8>,
    superseded: CancellationToken,
    _reader: Option<OwnedMutexGuard<()>>,
}

impl Fences {
    /// Ends the earlier streams with this request's key, and waits until none is being read.
    pub(super) async fn claim(&self, caller: &Caller) -> Result<Option<Claim>, Error> {
        let Some(key) = caller.stream_key.as_ref().map(|key| key.as_bytes().to_vec()) else {
            return Ok(None);
        };
        if !(1..=KEY_BYTES_MAX).contains(&key.len()) {
            let length = key.len();
            let fault = format!("{STREAM_KEY} has {length} bytes; it needs 1 to {KEY_BYTES_MAX}");
            return Err(Error::invalid_argument(fault));
        }
        let superseded = CancellationToken::new();
        let reader = {
            let mut seats = self.seats();
            if let Some(attempt) =
                caller.stream_attempt.as_ref().and_then(|text| text.to_str().ok()?.parse().ok())
            {
                self.1.lock().unwrap_or_else(PoisonError::into_inner).admit(&key, attempt)?;
            }
            let seat = seats.entry(key.clone()).or_default();
            std::mem::replace(&mut seat.superseded, superseded.clone()).cancel();
            seat.claims += 1;
            Arc::clone(&seat.reader)
        };
        // Made before the wait, so that a caller who leaves meanwhile is counted out.
        let mut claim = Claim { fences: self.clone(), key, superseded, _reader: None };
        claim._reader = Some(reader.lock_owned().await);
        Ok(Some(claim))
    }

    fn seats(&self) -> MutexGuard<'_, HashMap<Vec<u8>, Seat>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Claim {
    /// Runs the reading of a stream until it ends or a later stream takes its place.
    pub(super) async fn guard(self, reading: impl Future<Output = ()>) {
        self.superseded.run_until_cancelled(reading).await;
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut seats = self.fences.seats();
        if let Some(seat) = seats.get_mut(&self.key) {
            seat.claims -= 1;
            if seat.claims == 0 {
                seats.remove(&self.key);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;
    use crate::daemon::base::access::Grant;

    fn caller(attempt: u64) -> Caller {
        let mut caller = Caller::new(Arc::new(Grant::everything()), &Default::default());
        (caller.stream_key, caller.stream_attempt) = ("key".parse().ok(), Some(attempt.into()));
        caller
    }

    #[tokio::test]
    async fn a_claim_waits_for_the_earlier_reader_and_leaves_nothing_behind() {
        let fences = Fences::default();
        let caller = caller(1);
        let first = fences.claim(&caller).await.unwrap().unwrap();
        assert!(fences.claim(&caller).now_or_never().is_none());
        let (third, ()) = tokio::join!(fences.claim(&caller), first.guard(std::future::pending()));
        assert_eq!(fences.seats().len(), 1);
        drop(third);
        assert!(fences.seats().is_empty());
    }

    #[tokio::test]
    async fn an_earlier_attempt_is_refused_even_after_the_later_has_ended() {
        let fences = Fences::default();
        for (attempt, admitted) in [(1, true), (3, true), (1, false), (2, false), (3, true)] {
            assert_eq!(fences.claim(&caller(attempt)).await.is_ok(), admitted, "{attempt}");
        }
    }
}
