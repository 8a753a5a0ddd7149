//! The pool's side of re-optimisation: when to search, within what budget, and what to do with the
//! result. The search itself runs elsewhere, on a [`Survey`].

use std::sync::Arc;

use foldhash::HashMap;

use super::bins::generated_name;
use super::config::milliseconds;
use super::event::Event;
use super::items::ItemKey;
use super::plan::{Plan, PlanKind, PlanState, Run};
use super::timers::Timers;
use super::{Assessment, BestKnown, DrainSurvey, Mode, Name, Pool, PoolError, Survey};
use crate::offline::plan::Budget;

/// The most moves that a budget for each arrival can save up.
pub(crate) const MOVES_BURST: f64 = 500.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Trigger {
    Period,
    /// Someone asked: search even if nothing has changed, and keep no headroom.
    Request,
}

/// None of this is stored. After a restart budgets and cooldowns begin anew.
#[derive(Default)]
pub(super) struct Reoptimizer {
    pub move_timeouts: Timers,
    pub cooldowns: Timers,
    pub best_known: Option<BestKnown>,
    run_is_awake: bool,
    proposal: Option<Arc<Plan>>,
    no_plan_reason: Option<String>,
    /// Moves earned by arrivals and not yet spent.
    credit: f64,
    period_began_ms: u64,
    moves_in_period: u64,
    /// The highest load since the last survey.
    peak_load: u128,
    /// The revision at which a search last ran with nothing to hold it back that time will lift.
    searched_at: Option<u64>,
}

impl Reoptimizer {
    pub fn wake_run(&mut self) {
        self.run_is_awake = true;
    }

    pub fn run_is_awake(&self) -> bool {
        self.run_is_awake
    }

    pub fn take_wake_up(&mut self) -> bool {
        std::mem::take(&mut self.run_is_awake)
    }

    pub fn settings_changed(&mut self) {
        self.proposal = None;
        self.wake_run();
    }
}

impl Pool {
    pub(super) fn note_arrival(&mut self) {
        let own = &mut self.reoptimizer;
        own.peak_load = own.peak_load.max(self.tally.load);
        if let Some(earned) = self.state.config.reoptimize.moves_per_arrival {
            own.credit = (own.credit + earned).min(MOVES_BURST);
        }
    }

    /// A drain is the operator's own doing, and comes out of no budget.
    pub(super) fn spend_move(&mut self) {
        if self.running().is_some_and(|run| run.plan.kind == PlanKind::Repack) {
            self.reoptimizer.credit = (self.reoptimizer.credit - 1.0).max(0.0);
            self.reoptimizer.moves_in_period += 1;
        }
    }

    pub(super) fn start_cooldown(&mut self, item: ItemKey) {
        let cooldown_ms = milliseconds(self.state.config.reoptimize.cooldown_seconds);
        if cooldown_ms > 0 && self.live {
            self.reoptimizer.cooldowns.set(item, self.now_ms.saturating_add(cooldown_ms));
        }
    }

    /// How many moves the budgets allow now.
    pub(crate) fn moves_allowed(&mut self) -> u64 {
        let (config, own) = (&self.state.config.reoptimize, &mut self.reoptimizer);
        if self.now_ms - own.period_began_ms >= milliseconds(config.period_seconds) {
            (own.period_began_ms, own.moves_in_period) = (self.now_ms, 0);
        }
        let earned = config.moves_per_arrival.map_or(u64::MAX, |_| own.credit as u64);
        config.moves_per_period.saturating_sub(own.moves_in_period).min(earned)
    }

    /// Takes a snapshot to search on; `None` if a periodic run has nothing new to look at.
    pub(crate) fn survey(&mut self, trigger: Trigger) -> Option<Survey> {
        let moves_max = self.moves_allowed();
        let running = self.running().map(|run| run.plan.id.clone());
        let own = &mut self.reoptimizer;
        if trigger == Trigger::Period && own.searched_at == Some(self.state.revision) {
            return None;
        }
        let peak_load = std::mem::replace(&mut own.peak_load, self.tally.load);
        let headroom = match trigger {
            Trigger::Period => peak_load.saturating_sub(self.tally.load),
            Trigger::Request => 0,
        };
        let budget = match running {
            Some(id) => Err(format!("plan {id} is still running")),
            None if moves_max == 0 => Err("the budget of moves is used up".to_owned()),
            None => {
                Ok(Budget { moves_max, gain_min: self.state.config.reoptimize.gain_min, headroom })
            }
        };
        while own.cooldowns.pop_due(self.now_ms).is_some() {}
        let unhindered = budget.is_ok() && headroom == 0 && own.cooldowns.next().is_none();
        own.searched_at = unhindered.then_some(self.state.revision);
        let cooling = own.cooldowns.items().collect();
        Some(Survey::new(self.view(), self.supply.kinds.clone(), cooling, budget))
    }

