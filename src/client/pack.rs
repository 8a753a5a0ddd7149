//! The `Pack` stream: a sender, a receiver, and between them the body of the present request.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker, ready};

use futures_util::future::{BoxFuture, FutureExt};
use futures_util::stream::{Stream, StreamExt};
use prost::Message;
use prost::bytes::{BufMut, Bytes, BytesMut};
use tonic::codec::{BufferSettings, Codec, EncodeBuf, Encoder};
use tonic::codegen::http::uri::PathAndQuery;
use tonic::{Request, Status, Streaming};
use tonic_prost::ProstDecoder;

use super::retry::{Backoff, random};
use super::window::{Precedence, Window};
use super::{Client, Error, STREAM_ATTEMPT, STREAM_KEY};
use crate::proto::pack_request::Operation;
use crate::proto::{ItemSpec, PackRequest, PackResponse, Release};

/// Requests are encoded once, side by side in blocks of this size, and never cloned.
const BLOCK_BYTES: usize = 32 << 10;
/// The most requests that the connection takes from the window under one lock.
const TAKE_MAX: usize = 512;

impl Client {
    /// Opens a pipeline to a pool. Each request gets one response, in order.
    ///
    /// The receiver frees room in the window and mends a broken stream, so keep reading while you
    /// send: from another task, or with `join!`. Drop the sender to finish.
    ///
    /// What is unanswered when a stream breaks is sent again, and takes effect once. If it had
    /// already done so, a placement says `replayed` and a release says `existed: false`.
    pub async fn pack(&self, pool: impl Into<String>) -> Result<(PackSender, PackReceiver), Error> {
        let state = State {
            window: Window::new(),
            generation: 0,
            finished: false,
            failure: None,
            wakers: Wakers::default(),
        };
        let shared = Arc::new(Shared {
            client: self.operation(),
            key: format!("{:016x}{:016x}", random(), random()),
            state: Mutex::new(state),
        });
        let responses = Backoff::default().run(&shared.client, || shared.open()).await?;
        let sender = PackSender {
            shared: shared.clone(),
            request: PackRequest { pool: pool.into(), operation: None },
            block: BytesMut::new(),
            precedence: Precedence::new(self.settings.window, self.settings.overlap_releases),
        };
        let link = Link::Open(Box::new(responses));
        Ok((sender, PackReceiver { shared, link, backoff: Backoff::default() }))
    }
}

struct Shared {
    client: Client,
    /// The same on every stream, so that the daemon stops reading one when the next arrives.
    key: String,
    state: Mutex<State>,
}

struct State {
    window: Window<Bytes>,
    /// Counts streams. The body of an earlier one may still be polled, and must take nothing.
    generation: u64,
    /// The sender is gone.
    finished: bool,
    failure: Option<Error>,
    wakers: Wakers,
}

#[derive(Default)]
struct Wakers {
    sender: Option<Waker>,
    body: Option<Waker>,
    receiver: Option<Waker>,
}

fn wake<const N: usize>(wakers: [Option<Waker>; N]) {
    wakers.into_iter().flatten().for_each(Waker::wake);
}

fn park<T>(slot: &mut Option<Waker>, context: &Context<'_>) -> Poll<T> {
    *slot = Some(context.waker().clone());
    Poll::Pending
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Opens a stream. Nothing is sent on it until the daemon has accepted it, so a stream that
    /// carries requests is always one that the daemon knows to end.
    async fn open(self: &Arc<Self>) -> Result<Streaming<PackResponse>, Status> {
        let generation = self.state().generation + 1;
        let (accept, accepted) = tokio::sync::oneshot::channel();
        let shared = self.clone();
        let body = accepted.map(move |accepted: Result<(), _>| {
            let body = Body { shared, generation, taken: VecDeque::new() };
            futures_util::stream::iter(accepted.ok().map(|()| body)).flatten()
        });
        let mut request = Request::new(body.flatten_stream());
        request.metadata_mut().insert(STREAM_KEY, self.key.parse().expect("hex digits are valid"));
        request.metadata_mut().insert(STREAM_ATTEMPT, generation.into());
        let path = PathAndQuery::from_static("/packd.v1.Packer/Pack");
        let responses = self.client.grpc().await?.streaming(request, path, Encoded).await?;
        self.state().generation = generation;
        let _ = accept.send(());
        Ok(responses.into_inner())
    }

    /// Ends the present stream's body, and makes all that is unanswered unsent.
    fn hang_up(&self, failure: Option<Error>) {
        let mut state = self.state();
        state.generation += 1;
        state.window.rewind();
        state.failure = state.failure.take().or(failure);
        let wakers = [state.wakers.body.take(), state.wakers.sender.take()];
        drop(state);
        wake(wakers);
    }
}

/// The sending half of a pipeline.
pub struct PackSender {
    shared: Arc<Shared>,
    /// Reused, for its pool name.
    request: PackRequest,
    block: BytesMut,
    precedence: Precedence,
}

impl PackSender {
    /// Queues a request, waiting only while the window is full. If it is cancelled, nothing was
    /// queued.
    pub async fn send(&mut self, operation: Operation) -> Result<(), Error> {
        let mut operation = Some(operation);
        poll_fn(|context| {
            let mut state = self.shared.state();
            if let Some(failure) = &state.failure {
                return Poll::Ready(Err(failure.clone()));
            }
            if state.window.len() >= self.shared.client.settings.window {
                return park(&mut state.wakers.sender, context);
            }
            drop(state);
            self.request.operation = operation.take();
            self.enqueue();
            Poll::Ready(Ok(()))
        })
        .await
    }

