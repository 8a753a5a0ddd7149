//! Connections to the other daemons.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::http::{HeaderMap, header};
use tokio_util::sync::CancellationToken;
use tonic::Status;
use tonic::metadata::MetadataMap;
use tonic::transport::{Certificate, Channel, Identity};

use super::{FORWARDED, Owner, UNREACHED};
use crate::client::error::root_cause;
use crate::client::link::Credentials;
use crate::client::{STREAM_ATTEMPT, STREAM_KEY};
use crate::daemon::access::{Access, File};
use crate::store::{Member, MemberId, Roster};

/// A daemon that shuts down leaves the roster while its last answers are still on their way.
const FAREWELL_TIME: Duration = Duration::from_millis(250);
const PING_INTERVAL: Duration = Duration::from_secs(10);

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

    pub fn get(&self, id: MemberId, member: &Member) -> Owner {
        let new = || {
            let (member, trust) = (member.clone(), Arc::clone(&self.trust));
            Arc::new(Peer {
                id,
                member,
                trust,
                channel: Mutex::default(),
                gone: Default::default(),
            })
        };
        Owner::Peer(Arc::clone(self.known().entry(id).or_insert_with(new)))
    }

    /// Ends the calls to daemons that have left. One that hangs would never end them itself.
    pub fn keep_only(&self, roster: &Roster) {
        for (_, peer) in self.known().extract_if(|id, _| !roster.members.contains_key(id)) {
            tokio::spawn(async move {
                tokio::time::sleep(FAREWELL_TIME).await;
                peer.gone.cancel();
            });
        }
    }
}

pub(in crate::daemon) struct Peer {
    pub(super) id: MemberId,
    member: Member,
    trust: Arc<Trust>,
    channel: Mutex<Option<Channel>>,
    gone: CancellationToken,
}

/// What goes along with a request that is made for a caller: the caller's own token, which the peer
/// judges for itself. A daemon has no rights of its own to lend.
pub(super) fn on_behalf_of(caller: &HeaderMap) -> HeaderMap {
    let passed = [header::AUTHORIZATION.as_str(), STREAM_KEY, STREAM_ATTEMPT, "content-type", "te"];
    let mut headers = HeaderMap::new();
    for name in passed {
        caller.get(name).map(|value| headers.insert(name, value.clone()));
    }
    headers.insert(FORWARDED, 1.into());
    headers
}

impl Peer {
    fn slot(&self) -> MutexGuard<'_, Option<Channel>> {
        self.channel.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn channel(&self) -> Result<Channel, Status> {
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

    fn unreachable(&self, cause: &str) -> Status {
        let Member { name, address, .. } = &self.member;
        let message = format!("the pool's owner {name:?} at {address} does not answer: {cause}");
        let mut status = Status::unavailable(message);
        status.metadata_mut().insert(UNREACHED, 1.into());
        status
    }

    /// The status for a fault of the connection. The next is made with the certificates of its time.
    pub(super) fn broke(&self, error: &(dyn std::error::Error + 'static)) -> Status {
        self.slot().take();
        self.unreachable(&root_cause(error))
    }

    /// Ends when the peer has left the cluster.
    pub(super) fn departure(self: &Arc<Self>) -> impl Future<Output = Status> + use<> {
        let (peer, gone) = (Arc::clone(self), self.gone.child_token());
        async move {
            gone.cancelled().await;
            peer.unreachable("it has left the cluster")
        }
    }

    /// Runs work that waits for the peer, unless that leaves first.
    pub async fn attend<T>(
        self: &Arc<Self>,
        work: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Status> {
        tokio::select! {
            biased;
            outcome = work => outcome.map_err(|status| match std::error::Error::source(&status) {
                Some(cause) => self.broke(cause),
                None => status,
            }),
            status = self.departure() => Err(status),
        }
    }

    /// Makes a gRPC call for the caller who sent these headers.
    pub async fn call<M, T, F: Future<Output = Result<tonic::Response<T>, Status>>>(
        self: &Arc<Self>,
        caller: &HeaderMap,
        message: M,
        call: impl FnOnce(Channel, tonic::Request<M>) -> F,
    ) -> Result<T, Status> {
        let metadata = MetadataMap::from_headers(on_behalf_of(caller));
        let request = tonic::Request::from_parts(metadata, Default::default(), message);
        Ok(self.attend(call(self.channel()?, request)).await?.into_inner())
    }
}
