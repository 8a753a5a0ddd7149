//! An operator's commands: bins, the catalogue, settings and plans. Like those about items in
//! `mod.rs`, each only asks `decide` and commits what it gets.

use foldhash::HashSet;

use super::decide::moves::{self, Walk};
use super::decide::{catalogue, fleet, items, settings};
use super::state::{Change, State};
use super::{
    Assessment, BinState, CatalogueEntry, DrainInput, Draining, Event, Failover, LabelRule,
    MOVES_PER_STEP, Name, NamedBin, Plan, PlanInput, PlanKind, PlanState, PlannedMove, Pool,
    PoolConfig, PoolError, ReleaseCause, Run, Trigger,
};
use crate::model::Shape;
use crate::online::BinKey;

impl Pool {
    /// Replaces the settings and moves nothing. A bin type's new shape applies to its open bins.
    pub fn reconfigure(&mut self, config: PoolConfig) -> Result<(), PoolError> {
        self.commit_all(settings::reconfigure(&self.state, config)?);
        self.settle_fleet();
        Ok(())
    }

    /// Adds named bins or changes them, each given as its name, shape and cost. They take effect in
    /// order, and those before an error stand. A bin keeps its address and labels.
    pub fn put_bins<N: AsRef<str>>(
        &mut self,
        bins: impl IntoIterator<Item = (N, Shape, u64)>,
    ) -> Result<(), PoolError> {
        self.change_fleet(bins, |state, (name, shape, cost)| {
            fleet::put_bin(state, name.as_ref(), shape, cost, None)
        })
    }

    /// [`put_bins`](Self::put_bins), with each bin's address and labels.
    pub fn put_named_bins(
        &mut self,
        bins: impl IntoIterator<Item = NamedBin>,
    ) -> Result<(), PoolError> {
        self.change_fleet(bins, |state, NamedBin { name, shape, cost, tags }| {
            fleet::put_bin(state, &name, shape, cost, Some(tags))
        })
    }

    /// Removes named bins that hold no items. A bin that does not exist is already removed.
    pub fn remove_bins(&mut self, names: &[impl AsRef<str>]) -> Result<(), PoolError> {
        self.change_fleet(names, |state, name| fleet::remove_bin(state, name.as_ref()))
    }

    /// Keeps new items off bins. A failed bin stays failed.
    pub fn cordon_bins(&mut self, names: &[impl AsRef<str>]) -> Result<(), PoolError> {
        self.change_fleet(names, |state, name| fleet::cordon(state, name.as_ref()))
    }

    /// Makes cordoned and failed bins active.
    pub fn uncordon_bins(&mut self, names: &[impl AsRef<str>]) -> Result<(), PoolError> {
        self.change_fleet(names, |state, name| fleet::uncordon(state, name.as_ref()))
    }

    /// Decides on each entry in turn, then brings up to date what depends on the whole fleet.
    fn change_fleet<T, C: IntoIterator<Item = Change>>(
        &mut self,
        entries: impl IntoIterator<Item = T>,
        decide: impl Fn(&State, T) -> Result<C, PoolError>,
    ) -> Result<(), PoolError> {
        let mut entries = entries.into_iter();
        let result = entries.try_for_each(|entry| {
            decide(&self.state, entry).map(|changes| self.commit_all(changes))
        });
        self.settle_fleet();
        result
    }

    fn settle_fleet(&mut self) {
        self.follow_fleet();
        self.upkeep.hurry(&self.state);
        self.tend_now();
    }

    /// The names of the bins whose labels meet all the rules. This scans the bins, and fails if it
    /// finds none.
    pub fn bins_meeting(&self, rules: &[LabelRule]) -> Result<Vec<Name>, PoolError> {
        fleet::bins_meeting(&self.state, rules)
    }

    /// Fails bins all at once, so that no item is put into one that fails next, and places their
    /// items again, highest value first. This scans the items.
    pub fn fail_bins(&mut self, names: &[impl AsRef<str>]) -> Result<Failover, PoolError> {
        Ok(self.fail(fleet::known_bins(&self.state, names)?))
    }

