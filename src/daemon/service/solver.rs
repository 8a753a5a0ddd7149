//! The `Solver` service.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use futures_util::stream::StreamExt;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::Instant;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;

use super::wire::cutting as wire;
use super::wire::solver::{Task, entries, progress};
use super::{Call, Responses};
use crate::cutting::{self, assignment};
use crate::daemon::base::Error;
use crate::daemon::runtime::{Priority, compute};
use crate::offline::{Progress, Stop};
use crate::proto::{
    AssignRequest, AssignResponse, CutRequest, CutResponse, SolveRequest, SolveResponse,
};

const DEFAULT_SECONDS: f64 = 10.0;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(50);
/// Progress goes only into an empty queue, which leaves room for the best so far and the end.
const QUEUE_LENGTH: usize = 3;

/// Admits a search of so many entries for so many seconds, 0 meaning the default. Its thread
/// must keep the permit, since it may outlive the call.
fn admit_search(
    call: &Call,
    entries: usize,
    seconds: f64,
) -> Result<(OwnedSemaphorePermit, Duration), Error> {
    let context = call.service.context();
    let (entries_max, seconds_max) =
        (context.limits.solve_entries_max, context.limits.solve_seconds_max);
    if context.draining.is_cancelled() {
        return Err(Error::shutting_down());
    } else if entries > entries_max {
        let message = format!("the request lists {entries} entries; the limit is {entries_max}");
        return Err(Error::invalid_argument(message));
    } else if !(0.0..=seconds_max).contains(&seconds) {
        let message =
            format!("the time limit is {seconds} seconds; it must be from 0 to {seconds_max}");
        return Err(Error::invalid_argument(message));
    }
    let permit = Arc::clone(&call.service.solves).try_acquire_owned().map_err(|_| {
        let most = context.limits.solves_max;
        Error::resource_exhausted(format!("the daemon is at its limit of {most} solves at once"))
    })?;
    let seconds = if seconds == 0.0 { DEFAULT_SECONDS.min(seconds_max) } else { seconds };
    Ok((permit, Duration::from_secs_f64(seconds)))
}

pub(super) async fn solve(
    call: Call,
    request: SolveRequest,
) -> Result<Responses<SolveResponse>, Error> {
    let (permit, time) = admit_search(&call, entries(&request), request.time_limit_seconds)?;
    let (task, permit) =
        compute(time, Priority::Usual, move |_| Task::read(&request).map(|task| (task, permit)))
            .await??;
    stream_search(&call, (permit, time), move |stop, latest: &Latest<SolveResponse>| {
        let timed = |response| SolveResponse { seconds: latest.seconds(), ..response };
        let listener = |&Progress { cost, value, bound, solution }: &Progress| {
            let solution = solution.map(|solution| task.solution(solution));
            let solution = solution.or_else(|| latest.take()?.solution);
            latest.put(timed(SolveResponse { solution, ..progress(cost, value, bound) }));
        };
        let outcome = task.bars()?.solve(&task.options, stop, listener);
        outcome.map(|outcome| timed(task.result(&outcome))).map_err(|error| task.error(&error))
    })
}

pub(super) async fn cut(call: Call, request: CutRequest) -> Result<Responses<CutResponse>, Error> {
    let entries = request.pieces.len() + request.sheets.len();
    let admitted = admit_search(&call, entries, request.time_limit_seconds)?;
    let (instance, options) = wire::read_cut(request)?;
    stream_search(&call, admitted, move |stop, latest| {
        let problem = instance.problem;
        let listener = |now| latest.put(wire::cut_progress(problem, now, latest.seconds()));
        let outcome = cutting::cut(&instance, &options, stop, listener).map_err(wire::error)?;
        Ok(wire::cut_result(problem, outcome, latest.seconds()))
    })
}

pub(super) async fn assign(
    call: Call,
    request: AssignRequest,
) -> Result<Responses<AssignResponse>, Error> {
    let choices: usize = request.items.iter().map(|item| item.choices.len().max(1)).sum();
    let admitted =
        admit_search(&call, choices + request.capacities.len(), request.time_limit_seconds)?;
    let (instance, algorithm) = wire::read_assign(request)?;
    stream_search(&call, admitted, move |stop, latest| {
        let costs = instance.costs;
        let listener = |now| latest.put(wire::assign_progress(costs, now, latest.seconds()));
        let outcome =
            assignment::assign(&instance, algorithm, stop, listener).map_err(wire::error)?;
        Ok(wire::assign_result(costs, outcome, latest.seconds()))
    })
}

/// Starts an admitted search. `work` puts its progress in the [`Latest`], and returns the end.
fn stream_search<R: Send + 'static>(
    call: &Call,
    (permit, time): (OwnedSemaphorePermit, Duration),
    work: impl FnOnce(&Stop, &Latest<R>) -> Result<R, Error> + Send + 'static,
) -> Result<Responses<R>, Error> {
    let place = call.service.admit_stream()?;
    let (sender, responses) = mpsc::channel(QUEUE_LENGTH);
    tokio::spawn(search(work, time, permit, sender, call.service.context().draining.clone()));
    let responses = ReceiverStream::new(responses).inspect(move |_| {
        let _kept_while_the_stream_lives = &place;
    });
    Ok(responses.boxed())
}

/// The one message that the reader has not been sent yet. Each improvement replaces it.
struct Latest<R> {
    waiting: Mutex<Option<R>>,
    began: Instant,
}

impl<R> Latest<R> {
    fn take(&self) -> Option<R> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    fn put(&self, response: R) {
        *self.waiting.lock().unwrap_or_else(PoisonError::into_inner) = Some(response);
    }

    fn seconds(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }
}

/// Runs a search to its end without ever waiting for the reader. Returning drops the computation,
/// which stops its thread.
async fn search<R: Send + 'static>(
    work: impl FnOnce(&Stop, &Latest<R>) -> Result<R, Error> + Send + 'static,
    time: Duration,
    permit: OwnedSemaphorePermit,
    sender: mpsc::Sender<Result<R, Error>>,
    draining: CancellationToken,
) {
    let latest = Arc::new(Latest { waiting: Mutex::new(None), began: Instant::now() });
    let shared = Arc::clone(&latest);
    let work = move |stop: &Stop| {
        let _permit = permit;
        work(stop, &shared)
    };
    let send_latest = || latest.take().map(|response| sender.try_send(Ok(response)).is_ok());
    let report = async {
        loop {
            tokio::time::sleep(PROGRESS_INTERVAL).await;
            if sender.capacity() == QUEUE_LENGTH {
                send_latest();
            }
        }
    };
    let end = tokio::select! {
        result = compute(time, Priority::Low, work) => result.flatten(),
        () = draining.cancelled() => {
            send_latest();
            Err(Error::shutting_down())
        }
        () = sender.closed() => return,
        () = report => return,
    };
    drop(sender.try_send(end));
}
