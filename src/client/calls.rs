//! The unary calls, and listings page by page.

use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream, Stream, StreamExt};
use prost::bytes::Bytes;
use tonic::codegen::http::uri::PathAndQuery;
use tonic::{Request, Status};

use super::bytes::BytesCodec;
use super::retry::{Backoff, was_never_sent};
use super::{Client, Error};
use crate::proto::*;

mod sealed {
    pub trait Route {
        const PATH: &'static str;
        /// Whether sending it twice does what sending it once does.
        const REPEATABLE: bool;
    }

    pub trait Turn<Page> {
        /// Makes this the request for the page after `page`. False if there is none.
        fn turn(&mut self, page: &Page) -> bool;
    }
}

/// The request of a unary call. Each one in [`crate::proto`] is.
pub trait Call: sealed::Route + prost::Message + Clone + 'static {
    /// What the call answers.
    type Response: prost::Message + Default + 'static;
}

/// The path of the call that a request belongs to.
pub(crate) fn path<R: Call>() -> &'static str {
    R::PATH
}

/// The request of a paged listing.
pub trait Listing: Call + sealed::Turn<Self::Response> {}

macro_rules! calls {
    ($service:ident, repeatable: $repeatable:literal; $($method:ident($request:ty) -> $response:ty;)*) => {$(
        impl sealed::Route for $request {
            const PATH: &'static str =
                concat!("/packd.v1.", stringify!($service), "/", stringify!($method));
            const REPEATABLE: bool = $repeatable;
        }

        impl Call for $request {
            type Response = $response;
        }
    )*};
}

calls! { Packer, repeatable: true;
    Place(PlaceRequest) -> PlaceResponse;
    Release(ReleaseRequest) -> ReleaseResponse;
    Resize(ResizeRequest) -> ResizeResponse;
    Renew(RenewRequest) -> RenewResponse;
    PinItems(PinItemsRequest) -> PinItemsResponse;
    Explain(ExplainRequest) -> ExplainResponse;
    GetItem(GetItemRequest) -> GetItemResponse;
    ListItems(ListItemsRequest) -> ListItemsResponse;
    GetBin(GetBinRequest) -> GetBinResponse;
    ListBins(ListBinsRequest) -> ListBinsResponse;
    GetStats(GetStatsRequest) -> GetStatsResponse;
}
calls! { Router, repeatable: true;
    Route(RouteRequest) -> RouteResponse;
}
calls! { Pools, repeatable: true;
    GetPool(GetPoolRequest) -> GetPoolResponse;
    UpdatePool(UpdatePoolRequest) -> UpdatePoolResponse;
    ListPools(ListPoolsRequest) -> ListPoolsResponse;
}
calls! { Cluster, repeatable: true;
    GetCluster(GetClusterRequest) -> GetClusterResponse;
}
calls! { Pools, repeatable: false;
    CreatePool(CreatePoolRequest) -> CreatePoolResponse;
    DeletePool(DeletePoolRequest) -> DeletePoolResponse;
}
calls! { Fleet, repeatable: true;
    PutBins(PutBinsRequest) -> PutBinsResponse;
    RemoveBins(RemoveBinsRequest) -> RemoveBinsResponse;
    CordonBins(CordonBinsRequest) -> CordonBinsResponse;
    DrainBins(DrainBinsRequest) -> DrainBinsResponse;
    FailBins(FailBinsRequest) -> FailBinsResponse;
    RehearseFailure(RehearseFailureRequest) -> RehearseFailureResponse;
    PutClasses(PutClassesRequest) -> PutClassesResponse;
    RemoveClasses(RemoveClassesRequest) -> RemoveClassesResponse;
    GetClass(GetClassRequest) -> GetClassResponse;
    ListClasses(ListClassesRequest) -> ListClassesResponse;
    PutCopies(PutCopiesRequest) -> PutCopiesResponse;
    RemoveCopies(RemoveCopiesRequest) -> RemoveCopiesResponse;
    ImportItems(ImportItemsRequest) -> ImportItemsResponse;
}
calls! { Planner, repeatable: true;
    GetPlan(GetPlanRequest) -> GetPlanResponse;
    ConfirmMove(ConfirmMoveRequest) -> ConfirmMoveResponse;
    FailMove(FailMoveRequest) -> FailMoveResponse;
}
calls! { Planner, repeatable: false;
    Reoptimize(ReoptimizeRequest) -> ReoptimizeResponse;
    ApplyPlan(ApplyPlanRequest) -> ApplyPlanResponse;
    CancelPlan(CancelPlanRequest) -> CancelPlanResponse;
}

