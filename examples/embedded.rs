//! A pool inside your own program, with no daemon: `cargo run --example embedded`.

use std::time::Duration;

use packd::model::Shape;
use packd::offline::Stop;
use packd::pool::{Event, Item, Pool, PoolConfig, Recovery, Trigger};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut pool = Pool::new(PoolConfig::default())?;
    pool.put_bins(["a", "b", "c"].map(|name| (name, Shape::new(10, Some(2)), 1)))?;

    // To survive a crash, store a snapshot now, and each batch of events before you act on it.
    let snapshot: Vec<Vec<u8>> = pool.view().into_chunks().collect();
    pool.record_events();

    for (viewer, size) in [("ann", 6), ("bob", 4), ("cy", 3), ("dee", 5)] {
        let placement = pool.place(Item::new(viewer, "metropolis", size))?;
        println!("{viewer} goes to {}", placement.bin);
    }
    let failover = pool.fail_bins(&["a"])?;
    println!("a failed: {} moved, {} lost", failover.moves.len(), failover.lost.len());
    pool.remove_bins(&["a"])?;
    pool.release("ann");
    pool.release("dee");

    // The search needs only its input, so it could run on another thread.
    if let Some(input) = pool.plan_input(Trigger::Request) {
        let plan = input.plan(&Stop::after(Duration::from_secs(1)))?;
        let id = plan.id.clone();
        pool.offer_plan(Ok(plan));
        pool.apply_plan(&id, false)?;
    }

    let mut recovery = Recovery::from_snapshot(snapshot)?;
    if let Some(batch) = pool.take_events() {
        for event in batch.events() {
            if let Event::Moved { id, departure, arrival, .. } = event? {
                println!("{id} moved from {} to {}", departure.bin, arrival.bin);
            }
        }
        recovery.replay(batch.first_revision, &batch.bytes)?;
    }
    for (_, bin) in recovery.finish().read().bins(0, false) {
        println!("after recovery, {} holds {} items", bin.name, bin.items);
    }
    Ok(())
}
