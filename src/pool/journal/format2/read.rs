//! Reading supplements, and adding them to the records that follow.

use std::sync::Arc;

use super::{MARKER, Supplement, settings};
use crate::pool::journal::encoding::take;
use crate::pool::types::{
    BinTags, CatalogueEntry, Draining, Event, Gain, Item, LabelRules, Plan, PlannedCopy,
    PoolConfig, PoolError, Run,
};

/// What has been read and awaits its record. It serves one batch or one snapshot.
#[derive(Default)]
pub struct Supplements {
    pub arrived_ms: u64,
    pub learned: Option<Vec<u8>>,
    pub name_gaps: Vec<(u64, u64)>,
    pub draining: Option<Draining>,
    item: Option<(u32, LabelRules)>,
    bin: BinTags,
    class: (u32, LabelRules),
    settings: Option<String>,
    copies: Vec<PlannedCopy>,
    gained: Option<Gain>,
}

impl<'a> Supplement<'a> {
    /// Reads the first record if it is a supplement, and steps past it.
    #[inline]
    pub fn take(bytes: &mut &'a [u8]) -> Result<Option<Self>, PoolError> {
        let [MARKER, rest @ ..] = *bytes else { return Ok(None) };
        *bytes = rest;
        take(bytes).map(Some)
    }
}

impl Supplements {
    #[inline]
    pub fn note(&mut self, supplement: Supplement) {
        match supplement {
            Supplement::Arrived { at_ms } => self.arrived_ms = at_ms,
            Supplement::Item { expected_seconds, rules } => {
                self.item = Some((expected_seconds, rules.into()));
            }
            Supplement::Bin { url, labels } => {
                let labels = labels.into_iter().map(|(key, value)| (key.into(), value.into()));
                self.bin = BinTags { url: url.map(str::to_owned), labels: labels.collect() };
            }
            Supplement::Class { copies_max, rules } => self.class = (copies_max, rules.into()),
            Supplement::Settings(text) => self.settings = Some(text.to_owned()),
            Supplement::PlannedCopies(copies) => {
                let copy = |(class, bin): (&str, &str)| PlannedCopy {
                    class: class.into(),
                    bin: bin.into(),
                };
                self.copies = copies.into_iter().map(copy).collect();
            }
            Supplement::Gained { bins_freed, cost_saved, class_loads } => {
                self.gained = Some(Gain { bins_freed, cost_saved, class_loads });
            }
            Supplement::NameGaps(gaps) => self.name_gaps = gaps,
            Supplement::Learned(bytes) => self.learned = Some(bytes.to_vec()),
            Supplement::Draining { partial } => {
                self.draining = Some(if partial { Draining::Partial } else { Draining::Whole });
            }
        }
    }

    #[inline]
    pub fn event(&mut self, mut event: Event) -> Result<Event, PoolError> {
        match &mut event {
            Event::Placed { item, at_ms, .. } => {
                *at_ms = self.arrived_ms;
                self.item(item);
            }
            Event::BinPut { tags, .. } => *tags = Arc::new(self.bin()),
            Event::BinStateChanged { draining, .. } => *draining = self.draining.take(),
            Event::ClassPut { entry, .. } => self.class(entry),
            Event::PlanStarted { plan, .. } => self.plan(plan),
            Event::Configured(config) => self.settings(Arc::make_mut(config))?,
            _ => {}
        }
        Ok(event)
    }

    #[inline]
    pub fn item(&mut self, item: &mut Item) {
        if let Some((expected_seconds, rules)) = self.item.take() {
            *item = item.clone().with_expected_seconds(expected_seconds).with_rules(rules);
        }
    }

    pub fn bin(&mut self) -> BinTags {
        std::mem::take(&mut self.bin)
    }

    pub fn class(&mut self, entry: &mut CatalogueEntry) {
        (entry.copies_max, entry.rules) = std::mem::take(&mut self.class);
    }

    pub fn settings(&mut self, config: &mut PoolConfig) -> Result<(), PoolError> {
        self.settings.take().map_or(Ok(()), |text| settings::read(&text, config))
    }

    fn plan(&mut self, plan: &mut Arc<Plan>) {
        Arc::make_mut(plan).copies = std::mem::take(&mut self.copies);
    }

    pub fn run(&mut self, run: &mut Run) {
        self.plan(&mut run.plan);
        run.gained = self.gained.take();
    }
}
