//! `Backup`: each pool's snapshot, encoded a chunk at a time as the client takes it.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::http::HeaderMap;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use crate::daemon::cluster::{Owner, is_forwarded};
use crate::daemon::data::backup::{self, Writer};
use crate::daemon::registry::Registry;
use crate::proto::pools_client::PoolsClient;
use crate::proto::{BackupRequest, BackupResponse};
use crate::store::Chunks;

/// Well under the 4 MiB that clients accept by default.
const MESSAGE_BYTES_MAX: usize = 1 << 20;

type Message = Result<BackupResponse, Status>;
pub(super) type Responses = ReceiverStream<Message>;

/// A backup that is being taken for a caller.
pub(super) struct Backup {
    pub registry: Arc<Registry>,
    pub caller: HeaderMap,
    pub pools: BTreeSet<String>,
}

impl Backup {
    pub fn start(self, permit: OwnedSemaphorePermit) -> Responses {
        let (sender, receiver) = mpsc::channel(2);
        tokio::spawn(async move {
            if let Err(status) = self.write(&sender).await {
                let _ = sender.send(Err(status)).await;
            }
            drop(permit);
        });
        ReceiverStream::new(receiver)
    }

    async fn write(&self, sender: &mpsc::Sender<Message>) -> Result<(), Status> {
        let (mut writer, first_line) = Writer::start();
        send(sender, first_line).await?;
        for pool in &self.pools {
            let mut chunks = match &self.registry.context().cluster {
                Some(cluster) => {
                    let asked = (pool.as_str(), is_forwarded(&self.caller), cluster.deadline());
                    cluster.read(&self.registry, asked, |owner| self.snapshot(pool, owner)).await?
                }
                None => self.snapshot(pool, Owner::Here(self.registry.get(pool)?)).await?,
            };
            send(sender, writer.pool(pool)).await?;
            loop {
                let encoded = tokio::task::spawn_blocking(move || (chunks.next(), chunks)).await;
                let chunk;
                (chunk, chunks) = encoded.map_err(|error| Status::internal(error.to_string()))?;
                let Some(chunk) = chunk else { break };
                send(sender, writer.chunk(&chunk)).await?;
            }
        }
        send(sender, writer.end()).await
    }

    /// Another daemon's pool comes as a backup of its own, which is taken apart.
    async fn snapshot(&self, pool: &str, owner: Owner) -> Result<Chunks, Status> {
        let peer = match owner {
            Owner::Here(pool) => {
                return Ok(Box::new(pool.call(|pool| pool.view()).await?.into_chunks()));
            }
            Owner::Peer(peer) => peer,
        };
        let ask = |channel, request| async { PoolsClient::new(channel).backup(request).await };
        let mut parts =
            peer.call(&self.caller, BackupRequest { pools: vec![pool.to_owned()] }, ask).await?;
        let mut file = Vec::new();
        while let Some(part) = peer.attend(parts.message()).await? {
            file.extend(part.data);
        }
        let saved =
            backup::read(file.as_slice()).map_err(|error| Status::internal(error.to_string()))?;
        Ok(Box::new(saved.into_iter().flat_map(|pool| pool.chunks)))
    }
}

async fn send(sender: &mpsc::Sender<Message>, bytes: Vec<u8>) -> Result<(), Status> {
    for part in bytes.chunks(MESSAGE_BYTES_MAX) {
        let sent = sender.send(Ok(BackupResponse { data: part.to_vec() })).await;
        sent.map_err(|_| Status::cancelled("the client has gone"))?;
    }
    Ok(())
}