    fn fail(&mut self, bins: Vec<BinKey>) -> Failover {
        let held = fleet::held_classes(&self.state, &bins);
        for &bin in &bins {
            self.commit_all(fleet::set_state(&self.state, bin, BinState::Failed));
        }
        let failed: HashSet<_> = bins.into_iter().collect();
        let ends = fleet::end_moves_of(&self.state, &failed).into_iter();
        let mut events: Vec<_> = ends.map(|change| self.commit_any(change)).collect();
        let mut lost = Vec::new();
        for item in fleet::items_to_rescue(&self.state, &failed) {
            loop {
                self.grant_lane();
                let Some(change) = items::rescue(&self.state, &mut self.chooser, item) else {
                    lost.push(self.state.items()[item].id.clone());
                    self.remove(item, self.state.items().hash_of(item), ReleaseCause::BinFailed);
                    break;
                };
                let event = self.commit_any(change);
                let has_moved = matches!(event, Event::Moved { .. });
                events.push(event);
                if has_moved {
                    break;
                }
            }
        }
        self.settle_fleet();
        let moves = events.into_iter().filter_map(|event| match event {
            Event::Moved { id, class, size, departure, arrival, .. } => {
                Some(PlannedMove { id, class, size, from: departure.bin, to: arrival.bin })
            }
            _ => None,
        });
        let short = held.into_iter().filter(|name| catalogue::is_short(&self.state, name));
        Failover { moves: moves.collect(), lost, short_classes: short.collect() }
    }

    /// Adds or changes a catalogue entry, and says whether the class now has its `copies_min`.
    pub fn put_class(&mut self, name: &str, entry: CatalogueEntry) -> Result<bool, PoolError> {
        self.put_classes([(name, entry)]).map(|()| !catalogue::is_short(&self.state, name))
    }

    /// Adds or changes catalogue entries. They take effect in order, and those before an error stand.
    pub fn put_classes<N: AsRef<str>>(
        &mut self,
        entries: impl IntoIterator<Item = (N, CatalogueEntry)>,
    ) -> Result<(), PoolError> {
        let result = entries.into_iter().try_for_each(|(name, entry)| {
            let changes =
                catalogue::put_class(&self.state, &mut self.chooser, name.as_ref(), entry)?;
            self.change_class(name.as_ref(), changes);
            Ok(())
        });
        self.tend();
        result
    }

    /// Takes a class out of the catalogue, if it is there.
    pub fn remove_class(&mut self, name: &str) -> Result<(), PoolError> {
        self.remove_classes(&[name]);
        Ok(())
    }

    /// [`remove_class`](Self::remove_class) for many.
    pub fn remove_classes(&mut self, names: &[impl AsRef<str>]) {
        for name in names.iter().map(AsRef::as_ref) {
            self.change_class(name, catalogue::remove_class(&self.state, name));
        }
        self.tend();
    }

    /// Commits, then makes or gives up the class's copies until it has those that it should, or no
    /// bin has room.
    fn change_class(&mut self, name: &str, changes: impl IntoIterator<Item = Change>) {
        self.commit_all(changes);
        while let Some(change) = self.upkeep.change_for(&self.state, &mut self.chooser, name) {
            self.commit_any(change);
            self.grant_lane();
        }
        self.grant_lane();
    }

    /// Declares that a named bin stores a class, and pins or unpins the copy.
    pub fn put_copy(&mut self, bin_name: &str, name: &str, pinned: bool) -> Result<(), PoolError> {
        self.put_copies([(bin_name, name, pinned)])
    }

