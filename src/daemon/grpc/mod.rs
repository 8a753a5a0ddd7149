//! The gRPC port. One handler serves every call of the service's table, and another `Pack`.

mod codec;
mod gate;
mod health;
mod status;

use std::sync::Arc;

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::{Extension, Request, State};
use axum::middleware::from_fn_with_state;
use axum::response::Response;
use axum::routing::any;
use futures_util::TryStreamExt;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tonic::codec::CompressionEncoding::{Deflate, Gzip};
use tonic::server::Grpc;
use tonic::service::Routes;
use tonic::{Status, Streaming};
use tower::service_fn;

use crate::client::bytes::BytesCodec;
use crate::daemon::base::Error;
use crate::daemon::base::access::{Caller, Port, Protocol};
use crate::daemon::service::pack::compact::Addressed;
use crate::daemon::service::{Service, pack};
use crate::proto::FILE_DESCRIPTOR_SET;
use codec::PackCodec;

/// Serves until the daemon drains and the last connection has closed. `others` are routes of plain
/// HTTP, which check their callers themselves.
pub(crate) async fn serve(listener: TcpListener, service: Arc<Service>, others: Router) {
    let (reporter, health) = tonic_health::server::health_reporter();
    health::report(&reporter, &service).await;
    let health = health
        .accept_compressed(Gzip)
        .accept_compressed(Deflate)
        .max_decoding_message_size(gate::OPEN_BODY_BYTES_MAX);
    let standard = match reflection() {
        Ok(routes) => routes.add_service(health).into_axum_router(),
        Err(error) => return tracing::error!(%error, "gRPC reflection cannot be built"),
    };
    let own = Router::new()
        .route(pack::PATH, any(serve_pack))
        .route("/{service}/{method}", any(serve_call));
    let routes = standard.merge(own.with_state(Arc::clone(&service)));
    let routes = routes.layer(from_fn_with_state(Arc::clone(&service), gate::gate));
    let routes = routes.merge(others).with_state(());
    let (access, closing) = (Arc::clone(&service.access), CancellationToken::new());
    let port = Port { access, protocol: Protocol::Grpc, routes, closing: closing.clone() };
    tokio::join!(port.serve(listener), async {
        health::follow(&reporter, &service).await;
        closing.cancel();
    });
}

fn reflection() -> Result<Routes, tonic_reflection::server::Error> {
    let builder = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(FILE_DESCRIPTOR_SET)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let new = builder().build_v1()?.accept_compressed(Gzip).accept_compressed(Deflate);
    let old = builder().build_v1alpha()?.accept_compressed(Gzip).accept_compressed(Deflate);
    Ok(Routes::new(new).add_service(old))
}

/// The limit counts a message's unpacked size. Responses are never compressed.
fn framing<C: tonic::codec::Codec>(codec: C, service: &Service) -> Grpc<C> {
    Grpc::new(codec)
        .accept_compressed(Gzip)
        .accept_compressed(Deflate)
        .max_decoding_message_size(service.context().limits.message_bytes_max)
}

/// On the wire a unary call is a stream of one response.
async fn serve_call(
    State(service): State<Arc<Service>>,
    Extension(caller): Extension<Caller>,
    request: Request,
) -> Response {
    let admitted = match service.admit(caller, request.uri().path()) {
        Ok(admitted) => admitted,
        Err(error) => return Status::from(error).into_http(),
    };
    let answer = service_fn(|request: tonic::Request<Bytes>| async {
        Ok(tonic::Response::new(admitted.run(request.into_inner()).await?.map_err(Status::from)))
    });
    framing(BytesCodec, &service).server_streaming(answer, request).await.map(Body::new)
}

async fn serve_pack(
    State(service): State<Arc<Service>>,
    Extension(caller): Extension<Caller>,
    request: Request,
) -> Response {
    let answer = service_fn(|request: tonic::Request<Streaming<Addressed>>| async {
        let requests = request.into_inner().map_err(Error::from);
        let responses = pack::start(Arc::clone(&service), caller.clone(), requests).await?;
        Ok(tonic::Response::new(responses.map_err(Status::from)))
    });
    framing(PackCodec::default(), &service).streaming(answer, request).await.map(Body::new)
}
