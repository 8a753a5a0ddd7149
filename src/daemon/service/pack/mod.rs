//! The `Pack` stream.
//!
//! A task reads whatever messages have arrived, without waiting for more, and queues them as one
//! job for each pool. The response stream waits for the jobs in order. The queue between the two is
//! bounded, so a client that does not read is not read from.

pub(crate) mod compact;
mod fence;
mod route;

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_util::future::{BoxFuture, try_join_all};
use futures_util::{FutureExt, Stream, StreamExt};
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::Instant;

pub(super) use fence::Fences;

use super::Service;
use crate::daemon::base::access::{Caller, Role};
use crate::daemon::base::{Error, Kind, or_default};
use crate::daemon::cluster::upstream::Target;
use crate::daemon::runtime::{Answer, Length};
use crate::proto::{self, PackRequest};
use compact::{Addressed, Request, Response};
use route::Route;

const MESSAGES_PER_GROUP: usize = 512;
const BYTES_PER_GROUP: usize = 128 << 10;
/// How many groups of a stream may be read and not yet answered.
const GROUPS_IN_FLIGHT: usize = 16;

type Answers = BoxFuture<'static, Result<Vec<Response>, Error>>;

pub(crate) const PATH: &str = "/packd.v1.Packer/Pack";
pub(crate) const ROLE: Role = Role::Write;

pub(crate) trait Requests:
    Stream<Item = Result<Addressed, Error>> + Send + Unpin + 'static
{
}

impl<S: Stream<Item = Result<Addressed, Error>> + Send + Unpin + 'static> Requests for S {}

pub(crate) async fn start(
    service: Arc<Service>,
    caller: Caller,
    input: impl Requests,
) -> Result<Responses, Error> {
    service.counting_denial(caller.grant.check_role(ROLE))?;
    service.await_start().await?;
    let (permit, claim) = (service.admit_stream()?, service.fences.claim(&caller).await?);
    let route = Route::new(service, caller);
    let (queue, groups) = mpsc::channel(GROUPS_IN_FLIGHT);
    let reading = read(route, input, queue);
    match claim {
        Some(claim) => tokio::spawn(claim.guard(reading)),
        None => tokio::spawn(reading),
    };
    Ok(Responses { groups, awaited: None, ready: Vec::new().into_iter(), _permit: permit })
}

async fn read(mut route: Route, mut input: impl Requests, queue: mpsc::Sender<Answers>) {
    let draining = route.service.context().draining.clone();
    let mut ended = std::pin::pin!(async {
        tokio::select! {
            () = draining.cancelled() => {}
            () = queue.closed() => {}
        }
    });
    let mut last_length = 1;
    let failure = loop {
        let Ok(place) = queue.reserve().await else { return };
        let mut next = tokio::select! {
            biased;
            () = &mut ended => break Error::shutting_down(),
            first = input.next() => Some(first),
        };
        let mut group = Group::default();
        let end = loop {
            match next {
                Some(Some(Ok(request))) => group.push(request, last_length),
                Some(Some(Err(error))) => break Some(Err(error)),
                Some(None) => break Some(Ok(())),
                None => break None,
            }
            next = if group.has_room() { input.next().now_or_never() } else { None };
        };
        last_length = group.order.len();
        let is_full = !group.has_room();
        if last_length > 0 {
            place.send(submit(&mut route, group).await);
        }
        if is_full {
            // Otherwise a client's whole window is read before any of it is answered, and the
            // client and the daemon take turns to be idle.
            tokio::task::yield_now().await;
        }
        match end {
            None => {}
            Some(Ok(())) => return,
            Some(Err(error)) => break error,
        }
    };
    let _ = queue.send(std::future::ready(Err(failure)).boxed()).await;
}

/// Requests that were read together.
#[derive(Default)]
struct Group {
    /// Each pool that is named, with its requests.
    parts: Vec<(String, Vec<Request>)>,
    /// The part of each request.
    order: Vec<u16>,
    bytes: usize,
}

