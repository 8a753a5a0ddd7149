//! Generated traffic: whole days of several kinds of service, and the video-on-demand workload and
//! the worst cases of E. C. Xavier's thesis (University of Campinas, 2006, chapter 6).
//!
//! ```
//! use packd::workload::{Event, Zipf};
//!
//! let mut workload = Zipf::default();
//! workload.arrivals = Some(1000);
//! let arrivals = workload.events()?.filter(|event| matches!(event, Event::Place { .. }));
//! assert_eq!(arrivals.count(), 1000);
//! # Ok::<(), packd::workload::WorkloadError>(())
//! ```

mod days;
mod popularity;
mod services;
mod worst_case;
mod zipf;

pub use days::{Days, Visit, Visits};
pub use services::Service;
pub use worst_case::WorstCase;
pub use zipf::{Zipf, ZipfEvents};

/// An item arrives or leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// An item arrives.
    Place {
        /// Items are numbered from 0 as they arrive.
        id: u64,
        /// Classes are numbered from 0.
        class: u32,
        /// At least 1.
        size: u64,
    },
    /// An item that arrived earlier leaves.
    Release {
        /// The number that it arrived with.
        id: u64,
    },
}

/// A setting of a generator is out of range.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct WorkloadError(String);

fn require(holds: bool, message: impl FnOnce() -> String) -> Result<(), WorkloadError> {
    if holds { Ok(()) } else { Err(WorkloadError(message())) }
}

fn require_sizes(sizes: &[u64]) -> Result<(), WorkloadError> {
    require(!sizes.is_empty() && !sizes.contains(&0), || {
        format!("the sizes are {sizes:?}; give one or more, each at least 1")
    })
}
