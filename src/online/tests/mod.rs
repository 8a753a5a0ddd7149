mod adaptive;
mod agreement;
mod clock;
mod guarantees;

use super::{Policy, Simulator};
use crate::model::Shape;
use crate::workload::Event;

/// The bins that a policy uses for a stream of arrivals.
fn bins_used(policy: Policy, shape: Shape, events: impl IntoIterator<Item = Event>) -> u64 {
    let mut pool = Simulator::new(policy, shape, None);
    for event in events {
        let Event::Place { class, size, .. } = event else { panic!("{event:?} is no arrival") };
        pool.place(class + 1, size, None).expect("the item fits an empty bin");
    }
    pool.bins_in_use().into()
}
