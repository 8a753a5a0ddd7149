//! When to try again, and when to give up.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use tokio::time::Instant;
use tonic::{Code, Status};

use super::{Client, Error};

const FIRST_DELAY: Duration = Duration::from_millis(10);
const LONGEST_DELAY: Duration = Duration::from_millis(500);

/// One run of failures. A new value starts a new run.
#[derive(Clone, Copy, Default)]
pub(super) struct Backoff {
    since: Option<Instant>,
    delay: Duration,
}

impl Backoff {
    /// Waits until it is time to try again after `failure`, or gives the error to end with.
    pub async fn wait(&mut self, client: &Client, failure: Status) -> Result<(), Error> {
        let error = client.note_failure(failure);
        let spent = self.since.get_or_insert_with(Instant::now).elapsed();
        let left = client.settings.retry_for.saturating_sub(spent);
        if error.code() != Code::Unavailable || left.is_zero() {
            return Err(error);
        }
        self.delay = (self.delay * 2).clamp(FIRST_DELAY, LONGEST_DELAY);
        // Spread out the clients that one restart cut off together.
        let delay = self.delay / 200 * (100 + (random() % 100) as u32);
        tokio::time::sleep(delay.min(left)).await;
        Ok(())
    }

    /// Repeats an attempt until it works or it is time to give up.
    pub async fn run<T, F: Future<Output = Result<T, Status>>>(
        &mut self,
        client: &Client,
        mut attempt: impl FnMut() -> F,
    ) -> Result<T, Error> {
        loop {
            match attempt().await {
                Ok(value) => return Ok(value),
                Err(failure) => self.wait(client, failure).await?,
            }
        }
    }
}

impl Client {
    /// The error for a failed attempt. If the daemon was unavailable, the next goes elsewhere.
    pub(super) fn note_failure(&self, failure: Status) -> Error {
        let error = Error::from_status(&self.settings.address, failure);
        if error.code() == Code::Unavailable {
            self.link.move_on();
        }
        error
    }
}

/// Whether an attempt failed before any of it was sent.
pub(crate) fn was_never_sent(error: &(dyn std::error::Error + 'static)) -> bool {
    let mut causes = std::iter::successors(Some(error), |error| error.source());
    causes.any(|cause| cause.is::<tonic::ConnectError>())
}

/// A number from the standard library's hash keys, which the operating system seeds.
pub(super) fn random() -> u64 {
    RandomState::new().hash_one(())
}
