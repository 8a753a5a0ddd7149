//! The offline solver, run by a daemon.

use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::stream::{BoxStream, Stream, StreamExt, TryStreamExt};
use tonic::Request;
use tonic::codegen::http::uri::PathAndQuery;
use tonic_prost::ProstCodec;

use super::{Client, Error};
use crate::proto::{SolveRequest, SolveResponse};

/// The improvements of a running search. Dropping it stops the search. It is also a [`Stream`].
#[must_use]
pub struct Search(BoxStream<'static, Result<SolveResponse, Error>>);

impl Client {
    /// Starts a search. It is not started again if the daemon is busy or the connection is lost.
    pub async fn solve(&self, request: SolveRequest) -> Result<Search, Error> {
        let address = self.settings.address.clone();
        let failure = move |status| Error::from_status(&address, status);
        let path = PathAndQuery::from_static("/packd.v1.Solver/Solve");
        let mut grpc = self.grpc().await.map_err(&failure)?;
        let started = grpc.server_streaming(Request::new(request), path, ProstCodec::default());
        let responses = started.await.map_err(&failure)?.into_inner();
        Ok(Search(responses.map_err(failure).fuse().boxed()))
    }
}

impl Search {
    /// The next improvement, or `None` after the result. It is safe to cancel.
    pub async fn receive(&mut self) -> Result<Option<SolveResponse>, Error> {
        self.0.next().await.transpose()
    }

    /// Waits for the last message, which has the result and the best solution.
    pub async fn result(mut self) -> Result<SolveResponse, Error> {
        loop {
            let response = self.receive().await?.ok_or(Error::Closed)?;
            if response.result.is_some() {
                return Ok(response);
            }
        }
    }
}

impl Stream for Search {
    type Item = Result<SolveResponse, Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll_next_unpin(context)
    }
}
