//! A trace that is ready to be played many times, and its score under a policy.

use packd::model::{Demand, Resources, Shape};
use packd::online::{Mix, Policy, Simulator, Ticket, WeightTable};
use packd::workload::{Event, Visit, Zipf};

/// The kind of traffic is sampled once in this many arrivals.
const MIX_PERIOD: u32 = 128;

#[derive(Clone, Copy)]
struct Step {
    seconds: u32,
    item: u32,
    arrives: bool,
    /// The weight of the packing after this step in the score: its seconds, or 1 for an arrival.
    weight: f32,
}

pub struct Trial {
    pub shape: Shape,
    pub bins_max: Option<u32>,
    /// By class: what a copy takes of the first resource.
    pub storage: Vec<u64>,
    /// By item: what it takes of the first resource.
    pub memory: Vec<u64>,
    /// What the policy has learned beforehand.
    pub learned: Option<Vec<u8>>,
    /// The class and size of each item.
    items: Vec<(u32, u64)>,
    steps: Vec<Step>,
}

/// What was measured after the warm-up.
#[derive(Clone, Copy, Default)]
pub struct Score {
    pub mean_bins: f64,
    pub peak_bins: f64,
    /// Both per arrival.
    pub class_loads: f64,
    pub refusals: f64,
    /// The mean over the whole trace.
    pub mix: Mix,
}

fn first_resource(amount: u64) -> Resources {
    let mut resources = Resources::ZERO;
    resources[0] = amount;
    resources
}

impl Trial {
    fn new(shape: Shape, items: Vec<(u32, u64)>, steps: Vec<Step>) -> Self {
        let (storage, memory) = Default::default();
        Self { shape, bins_max: None, storage, memory, learned: None, items, steps }
    }

    /// Scored by the second, from the end of a share of the time to the last arrival.
    pub fn timed(shape: Shape, visits: &[Visit], warm_up: f64) -> Self {
        let (first, last) = (visits[0].start, visits[visits.len() - 1].start);
        let ends = (0..).zip(visits).map(|(item, visit)| (visit.end, false, item));
        let starts = (0..).zip(visits).map(|(item, visit)| (visit.start, true, item));
        let mut events: Vec<_> = starts.chain(ends.filter(|&(end, ..)| end <= last)).collect();
        events.sort();
        let warm = first as f64 + warm_up * (last - first) as f64;
        let untils = events.iter().skip(1).map(|&(seconds, ..)| seconds).chain([last]);
        let steps = events.iter().zip(untils).map(|(&(seconds, arrives, item), until)| {
            let weight = (until as f64 - warm.max(seconds as f64)).max(0.0) as f32;
            Step { seconds: seconds as u32, item, arrives, weight }
        });
        let items = visits.iter().map(|visit| (visit.class, visit.size)).collect();
        Self::new(shape, items, steps.collect())
    }

    pub fn zipf(shape: Shape, workload: &Zipf) -> Self {
        let arrivals = workload.arrivals.expect("the workload ends");
        Self::untimed(shape, arrivals, workload.events().expect("the settings are valid"))
    }

    /// Scored after each of the second half of the arrivals.
    pub fn untimed(shape: Shape, arrivals: u64, events: impl Iterator<Item = Event>) -> Self {
        let half = arrivals / 2;
        let mut items = Vec::new();
        let steps = events.map(|event| match event {
            Event::Place { id, class, size } => {
                items.push((class, size));
                Step { seconds: 0, item: id as u32, arrives: true, weight: f32::from(id >= half) }
            }
            Event::Release { id } => {
                Step { seconds: 0, item: id as u32, arrives: false, weight: 0.0 }
            }
        });
        let steps = steps.collect();
        Self::new(shape, items, steps)
    }

    pub fn arrivals(&self) -> usize {
        self.items.len()
    }

    /// Takes the mean and the peak of what `bins` returns after each step.
    fn measure(&self, mut bins: impl FnMut(&Step) -> u64) -> Score {
        let (mut sum, mut weights, mut peak) = (0.0, 0.0, 0);
        for step in &self.steps {
            let bins = bins(step);
            if step.weight > 0.0 {
                sum += bins as f64 * f64::from(step.weight);
                weights += f64::from(step.weight);
                peak = peak.max(bins);
            }
        }
        Score { mean_bins: sum / weights, peak_bins: peak as f64, ..Score::default() }
    }

    /// The pool's cheap lower bound, if nothing is refused.
    pub fn bound(&self) -> Score {
        let Shape { capacity, resources, .. } = self.shape;
        let classes = self.items.iter().map(|&(class, _)| class as usize + 1).max();
        let mut class_loads = vec![0_u64; classes.unwrap_or(0)];
        let (mut load, mut copies, mut resource) = (0_u64, 0, 0_u64);
        self.measure(|step| {
            let (class, size) = self.items[step.item as usize];
            let sign = if step.arrives { 1 } else { -1 };
            let storage = self.storage.get(class as usize).copied().unwrap_or(0);
            let memory = self.memory.get(step.item as usize).copied().unwrap_or(0);
            let own = &mut class_loads[class as usize];
            let before = own.div_ceil(capacity);
            *own = own.strict_add_signed(sign * size as i64);
            load = load.strict_add_signed(sign * size as i64);
            let more = own.div_ceil(capacity) as i64 - before as i64;
            copies = u64::strict_add_signed(copies, more);
            resource = resource.strict_add_signed(more * storage as i64 + sign * memory as i64);
            let by_slots = copies.div_ceil(self.shape.slots().into());
            load.div_ceil(capacity).max(by_slots).max(resource.div_ceil(resources[0]))
        })
    }

    /// Plays the trace, and returns its score and the pool at its end.
    pub fn play(&self, policy: Policy, weights: &WeightTable) -> (Score, Simulator) {
        let mut pool = Simulator::new(policy, self.shape, self.bins_max);
        pool.weigh(weights);
        self.learned.iter().for_each(|learned| pool.recall(learned));
        for (class, &storage) in (1..).zip(&self.storage) {
            pool.declare_class(class, Demand { size: 0, resources: first_resource(storage) });
        }
        let mut tickets: Vec<Option<Ticket>> = vec![None; self.items.len()];
        let (mut now, mut is_warm) = (self.steps[0].seconds, false);
        pool.advance(now);
        let (mut arrivals, mut loads, mut refusals) = (0.0, 0.0, 0.0);
        let mut mix = Mix::default();
        let score = self.measure(|step| {
            if step.seconds > now {
                now = step.seconds;
                pool.advance(now);
            }
            let ((class, size), ticket) =
                (self.items[step.item as usize], &mut tickets[step.item as usize]);
            let resources = self.memory.get(step.item as usize).map(|&own| first_resource(own));
            is_warm |= step.weight > 0.0;
            if step.arrives {
                let before = pool.class_loads();
                *ticket = pool.place(class + 1, size, resources.as_ref());
                if step.item % MIX_PERIOD == MIX_PERIOD / 2 {
                    let weight = MIX_PERIOD as f32 / self.items.len() as f32;
                    mix.iter_mut().zip(pool.mix()).for_each(|(sum, own)| *sum += weight * own);
                }
                if is_warm {
                    arrivals += 1.0;
                    loads += (pool.class_loads() - before) as f64;
                    refusals += f64::from(ticket.is_none());
                }
            } else if let Some(ticket) = *ticket {
                pool.release(ticket, size, resources.as_ref());
            }
            pool.bins_in_use().into()
        });
        (Score { class_loads: loads / arrivals, refusals: refusals / arrivals, mix, ..score }, pool)
    }
}
