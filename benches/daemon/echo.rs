//! The baseline: a bare tonic server that answers each `Pack` request with a response of the usual
//! size, and does nothing else.

use std::convert::Infallible;
use std::task::{Context, Poll};

use futures_util::stream::{BoxStream, StreamExt};
use packd::proto::pack_request::Operation;
use packd::proto::pack_response::Outcome;
use packd::proto::{PackRequest, PackResponse, Placed, Released};
use tonic::body::Body;
use tonic::codegen::{BoxFuture, Service, http};
use tonic::server::{Grpc, NamedService, StreamingService};
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status, Streaming};

#[derive(Clone)]
struct Echo;

fn answer(request: PackRequest) -> PackResponse {
    let mut response = PackResponse::default();
    response.revision = 1_000_000;
    match request.operation {
        Some(Operation::Place(item)) => {
            let mut placed = Placed::default();
            placed.bin = "bin-1234".to_owned();
            (response.id, response.outcome) = (item.id, Some(Outcome::Placed(placed)));
        }
        Some(Operation::Release(release)) => {
            let mut released = Released::default();
            (released.existed, released.bin) = (true, "bin-1234".to_owned());
            (response.id, response.outcome) = (release.id, Some(Outcome::Released(released)));
        }
        _ => {}
    }
    response
}

impl StreamingService<PackRequest> for Echo {
    type Response = PackResponse;
    type ResponseStream = BoxStream<'static, Result<PackResponse, Status>>;
    type Future = std::future::Ready<Result<Response<Self::ResponseStream>, Status>>;

    fn call(&mut self, request: Request<Streaming<PackRequest>>) -> Self::Future {
        std::future::ready(Ok(Response::new(
            request.into_inner().map(|request| request.map(answer)).boxed(),
        )))
    }
}

impl Service<http::Request<Body>> for Echo {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    fn poll_ready(&mut self, _: &mut Context) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        Box::pin(async {
            Ok(Grpc::new(tonic_prost::ProstCodec::default()).streaming(Echo, request).await)
        })
    }
}

impl NamedService for Echo {
    const NAME: &str = "packd.v1.Packer";
}

/// Serves on a free loopback port, with the daemon's windows, and logs the port as the daemon does.
pub async fn serve() -> anyhow::Result<()> {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    eprintln!(
        "{}",
        serde_json::json!({ "message": "ready", "grpc": listener.local_addr()?, "http": "" })
    );
    let mut server = Server::builder()
        .initial_stream_window_size(1 << 20)
        .initial_connection_window_size(16 << 20);
    Ok(server
        .add_service(Echo)
        .serve_with_incoming(TcpIncoming::from(listener).with_nodelay(Some(true)))
        .await?)
}
