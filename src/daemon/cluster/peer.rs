//! Connections to the other daemons.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::http::{Request, Response, Uri};
use futures_util::stream::{self, BoxStream, StreamExt};
use tokio::sync::watch;
use tokio::time::timeout;
use tonic::client::Grpc;
use tonic::metadata::MetadataMap;
use tonic::transport::{Certificate, Channel, Identity};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tower::ServiceExt;

use crate::client::bytes::BytesCodec;
use crate::client::error::root_cause;
use crate::client::link::Credentials;
use crate::client::retry::was_never_sent;
use crate::daemon::base::access::{Access, Caller, File};
use crate::daemon::base::{Error, Kind};
use crate::store::{Member, MemberId, Roster};

/// A daemon that shuts down leaves the roster while its last answers are still on their way.
const FAREWELL_TIME: Duration = Duration::from_millis(250);
const SILENT: &str = "it cannot be reached from this daemon";
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// So many probes in a row must fail, so that a hiccup moves no pool.
const FAILED_PROBES_MAX: u32 = 2;

pub(super) struct Peers {
    trust: Arc<Trust>,
    known: Mutex<HashMap<MemberId, Arc<Peer>>>,
}

struct Trust {
    access: Arc<Access>,
    peer_ca: Option<PathBuf>,
}

impl Trust {
    /// A daemon on TLS speaks only TLS to the others, and shows them its own certificate.
    fn credentials(&self) -> Result<Option<Credentials>, String> {
        let Some(tls) = self.access.tls() else { return Ok(None) };
        let authorities = self.peer_ca.as_deref().map(File::read).transpose()?;
        let authorities = authorities.as_ref().or(tls.files.client_ca.as_ref());
        Ok(Some(Credentials {
            token: None,
            authorities: authorities.map(|file| Certificate::from_pem(&file.bytes)),
            identity: Some(Identity::from_pem(&tls.files.certificate.bytes, &tls.files.key.bytes)),
        }))
    }
}

impl Peers {
    pub fn new(access: Arc<Access>, peer_ca: Option<PathBuf>) -> Result<Self, String> {
        let trust = Trust { access, peer_ca };
        trust.credentials()?;
        Ok(Self { trust: trust.into(), known: Mutex::default() })
    }

    fn known(&self) -> MutexGuard<'_, HashMap<MemberId, Arc<Peer>>> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get(&self, id: MemberId, member: &Member) -> Arc<Peer> {
        let new = || {
            let (member, trust) = (member.clone(), Arc::clone(&self.trust));
            Arc::new(Peer {
                id,
                member,
                trust,
                channel: Mutex::default(),
                contact: Default::default(),
            })
        };
        Arc::clone(self.known().entry(id).or_insert_with(new))
    }

    pub fn unreached(&self) -> BTreeSet<MemberId> {
        let is_silent = |peer: &&Arc<Peer>| peer.contact.borrow().is_silent();
        self.known().values().filter(is_silent).map(|peer| peer.id).collect()
    }

    /// Ends the calls to daemons that have left. One that hangs would never end them itself.
    pub fn keep_only(&self, roster: &Roster) {
        for (_, peer) in self.known().extract_if(|id, _| !roster.members.contains_key(id)) {
            tokio::spawn(async move {
                tokio::time::sleep(FAREWELL_TIME).await;
                peer.contact.send_modify(|contact| contact.has_left = true);
            });
        }
    }
}

pub(crate) struct Peer {
    pub(super) id: MemberId,
    member: Member,
    trust: Arc<Trust>,
    channel: Mutex<Option<Channel>>,
    contact: watch::Sender<Contact>,
}

#[derive(Default)]
struct Contact {
    has_left: bool,
    failed_probes: u32,
}

impl Contact {
    fn is_silent(&self) -> bool {
        self.failed_probes >= FAILED_PROBES_MAX
    }
}

impl Peer {
    /// Any answer will do, as long as it is the peer's own.
    pub(super) async fn probe(&self, patience: Duration) {
        let ask = async {
            let mut health = HealthClient::new(self.channel().ok()?);
            let answer = health.check(HealthCheckRequest::default()).await;
            answer
                .err()
                .is_none_or(|status| std::error::Error::source(&status).is_none())
                .then_some(())
        };
        let has_answered = matches!(timeout(patience, ask).await, Ok(Some(())));
        if !has_answered {
            self.slot().take();
        }
        self.contact.send_if_modified(|contact| {
            let was_silent = contact.is_silent();
            contact.failed_probes =
                if has_answered { 0 } else { contact.failed_probes.saturating_add(1) };
            let has_changed = contact.is_silent() != was_silent;
            if has_changed {
                tracing::warn!(
                    daemon = self.member.name,
                    has_answered,
                    "contact with a peer changed"
                );
            }
            has_changed
        });
    }

