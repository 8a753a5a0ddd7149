//! `Backup`: each pool's snapshot, encoded a chunk at a time as the client takes it.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use crate::daemon::data::backup::Writer;
use crate::daemon::handle::PoolHandle;
use crate::proto::BackupResponse;

/// Well under the 4 MiB that clients accept by default.
const MESSAGE_BYTES_MAX: usize = 1 << 20;

type Message = Result<BackupResponse, Status>;
pub(super) type Responses = ReceiverStream<Message>;

/// `pools` must be in the order of their names.
pub(super) fn start(pools: Vec<Arc<PoolHandle>>, permit: OwnedSemaphorePermit) -> Responses {
    let (sender, receiver) = mpsc::channel(2);
    tokio::spawn(async move {
        if let Err(status) = write(&pools, &sender).await {
            let _ = sender.send(Err(status)).await;
        }
        drop(permit);
    });
    ReceiverStream::new(receiver)
}

async fn write(pools: &[Arc<PoolHandle>], sender: &mpsc::Sender<Message>) -> Result<(), Status> {
    let (mut writer, first_line) = Writer::start();
    send(sender, first_line).await?;
    for pool in pools {
        let mut chunks = pool.call(|pool| pool.view()).await?.into_chunks();
        send(sender, writer.pool(&pool.name)).await?;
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

async fn send(sender: &mpsc::Sender<Message>, bytes: Vec<u8>) -> Result<(), Status> {
    for part in bytes.chunks(MESSAGE_BYTES_MAX) {
        let sent = sender.send(Ok(BackupResponse { data: part.to_vec() })).await;
        sent.map_err(|_| Status::cancelled("the client has gone"))?;
    }
    Ok(())
}
