//! The `Pack` stream.
//!
//! A task reads whatever messages have arrived, without waiting for more, and queues them as one
//! job for each pool. The response stream waits for the jobs in order. The queue between the two is
//! bounded, so a client that does not read is not read from.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_util::future::{BoxFuture, try_join_all};
use futures_util::{FutureExt, Stream, StreamExt};
use prost::Message;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::Instant;
use tonic::{Code, Status, Streaming};

use super::fence::Claim;
use super::route::Route;
use crate::daemon::cluster::upstream::Target;
use crate::daemon::handle::Answer;
use crate::daemon::registry::or_default;
use crate::daemon::status;
use crate::daemon::wire::items;
use crate::pool::{Placement, Pool, Refusal, RefusalReason};
use crate::proto::pack_request::Operation;
use crate::proto::pack_response::Outcome;
use crate::proto::{self, PackRequest, PackResponse};

const MESSAGES_PER_GROUP: usize = 512;
const BYTES_PER_GROUP: usize = 128 << 10;
/// How many groups of a stream may be read and not yet answered.
const GROUPS_IN_FLIGHT: usize = 16;

type Answers = BoxFuture<'static, Result<Vec<PackResponse>, Status>>;

pub(super) fn start(
    route: Route,
    input: Streaming<PackRequest>,
    permit: OwnedSemaphorePermit,
    claim: Option<Claim>,
) -> Responses {
    let (queue, groups) = mpsc::channel(GROUPS_IN_FLIGHT);
    let reading = read(route, input, queue);
    match claim {
        Some(claim) => tokio::spawn(claim.guard(reading)),
        None => tokio::spawn(reading),
    };
    Responses { groups, awaited: None, ready: Vec::new().into_iter(), _permit: permit }
}

async fn read(mut route: Route, mut input: Streaming<PackRequest>, queue: mpsc::Sender<Answers>) {
    let draining = route.registry.context().draining.clone();
    let mut ended = std::pin::pin!(async {
        tokio::select! {
            () = draining.cancelled() => {}
            () = queue.closed() => {}
        }
    });
    let failure = loop {
        let Ok(place) = queue.reserve().await else { return };
        let mut next = tokio::select! {
            biased;
            () = &mut ended => break status::shutting_down(),
            first = input.next() => Some(first),
        };
        let (mut group, mut bytes) = (Vec::new(), 0);
        let end = loop {
            match next {
                Some(Some(Ok(request))) => {
                    bytes += request.encoded_len();
                    group.push(request);
                }
                Some(Some(Err(error))) => break Some(Err(error)),
                Some(None) => break Some(Ok(())),
                None => break None,
            }
            let has_room = group.len() < MESSAGES_PER_GROUP && bytes < BYTES_PER_GROUP;
            next = if has_room { input.next().now_or_never() } else { None };
        };
        if !group.is_empty() {
            place.send(submit(&mut route, group).await);
        }
        match end {
            None => {}
            Some(Ok(())) => return,
            Some(Err(error)) => break error,
        }
    };
    let _ = queue.send(std::future::ready(Err(failure)).boxed()).await;
}

/// Queues a group, as one job for each pool that it names.
async fn submit(route: &mut Route, group: Vec<PackRequest>) -> Answers {
    let (began, context) = (Instant::now(), Arc::clone(route.registry.context()));
    let (parts, order) = split_by_pool(group);
    let mut jobs = Vec::with_capacity(parts.len());
    for part in parts {
        jobs.push(submit_part(route, part).await);
    }
    Box::pin(async move {
        let mut answers = try_join_all(jobs.into_iter().map(Part::answers)).await?;
        context.metrics.stream_seconds.record(began.elapsed());
        if order.is_empty() {
            return Ok(answers.swap_remove(0));
        }
        let mut answers: Vec<_> = answers.into_iter().map(Vec::into_iter).collect();
        Ok(order.into_iter().filter_map(|part| answers[part].next()).collect())
    })
}

