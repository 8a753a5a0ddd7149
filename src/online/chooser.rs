//! The running policy of a pool.

use super::adaptive::Adaptive;
use super::fit::Fit;
use super::hashing::Hashing;
use super::index::{Room, RuledRoom, VectorRoom};
use super::lanes::{Grant, LaneUse};
use super::rule::Rule;
use super::{BinKey, ClassKey, CopyKey, Need, Opening, Packing, Policy, RuleSettings, Stay};
use crate::model::{Resources, Shape};

/// Chooses bins, from indexes that a [`Placer`](super::Placer) keeps in step with a packing. All of
/// it is a cache. A new one has no rule and chooses nothing, which is how a pool is recovered.
#[derive(Default)]
pub(crate) struct Chooser {
    rule: Option<Box<dyn Rule>>,
    /// What the last rule had learned, until the next one starts.
    learned: Option<Vec<u8>>,
    now_seconds: f64,
    lane_use: LaneUse,
}

impl Chooser {
    /// One without a rule, whose first rule will be given this.
    pub fn recalling(learned: Option<Vec<u8>>) -> Self {
        Self { learned, ..Self::default() }
    }

    /// Builds a rule that has not been told of any bin.
    pub(super) fn start(&mut self, packing: &Packing, settings: &RuleSettings) {
        // Every kind of room gives the same decisions. The right one gives them sooner.
        let limits = |shape: Shape| shape.resources != Resources::UNLIMITED;
        let limits_resources = limits(settings.largest)
            || packing.accepting_bins().any(|(_, bin)| limits(bin.shape()));
        self.stop();
        let rule = self.rule.insert(match (limits_resources, packing.lanes().is_empty()) {
            (false, true) => new_rule::<u64>(packing, settings),
            (true, true) => new_rule::<VectorRoom>(packing, settings),
            (false, false) => new_rule::<RuledRoom<u64>>(packing, settings),
            (true, false) => new_rule::<RuledRoom<VectorRoom>>(packing, settings),
        });
        rule.advance(packing, self.now_seconds);
        self.learned.take().inspect(|learned| rule.recall(packing, learned));
    }

    /// Drops the rule, for changes that it need not follow one by one.
    pub fn stop(&mut self) {
        if let Some(rule) = self.rule.take() {
            self.learned = rule.learned();
        }
    }

    pub fn has_rule(&self) -> bool {
        self.rule.is_some()
    }

    pub fn learned(&self) -> Option<Vec<u8>> {
        self.rule.as_ref()?.learned()
    }

    pub fn forecast_bins(&self) -> Option<f64> {
        self.rule.as_ref()?.forecast_bins()
    }

    /// See [`Rule::prefetch`].
    pub fn prefetch(&self, copies: &[CopyKey], classes: &[ClassKey]) {
        self.rule.iter().for_each(|rule| rule.prefetch(copies, classes));
    }

    /// See [`Rule::lingering`].
    pub fn lingering(&self, packing: &Packing) -> Vec<f32> {
        self.rule.as_ref().map(|rule| rule.lingering(packing)).unwrap_or_default()
    }

    pub fn advance(&mut self, packing: &Packing, now_seconds: f64) {
        self.now_seconds = now_seconds;
        self.tell(|rule| rule.advance(packing, now_seconds));
    }

    /// From now on the key stands for the class whose name has this hash.
    pub fn begin_class(&mut self, class: ClassKey, hash: u64) {
        self.tell(|rule| {
            rule.class_began(class);
            rule.class_named(class, hash);
        });
    }

    #[inline]
    pub fn item_entered(&mut self, packing: &Packing, stay: Stay) {
        self.tell(|rule| rule.item_entered(packing, stay));
    }

    #[inline]
    pub fn item_left(&mut self, packing: &Packing, stay: Stay, for_good: bool) {
        self.tell(|rule| rule.item_left(packing, stay, for_good));
    }

    pub fn observe(&mut self, packing: &Packing, need: Need) {
        self.tell(|rule| rule.observe(packing, need));
    }

    /// A search under the item's rules is about to be made, which may earn them a lane.
    pub fn note_search(&mut self, packing: &Packing, need: Need) {
        if let Some(filter) = need.filter {
            self.lane_use.note(packing.lanes(), packing.bin_keys() as usize, filter);
        }
    }

    /// Whether [`Placer::grant_lane`](super::Placer::grant_lane) has something to do.
    #[inline]
    pub fn has_grant(&self) -> bool {
        self.lane_use.grant.is_some()
    }

    pub(super) fn take_grant(&mut self) -> Option<Grant> {
        self.lane_use.grant.take()
    }

    pub fn choose(&mut self, packing: &Packing, need: Need) -> Option<BinKey> {
        self.rule.as_mut()?.choose(packing, need)
    }

    pub fn last_resort(&mut self, packing: &Packing, need: Need) -> Option<BinKey> {
        self.rule.as_mut()?.last_resort(packing, need)
    }

    pub fn opening(&self, packing: &Packing, need: Need) -> Opening {
        self.rule.as_ref().map(|rule| rule.opening(packing, need)).unwrap_or_default()
    }

    #[inline]
    pub(super) fn tell(&mut self, message: impl FnOnce(&mut dyn Rule)) {
        if let Some(rule) = &mut self.rule {
            message(rule.as_mut());
        }
    }
}

fn new_rule<R: Room>(packing: &Packing, settings: &RuleSettings) -> Box<dyn Rule> {
    match settings.policy {
        Policy::Adaptive => Box::new(Adaptive::<R>::new(packing, settings)),
        Policy::Hash => Box::new(Hashing::<R>::new(settings)),
        #[cfg(test)]
        _ if settings.scanning => Box::new(super::scanning::Scanning(*settings)),
        _ => Box::new(Fit::<R>::new(settings)),
    }
}
