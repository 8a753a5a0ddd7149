//! The Rust client. It pipelines, reconnects, and sends again only what is safe to repeat.
//!
//! ```no_run
//! use packd::client::Client;
//! use packd::proto::{GetStatsRequest, ItemSpec};
//!
//! # async fn run() -> Result<(), packd::client::Error> {
//! let client = Client::connect("127.0.0.1:7070").await?;
//! let (mut requests, mut responses) = client.pack("default").await?;
//! requests.place(ItemSpec::new("viewer-1", "metropolis", 5)).await?;
//! requests.release("viewer-1").await?;
//! drop(requests);
//! while let Some(response) = responses.receive().await? {
//!     println!("{}: {:?}", response.id, response.outcome);
//! }
//! println!("{:?}", client.call(GetStatsRequest::default()).await?.stats);
//! # Ok(())
//! # }
//! ```

mod backup;
pub(crate) mod bytes;
pub(crate) mod calls;
pub(crate) mod error;
pub(crate) mod labels;
pub(crate) mod link;
mod pack;
pub(crate) mod retry;
mod solve;
mod watch;
mod window;

use std::sync::Arc;
use std::time::Duration;

use tonic::client::Grpc;
use tonic::transport::{Certificate, Identity};

pub use backup::Backup;
pub use calls::{Call, Listing, Pages};
pub use error::Error;
pub use pack::{PackReceiver, PackSender};
pub use solve::Search;
pub use tonic::Code;
pub use watch::Watch;

use crate::proto::ItemSpec;
use link::{Credentials, Link, Transport};

/// The metadata by which a `Pack` stream names the stream that it replaces.
pub(crate) const STREAM_KEY: &str = "packd-stream-key";

/// Counts the streams with one key, so that a late one cannot replace a newer one.
pub(crate) const STREAM_ATTEMPT: &str = "packd-stream-attempt";

/// Well above the largest page that a daemon sends.
const RESPONSE_BYTES_MAX: usize = 256 << 20;

/// A connection to a daemon. Clones share it, and it is made again whenever it breaks.
#[derive(Clone, Debug)]
pub struct Client {
    link: Link,
    settings: Arc<Builder>,
}

/// The settings of a [`Client`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    address: String,
    credentials: Credentials,
    retry_for: Duration,
    window: usize,
    overlap_releases: bool,
}

impl Client {
    /// Connects with the default settings to `HOST:PORT`, `http://HOST:PORT` or
    /// `https://HOST:PORT`.
    ///
    /// For a cluster, give several addresses with commas between. The client uses one at a time,
    /// and goes on to the next when that is unavailable.
    pub async fn connect(address: impl Into<String>) -> Result<Self, Error> {
        Self::builder(address).connect().await
    }

    /// Starts from the default settings.
    pub fn builder(address: impl Into<String>) -> Builder {
        Builder {
            address: address.into(),
            credentials: Credentials::default(),
            retry_for: Duration::from_secs(30),
            window: 16_384,
            overlap_releases: false,
        }
    }

    /// The client for one call or stream, with all of its attempts.
    fn operation(&self) -> Self {
        Self { link: self.link.for_operation(), settings: Arc::clone(&self.settings) }
    }

    /// Every call starts here.
    async fn grpc(&self) -> Result<Grpc<Transport>, tonic::Status> {
        let mut grpc =
            Grpc::new(self.link.transport()).max_decoding_message_size(RESPONSE_BYTES_MAX);
        grpc.ready().await.map_err(|error| tonic::Status::from_error(error.into()))?;
        Ok(grpc)
    }
}

impl Builder {
    /// How long to keep trying while the daemon is unavailable. The default is 30 seconds; zero
    /// means never to try again.
    pub fn retry_for(self, retry_for: Duration) -> Self {
        Self { retry_for, ..self }
    }

    /// The most unanswered requests on one `Pack` stream. The default is 16,384; 0 counts as 1.
    pub fn window(self, requests: usize) -> Self {
        Self { window: requests.max(1), ..self }
    }

    /// Sends an item's release without waiting for the answer to its placement. Off by default.
    ///
    /// This is much faster where items come and go within one window, as in a replayed trace. If
    /// such a pair is sent again, the item may be placed and released twice. The pool still ends
    /// with the right items, but the `load_class` of the first placement is never seen.
    pub fn overlap_releases(self, overlap_releases: bool) -> Self {
        Self { overlap_releases, ..self }
    }

    /// Sends a bearer token with every call.
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.credentials.token = Some(token.into());
        self
    }

    /// Uses TLS, and trusts these PEM certificates in place of the system's.
    pub fn ca_certificate(mut self, pem: impl AsRef<[u8]>) -> Self {
        self.credentials.authorities = Some(Certificate::from_pem(pem));
        self
    }

    /// Uses mutual TLS, with this PEM certificate chain and private key.
    pub fn identity(mut self, certificate: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Self {
        self.credentials.identity = Some(Identity::from_pem(certificate, key));
        self
    }

    /// Connects. Each address is tried only once, so that a wrong one fails at once.
    pub async fn connect(self) -> Result<Client, Error> {
        let link = Link::connect(&self.address, &self.credentials).await?;
        Ok(Client { link, settings: Arc::new(self) })
    }
}

impl ItemSpec {
    /// An item with no other attributes. An empty `class_id` means that it has no class.
    pub fn new(id: impl Into<String>, class_id: impl Into<String>, size: u64) -> Self {
        Self { id: id.into(), class_id: class_id.into(), size, ..Self::default() }
    }
}