    /// Takes the result of a survey's search. In confirm and auto mode the plan starts.
    pub(crate) fn offer_plan(&mut self, found: Result<Plan, String>) {
        let found = found.and_then(|plan| match self.running() {
            Some(run) => Err(format!("plan {} started meanwhile", run.plan.id)),
            None => Ok(plan),
        });
        let own = &mut self.reoptimizer;
        own.proposal = None;
        match found {
            Err(reason) => {
                self.counters.runs_without_plan += 1;
                own.no_plan_reason = Some(reason);
            }
            Ok(plan) => {
                self.counters.runs_with_plan += 1;
                own.no_plan_reason = None;
                match self.state.config.reoptimize.mode {
                    Mode::Off => {}
                    Mode::Advise => own.proposal = Some(Arc::new(plan)),
                    Mode::Confirm | Mode::Auto => self.start_plan(plan, false),
                }
            }
        }
    }

    /// Starts tracking changes for the solver's bound on a survey taken just now. Returns the
    /// ticket for [`offer_assessment`](Self::offer_assessment).
    pub(crate) fn await_assessment(&mut self) -> u64 {
        self.certificate.begin()
    }

    /// Takes the solver's bound and best packing; `None` if it gave none.
    pub(crate) fn offer_assessment(&mut self, ticket: u64, assessment: Option<Assessment>) {
        let (proof, best_known) = assessment.map(|found| (found.proof, found.best_known)).unzip();
        if self.certificate.finish(ticket, proof) && best_known.is_some() {
            self.reoptimizer.best_known = best_known;
        }
    }

    fn start_plan(&mut self, mut plan: Plan, confirm: bool) {
        let to_make = plan.opens.iter_mut().filter(|(_, bin_type)| bin_type.is_some());
        let names: HashMap<Name, Name> = (to_make.zip(self.state.next_bin_number..))
            .map(|((name, _), number)| {
                (std::mem::replace(name, generated_name(number)), name.clone())
            })
            .collect();
        for planned in &mut plan.moves {
            if let Some(name) = names.get(&planned.to) {
                planned.to = name.clone();
            }
        }
        let confirm = confirm || self.state.config.reoptimize.mode == Mode::Confirm;
        self.reoptimizer.proposal = None;
        let plan = Arc::new(plan);
        self.begin_run(Arc::clone(&plan), confirm);
        self.record(|_| Event::PlanStarted { plan: Box::new(Plan::clone(&plan)), confirm });
        self.run_plan();
    }

    /// The plan with this id, or with no id the running one, else the proposed one, else the last.
    pub(crate) fn plan(&self, id: Option<&str>) -> Option<Run> {
        let wanted = |plan: &Plan| id.is_none_or(|id| plan.id == id);
        let proposal = self.reoptimizer.proposal.as_ref().filter(|plan| wanted(plan));
        match proposal {
            Some(plan) => Some(Run::new(Arc::clone(plan), PlanState::Proposed, false)),
            None => self.state.run.clone().filter(|run| wanted(&run.plan)),
        }
    }

    /// Why the last run gave no plan, if it gave none.
    pub(crate) fn no_plan_reason(&self) -> Option<&str> {
        let own = &self.reoptimizer;
        let has_run = own.proposal.is_some() || self.state.run.is_some();
        match self.state.config.reoptimize.mode {
            Mode::Off => Some("re-optimisation is off for this pool"),
            _ => own
                .no_plan_reason
                .as_deref()
                .or((!has_run).then_some("re-optimisation has not run yet")),
        }
    }

    fn known_plan(&self, id: &str) -> Result<Run, PoolError> {
        self.plan(Some(id)).ok_or_else(|| {
            PoolError::NotFound(
                "there is no such plan; a later run may have replaced it".to_owned(),
            )
        })
    }

    /// Starts the proposed plan. A plan that has started already is left as it is.
    pub(crate) fn apply_plan(&mut self, id: &str, confirm: bool) -> Result<Run, PoolError> {
        let run = self.known_plan(id)?;
        if run.state == PlanState::Proposed {
            self.start_plan(Plan::clone(&run.plan), confirm);
        }
        self.known_plan(id)
    }

    pub(crate) fn cancel_plan(&mut self, id: &str) -> Result<(), PoolError> {
        if self.known_plan(id)?.state == PlanState::Proposed {
            self.reoptimizer.proposal = None;
            self.reoptimizer.no_plan_reason = Some(format!("plan {id} was discarded"));
        } else {
            self.end_run(true);
        }
        Ok(())
    }

    /// Takes a snapshot to plan a drain on. Unless it is a dry run, the bins are cordoned first and
    /// a running repack is cancelled, so that neither spoils the plan.
    pub(crate) fn survey_drain(
        &mut self,
        names: &[String],
        dry_run: bool,
    ) -> Result<DrainSurvey, PoolError> {
        let bins = names.iter().map(|name| self.known_bin(name)).collect::<Result<_, _>>()?;
        if !dry_run {
            self.make_way_for_drain()?;
            self.cordon_bins(names)?;
        }
        Ok(DrainSurvey { view: self.view(), bins })
    }

    fn make_way_for_drain(&mut self) -> Result<(), PoolError> {
        if let Some(run) = self.running().filter(|run| run.plan.kind == PlanKind::Drain) {
            let id = &run.plan.id;
            return Err(PoolError::Conflict(format!(
                "drain {id} is still running: wait, or cancel it"
            )));
        }
        self.end_run(true);
        Ok(())
    }

    pub(crate) fn start_drain(&mut self, plan: Plan) -> Result<Run, PoolError> {
        self.make_way_for_drain()?;
        let id = plan.id.clone();
        self.start_plan(plan, false);
        self.known_plan(&id)
    }
}