/// The requests of each pool, and unless there is just one pool, the part of each request.
fn split_by_pool(group: Vec<PackRequest>) -> (Vec<Vec<PackRequest>>, Vec<usize>) {
    let same =
        |one: &PackRequest, other: &PackRequest| or_default(&one.pool) == or_default(&other.pool);
    if group.iter().all(|request| same(request, &group[0])) {
        return (vec![group], Vec::new());
    }
    let mut parts: Vec<Vec<PackRequest>> = Vec::new();
    let order = group.into_iter().map(|request| {
        let part = parts.iter().position(|part| same(&part[0], &request)).unwrap_or(parts.len());
        parts.resize_with(parts.len().max(part + 1), Vec::new);
        parts[part].push(request);
        part
    });
    let order = order.collect();
    (parts, order)
}

enum Part {
    Queued(Answer<Vec<PackResponse>>),
    Forwarded(Answers),
    Settled(Result<Vec<PackResponse>, Status>),
}

impl Part {
    async fn answers(self) -> Result<Vec<PackResponse>, Status> {
        match self {
            Self::Queued(answer) => answer.await,
            Self::Forwarded(answers) => answers.await,
            Self::Settled(result) => result,
        }
    }
}

async fn submit_part(route: &mut Route, requests: Vec<PackRequest>) -> Part {
    match route.find(&requests[0].pool).await {
        Ok(Target::Peer(upstream)) => Part::Forwarded(upstream.send(requests)),
        Ok(Target::Here(pool)) => {
            let job = |pool: &mut Pool| {
                requests.into_iter().map(|request| execute(pool, request)).collect()
            };
            Part::Queued(pool.submit(job).await)
        }
        Err(error) if matches!(error.code(), Code::NotFound | Code::PermissionDenied) => {
            let reason = if error.code() == Code::NotFound {
                let metrics = &route.registry.context().metrics;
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
            let refuse = |request: PackRequest| PackResponse {
                id: into_id(request.operation),
                revision: 0,
                outcome: Some(Outcome::Refused(refused.clone())),
            };
            Part::Settled(Ok(requests.into_iter().map(refuse).collect()))
        }
        Err(error) => Part::Settled(Err(error)),
    }
}

fn into_id(operation: Option<Operation>) -> String {
    match operation {
        Some(Operation::Place(proto::ItemSpec { id, .. }))
        | Some(Operation::Release(proto::Release { id }))
        | Some(Operation::Resize(proto::Resize { id, .. }))
        | Some(Operation::Renew(proto::Renew { id })) => id,
        None => String::new(),
    }
}

pub(super) fn place(pool: &mut Pool, spec: &proto::ItemSpec) -> Result<Placement, Refusal> {
    let item =
        items::read(pool.config(), spec).inspect_err(|refusal| pool.count_refusal(refusal))?;
    pool.place(item)
}

fn execute(pool: &mut Pool, request: PackRequest) -> PackResponse {
    let outcome = match &request.operation {
        Some(Operation::Place(spec)) => {
            place(pool, spec).map(|placement| Outcome::Placed(items::placed(&placement)))
        }
        Some(Operation::Release(release)) => {
            Ok(Outcome::Released(items::released(pool.release(&release.id).as_ref())))
        }
        Some(Operation::Resize(resize)) => {
            let resized = pool.resize(&resize.id, resize.size, resize.allow_move);
            resized.map(|resized| Outcome::Resized(items::resized(&resized)))
        }
        Some(Operation::Renew(renew)) => {
            Ok(Outcome::Renewed(proto::Renewed { existed: pool.renew(&renew.id) }))
        }
        None => {
            let message = "the request has no operation, or one that this daemon does not know";
            Err(Refusal::new(RefusalReason::Invalid, message))
                .inspect_err(|refusal| pool.count_refusal(refusal))
        }
    };
    let outcome = outcome.unwrap_or_else(|refusal| Outcome::Refused(items::refused(refusal)));
    PackResponse {
        id: into_id(request.operation),
        revision: pool.revision(),
        outcome: Some(outcome),
    }
}

pub(super) struct Responses {
    groups: mpsc::Receiver<Answers>,
    awaited: Option<Answers>,
    ready: std::vec::IntoIter<PackResponse>,
    _permit: OwnedSemaphorePermit,
}

impl Stream for Responses {
    type Item = Result<PackResponse, Status>;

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