impl Group {
    /// `expected` is how many requests the group is likely to get.
    #[inline]
    fn push(&mut self, Addressed { pool, request }: Addressed, expected: usize) {
        let pool = or_default(&pool);
        self.bytes += pool.len() + request.extra_bytes();
        let known = self.parts.iter().position(|(known, _)| known == pool);
        let part = known.unwrap_or_else(|| {
            let room = if self.parts.is_empty() { expected } else { 0 };
            self.order.reserve(room);
            self.parts.push((pool.to_owned(), Vec::with_capacity(room)));
            self.parts.len() - 1
        });
        self.parts[part].1.push(request);
        self.order.push(part as u16);
    }

    fn has_room(&self) -> bool {
        self.order.len() < MESSAGES_PER_GROUP && self.bytes < BYTES_PER_GROUP
    }
}

/// Queues a group, as one job for each pool that it names.
async fn submit(route: &mut Route, Group { parts, order, .. }: Group) -> Answers {
    let (began, context) = (Instant::now(), Arc::clone(route.service.context()));
    let mut jobs = Vec::with_capacity(parts.len());
    for (pool, requests) in parts {
        jobs.push(submit_part(route, pool, requests).await);
    }
    Box::pin(async move {
        let mut answers = try_join_all(jobs.into_iter().map(Part::answers)).await?;
        context.metrics.stream_seconds.record(began.elapsed());
        if answers.len() == 1 {
            return Ok(answers.swap_remove(0));
        }
        let mut answers: Vec<_> = answers.into_iter().map(Vec::into_iter).collect();
        Ok(order.into_iter().filter_map(|part| answers[usize::from(part)].next()).collect())
    })
}

enum Part {
    Queued(Answer<Vec<Response>>),
    Forwarded(Answers),
    Settled(Result<Vec<Response>, Error>),
}

impl Part {
    async fn answers(self) -> Result<Vec<Response>, Error> {
        match self {
            Self::Queued(answer) => answer.await,
            Self::Forwarded(answers) => answers.await,
            Self::Settled(result) => result,
        }
    }
}

async fn submit_part(route: &mut Route, pool: String, requests: Vec<Request>) -> Part {
    match route.find(&pool).await {
        Ok(Target::Peer(upstream)) => {
            let wire = |request: Request| PackRequest {
                pool: pool.clone(),
                operation: request.into_wire(),
            };
            let answers = upstream.send(requests.into_iter().map(wire).collect());
            let queued = |response| Response::Other(Box::new(response));
            Part::Forwarded(Box::pin(async move {
                Ok(answers.await?.into_iter().map(queued).collect())
            }))
        }
        Ok(Target::Here(pool)) => Part::Queued(
            pool.submit(Length::Brief, |pool| Request::execute_all(requests, pool)).await,
        ),
        Err(error) if matches!(error.kind(), Kind::NotFound | Kind::PermissionDenied) => {
            let reason = if error.kind() == Kind::NotFound {
                let metrics = &route.service.context().metrics;
                metrics.unknown_pool_refusals.increment(requests.len() as u64);
                proto::RefusalReason::UnknownPool.into()
            } else {
                proto::RefusalReason::PermissionDenied.into()
            };
            let refused = proto::Refused {
                reason,
                message: error.message().to_owned(),
                limit: String::new(),
            };
            let refuse = |request: Request| request.turn_away(refused.clone());
            Part::Settled(Ok(requests.into_iter().map(refuse).collect()))
        }
        Err(error) => Part::Settled(Err(error)),
    }
}

pub(crate) struct Responses {
    groups: mpsc::Receiver<Answers>,
    awaited: Option<Answers>,
    ready: std::vec::IntoIter<Response>,
    _permit: OwnedSemaphorePermit,
}

impl Stream for Responses {
    type Item = Result<Response, Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Self::Item>> {
        loop {
            if let Some(response) = self.ready.next() {
                return Poll::Ready(Some(Ok(response)));
            }
            let Some(awaited) = &mut self.awaited else {
                self.awaited = ready!(self.groups.poll_recv(context));
                if self.awaited.is_none() {
                    return Poll::Ready(None);
                }
                continue;
            };
            let answers = ready!(awaited.poll_unpin(context));
            self.awaited = None;
            self.ready = answers?.into_iter();
        }
    }
}
