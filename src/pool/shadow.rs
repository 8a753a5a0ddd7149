//! Another policy, tried on what happens to a pool.
//!
//! A shadow begins as a copy of the pool. From then on it gets the pool's arrivals, departures and
//! changes to the fleet, and makes its own decisions. It is an ordinary pool, so it obeys the same
//! rules. It makes no moves but those that a drain or a failure forces.

use super::{
    BinState, BinTags, Draining, Event, Hold, Item, ItemFilter, Mode, Name, NamedBin, Pool,
    PoolConfig, PoolError, RefusalReason, Stats, View, decode,
};
use crate::offline::Stop;
use crate::online::Policy;

/// The work that planning a drain may take.
const DRAIN_STEPS: u64 = 20_000_000;

pub(crate) struct Shadow {
    pool: Pool,
    policy: Policy,
    /// The bins that the real pool has begun to drain since the last item.
    to_drain: Vec<Name>,
}

impl Shadow {
    /// `epoch_ms` and `now_ms` are those of the real pool's clock.
    pub fn new(view: View, policy: Policy, epoch_ms: u64, now_ms: u64) -> Result<Self, PoolError> {
        let mut pool = view.into_pool()?;
        pool.set_epoch_ms(epoch_ms);
        pool.set_time(now_ms);
        pool.commit_all(super::decide::moves::cancel(&pool.state));
        let moving = ItemFilter { moving: true, ..ItemFilter::default() };
        for (_, info) in Vec::from_iter(pool.read().items(0, &moving)) {
            pool.resolve_move(info.item.id(), &info.moving_to.unwrap_or_default(), false)?;
        }
        let mut shadow = Self { pool, policy, to_drain: Vec::new() };
        shadow.configure(shadow.pool.config().clone())?;
        Ok(shadow)
    }

    fn configure(&mut self, mut config: PoolConfig) -> Result<(), PoolError> {
        (config.policy, config.reoptimize.mode) = (self.policy, Mode::Auto);
        config.shadows.clear();
        self.pool.reconfigure(config)
    }

    pub fn stats(&self) -> Stats {
        self.pool.stats()
    }

    /// Follows a batch of the real pool's events, given with its first revision, and the items
    /// that it refused meanwhile.
    pub fn follow(
        &mut self,
        now_ms: u64,
        events: Option<(u64, &[u8])>,
        refused: &[(u64, Item)],
    ) -> Result<(), PoolError> {
        self.pool.set_time(now_ms);
        let (first_revision, bytes) = events.unwrap_or_default();
        let mut refused = refused.iter().peekable();
        for (revision, event) in (first_revision..).zip(decode(bytes)) {
            while let Some((_, item)) = refused.next_if(|(at, _)| *at < revision) {
                self.consider(item);
            }
            self.take(event.map_err(|damage| PoolError::Invalid(damage.to_string()))?)?;
        }
        refused.for_each(|(_, item)| self.consider(item));
        self.drain();
        // Renewals are no events, so items leave only when the real pool says so.
        self.pool.do_due(0);
        Ok(())
    }

    /// Nobody will say when a refused item would have left, so it is not kept.
    fn consider(&mut self, item: &Item) {
        if self.pool.choose_only(item).is_none() {
            self.pool.counters.count_refusal(RefusalReason::NoRoom);
        }
    }

    /// Its bins hold other items than the real ones, so a change to the fleet may not fit. It then
    /// goes on without that change. Only new settings are worth stopping for.
    fn take(&mut self, event: Event) -> Result<(), PoolError> {
        let pool = &mut self.pool;
        match event {
            Event::Placed { item, .. } => drop(pool.place(item)),
            Event::Released { id, .. } => drop(pool.release(&id)),
            Event::Resized { id, size, .. } | Event::Moved { id, size, .. } => {
                drop(pool.resize(&id, size, true));
            }
            Event::Pinned { id, pinned } => drop(pool.pin_item(&id, pinned)),
            Event::BinPut { name, shape, cost, tags } => {
                let tags = BinTags::clone(&tags);
                drop(pool.put_named_bins([NamedBin {
                    name: name.to_string(),
                    shape: *shape,
                    cost,
                    tags,
                }]));
            }
            Event::BinStateChanged { name, state, draining } => {
                self.set_state(name, state, draining)
            }
            Event::BinRemoved { name } => {
                drop(pool.fail_bins(&[&name]).and_then(|_| pool.remove_bins(&[&name])));
            }
            Event::ClassPut { name, entry } => drop(pool.put_class(&name, *entry)),
            Event::ClassRemoved { name } => pool.remove_classes(&[name]),
            // The real pool's own loads are its decisions. The others are the operator's word.
            Event::CopyPut { bin, class, hold, load_class: false, .. }
                if hold != Hold::Required =>
            {
                drop(pool.put_copy(&bin, &class, hold == Hold::Pinned));
            }
            Event::CopyRemoved { bin, class } => drop(pool.remove_copy(&bin, &class)),
            Event::Configured(config) => self.configure(PoolConfig::clone(&config))?,
            _ => {}
        }
        Ok(())
    }

    /// A bin that was opened on demand has nothing in common with the real one of its name.
    fn set_state(&mut self, name: Name, state: BinState, draining: Option<Draining>) {
        let bins = self.pool.state.bins();
        if bins.find(&name).is_none_or(|bin| bins[bin].bin_type.is_some()) {
            return;
        }
        let _ = match state {
            BinState::Active => self.pool.uncordon_bins(&[&name]),
            BinState::Cordoned => self.pool.cordon_bins(&[&name]),
            BinState::Failed => self.pool.fail_bins(&[&name]).map(drop),
        };
        self.to_drain.retain(|other| draining.is_some() || *other != name);
        self.to_drain.extend(draining.map(|_| name));
    }

    fn drain(&mut self) {
        let names = std::mem::take(&mut self.to_drain);
        if names.is_empty() {
            return;
        }
        let input = self.pool.drain_input(&names, false).ok();
        if let Some(plan) = input.and_then(|input| input.plan(&Stop::after_steps(DRAIN_STEPS)).plan)
        {
            drop(self.pool.start_drain(plan));
        }
        while self.pool.planning.run_is_awake() {
            self.pool.run_plan();
        }
        self.pool.keep_draining(&names, Draining::Partial);
    }
}