    /// Ends when there is no point in waiting for the peer.
    async fn lost(&self) -> Error {
        let mut contact = self.contact.subscribe();
        let lost = contact.wait_for(|contact| contact.has_left || contact.is_silent()).await;
        self.unreachable(match lost.is_ok_and(|contact| contact.has_left) {
            true => "it has left the cluster",
            false => SILENT,
        })
    }

    fn slot(&self) -> MutexGuard<'_, Option<Channel>> {
        self.channel.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn channel(&self) -> Result<Channel, Error> {
        if let Some(channel) = &*self.slot() {
            return Ok(channel.clone());
        }
        let credentials = self.trust.credentials().map_err(|cause| self.unreachable(&cause))?;
        let endpoint =
            credentials.unwrap_or_default().endpoint(&self.member.address, PING_INTERVAL);
        let channel =
            endpoint.map_err(|error| self.unreachable(&error.to_string()))?.connect_lazy();
        Ok(self.slot().insert(channel).clone())
    }

    fn unreachable(&self, cause: &str) -> Error {
        let Member { name, address, .. } = &self.member;
        let message = format!("the pool's owner {name:?} at {address} does not answer: {cause}");
        Error::new(Kind::Unreached, message)
    }

    /// The error for a fault of the connection. The next is made with the certificates of its time.
    fn broke(&self, error: &(dyn std::error::Error + 'static)) -> Error {
        self.slot().take();
        let unreachable = self.unreachable(&root_cause(error));
        if was_never_sent(error) {
            Error::new(Kind::NotHere, unreachable.message())
        } else {
            unreachable
        }
    }

    /// Runs work that waits for the peer, unless that is lost first. An error that has a source was
    /// made on this side, from a fault of the connection.
    pub(super) async fn attend<T, E: std::error::Error + Into<Error>>(
        &self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, Error> {
        tokio::select! {
            biased;
            outcome = work => outcome.map_err(|error| match error.source() {
                Some(cause) => self.broke(cause),
                None => error.into(),
            }),
            error = self.lost() => Err(error),
        }
    }

    /// What a gRPC call for a caller is made with.
    pub(super) fn prepare<M>(
        &self,
        caller: &Caller,
        message: M,
    ) -> Result<(Channel, tonic::Request<M>), Error> {
        if self.contact.borrow().is_silent() {
            return Err(Error::new(Kind::NotHere, self.unreachable(SILENT).message()));
        }
        let metadata = MetadataMap::from_headers(caller.forwarded_headers());
        Ok((self.channel()?, tonic::Request::from_parts(metadata, Default::default(), message)))
    }

    /// Passes a call on as bytes, so that fields which this daemon does not know arrive too. The
    /// responses stream back until the peer leaves.
    pub async fn forward(
        self: Arc<Self>,
        caller: &Caller,
        path: &'static str,
        message: Bytes,
    ) -> Result<BoxStream<'static, Result<Bytes, Error>>, Error> {
        let (channel, request) = self.prepare(caller, message)?;
        let mut grpc = Grpc::new(channel).max_decoding_message_size(usize::MAX);
        grpc.ready().await.map_err(|error| self.broke(&error))?;
        let path = axum::http::uri::PathAndQuery::from_static(path);
        let responses = self.attend(grpc.server_streaming(request, path, BytesCodec)).await?;
        let responses =
            stream::try_unfold((self, responses.into_inner()), |(peer, mut responses)| async {
                Ok(peer
                    .attend(responses.message())
                    .await?
                    .map(|message| (message, (peer, responses))))
            });
        Ok(responses.boxed())
    }

    /// Fetches what the peer serves over plain HTTP on its gRPC port.
    pub async fn get(&self, caller: &Caller, uri: Uri) -> Result<Response<Body>, Error> {
        let mut request = Request::new(tonic::body::Body::empty());
        (*request.uri_mut(), *request.headers_mut()) = (uri, caller.forwarded_headers());
        let fetched = async {
            let sent = self.channel()?.oneshot(request).await;
            let (head, body) = sent.map_err(|error| self.broke(&error))?.into_parts();
            let body = axum::body::to_bytes(Body::new(body), usize::MAX).await;
            Ok::<_, Error>(Response::from_parts(
                head,
                body.map_err(|error| self.broke(&error))?.into(),
            ))
        };
        self.attend(fetched).await
    }
}
