//! What it costs in bins to split one fleet into several pools.
//!
//!     cargo bench --no-default-features --bench splitting

use packd::model::Shape;
use packd::online::{Policy, Simulator};
use packd::workload::{Event, Zipf};

const LIVE_ITEMS: u64 = 200_000;
const POOL_COUNTS: [u64; 3] = [4, 16, 64];

fn hash(number: u64) -> u64 {
    let mixed = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ (mixed >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 32
}

/// The bins in use over all pools, as a mean over the second half of the arrivals.
fn mean_bins(workload: &Zipf, shape: Shape, pools: u64, by_class: bool) -> f64 {
    let mut pools: Vec<_> =
        (0..pools).map(|_| Simulator::new(Policy::Adaptive, shape, None)).collect();
    let half = workload.arrivals.expect("the workload ends") / 2;
    let (mut items, mut total) = (Vec::new(), 0);
    for event in workload.events().expect("the settings are valid") {
        match event {
            Event::Place { id, class, size } => {
                let pool = hash(if by_class { class.into() } else { id }) as usize % pools.len();
                let ticket = pools[pool].place(class + 1, size, None).expect("bins are unlimited");
                items.push((pool, ticket, size));
                if items.len() as u64 > half {
                    total += pools.iter().map(|pool| u64::from(pool.bins_in_use())).sum::<u64>();
                }
            }
            Event::Release { id } => {
                let (pool, ticket, size) = items[id as usize];
                pools[pool].release(ticket, size, None);
            }
        }
    }
    total as f64 / half as f64
}

fn main() {
    println!("{LIVE_ITEMS} live items. Extra bins with {POOL_COUNTS:?} pools:\n");
    println!("titles  slots  one pool  split by class           split by item");
    for (titles, exponent, slots) in [(10_000, 1.0, 50), (10_000, 1.0, 8), (50_000, 0.8, 25)] {
        let mut workload = Zipf::default();
        (workload.titles, workload.exponent) = (titles, exponent);
        (workload.live_items, workload.arrivals) = (Some(LIVE_ITEMS), Some(6 * LIVE_ITEMS));
        let shape = Shape::new(160, Some(slots));
        let whole = mean_bins(&workload, shape, 1, true);
        print!("{titles:6} {slots:6} {whole:9.0}");
        for by_class in [true, false] {
            for pools in POOL_COUNTS {
                print!(
                    " {:+6.1}%",
                    100.0 * (mean_bins(&workload, shape, pools, by_class) / whole - 1.0)
                );
            }
            print!(" ");
        }
        println!();
    }
}
