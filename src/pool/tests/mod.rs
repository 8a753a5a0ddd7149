//! The commands from end to end. The daemon's simulation mixes them at random.

mod balancing;
mod bin_types;
mod formats;
mod labels;
mod library;
mod plans;
#[cfg(feature = "daemon")]
mod shadows;
mod warm;

use super::*;
use crate::model::Shape;
use crate::offline::Stop;
use crate::online::Policy;

fn stop() -> Stop {
    Stop::after_steps(1_000_000)
}

/// A first-fit pool of named bins, whose events are recorded.
fn fleet(names: &[&str], shape: Shape, change: impl FnOnce(&mut PoolConfig)) -> Pool {
    let mut config = PoolConfig { policy: Policy::FirstFit, ..PoolConfig::default() };
    change(&mut config);
    let mut pool = Pool::new(config).unwrap();
    pool.put_bins(names.iter().map(|name| (name, shape, 1))).unwrap();
    pool.record_events();
    pool
}

/// Puts items without a class into bins. Each is named after its bin and its size.
fn fill(pool: &mut Pool, contents: &[(&str, &[u64])]) {
    for &(bin, sizes) in contents {
        for size in sizes {
            pool.adopt(Item::new(format!("{bin}{size}"), "", *size), bin, "").unwrap();
        }
    }
}

fn search(pool: &mut Pool, trigger: Trigger) -> Option<Name> {
    let found = pool.plan_input(trigger).unwrap().plan(&stop());
    let id = found.as_ref().ok().map(|plan| plan.id.clone());
    pool.offer_plan(found);
    id
}

fn restarted(pool: &Pool) -> Pool {
    let again = Recovery::from_snapshot(pool.view().into_chunks()).unwrap().finish();
    again.check_invariants().unwrap();
    again
}
