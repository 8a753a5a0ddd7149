//! A watch that resumes where it broke off.

use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::stream::{self, BoxStream, Stream, StreamExt};
use tonic::codegen::http::uri::PathAndQuery;
use tonic::{Request, Status, Streaming};
use tonic_prost::ProstCodec;

use super::retry::Backoff;
use super::{Client, Error};
use crate::proto::{Event, WatchRequest, WatchResponse};

/// A pool's changes, with no gap and no repeat, through lost connections. It is also a [`Stream`].
#[must_use]
pub struct Watch {
    revision: u64,
    waiting: std::vec::IntoIter<Event>,
    responses: BoxStream<'static, Result<WatchResponse, Error>>,
}

impl Client {
    /// Watches a pool's changes after a revision or, given `None`, from now on.
    ///
    /// The code `OUT_OF_RANGE`, here or later, says that the history needed is gone: list the
    /// pool, and watch from the listing's revision.
    pub async fn watch(
        &self,
        pool: impl Into<String>,
        after_revision: Option<u64>,
    ) -> Result<Watch, Error> {
        let request = WatchRequest { pool: pool.into(), after_revision };
        let mut source = Source { client: self.operation(), request, stream: None };
        let first = source.next().await?;
        let responses = stream::try_unfold(source, |mut source| async {
            Ok(Some((source.next().await?, source)))
        });
        Ok(Watch {
            revision: first.revision,
            waiting: first.events.into_iter(),
            responses: responses.fuse().boxed(),
        })
    }
}

impl Watch {
    /// The next change. It is safe to cancel. After an error, every call gives [`Error::Closed`].
    pub async fn receive(&mut self) -> Result<Event, Error> {
        self.next().await.unwrap_or(Err(Error::Closed))
    }

    /// The revision of the last change handed out, or the one that the watch started after.
    pub fn revision(&self) -> u64 {
        self.revision
    }
}

impl Stream for Watch {
    type Item = Result<Event, Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            if let Some(event) = self.waiting.next() {
                self.revision = event.revision;
                return Poll::Ready(Some(Ok(event)));
            }
            match std::task::ready!(self.responses.poll_next_unpin(context)?) {
                Some(response) => self.waiting = response.events.into_iter(),
                None => return Poll::Ready(None),
            }
        }
    }
}

struct Source {
    client: Client,
    /// What would resume the watch.
    request: WatchRequest,
    stream: Option<Streaming<WatchResponse>>,
}

impl Source {
    async fn next(&mut self) -> Result<WatchResponse, Error> {
        let mut backoff = Backoff::default();
        loop {
            match self.attempt().await {
                Ok(response) => {
                    self.request.after_revision = Some(response.revision);
                    return Ok(response);
                }
                Err(failure) => backoff.wait(&self.client, failure).await?,
            }
        }
    }

    async fn attempt(&mut self) -> Result<WatchResponse, Status> {
        let mut stream = match self.stream.take() {
            Some(stream) => stream,
            None => {
                let path = PathAndQuery::from_static("/packd.v1.Packer/Watch");
                let (request, codec) = (Request::new(self.request.clone()), ProstCodec::default());
                self.client.grpc().await?.server_streaming(request, path, codec).await?.into_inner()
            }
        };
        let response = stream.message().await?;
        let response = response.ok_or_else(|| Status::unavailable("the daemon ended the watch"))?;
        self.stream = Some(stream);
        Ok(response)
    }
}
