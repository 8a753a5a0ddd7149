//! `Backup`: each pool's snapshot, encoded a chunk at a time as the client takes it.

use std::collections::BTreeSet;

use futures_util::{StreamExt, TryStreamExt};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use super::methods::{decode, encode};
use super::{Call, Responses, pools};
use crate::backup::file::{self, Writer};
use crate::daemon::base::{Error, or_default};
use crate::daemon::cluster::Owner;
use crate::pool::Format;
use crate::proto::{BackupRequest, BackupResponse};
use crate::store::Chunks;

/// Well under the 4 MiB that clients accept by default.
const MESSAGE_BYTES_MAX: usize = 1 << 20;

type Message = Result<BackupResponse, Error>;

pub(super) async fn backup(
    call: Call,
    request: BackupRequest,
) -> Result<Responses<BackupResponse>, Error> {
    let all = pools::names(&call).await?;
    let named = |name: &String| {
        let name = or_default(name);
        call.caller.grant.check_pool(name)?;
        all.get(name).cloned().ok_or_else(|| Error::unknown_pool(name))
    };
    let pools = match &request.pools[..] {
        [] => all,
        names => names.iter().map(named).collect::<Result<_, _>>()?,
    };
    tracing::info!(pools = pools.len(), "taking a backup");
    let (permit, (sender, receiver)) = (call.service.admit_stream()?, mpsc::channel(2));
    let format = call.service.context().store.format();
    tokio::spawn(async move {
        if let Err(error) = (Backup { call, pools, format }).write(&sender).await {
            let _ = sender.send(Err(error)).await;
        }
        drop(permit);
    });
    Ok(ReceiverStream::new(receiver).boxed())
}

struct Backup {
    call: Call,
    pools: BTreeSet<String>,
    /// That of the store, so that whichever packd can read the store can read the backup.
    format: u32,
}

impl Backup {
    async fn write(&self, sender: &mpsc::Sender<Message>) -> Result<(), Error> {
        let (mut writer, first_line) = Writer::start(self.format);
        send(sender, first_line).await?;
        for pool in &self.pools {
            let Call { service, caller } = &self.call;
            let mut chunks = match &service.cluster {
                Some(cluster) => {
                    cluster
                        .read(pool, caller, cluster.deadline(), |owner| self.snapshot(pool, owner))
                        .await?
                }
                None => self.snapshot(pool, Owner::Here(service.pool(pool)?)).await?,
            };
            send(sender, writer.pool(pool)).await?;
            loop {
                let encoded = tokio::task::spawn_blocking(move || (chunks.next(), chunks)).await;
                let chunk;
                (chunk, chunks) = encoded?;
                let Some(chunk) = chunk else { break };
                send(sender, writer.chunk(&chunk)).await?;
            }
        }
        send(sender, writer.end()).await
    }

    /// Another daemon's pool comes as a backup of its own, which is taken apart.
    async fn snapshot(&self, pool: &str, owner: Owner) -> Result<Chunks, Error> {
        let peer = match owner {
            Owner::Here(pool) => {
                let view = pool.call(|pool| pool.view()).await?;
                check_format(view.format() <= Format::numbered(self.format))?;
                return Ok(Box::new(view.into_chunks()));
            }
            Owner::Peer(peer) => peer,
        };
        let request = encode(&BackupRequest { pools: vec![pool.to_owned()] });
        let mut parts = peer.forward(&self.call.caller, "/packd.v1.Pools/Backup", request).await?;
        let mut whole = Vec::new();
        while let Some(part) = parts.try_next().await? {
            whole.extend(decode::<BackupResponse>(part)?.data);
        }
        let saved =
            file::read(whole.as_slice()).map_err(|error| Error::internal(error.to_string()))?;
        check_format(saved.iter().all(|pool| pool.format <= self.format))?;
        Ok(Box::new(saved.into_iter().flat_map(|pool| pool.chunks)))
    }
}

fn check_format(is_as_announced: bool) -> Result<(), Error> {
    let upgraded =
        || Error::unavailable("the cluster was upgraded during the backup: take it again");
    is_as_announced.then_some(()).ok_or_else(upgraded)
}

async fn send(sender: &mpsc::Sender<Message>, bytes: Vec<u8>) -> Result<(), Error> {
    for part in bytes.chunks(MESSAGE_BYTES_MAX) {
        let sent = sender.send(Ok(BackupResponse { data: part.to_vec() })).await;
        sent.map_err(|_| Error::cancelled("the client has gone"))?;
    }
    Ok(())
}
