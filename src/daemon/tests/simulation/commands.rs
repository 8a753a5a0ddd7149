//! Random pools, and random commands from their clients, their operator and their re-optimiser.
//! Many are refused; the simulation checks only what the pool then says that it did.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::model::{BinType, Demand, Labels, Resources, Shape};
use crate::offline::Stop;
use crate::online::Policy;
use crate::pool::{
    Assessment, BinTags, CatalogueEntry, Item, ItemFilter, LabelRules, Mode, NamedBin, Objective,
    Plan, Pool, PoolConfig, Trigger,
};

/// A search's result that has not reached the pool yet, and goes stale meanwhile.
enum Finding {
    Repack(Result<Plan, String>),
    Drain(Plan),
    Bound(u64, Option<Assessment>),
}

pub(in crate::daemon::tests) struct Commands {
    random: ChaCha8Rng,
    /// Few ids make a pool small enough for brute force.
    ids: u32,
    /// Half of the pools have labels, and rules about them.
    has_rules: bool,
    findings: Vec<Finding>,
}

fn stop() -> Stop {
    Stop::after_steps(100_000)
}

impl Commands {
    pub fn start(seed: u64) -> (Self, Pool) {
        let ids = [7, 20, 60][seed as usize % 3];
        let (random, has_rules) = (ChaCha8Rng::seed_from_u64(seed), seed.is_multiple_of(2));
        let mut commands = Self { random, ids, has_rules, findings: Vec::new() };
        let resources =
            if commands.random.random() { vec!["storage".to_owned()] } else { Vec::new() };
        let pool = std::iter::repeat_with(|| Pool::new(commands.config(resources.clone())))
            .find_map(Result::ok);
        (commands, pool.unwrap())
    }

    pub fn forget_searches(&mut self) {
        self.findings.clear();
    }

    fn config(&mut self, resources: Vec<String>) -> PoolConfig {
        let policy = if self.random.random() {
            Policy::default()
        } else {
            *Policy::ALL.choose(&mut self.random).unwrap()
        };
        let keep_copies_warm = self.random.random();
        let mut config = PoolConfig {
            policy,
            resources,
            open_bins_max: 3,
            keep_copies_warm,
            objective: if keep_copies_warm && self.random.random() {
                Objective::Loads
            } else {
                Objective::Bins
            },
            spread_copies_by: (self.has_rules && self.random.random()).then(|| "zone".to_owned()),
            ..PoolConfig::default()
        };
        for name in ["small", "large"].into_iter().take(self.random.random_range(0..=2)) {
            let limit = self.random.random_bool(0.3).then(|| self.random.random_range(0..6));
            let kind =
                BinType::new(name, self.shape(&config)).with_cost(self.random.random_range(1..4));
            config.bin_types.push(kind.with_limit(limit).with_labels(self.labels()));
        }
        let own = &mut config.reoptimize;
        own.mode = *[Mode::Advise, Mode::Confirm, Mode::Auto].choose(&mut self.random).unwrap();
        own.moves_in_flight_per_bin = self.random.random_range(1..4);
        own.gain_min = self.random.random_range(0..2);
        (own.cooldown_seconds, own.move_timeout_seconds) = (0.3, 0.9);
        config
    }

    fn shape(&mut self, config: &PoolConfig) -> Shape {
        let capacity = *[12, 12, 12, 20].choose(&mut self.random).unwrap();
        let slots = Some(self.random.random_range(0..4)).filter(|&slots| slots != 0);
        Shape::new(capacity, slots).with_resources(self.resources(
            config,
            Resources::UNLIMITED,
            6..12,
        ))
    }

    fn resources(
        &mut self,
        config: &PoolConfig,
        mut rest: Resources,
        range: std::ops::Range<u64>,
    ) -> Resources {
        if !config.resources.is_empty() && self.random.random_bool(0.7) {
            rest[0] = self.random.random_range(range);
        }
        rest
    }

    fn zone(&mut self) -> u32 {
        self.random.random_range(0..3)
    }

    fn labels(&mut self) -> Labels {
        let has_label = self.has_rules && self.random.random_bool(0.8);
        has_label.then(|| ("zone".to_owned(), self.zone().to_string())).into_iter().collect()
    }

    fn rules(&mut self) -> LabelRules {
        let mut list = || {
            let forms = [format!("={},{}", self.zone(), self.zone()), format!("!={}", self.zone())];
            let form = forms.get(self.random.random_range(0..6)).filter(|_| self.has_rules);
            Vec::from_iter(form.map(|form| format!("zone{form}").parse().unwrap()))
        };
        LabelRules::new(list(), list())
    }

    fn id(&mut self) -> String {
        format!("item-{}", self.random.random_range(0..self.ids))
    }

    fn class(&mut self) -> String {
        format!("class-{}", self.random.random_range(0..6))
    }

