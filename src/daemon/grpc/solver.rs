//! The `Solver` service.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use futures_util::stream::{BoxStream, StreamExt};
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::Instant;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status};

use super::{Reply, Service};
use crate::daemon::reoptimizer::compute;
use crate::daemon::status::shutting_down;
use crate::daemon::wire::solver::{Task, entries, progress};
use crate::offline::{Progress, Stop, solve};
use crate::proto::solver_server::Solver;
use crate::proto::{SolveRequest, SolveResponse};

const DEFAULT_SECONDS: f64 = 10.0;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(50);
/// Progress goes only into an empty queue, which leaves room for the best so far and the end.
const QUEUE_LENGTH: usize = 3;

type Sender = mpsc::Sender<Result<SolveResponse, Status>>;

impl Service {
    /// Admits a search of so many entries for so many seconds, 0 meaning the default. Its thread
    /// must keep the permit, since it may outlive the call.
    pub(super) fn admit_search(
        &self,
        entries: usize,
        seconds: f64,
    ) -> Result<(OwnedSemaphorePermit, Duration), Status> {
        let context = self.0.context();
        let (entries_max, seconds_max) =
            (context.limits.solve_entries_max, context.limits.solve_seconds_max);
        if context.draining.is_cancelled() {
            return Err(shutting_down());
        } else if entries > entries_max {
            let message =
                format!("the request lists {entries} entries; the limit is {entries_max}");
            return Err(Status::invalid_argument(message));
        } else if !(0.0..=seconds_max).contains(&seconds) {
            let message =
                format!("the time limit is {seconds} seconds; it must be from 0 to {seconds_max}");
            return Err(Status::invalid_argument(message));
        }
        let permit = Arc::clone(&context.solves).try_acquire_owned().map_err(|_| {
            let most = context.limits.solves_max;
            Status::resource_exhausted(format!(
                "the daemon is at its limit of {most} solves at once"
            ))
        })?;
        let seconds = if seconds == 0.0 { DEFAULT_SECONDS.min(seconds_max) } else { seconds };
        Ok((permit, Duration::from_secs_f64(seconds)))
    }
}

#[tonic::async_trait]
impl Solver for Service {
    type SolveStream = BoxStream<'static, Result<SolveResponse, Status>>;

    async fn solve(&self, request: Request<SolveRequest>) -> Reply<Self::SolveStream> {
        let request = request.into_inner();
        let (permit, time) = self.admit_search(entries(&request), request.time_limit_seconds)?;
        let place = self.admit_stream()?;
        let (task, permit) =
            compute(time, move |_| Task::read(&request).map(|task| (task, permit))).await??;
        let (sender, responses) = mpsc::channel(QUEUE_LENGTH);
        tokio::spawn(search(task, time, permit, sender, self.0.context().draining.clone()));
        let responses = ReceiverStream::new(responses).inspect(move |_| {
            let _kept_while_the_stream_lives = &place;
        });
        Ok(Response::new(responses.boxed()))
    }
}

/// Lets placement go first. Running only on an idle core, as a large pool's search does, would
/// leave a caller of a busy daemon with nothing when the time is up.
fn lower_priority() {
    // SAFETY: the call takes no pointer. On Linux it changes this thread alone, and if it fails,
    // the thread keeps its priority.
    #[cfg(target_os = "linux")]
    #[allow(unsafe_code)]
    unsafe {
        libc::nice(10);
    }
}

/// The one message that the reader has not been sent yet. Each improvement replaces it.
#[derive(Default)]
struct Latest(Mutex<Option<SolveResponse>>);

impl Latest {
    fn take(&self) -> Option<SolveResponse> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    fn put(&self, mut response: SolveResponse) {
        let mut waiting = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        response.solution = response.solution.or_else(|| waiting.take()?.solution);
        *waiting = Some(response);
    }
}

/// Runs a search to its end without ever waiting for the reader. Returning drops the computation,
/// which stops its thread.
async fn search(
    task: Task,
    time: Duration,
    permit: OwnedSemaphorePermit,
    sender: Sender,
    draining: CancellationToken,
) {
    let (began, latest) = (Instant::now(), Arc::new(Latest::default()));
    let shared = Arc::clone(&latest);
    let work = move |stop: &Stop| {
        let _permit = permit;
        lower_priority();
        let timed = |response| SolveResponse { seconds: began.elapsed().as_secs_f64(), ..response };
        let outcome = solve(
            &task.instance,
            &task.options,
            stop,
            |&Progress { cost, value, bound, solution }| {
                let solution = solution.map(|solution| task.solution(solution));
                shared.put(timed(SolveResponse { solution, ..progress(cost, value, bound) }));
            },
        );
        outcome.map(|outcome| timed(task.result(&outcome))).map_err(|error| task.status(&error))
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
        result = compute(time, work) => result.flatten(),
        () = draining.cancelled() => {
            send_latest();
            Err(shutting_down())
        }
        () = sender.closed() => return,
        () = report => return,
    };
    drop(sender.try_send(end));
}
