//! The connections to a client's addresses, its credentials, and which address is in use.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Status};

use super::Error;
use super::error::root_cause;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
pub(crate) struct Credentials {
    pub token: Option<String>,
    pub authorities: Option<Certificate>,
    pub identity: Option<Identity>,
}

impl std::fmt::Debug for Credentials {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Credentials").finish_non_exhaustive()
    }
}

impl Credentials {
    fn bearer(&self) -> Result<Bearer, Error> {
        let Some(token) = &self.token else { return Ok(Bearer(None)) };
        let printable = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
        let value = format!("Bearer {token}").parse().ok().filter(|_| printable);
        let unusable = || Error::Credentials("a token is ASCII text with no blank".to_owned());
        let mut value: AsciiMetadataValue = value.ok_or_else(unusable)?;
        value.set_sensitive(true);
        Ok(Bearer(Some(value)))
    }

    pub fn tls(&self) -> ClientTlsConfig {
        let tls = ClientTlsConfig::new().timeout(CONNECT_TIMEOUT);
        let tls = match self.authorities.clone() {
            Some(authorities) => tls.ca_certificate(authorities),
            None => tls.with_native_roots(),
        };
        self.identity.clone().into_iter().fold(tls, ClientTlsConfig::identity)
    }

    /// How to reach an address. A daemon that is silent for twice `patience` counts as gone.
    pub fn endpoint(&self, address: &str, patience: Duration) -> Result<Endpoint, Error> {
        let wants_tls = self.authorities.is_some() || self.identity.is_some();
        let endpoint = parse(address, wants_tls)?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(patience)
            .keep_alive_timeout(patience)
            .initial_stream_window_size(2 << 20)
            // So large that streams which nobody reads cannot stall the others.
            .initial_connection_window_size(1 << 30);
        match (endpoint.uri().scheme_str() == Some("https"), wants_tls) {
            (true, _) => endpoint.tls_config(self.tls()).map_err(|error| {
                Error::Credentials(format!("TLS cannot be set up: {}", root_cause(&error)))
            }),
            (false, true) => Err(Error::Credentials(format!(
                "certificates are given, but {address} is not on TLS: write https://"
            ))),
            (false, false) => Ok(endpoint),
        }
    }
}

pub(crate) fn parse(address: &str, tls_by_default: bool) -> Result<Endpoint, Error> {
    let scheme = if tls_by_default { "https" } else { "http" };
    let url =
        if address.contains("://") { address.to_owned() } else { format!("{scheme}://{address}") };
    let usable = |endpoint: &Endpoint| {
        let uri = endpoint.uri();
        let has_host = uri.host().is_some_and(|host| !host.is_empty());
        let has_scheme = matches!(uri.scheme_str(), Some("http" | "https"));
        has_scheme && has_host && uri.port().is_some() && uri.path() == "/"
    };
    Endpoint::from_shared(url).ok().filter(usable).ok_or_else(|| Error::Address(address.to_owned()))
}

#[derive(Clone, Debug)]
pub(super) struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request.metadata_mut().insert("authorization", value.clone());
        }
        Ok(request)
    }
}

pub(super) type Transport = InterceptedService<Channel, Bearer>;

#[derive(Debug)]
struct Shared {
    channels: Vec<Channel>,
    bearer: Bearer,
    /// Counts the changes of address.
    turn: AtomicUsize,
}

#[derive(Clone, Debug)]
pub(super) struct Link {
    shared: Arc<Shared>,
    /// The turn of this operation's last attempt. So operations that fail together move on once.
    tried: Arc<AtomicUsize>,
}

impl Link {
    /// Connects to the first of the addresses that answers.
    pub async fn connect(addresses: &str, credentials: &Credentials) -> Result<Self, Error> {
        // With somewhere else to go, it pays to give up on a silent daemon sooner.
        let patience = Duration::from_secs(if addresses.contains(',') { 2 } else { 10 });
        let endpoints = addresses.split(',').map(|one| credentials.endpoint(one.trim(), patience));
        let endpoints = endpoints.collect::<Result<Vec<_>, _>>()?;
        let (bearer, mut failure) = (credentials.bearer()?, Error::Address(addresses.to_owned()));
        for (turn, endpoint) in endpoints.iter().enumerate() {
            match endpoint.connect().await {
                Ok(channel) => {
                    let mut channels: Vec<_> =
                        endpoints.iter().map(Endpoint::connect_lazy).collect();
                    channels[turn] = channel;
                    let shared = Arc::new(Shared { channels, bearer, turn: turn.into() });
                    return Ok(Self { shared, tried: Arc::default() });
                }
                Err(cause) => failure = Error::unreachable(addresses, &cause),
            }
        }
        Err(failure)
    }

    pub fn for_operation(&self) -> Self {
        Self { shared: Arc::clone(&self.shared), tried: Arc::default() }
    }

    pub fn address_count(&self) -> usize {
        self.shared.channels.len()
    }

    pub fn transport(&self) -> Transport {
        let Shared { channels, bearer, turn } = &*self.shared;
        let turn = turn.load(Relaxed);
        self.tried.store(turn, Relaxed);
        InterceptedService::new(channels[turn % channels.len()].clone(), bearer.clone())
    }

    /// Goes on to the next address, unless another operation has already left the one that failed.
    pub fn move_on(&self) {
        let tried = self.tried.load(Relaxed);
        let _ = self.shared.turn.compare_exchange(tried, tried.wrapping_add(1), Relaxed, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_needs_a_host_and_a_port() {
        for good in ["localhost:1", "https://127.0.0.1:7070", "http://[::1]:7070/"] {
            assert!(parse(good, false).is_ok(), "{good}");
        }
        for bad in ["", "localhost", ":7070", "a b:1", "ftp://a:1", "a:1/pools", "a:70000"] {
            assert!(matches!(parse(bad, false), Err(Error::Address(_))), "{bad}");
        }
    }
}