macro_rules! listings {
    ($($request:ty),*) => {$(
        impl sealed::Turn<<Self as Call>::Response> for $request {
            fn turn(&mut self, page: &<Self as Call>::Response) -> bool {
                self.page_token.clone_from(&page.next_page_token);
                !self.page_token.is_empty()
            }
        }

        impl Listing for $request {}
    )*};
}

listings!(ListItemsRequest, ListBinsRequest, ListClassesRequest);

impl Client {
    /// Makes the unary call that `request` belongs to.
    ///
    /// While the daemon is unavailable the call is repeated, except for those whose second answer
    /// would mislead: `CreatePool`, `DeletePool`, `Reoptimize`, `ApplyPlan` and `CancelPlan`.
    pub async fn call<R: Call>(&self, request: R) -> Result<R::Response, Error> {
        let request = request.encode_to_vec().into();
        let response = self.call_encoded(R::PATH, R::REPEATABLE, request).await?;
        prost::Message::decode(response).map_err(|error| self.undecodable(&error))
    }

    /// Nothing here depends on the type of a call, so it is compiled once.
    fn call_encoded(
        &self,
        path: &'static str,
        is_repeatable: bool,
        request: Bytes,
    ) -> BoxFuture<'static, Result<Bytes, Error>> {
        let client = self.operation();
        Box::pin(async move {
            let once = || async {
                let (request, path) =
                    (Request::new(request.clone()), PathAndQuery::from_static(path));
                Ok(client.grpc().await?.unary(request, path, BytesCodec).await?.into_inner())
            };
            if is_repeatable {
                return Backoff::default().run(&client, once).await;
            }
            for _ in 1..client.link.address_count() {
                match once().await {
                    Err(status) if was_never_sent(&status) => client.link.move_on(),
                    answer => return answer.map_err(|status| client.note_failure(status)),
                }
            }
            once().await.map_err(|status| client.note_failure(status))
        })
    }

    fn undecodable(&self, error: &prost::DecodeError) -> Error {
        self.note_failure(Status::internal(error.to_string()))
    }

    /// The pages of a listing, each fetched when it is asked for. If the daemon restarts between
    /// two of them, the listing ends with `ABORTED`.
    pub fn pages<R: Listing>(&self, request: R) -> Pages<R::Response> {
        let pages = stream::try_unfold(Some((self.clone(), request)), |state| async {
            let Some((client, mut request)) = state else { return Ok(None) };
            let page = client.call(request.clone()).await?;
            let more = request.turn(&page);
            Ok(Some((page, more.then_some((client, request)))))
        });
        Pages(pages.fuse().boxed())
    }
}

/// The pages of a listing. It is also a [`Stream`].
#[must_use]
pub struct Pages<Page>(BoxStream<'static, Result<Page, Error>>);

impl<Page> Pages<Page> {
    /// The next page, or `None` after the last. It is safe to cancel.
    pub async fn receive(&mut self) -> Result<Option<Page>, Error> {
        self.0.next().await.transpose()
    }
}

impl<Page> Stream for Pages<Page> {
    type Item = Result<Page, Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll_next_unpin(context)
    }
}

impl Client {
    /// A bare `Pack` stream, which is not opened again if it breaks.
    pub(crate) async fn pack_once(
        &self,
        requests: impl futures_util::Stream<Item = crate::proto::PackRequest> + Send + 'static,
    ) -> Result<tonic::Streaming<crate::proto::PackResponse>, tonic::Status> {
        let path = tonic::codegen::http::uri::PathAndQuery::from_static("/packd.v1.Packer/Pack");
        let (request, codec) = (tonic::Request::new(requests), tonic_prost::ProstCodec::default());
        Ok(self.operation().grpc().await?.streaming(request, path, codec).await?.into_inner())
    }
}
