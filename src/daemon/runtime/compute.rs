//! Long computations, kept out of the way of the runtime's other tasks.

use std::time::Duration;

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::oneshot;

use crate::daemon::base::Error;
use crate::offline::Stop;

/// How far a computation gives way to placement. Only Linux tells them apart.
#[derive(Clone, Copy)]
pub(crate) enum Priority {
    Usual,
    /// It gets a small share of a busy machine, so a caller has something when the time is up.
    Low,
    /// It runs only while a core is idle. With `Low` it would still finish its time slice first.
    Idle,
}

impl Priority {
    /// Gives the calling thread this priority. If that fails, it keeps the one that it has.
    pub(super) fn take_on(self) {
        // SAFETY: `nice` takes no pointer, and on Linux changes this thread alone. The other call
        // only reads its parameter, for which all zeroes are valid.
        #[cfg(target_os = "linux")]
        #[allow(unsafe_code)]
        let _ = match self {
            Self::Usual => 0,
            Self::Low => unsafe { libc::nice(10) },
            Self::Idle => unsafe {
                libc::sched_setscheduler(0, libc::SCHED_IDLE, &std::mem::zeroed())
            },
        };
    }
}

/// Runs work on this thread, after handing the runtime's other tasks to another. A runtime of one
/// thread cannot do that, and waits.
pub(super) fn aside<T>(work: impl FnOnce() -> T) -> T {
    fn run(work: &mut dyn FnMut()) {
        match Handle::current().runtime_flavor() {
            RuntimeFlavor::MultiThread => tokio::task::block_in_place(work),
            _ => work(),
        }
    }
    let (mut work, mut result) = (Some(work), None);
    run(&mut || result = work.take().map(|work| work()));
    result.expect("the work has run")
}

/// Cancels a computation when the future that waits for it is dropped.
struct CancelOnDrop(Stop);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Runs work on a new thread, for at most `time`, or until the caller stops waiting.
pub(crate) async fn compute<T: Send + 'static>(
    time: Duration,
    priority: Priority,
    work: impl FnOnce(&Stop) -> T + Send + 'static,
) -> Result<T, Error> {
    let (stop, (reply, result)) = (Stop::after(time), oneshot::channel());
    let _guard = CancelOnDrop(stop.clone());
    let thread = std::thread::Builder::new().name("packd-search".to_owned());
    thread
        .spawn(move || {
            priority.take_on();
            drop(reply.send(work(&stop)));
        })
        .map_err(|error| Error::resource_exhausted(format!("cannot start a thread: {error}")))?;
    result.await.map_err(|_| Error::internal("the search failed, which is a bug in packd"))
}
