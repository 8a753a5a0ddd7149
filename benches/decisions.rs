//! The time that a policy takes per event, index upkeep included, as the pool grows.
//!
//!     cargo bench --no-default-features --bench decisions -- [CASE]... [POLICY]...

use std::time::Instant;

use packd::model::{Resources, Shape};
use packd::online::{Policy, Simulator, Ticket};
use packd::workload::{Event, Zipf};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// As in the daemon. It asks for huge pages, which matter to a large pool.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const SMALL: u64 = 20_000;
const LARGE: u64 = 2_000_000;
const EVENTS_TIMED: usize = 600_000;
/// Short enough that most batches run without being interrupted.
const BATCH: usize = 500;
const RESOURCE_LIMIT: u64 = 1 << 20;

/// Video-on-demand traffic with a title for every 20 live items, and one thing made hard.
#[derive(Clone, Copy)]
struct Case {
    name: &'static str,
    capacity: u64,
    slots: Option<u32>,
    size_max: u64,
    exponent: f64,
    own_classes: bool,
    resources: bool,
    departures: bool,
}

const VIDEO: Case = Case {
    name: "video",
    capacity: 160,
    slots: Some(8),
    size_max: 1,
    exponent: 1.0,
    own_classes: false,
    resources: false,
    departures: true,
};

const CASES: [Case; 7] = [
    VIDEO,
    Case { name: "many-slots", slots: Some(50), ..VIDEO },
    Case { name: "hot-class", exponent: 2.0, ..VIDEO },
    Case { name: "own-classes", size_max: 39, own_classes: true, ..VIDEO },
    Case { name: "distinct-sizes", capacity: 80 << 40, size_max: 1 << 40, ..VIDEO },
    Case { name: "resources", resources: true, ..VIDEO },
    Case {
        name: "no-departures",
        capacity: 1 << 40,
        size_max: 1 << 39,
        slots: None,
        departures: false,
        ..VIDEO
    },
];

#[derive(Clone, Copy)]
struct Step {
    size: u64,
    class: u32,
    resources: [u16; 3],
    is_arrival: bool,
    /// For an arrival, the step at which it leaves, or 0.
    leaves_at: u32,
}

/// Steps whose last `EVENTS_TIMED` find about `live` items in the pool. Without departures, the
/// timed steps are the second half of `live` arrivals.
fn steps(case: &Case, live: u64) -> Vec<Step> {
    let mut workload = Zipf::default();
    workload.titles = (live / 20) as u32;
    workload.exponent = case.exponent;
    workload.live_items = case.departures.then_some(live);
    let count = if case.departures { 5 * live as usize + EVENTS_TIMED } else { live as usize };
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let (mut steps, mut arrivals) = (Vec::<Step>::with_capacity(count), Vec::new());
    // A pool gives the numbers of classes that have gone to new ones.
    let (mut free_classes, mut classes) = (Vec::new(), 0);
    for event in workload.events().expect("the settings are valid").take(count) {
        match event {
            Event::Place { class, .. } => {
                let mut own_class = || {
                    classes += u32::from(free_classes.is_empty());
                    free_classes.pop().unwrap_or(classes)
                };
                arrivals.push(steps.len());
                steps.push(Step {
                    size: random.random_range(1..=case.size_max),
                    class: if case.own_classes { own_class() } else { class + 1 },
                    resources: [(); 3]
                        .map(|()| random.random_range(0..(RESOURCE_LIMIT / 80) as u16)),
                    is_arrival: true,
                    leaves_at: 0,
                });
            }
            Event::Release { id } => {
                let arrival = arrivals[id as usize];
                steps[arrival].leaves_at = steps.len() as u32;
                free_classes.extend(case.own_classes.then_some(steps[arrival].class));
                steps.push(Step { is_arrival: false, ..steps[arrival] });
            }
        }
    }
    steps
}

struct Run<'a> {
    pool: Simulator,
    steps: &'a [Step],
    /// By the step at which the item leaves, so that no look-up of an item is timed.
    tickets: Vec<Option<Ticket>>,
    next: usize,
    resources: Option<Resources>,
}

impl<'a> Run<'a> {
    fn new(case: &Case, policy: Policy, steps: &'a [Step]) -> Self {
        let mut shape = Shape::new(case.capacity, case.slots);
        if case.resources {
            (0..3).for_each(|resource| shape.resources[resource] = RESOURCE_LIMIT);
        }
        let (pool, tickets) = (Simulator::new(policy, shape, None), vec![None; steps.len()]);
        Self { pool, steps, tickets, next: 0, resources: case.resources.then_some(Resources::ZERO) }
    }

    fn advance(&mut self, count: usize) {
        for at in self.next..self.next + count {
            let step = &self.steps[at];
            if let Some(resources) = &mut self.resources {
                (0..3).for_each(|resource| resources[resource] = step.resources[resource].into());
            }
            let resources = self.resources.as_ref();
            if step.is_arrival {
                self.tickets[step.leaves_at as usize] =
                    self.pool.place(step.class, step.size, resources);
            } else {
                self.pool.release(self.tickets[at].expect("it was placed"), step.size, resources);
            }
        }
        self.next += count;
    }

    /// The median batch's nanoseconds per event.
    fn time(&mut self, count: usize) -> f64 {
        let mut batch = || {
            let start = Instant::now();
            self.advance(BATCH);
            start.elapsed()
        };
        let mut times: Vec<_> = (0..count / BATCH).map(|_| batch()).collect();
        times.sort_unstable();
        times[times.len() / 2].as_nanos() as f64 / BATCH as f64
    }

    fn time_the_rest(&mut self) -> f64 {
        let timed = EVENTS_TIMED
            .min(self.steps.len() - 5 * SMALL.min(self.steps.len() as u64 / 10) as usize);
        self.advance(self.steps.len() - timed - self.next);
        self.time(timed)
    }
}

fn main() {
    let names: Vec<String> = std::env::args().skip(1).filter(|name| name != "--bench").collect();
    let is_case = |name: &String| CASES.iter().any(|case| case.name == name);
    let (cases, policies): (Vec<_>, Vec<_>) = names.into_iter().partition(is_case);
    let mut policies: Vec<Policy> =
        policies.iter().map(|name| name.parse().expect("a case or a policy")).collect();
    if policies.is_empty() {
        policies = vec![Policy::FirstFit, Policy::Adaptive];
    }
    println!("case            policy      ns at 20k  ns at 2M  growth");
    for case in CASES.iter().filter(|case| cases.is_empty() || cases.contains(&case.name.into())) {
        let (small_steps, large_steps) = (steps(case, SMALL), steps(case, LARGE));
        for &policy in &policies {
            let small = Run::new(case, policy, &small_steps).time_the_rest();
            let large = Run::new(case, policy, &large_steps).time_the_rest();
            let growth = large / small;
            println!("{:15} {policy:11} {small:9.0} {large:9.0} {growth:7.1}", case.name);
        }
    }
}
