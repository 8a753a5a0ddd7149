//! The accept path of every port: the limit on connections, TLS, and the time-outs.

use std::io::ErrorKind;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderValue, Request, header};
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use super::Access;
use super::connections::Connection;

const HEADER_BYTES_MAX: u32 = 32 << 10;
const STREAM_WINDOW_BYTES: u32 = 512 << 10;
/// The most that HTTP/2 allows, so that only the streams' own windows hold a client back. h2 charges
/// up to 256 bytes for each small frame that is not read yet, and ends the connection when the sum
/// passes half of this. A stream whose window is full of the smallest requests costs 13 MB of that.
const CONNECTION_WINDOW_BYTES: u32 = i32::MAX as u32;
const CALLS_PER_CONNECTION: u32 = 16_384;
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(30);
const ACCEPT_PAUSE: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Protocol {
    Grpc,
    Http,
}

pub(crate) struct Port {
    pub access: Arc<Access>,
    pub protocol: Protocol,
    pub routes: Router,
    /// Cancel this to stop accepting, and to close each connection once its calls have ended.
    pub closing: CancellationToken,
}

impl Port {
    /// Serves until the port is closing and its last connection has closed.
    pub async fn serve(self, listener: TcpListener) {
        let (port, mut connections) = (Arc::new(self), JoinSet::new());
        loop {
            let accepted = tokio::select! {
                biased;
                () = port.closing.cancelled() => break,
                Some(_) = connections.join_next() => continue,
                accepted = listener.accept() => accepted,
            };
            match accepted {
                Ok((stream, peer)) => match port.access.connections.admit(peer.ip()) {
                    Some(connection) => {
                        drop(connections.spawn(port.clone().run(stream, connection)))
                    }
                    None => {
                        tracing::debug!("a connection was refused: all that are allowed are busy")
                    }
                },
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                // Most likely the process has no file descriptor left.
                Err(error) => {
                    tracing::debug!(%error, "a connection could not be accepted");
                    port.access.connections.evict();
                    sleep(ACCEPT_PAUSE).await;
                }
            }
        }
        drop(listener);
        while connections.join_next().await.is_some() {}
    }

    async fn run(self: Arc<Self>, stream: TcpStream, connection: Arc<Connection>) {
        let conversation = connection.evicted.run_until_cancelled(self.greet(stream, &connection));
        if let Some(Err(error)) = conversation.await {
            tracing::debug!(protocol = ?self.protocol, %error, "a connection failed");
        }
        self.access.connections.leave(&connection);
    }

    async fn greet(&self, stream: TcpStream, connection: &Arc<Connection>) -> std::io::Result<()> {
        let patience = self.access.connections.handshake_time;
        stream.set_nodelay(true)?;
        let Some(tls) = self.access.tls() else {
            // The boxes keep a connection that has sent nothing from costing any buffer.
            let spoke =
                self.closing.run_until_cancelled(timeout(patience, stream.readable())).await;
            if spoke.is_some_and(|spoke| spoke.is_ok()) {
                return Box::pin(self.converse(stream, connection)).await;
            }
            return Ok(());
        };
        let handshake = timeout(patience, async {
            stream.readable().await?;
            Box::pin(tls.acceptor(self.protocol).accept(stream)).await.map(Box::new)
        });
        let Some(stream) = self.closing.run_until_cancelled(handshake).await else { return Ok(()) };
        let stream = stream??;
        if stream.get_ref().1.peer_certificates().is_some() {
            connection.certify();
        }
        let conversation = Box::pin(self.converse(stream, connection));
        tls.distrusted.run_until_cancelled(conversation).await.unwrap_or(Ok(()))
    }

    async fn converse(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        connection: &Arc<Connection>,
    ) -> std::io::Result<()> {
        let (routes, own) = (self.routes.clone(), Arc::clone(connection));
        let service = hyper::service::service_fn(move |mut request: Request<Incoming>| {
            own.has_spoken.store(true, Relaxed);
            request.extensions_mut().insert(Arc::clone(&own));
            let token = request.headers_mut().get_mut(header::AUTHORIZATION);
            token.into_iter().for_each(|token| HeaderValue::set_sensitive(token, true));
            routes.clone().oneshot(request)
        });
        let ended = match self.protocol {
            Protocol::Grpc => {
                let served = http2::Builder::new(TokioExecutor::new())
                    .timer(TokioTimer::new())
                    .auto_date_header(false)
                    .initial_stream_window_size(STREAM_WINDOW_BYTES)
                    .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
                    .max_concurrent_streams(CALLS_PER_CONNECTION)
                    // While the daemon is slow, any of a connection's calls may time out unseen.
                    .max_pending_accept_reset_streams(CALLS_PER_CONNECTION as usize)
                    .max_header_list_size(HEADER_BYTES_MAX)
                    .keep_alive_interval(KEEPALIVE_INTERVAL)
                    .serve_connection(TokioIo::new(stream), service);
                self.drive(served, http2::Connection::graceful_shutdown, connection).await
            }
            Protocol::Http => {
                let served = http1::Builder::new()
                    .timer(TokioTimer::new())
                    .header_read_timeout(self.access.connections.handshake_time)
                    .max_buf_size(HEADER_BYTES_MAX as usize)
                    .serve_connection(TokioIo::new(stream), service);
                self.drive(served, http1::Connection::graceful_shutdown, connection).await
            }
        };
        ended.map_err(std::io::Error::other)
    }

    /// Runs a connection. One that sends no request in time is asked to go, and then cut off.
    async fn drive<C: Future<Output = hyper::Result<()>>>(
        &self,
        served: C,
        ask_to_go: fn(Pin<&mut C>),
        connection: &Connection,
    ) -> hyper::Result<()> {
        let stays_silent = async || {
            sleep(self.access.connections.handshake_time).await;
            if connection.has_spoken.load(Relaxed) {
                std::future::pending::<()>().await;
            }
        };
        // A child has a lock of its own, and this is polled whenever the connection is.
        let closing = self.closing.child_token();
        let mut served = pin!(served);
        tokio::select! {
            biased;
            ended = &mut served => return ended,
            () = closing.cancelled() => {}
            () = stays_silent() => {}
        }
        ask_to_go(served.as_mut());
        tokio::select! {
            ended = served => ended,
            () = stays_silent() => Ok(()),
        }
    }
}
