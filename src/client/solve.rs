//! The offline solver, run by a daemon.

use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::stream::{BoxStream, Stream, StreamExt, TryStreamExt};
use tonic::Request;
use tonic::codegen::http::uri::PathAndQuery;
use tonic_prost::ProstCodec;

use super::{Client, Error};
use crate::proto::{
    AssignRequest, AssignResponse, CutRequest, CutResponse, SolveRequest, SolveResponse,
};

/// The improvements of a running search. Dropping it stops the search. It is also a [`Stream`].
#[must_use]
pub struct Search<R = SolveResponse> {
    responses: BoxStream<'static, Result<R, Error>>,
    is_last: fn(&R) -> bool,
}

impl Client {
    /// Starts a search. It is not started again if the daemon is busy or the connection is lost.
    pub async fn solve(&self, request: SolveRequest) -> Result<Search, Error> {
        self.search("/packd.v1.Solver/Solve", request, |it: &SolveResponse| it.result.is_some())
            .await
    }

    /// Starts a search for a plan that cuts rectangles, as [`solve`](Self::solve) does.
    pub async fn cut(&self, request: CutRequest) -> Result<Search<CutResponse>, Error> {
        self.search("/packd.v1.Solver/Cut", request, |it: &CutResponse| it.result.is_some()).await
    }

    /// Starts a search for an assignment, as [`solve`](Self::solve) does.
    pub async fn assign(&self, request: AssignRequest) -> Result<Search<AssignResponse>, Error> {
        self.search("/packd.v1.Solver/Assign", request, |it: &AssignResponse| it.result.is_some())
            .await
    }

    async fn search<R: prost::Message + Default + 'static>(
        &self,
        path: &'static str,
        request: impl prost::Message + 'static,
        is_last: fn(&R) -> bool,
    ) -> Result<Search<R>, Error> {
        let address = self.settings.address.clone();
        let failure = move |status| Error::from_status(&address, status);
        let path = PathAndQuery::from_static(path);
        let mut grpc = self.grpc().await.map_err(&failure)?;
        let started = grpc.server_streaming(Request::new(request), path, ProstCodec::default());
        let responses = started.await.map_err(&failure)?.into_inner();
        Ok(Search { responses: responses.map_err(failure).fuse().boxed(), is_last })
    }
}

impl<R> Search<R> {
    /// The next improvement, or `None` after the result. It is safe to cancel.
    pub async fn receive(&mut self) -> Result<Option<R>, Error> {
        self.responses.next().await.transpose()
    }

    /// Waits for the last message, which has the result and the best solution.
    pub async fn result(mut self) -> Result<R, Error> {
        loop {
            let response = self.receive().await?.ok_or(Error::Closed)?;
            if (self.is_last)(&response) {
                return Ok(response);
            }
        }
    }
}

impl<R> Stream for Search<R> {
    type Item = Result<R, Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.responses.poll_next_unpin(context)
    }
}
