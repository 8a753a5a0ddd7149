//! An operator's commands: bins, the catalogue, settings and plans. Like those about items in
//! `mod.rs`, each only asks `decide` and commits what it gets.

use foldhash::HashSet;

use super::decide::moves::{self, Walk};
use super::decide::{catalogue, fleet, items, settings};
use super::state::{Change, State};
use super::{
    Assessment, BinState, CatalogueEntry, DrainInput, Event, Failover, MOVES_PER_STEP, NamedBin,
    Plan, PlanInput, PlanState, PlannedMove, Pool, PoolConfig, PoolError, ReleaseCause, Run,
    Trigger,
};
use crate::model::Shape;
use crate::online::{BinKey, ClassKey};

impl Pool {
    /// Replaces the settings and moves nothing. A bin type's new shape applies to its open bins.
    pub fn reconfigure(&mut self, config: PoolConfig) -> Result<(), PoolError> {
        self.commit_all(settings::reconfigure(&self.state, config)?);
        self.follow_fleet();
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
        catalogue::short_classes(&self.state)
            .into_iter()
            .for_each(|class| self.meet_copies_min(class));
    }

    /// Fails bins all at once, so that no item is put into one that fails next, and places their
    /// items again, highest value first. This scans the items.
    pub fn fail_bins(&mut self, names: &[impl AsRef<str>]) -> Result<Failover, PoolError> {
        Ok(self.fail(fleet::known_bins(&self.state, names)?))
    }

    fn fail(&mut self, bins: Vec<BinKey>) -> Failover {
        for &bin in &bins {
            self.commit_all(fleet::set_state(&self.state, bin, BinState::Failed));
        }
        let failed: HashSet<_> = bins.into_iter().collect();
        let ends = fleet::end_moves_of(&self.state, &failed).into_iter();
        let mut events: Vec<_> = ends.map(|change| self.commit_any(change)).collect();
        let mut lost = Vec::new();
        for item in fleet::items_to_rescue(&self.state, &failed) {
            loop {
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
        Failover { moves: moves.collect(), lost }
    }

    /// Adds or changes a catalogue entry, and says whether the class now has its `copies_min`.
    pub fn put_class(&mut self, name: &str, entry: CatalogueEntry) -> Result<bool, PoolError> {
        let changes = catalogue::put_class(&self.state, &mut self.chooser, name, entry)?;
        self.change_class(name, changes);
        Ok(self
            .state
            .classes()
            .find(name)
            .is_some_and(|class| !catalogue::is_short(&self.state, class)))
    }

    /// Takes a class out of the catalogue, if it is there.
    pub fn remove_class(&mut self, name: &str) -> Result<(), PoolError> {
        self.change_class(name, catalogue::remove_class(&self.state, name));
        Ok(())
    }

    /// Declares that a named bin stores a class, and pins or unpins the copy.
    pub fn put_copy(&mut self, bin_name: &str, name: &str, pinned: bool) -> Result<(), PoolError> {
        let change = catalogue::put_copy(&self.state, &mut self.chooser, bin_name, name, pinned)?;
        self.change_class(name, change);
        Ok(())
    }

    /// Forgets a copy that has no items, if there is one.
    pub fn remove_copy(&mut self, bin_name: &str, name: &str) -> Result<(), PoolError> {
        self.change_class(name, catalogue::remove_copy(&self.state, bin_name, name)?);
        Ok(())
    }

    fn change_class(&mut self, name: &str, changes: impl IntoIterator<Item = Change>) {
        self.commit_all(changes);
        self.state.classes().find(name).into_iter().for_each(|class| self.meet_copies_min(class));
    }

    /// Holds or lets go of copies until the class has just its `copies_min`, or no bin has room.
    fn meet_copies_min(&mut self, class: ClassKey) {
        while let Some(change) = catalogue::next_hold(&self.state, class) {
            self.commit_any(change);
        }
    }

    /// What a search for a plan needs; `None` if a periodic search has nothing new to look at.
    pub fn plan_input(&mut self, trigger: Trigger) -> Option<PlanInput> {
        self.planning.input(&self.state, trigger)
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
    pub fn cancel_plan(&mut self, id: &str) -> Result<(), PoolError> {
        match self.known_plan(id)?.state {
            PlanState::Proposed => self.planning.proposals.discard(id),
            _ => self.commit_all(moves::cancel(&self.state)),
        }
        Ok(())
    }

    /// Takes the client's word on whether an item has arrived in the target of its move. Saying
    /// again what already holds succeeds.
    pub fn resolve_move(&mut self, id: &str, to: &str, arrived: bool) -> Result<(), PoolError> {
        self.commit_all(moves::resolve(&self.state, id, to, arrived)?);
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

    fn start_plan(&mut self, plan: Plan, confirm: bool) {
        let copies = plan.copies.clone();
        self.commit_any(moves::start(&self.state, plan, confirm));
        copies.iter().for_each(|copy| self.commit_all(moves::copy(&self.state, copy)));
        self.run_plan();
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
