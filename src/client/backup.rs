//! Taking a backup of a running daemon.

use tonic::codegen::http::uri::PathAndQuery;
use tonic::{Request, Streaming};
use tonic_prost::ProstCodec;

use super::{Client, Error};
use crate::proto::{BackupRequest, BackupResponse};

/// A backup file on its way from the daemon.
#[must_use]
pub struct Backup {
    address: String,
    responses: Streaming<BackupResponse>,
}

impl Client {
    /// Starts a backup of these pools or, given none, of all. It is not tried again if it fails.
    pub async fn backup(&self, pools: Vec<String>) -> Result<Backup, Error> {
        let path = PathAndQuery::from_static("/packd.v1.Pools/Backup");
        let (request, codec) = (Request::new(BackupRequest { pools }), ProstCodec::default());
        let started =
            async { self.operation().grpc().await?.server_streaming(request, path, codec).await };
        let address = self.settings.address.clone();
        let response = started.await.map_err(|status| Error::from_status(&address, status))?;
        Ok(Backup { address, responses: response.into_inner() })
    }
}

impl Backup {
    /// The next bytes of the file, or `None` at its end.
    pub async fn receive(&mut self) -> Result<Option<Vec<u8>>, Error> {
        let response = self.responses.message().await;
        let response = response.map_err(|status| Error::from_status(&self.address, status))?;
        Ok(response.map(|response| response.data))
    }
}