    /// [`put_copy`](Self::put_copy) for each bin, class and pin. Those before an error stand.
    pub fn put_copies<'a>(
        &mut self,
        copies: impl IntoIterator<Item = (&'a str, &'a str, bool)>,
    ) -> Result<(), PoolError> {
        let result = copies.into_iter().try_for_each(|(bin, name, pinned)| {
            catalogue::put_copy(&self.state, &mut self.chooser, bin, name, pinned)
                .map(|change| self.commit_all(change))
        });
        self.upkeep.hurry(&self.state);
        self.tend_now();
        result
    }

    /// Forgets a copy that has no items, if there is one.
    pub fn remove_copy(&mut self, bin_name: &str, name: &str) -> Result<(), PoolError> {
        self.remove_copies([(bin_name, name)])
    }

    /// [`remove_copy`](Self::remove_copy) for each bin and class. Those before an error stand.
    pub fn remove_copies<'a>(
        &mut self,
        copies: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<(), PoolError> {
        self.change_fleet(copies, |state, (bin, name)| catalogue::remove_copy(state, bin, name))
    }

    /// What a search for a plan needs; `None` if a periodic search has nothing new to look at.
    pub fn plan_input(&mut self, trigger: Trigger) -> Option<PlanInput> {
        self.planning.input(&self.state, &self.chooser, self.upkeep.has_stranded(), trigger)
    }

    /// Takes the result of [`PlanInput::plan`]. In confirm and auto mode the plan starts.
    pub fn offer_plan(&mut self, found: Result<Plan, String>) {
        let found = found.and_then(|plan| match self.state.moves().running() {
            Some(run) => Err(format!("plan {} started meanwhile", run.plan.id)),
            None => Ok(plan),
        });
        self.counters.runs_with_plan += u64::from(found.is_ok());
        self.counters.runs_without_plan += u64::from(found.is_err());
        if let Some(plan) = self.planning.proposals.offer(&self.state, found) {
            self.start_plan(plan, false);
        }
    }

    /// Starts tracking changes for the solver's bound on a [`PlanInput`] that was taken just now.
    /// Returns the ticket for [`offer_assessment`](Self::offer_assessment).
    pub fn await_assessment(&mut self) -> u64 {
        self.planning.proof.begin(&self.state)
    }

    /// Takes the result of [`PlanInput::assess`], which [`stats`](Self::stats) then shows.
    pub fn offer_assessment(&mut self, ticket: u64, assessment: Option<Assessment>) {
        self.planning.proof.finish(&self.state, ticket, assessment);
    }

    /// The plan with this id, or with no id the running one, else the proposed one, else the last.
    pub fn plan(&self, id: Option<&str>) -> Option<Run> {
        self.planning.proposals.find(&self.state, id)
    }

    /// Why the last search gave no plan, if it gave none.
    pub fn no_plan_reason(&self) -> Option<&str> {
        self.planning.proposals.no_plan_reason(&self.state)
    }

    fn known_plan(&self, id: &str) -> Result<Run, PoolError> {
        let message =
            "there is no such plan; a later run may have found it no longer worth running";
        self.plan(Some(id)).ok_or_else(|| PoolError::NotFound(message.to_owned()))
    }

    /// Starts a proposed plan; [`advance`](Self::advance) carries on with a long one. With
    /// `confirm`, each move awaits [`resolve_move`](Self::resolve_move). A plan that has started
    /// already is left as it is.
    pub fn apply_plan(&mut self, id: &str, confirm: bool) -> Result<Run, PoolError> {
        let run = self.known_plan(id)?;
        if run.state == PlanState::Proposed {
            self.start_plan(Plan::clone(&run.plan), confirm);
        }
        self.known_plan(id)
    }

    /// Discards a proposed plan or stops a running one. Moves in flight still await their end.
    /// A drain is called off, and its bins stay cordoned.
    pub fn cancel_plan(&mut self, id: &str) -> Result<(), PoolError> {
        let run = self.known_plan(id)?;
        match run.state {
            PlanState::Proposed => self.planning.proposals.discard(id),
            PlanState::Running => self.commit_all(moves::cancel(&self.state)),
            PlanState::Finished | PlanState::Cancelled => return Ok(()),
        }
        if run.plan.kind == PlanKind::Drain {
            self.set_draining(fleet::sources(&run.plan), None);
        }
        self.tend();
        Ok(())
    }

    /// Takes the client's word on whether an item has arrived in the target of its move. Saying
    /// again what already holds succeeds.
    pub fn resolve_move(&mut self, id: &str, to: &str, arrived: bool) -> Result<(), PoolError> {
        self.commit_all(moves::resolve(&self.state, id, to, arrived)?);
        self.tend();
        Ok(())
    }

    /// What planning a drain of these bins needs. Unless it is a dry run, the bins are cordoned
    /// first and a running repack is cancelled, so that neither spoils the plan.
    pub fn drain_input(
        &mut self,
        names: &[impl AsRef<str>],
        dry_run: bool,
    ) -> Result<DrainInput, PoolError> {
        let bins = fleet::known_bins(&self.state, names)?;
        if !dry_run {
            self.commit_all(moves::make_way_for_drain(&self.state)?);
            self.cordon_bins(names)?;
            let empty = bins.iter().filter(|&&bin| self.state.packing().bin(bin).items == 0);
            let empty: Vec<_> = empty.map(|&bin| self.state.bins()[bin].name.clone()).collect();
            self.keep_draining(&empty, Draining::Whole);
        }
        Ok(DrainInput::new(self.view(), bins))
    }

    /// Starts the plan that [`DrainInput::plan`] gave.
    pub fn start_drain(&mut self, plan: Plan) -> Result<Run, PoolError> {
        self.commit_all(moves::make_way_for_drain(&self.state)?);
        let id = plan.id.clone();
        self.start_plan(plan, false);
        self.known_plan(&id)
    }

    /// Has later searches plan the rest of the drain of these bins, if they are still cordoned.
    /// Their required copies move too.
    pub fn keep_draining(&mut self, names: &[impl AsRef<str>], how: Draining) {
        self.set_draining(names, Some(how));
        self.settle_fleet();
    }

    /// The classes that lack required copies, of those that have a held copy in these bins.
    pub fn short_classes_in(&self, names: &[impl AsRef<str>]) -> Vec<Name> {
        let bins: Vec<_> =
            names.iter().filter_map(|name| self.state.bins().find(name.as_ref())).collect();
        let held = fleet::held_classes(&self.state, &bins).into_iter();
        held.filter(|name| catalogue::is_short(&self.state, name)).collect()
    }

    /// Whether the class has fewer copies than its `copies_min`.
    pub fn is_short(&self, name: &str) -> bool {
        catalogue::is_short(&self.state, name)
    }

    fn set_draining(&mut self, names: impl IntoIterator<Item: AsRef<str>>, how: Option<Draining>) {
        for name in names {
            self.commit_all(fleet::set_draining(&self.state, name.as_ref(), how));
        }
    }

    fn start_plan(&mut self, plan: Plan, confirm: bool) {
        if plan.kind == PlanKind::Drain {
            let mut sources = fleet::sources(&plan);
            let bins = self.state.bins();
            sources.retain(|name| bins.find(name).is_some_and(|bin| bins[bin].draining.is_none()));
            self.set_draining(sources, Some(Draining::Whole));
        }
        let copies = plan.copies.clone();
        self.commit_any(moves::start(&self.state, plan, confirm));
        copies.iter().for_each(|copy| self.commit_all(moves::copy(&self.state, copy)));
        self.run_plan();
        self.upkeep.hurry(&self.state);
        self.tend_now();
    }

    /// Starts the moves that can start, a bounded number at a time.
    pub(super) fn run_plan(&mut self) {
        if !self.planning.take_wake_up() {
            return;
        }
        let (mut walk, mut handled) = (Walk::default(), 0);
        while handled < MOVES_PER_STEP
            && let Some(change) = walk.next_change(&self.state, &self.chooser)
        {
            self.commit_any(change);
            handled += 1;
        }
        if self.state.moves().running().is_some_and(Run::is_complete) {
            self.commit_any(Change::EndPlan { cancelled: false });
        } else if handled == MOVES_PER_STEP {
            self.planning.wake_run();
        }
    }
}