    /// Queues a placement.
    pub async fn place(&mut self, item: ItemSpec) -> Result<(), Error> {
        self.send(Operation::Place(item)).await
    }

    /// Queues a release.
    pub async fn release(&mut self, id: impl Into<String>) -> Result<(), Error> {
        self.send(Operation::Release(Release { id: id.into() })).await
    }

    fn enqueue(&mut self) {
        let awaited = self.request.operation.as_ref().map_or(0, |next| self.precedence.admit(next));
        let length = self.request.encoded_len();
        if self.block.capacity() < length {
            self.block = BytesMut::with_capacity(length.max(BLOCK_BYTES));
        }
        self.request.encode_raw(&mut self.block);
        let message = self.block.split().freeze();

        let mut state = self.shared.state();
        state.window.push(message, awaited);
        let can_send = state.window.can_send();
        let wakers = [state.wakers.body.take_if(|_| can_send), state.wakers.receiver.take()];
        drop(state);
        wake(wakers);
    }
}

impl Drop for PackSender {
    fn drop(&mut self) {
        let mut state = self.shared.state();
        state.finished = true;
        let wakers = [state.wakers.body.take(), state.wakers.receiver.take()];
        drop(state);
        wake(wakers);
    }
}

/// The requests of one stream, as the connection draws them.
struct Body {
    shared: Arc<Shared>,
    generation: u64,
    taken: VecDeque<Bytes>,
}

impl Stream for Body {
    type Item = Bytes;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Bytes>> {
        let this = self.get_mut();
        if this.taken.is_empty() {
            let mut state = this.shared.state();
            if state.generation != this.generation || state.finished && state.window.is_all_sent() {
                return Poll::Ready(None);
            }
            if !state.window.can_send() {
                return park(&mut state.wakers.body, context);
            }
            this.taken.extend(std::iter::from_fn(|| state.window.send()).take(TAKE_MAX));
        }
        Poll::Ready(this.taken.pop_front())
    }
}

/// The receiving half of a pipeline. It is also a [`Stream`].
///
/// After an error, or if it is dropped, the unanswered requests may or may not have taken effect.
#[must_use]
pub struct PackReceiver {
    shared: Arc<Shared>,
    link: Link,
    /// Starts anew at each response, so a daemon that accepts streams only to end them is given up.
    backoff: Backoff,
}

enum Link {
    Open(Box<Streaming<PackResponse>>),
    /// The stream ended with nothing unanswered. The next request opens another.
    Idle,
    Opening(BoxFuture<'static, Result<(Streaming<PackResponse>, Backoff), Error>>),
    Ended,
}

impl PackReceiver {
    /// The next response, or `None` once the sender is dropped and all is answered. It is safe to
    /// cancel.
    pub async fn receive(&mut self) -> Result<Option<PackResponse>, Error> {
        self.next().await.transpose()
    }

    fn note_answer(&mut self) -> Result<(), Error> {
        self.backoff = Backoff::default();
        let mut state = self.shared.state();
        let answered = state.window.answer();
        let can_send = state.window.can_send();
        let wakers = [state.wakers.body.take_if(|_| can_send), state.wakers.sender.take()];
        drop(state);
        wake(wakers);
        answered.map(drop).ok_or_else(|| Error::Status(Status::internal("an answer to no request")))
    }

    fn reopen(&self, failure: Option<Status>) -> Link {
        let (shared, mut backoff) = (self.shared.clone(), self.backoff);
        Link::Opening(Box::pin(async move {
            if let Some(failure) = failure {
                backoff.wait(&shared.client, failure).await?;
            }
            Ok((backoff.run(&shared.client, || shared.open()).await?, backoff))
        }))
    }

    fn poll_response(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<Result<Option<PackResponse>, Error>> {
        loop {
            self.link = match &mut self.link {
                Link::Open(responses) => {
                    let failure = match ready!(responses.poll_next_unpin(context)) {
                        Some(Ok(response)) => {
                            return Poll::Ready(self.note_answer().map(|()| Some(response)));
                        }
                        Some(Err(status)) => status,
                        None => Status::unavailable("the daemon ended the stream"),
                    };
                    self.shared.hang_up(None);
                    let is_idle = self.shared.state().window.len() == 0;
                    if is_idle { Link::Idle } else { self.reopen(Some(failure)) }
                }
                Link::Idle => {
                    let mut state = self.shared.state();
                    match (state.window.len(), state.finished) {
                        (0, true) => Link::Ended,
                        (0, false) => return park(&mut state.wakers.receiver, context),
                        _ => self.reopen(None),
                    }
                }
                Link::Opening(opening) => {
                    let responses;
                    (responses, self.backoff) = ready!(opening.poll_unpin(context))?;
                    Link::Open(Box::new(responses))
                }
                Link::Ended => return Poll::Ready(Ok(None)),
            };
        }
    }
}

impl Stream for PackReceiver {
    type Item = Result<PackResponse, Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let next = ready!(self.poll_response(context));
        if let Err(error) = &next {
            self.link = Link::Ended;
            self.shared.hang_up(Some(error.clone()));
        }
        Poll::Ready(next.transpose())
    }
}

impl Drop for PackReceiver {
    fn drop(&mut self) {
        self.shared.hang_up(Some(Error::Closed));
    }
}

/// The codec for requests that are already encoded.
struct Encoded;

impl Codec for Encoded {
    type Encode = Bytes;
    type Decode = PackResponse;
    type Encoder = Self;
    type Decoder = ProstDecoder<PackResponse>;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self::Decoder {
        ProstDecoder::new(BufferSettings::default())
    }
}

impl Encoder for Encoded {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, message: Bytes, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put_slice(&message);
        Ok(())
    }
}