    fn named_bin(&mut self) -> String {
        format!("disk-{}", self.random.random_range(0..5))
    }

    fn any_bins(&mut self, pool: &Pool) -> Vec<String> {
        let all: Vec<_> = pool.read().bins(0, false).map(|(_, bin)| bin.name.to_string()).collect();
        let count = self.random.random_range(1..=2);
        (0..count).filter_map(|_| all.choose(&mut self.random).cloned()).collect()
    }

    pub fn item(&mut self, config: &PoolConfig) -> Item {
        let class = if self.random.random_bool(0.1) { String::new() } else { self.class() };
        let size = *[1, 1, 2, 2, 3, 5, 7, 13].choose(&mut self.random).unwrap();
        let item = Item::new(self.id(), class, size).with_resources(self.resources(
            config,
            Resources::ZERO,
            0..4,
        ));
        let item = item.with_rules(self.rules());
        match self.random.random_range(0..10) {
            0 => item.with_alternatives([self.class(), self.class()]),
            1 => item.with_ttl_seconds(1),
            3 => item.with_expected_seconds(self.random.random_range(1..3)),
            2 => item.with_value(self.random.random_range(0..4)),
            _ => item,
        }
    }

    /// Any command but a placement.
    pub fn other(&mut self, pool: &mut Pool) {
        let id = self.id();
        match self.random.random_range(0..100) {
            0..34 => drop(pool.release(&id)),
            34..39 => drop(pool.resize(&id, self.random.random_range(1..9), self.random.random())),
            39 => drop(pool.renew(&id)),
            40 => drop(pool.pin_item(&id, self.random.random())),
            41..43 => drop(pool.adopt(self.item(pool.config()), &self.named_bin(), "")),
            43..70 => self.operate(pool),
            _ => self.reoptimize(pool),
        }
    }

    fn operate(&mut self, pool: &mut Pool) {
        let (bin, class, config) = (self.named_bin(), self.class(), pool.config().clone());
        let _ = match self.random.random_range(0..27) {
            0..7 => {
                let (cost, labels) = (self.random.random_range(1..3), self.labels());
                let (tags, shape) = (BinTags { url: None, labels }, self.shape(&config));
                pool.put_named_bins([NamedBin { name: bin, shape, cost, tags }])
            }
            7 => pool.remove_bins(&[bin]),
            8 => pool.cordon_bins(&self.any_bins(pool)),
            9..14 => pool.uncordon_bins(&self.any_bins(pool)),
            14 => super::places::fail(&self.any_bins(pool), pool),
            15..19 => {
                let resources = self.resources(&config, Resources::ZERO, 0..4);
                let demand = Demand { size: self.random.random_range(0..3), resources };
                let copies_min =
                    self.random.random_range(0..3) * u32::from(config.keep_copies_warm);
                let copies_max = self.random.random_range(0..4) * u32::from(self.has_rules);
                let entry = CatalogueEntry { demand, copies_min, copies_max, rules: self.rules() };
                pool.put_class(&class, entry).map(drop)
            }
            19 => pool.remove_class(&class),
            20..23 => pool.put_copy(&bin, &class, self.random.random()),
            23..25 => pool.remove_copy(&bin, &class),
            _ => pool.reconfigure(self.config(config.resources)),
        };
    }

    fn reoptimize(&mut self, pool: &mut Pool) {
        let plan_id = pool.plan(None).map(|run| run.plan.id.to_string()).unwrap_or_default();
        match self.random.random_range(0..30) {
            0..5 => {
                let input = pool.plan_input(Trigger::Request).unwrap();
                self.findings.push(Finding::Bound(pool.await_assessment(), input.assess(&stop())));
                self.findings.push(Finding::Repack(input.plan(&stop())));
            }
            5..7 => {
                let input = pool.drain_input(&self.any_bins(pool), false).ok();
                self.findings
                    .extend(input.and_then(|input| input.plan(&stop()).plan).map(Finding::Drain));
            }
            7..18 => match self.findings.pop() {
                Some(Finding::Repack(found)) => pool.offer_plan(found),
                Some(Finding::Drain(plan)) => drop(pool.start_drain(plan)),
                Some(Finding::Bound(ticket, found)) => pool.offer_assessment(ticket, found),
                None => {}
            },
            18..22 => drop(pool.apply_plan(&plan_id, self.random.random())),
            22 => drop(pool.cancel_plan(&plan_id)),
            _ => {
                let moving = ItemFilter { moving: true, ..ItemFilter::default() };
                let flights: Vec<_> = pool.read().items(0, &moving).map(|(_, info)| info).collect();
                if let Some(info) = flights.choose(&mut self.random) {
                    let to = info.moving_to.as_ref().unwrap();
                    pool.resolve_move(info.item.id(), to, self.random.random_bool(0.8)).unwrap();
                }
            }
        }
    }
}
