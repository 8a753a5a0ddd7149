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

mod calls;
mod error;
mod pack;
mod retry;
mod watch;
mod window;

use std::sync::Arc;
use std::time::Duration;

use tonic::client::Grpc;
use tonic::transport::{Channel, Endpoint};

pub use calls::{Call, Listing, Pages};
pub use error::Error;
pub use pack::{PackReceiver, PackSender};
pub use tonic::Code;
pub use watch::Watch;

use crate::proto::ItemSpec;

/// The metadata by which a `Pack` stream names the stream that it replaces.
pub(crate) const STREAM_KEY: &str = "packd-stream-key";

/// Well above the largest page that a daemon sends.
const RESPONSE_BYTES_MAX: usize = 256 << 20;

/// A connection to a daemon. Clones share it, and it is made again whenever it breaks.
#[derive(Clone, Debug)]
pub struct Client {
    channel: Channel,
    settings: Arc<Builder>,
}

/// The settings of a [`Client`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    address: String,
    retry_for: Duration,
    window: usize,
    overlap_releases: bool,
}

impl Client {
    /// Connects with the default settings to `HOST:PORT` or `http://HOST:PORT`.
    pub async fn connect(address: impl Into<String>) -> Result<Self, Error> {
        Self::builder(address).connect().await
    }

    /// Starts from the default settings.
    pub fn builder(address: impl Into<String>) -> Builder {
        Builder {
            address: address.into(),
            retry_for: Duration::from_secs(30),
            window: 16_384,
            overlap_releases: false,
        }
    }

    /// Every call starts here.
    async fn grpc(&self) -> Result<Grpc<Channel>, tonic::Status> {
        let mut grpc =
            Grpc::new(self.channel.clone()).max_decoding_message_size(RESPONSE_BYTES_MAX);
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

    /// Connects. This first attempt is not repeated, so that a wrong address fails at once.
    pub async fn connect(self) -> Result<Client, Error> {
        let channel = endpoint(&self.address)?
            .connect_timeout(Duration::from_secs(5))
            .http2_keep_alive_interval(Duration::from_secs(10))
            .keep_alive_timeout(Duration::from_secs(10))
            .initial_stream_window_size(2 << 20)
            // So large that streams which nobody reads cannot stall the others.
            .initial_connection_window_size(1 << 30)
            .connect()
            .await
            .map_err(|cause| Error::unreachable(&self.address, &cause))?;
        Ok(Client { channel, settings: Arc::new(self) })
    }
}

fn endpoint(address: &str) -> Result<Endpoint, Error> {
    let url =
        if address.contains("://") { address.to_owned() } else { format!("http://{address}") };
    let usable = |endpoint: &Endpoint| {
        let uri = endpoint.uri();
        let has_host = uri.host().is_some_and(|host| !host.is_empty());
        uri.scheme_str() == Some("http") && has_host && uri.port().is_some() && uri.path() == "/"
    };
    Endpoint::from_shared(url).ok().filter(usable).ok_or_else(|| Error::Address(address.to_owned()))
}

impl ItemSpec {
    /// An item with no other attributes. An empty `class_id` means that it has no class.
    pub fn new(id: impl Into<String>, class_id: impl Into<String>, size: u64) -> Self {
        Self { id: id.into(), class_id: class_id.into(), size, ..Self::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_needs_a_host_and_a_port() {
        for good in ["localhost:1", "http://127.0.0.1:7070", "http://[::1]:7070/"] {
            assert!(endpoint(good).is_ok(), "{good}");
        }
        for bad in ["", "localhost", ":7070", "a b:1", "ftp://a:1", "a:1/pools", "a:70000"] {
            assert!(matches!(endpoint(bad), Err(Error::Address(_))), "{bad}");
        }
    }
}
