//! Writing the supplements that a record needs.

use super::{MARKER, Supplement, settings};
use crate::pool::journal::encoding::encode;
use crate::pool::state::Numbers;
use crate::pool::types::format::Features;
use crate::pool::types::item::Extras;
use crate::pool::types::{
    BinTags, CatalogueEntry, Draining, Event, Format, Gain, Plan, PoolConfig, Run,
};

/// Serves one batch or one snapshot. In format 1 it writes nothing.
pub struct Supplementer {
    format: Format,
    arrived_ms: u64,
}

fn is_needed(part: &impl Features) -> bool {
    part.beyond(Format::V1).next().is_some()
}

impl Supplementer {
    pub fn new(format: Format) -> Self {
        Self { format, arrived_ms: 0 }
    }

    pub fn format(&self) -> Format {
        self.format
    }

    fn write(&self, supplement: &Supplement, bytes: &mut Vec<u8>) {
        if self.format >= Format::V2 {
            bytes.push(MARKER);
            encode(supplement, bytes);
        }
    }

    #[inline]
    pub fn event(&mut self, event: &Event, bytes: &mut Vec<u8>) {
        match event {
            Event::Placed { item, at_ms, .. } => self.item(item.extras.as_deref(), *at_ms, bytes),
            Event::BinPut { tags, .. } => self.bin(tags, bytes),
            Event::BinStateChanged { draining, .. } => self.draining(*draining, bytes),
            Event::ClassPut { entry, .. } => self.class(entry, bytes),
            Event::PlanStarted { plan, .. } => self.plan(plan, bytes),
            Event::Configured(config) => self.settings(config, bytes),
            _ => {}
        }
    }

    #[inline]
    pub fn item(&mut self, extras: Option<&Extras>, at_ms: u64, bytes: &mut Vec<u8>) {
        if std::mem::replace(&mut self.arrived_ms, at_ms) != at_ms {
            self.write(&Supplement::Arrived { at_ms }, bytes);
        }
        if let Some(extras) = extras.filter(|&extras| is_needed(extras)) {
            let (expected_seconds, rules) = (extras.expected_seconds, extras.rules().into());
            self.write(&Supplement::Item { expected_seconds, rules }, bytes);
        }
    }

    pub fn bin(&self, tags: &BinTags, bytes: &mut Vec<u8>) {
        if is_needed(tags) {
            let labels = tags.labels.iter().map(|(key, value)| (&**key, &**value)).collect();
            self.write(&Supplement::Bin { url: tags.url.as_deref(), labels }, bytes);
        }
    }

    pub fn draining(&self, draining: Option<Draining>, bytes: &mut Vec<u8>) {
        if let Some(how) = draining {
            self.write(&Supplement::Draining { partial: how == Draining::Partial }, bytes);
        }
    }

    pub fn class(&self, entry: &CatalogueEntry, bytes: &mut Vec<u8>) {
        if is_needed(entry) {
            let (copies_max, rules) = (entry.copies_max, (&entry.rules).into());
            self.write(&Supplement::Class { copies_max, rules }, bytes);
        }
    }

    pub fn settings(&self, config: &PoolConfig, bytes: &mut Vec<u8>) {
        if is_needed(config) {
            self.write(&Supplement::Settings(&settings::write(config)), bytes);
        }
    }

    fn plan(&self, plan: &Plan, bytes: &mut Vec<u8>) {
        if !plan.copies.is_empty() {
            let copies = plan.copies.iter().map(|copy| (&*copy.class, &*copy.bin)).collect();
            self.write(&Supplement::PlannedCopies(copies), bytes);
        }
    }

    pub fn run(&self, run: &Run, bytes: &mut Vec<u8>) {
        self.plan(&run.plan, bytes);
        if let Some(Gain { bins_freed, cost_saved, class_loads }) = run.gained {
            self.write(&Supplement::Gained { bins_freed, cost_saved, class_loads }, bytes);
        }
    }

    pub fn names(&self, numbers: &Numbers, bytes: &mut Vec<u8>) {
        if numbers.gaps().next().is_some() {
            self.write(&Supplement::NameGaps(numbers.gaps().collect()), bytes);
        }
    }

    pub fn learned(&self, learned: &[u8], bytes: &mut Vec<u8>) {
        self.write(&Supplement::Learned(learned), bytes);
    }
}
