//! How often each class has been asked for lately. Only the objective `loads` keeps count.
//!
//! Old requests fade with each new one, not with time. So the memory is as long as the fleet's
//! storage warrants, whether the pool sees a request a minute or a million a second.

use foldhash::HashMap;

use super::{Checked, Classes, require};
use crate::online::{ClassKey, grown, stable_hash};
use crate::pool::types::{Objective, PoolConfig};

/// A request counts half after this many more for each copy that the pool stores.
const HALF_LIFE: f64 = 64.0;
/// A smaller pool remembers as long as one with this many copies.
const COPIES_MIN: u64 = 64;
/// How many classes without a copy are remembered. At the limit, the colder half is forgotten.
const ABSENT_MAX: usize = if cfg!(test) { 64 } else { 1 << 16 };
/// How many classes, the hottest, are remembered across a restart.
const LEARNED_MAX: usize = 8192;
/// Begins the stored form, which goes on with each class's hash and its count of requests.
const TAG: &[u8] = b"popularity 1";
const ENTRY_BYTES: usize = size_of::<u64>() + size_of::<f32>();

pub struct Popularity {
    is_counting: bool,
    /// What a request adds. It grows, so that the old counts need not shrink.
    unit: f64,
    /// By class. It ends where it has to.
    present: Vec<f64>,
    /// By the hash of the class's name.
    absent: HashMap<u64, f64>,
    /// Of all requests, the forgotten ones too.
    total: f64,
}

impl Popularity {
    pub(super) fn new(config: &PoolConfig) -> Self {
        let (is_counting, present, absent) =
            (config.objective == Objective::Loads, Vec::new(), HashMap::default());
        Self { is_counting, unit: 1.0, present, absent, total: 0.0 }
    }

    pub(super) fn configure(&mut self, config: &PoolConfig) {
        if self.is_counting != (config.objective == Objective::Loads) {
            *self = Self::new(config);
        }
    }

    /// The class's share of the recent requests.
    pub fn share(&self, class: ClassKey) -> f64 {
        self.present.get(class.0 as usize).map_or(0.0, |count| count / self.total.max(self.unit))
    }

    #[inline]
    pub(super) fn count_request(&mut self, class: ClassKey, copies: u64) {
        if !self.is_counting || class == ClassKey::NONE {
            return;
        }
        self.unit *= 1.0 + std::f64::consts::LN_2 / (HALF_LIFE * copies.max(COPIES_MIN) as f64);
        *grown(&mut self.present, class.0) += self.unit;
        self.total += self.unit;
        if self.unit > 1e100 {
            let counts = self.present.iter_mut().chain(self.absent.values_mut());
            counts.chain([&mut self.total]).for_each(|count| *count /= self.unit);
            self.unit = 1.0;
        }
    }

    pub(super) fn class_added(&mut self, class: ClassKey, name: &str) {
        if self.is_counting {
            *grown(&mut self.present, class.0) =
                self.absent.remove(&stable_hash(name)).unwrap_or(0.0);
        }
    }

    pub(super) fn class_removed(&mut self, class: ClassKey, name: &str) {
        if let Some(count) = self.present.get_mut(class.0 as usize).map(std::mem::take) {
            self.remember(stable_hash(name), count);
        }
    }

    fn remember(&mut self, hash: u64, count: f64) {
        if self.absent.len() >= ABSENT_MAX {
            let mut counts: Vec<_> = self.absent.values().copied().collect();
            let median = *counts.select_nth_unstable_by(ABSENT_MAX / 2, f64::total_cmp).1;
            self.absent.retain(|_, count| *count > median);
        }
        if count > 0.0 {
            self.absent.insert(hash, count);
        }
    }

    pub(super) fn learned(&self, classes: &Classes) -> Option<Vec<u8>> {
        if self.total == 0.0 {
            return None;
        }
        let present = classes.iter().filter_map(|(class, record)| {
            Some((stable_hash(&record.name), *self.present.get(class.0 as usize)?))
        });
        let absent = self.absent.iter().map(|(&hash, &count)| (hash, count));
        let mut all: Vec<_> = present.chain(absent).filter(|&(_, count)| count > 0.0).collect();
        all.sort_unstable_by_key(|&(hash, count)| std::cmp::Reverse((count.to_bits(), hash)));
        let mut bytes = TAG.to_vec();
        for (hash, count) in all.into_iter().take(LEARNED_MAX) {
            bytes.extend(hash.to_le_bytes());
            bytes.extend(((count / self.unit) as f32).to_le_bytes());
        }
        Some(bytes)
    }

    /// Recovery has counted the requests since the snapshot, some of which the stored counts hold
    /// too. So each class gets the larger of the two.
    pub(super) fn recall(&mut self, classes: &Classes, bytes: &[u8]) {
        let Some(entries) = bytes.strip_prefix(TAG).filter(|_| self.is_counting) else { return };
        let keys: HashMap<_, _> =
            classes.iter().map(|(class, record)| (stable_hash(&record.name), class)).collect();
        for &[hash @ .., a, b, c, d] in
            entries.as_chunks::<ENTRY_BYTES>().0.iter().take(LEARNED_MAX)
        {
            let (hash, stored) = (u64::from_le_bytes(hash), f32::from_le_bytes([a, b, c, d]));
            if !stored.is_finite() {
                continue;
            }
            let counted = match keys.get(&hash) {
                Some(class) => *grown(&mut self.present, class.0),
                None => self.absent.remove(&hash).unwrap_or(0.0),
            };
            let count = counted.max(f64::from(stored) * self.unit);
            self.total += count - counted;
            match keys.get(&hash) {
                Some(class) => self.present[class.0 as usize] = count,
                None => self.remember(hash, count),
            }
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.present.len() * size_of::<f64>() + self.absent.capacity() * size_of::<(u64, f64)>()
    }

    pub(super) fn check(&self) -> Checked {
        let sum: f64 = self.present.iter().chain(self.absent.values()).sum();
        require(sum <= self.total * 1.000_001, "the classes have more requests than the pool")?;
        require(self.absent.len() <= ABSENT_MAX, "too many absent classes are remembered")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOT: ClassKey = ClassKey(1);
    const OTHER: ClassKey = ClassKey(2);

    fn counting() -> Popularity {
        Popularity::new(&PoolConfig { objective: Objective::Loads, ..PoolConfig::default() })
    }

    #[test]
    fn requests_fade_by_half_in_a_half_life_however_long_the_pool_has_run() {
        let (mut popularity, half_life) = (counting(), HALF_LIFE as u64 * COPIES_MIN);
        (0..400 * half_life).for_each(|_| popularity.count_request(HOT, 0));
        (0..half_life).for_each(|_| popularity.count_request(OTHER, 0));
        assert!((popularity.share(HOT) - 0.5).abs() < 0.001);
        popularity.check().unwrap();
    }

    #[test]
    fn a_hot_class_is_remembered_without_a_copy_while_cold_ones_come_and_go() {
        let mut popularity = counting();
        (0..100).for_each(|_| popularity.count_request(HOT, 0));
        popularity.class_removed(HOT, "hot");
        for name in (0..5 * ABSENT_MAX).map(|number| number.to_string()) {
            popularity.class_added(HOT, &name);
            assert_eq!(popularity.share(HOT), 0.0);
            popularity.count_request(HOT, 0);
            popularity.class_removed(HOT, &name);
            popularity.check().unwrap();
        }
        popularity.class_added(OTHER, "hot");
        assert!(popularity.share(OTHER) > 0.2);
    }
}
