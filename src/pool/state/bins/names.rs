//! The numbers in the names of bins that are opened on demand. None is used twice.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::pool::types::Name;

const PREFIX: &str = "bin-";
/// Counting up never reaches the top half, so names there need no reserving.
const HIGH: u64 = u64::MAX / 2;
/// Beyond this many gaps, the lowest count as used.
const GAPS_MAX: usize = 1 << 17;

pub fn generated_name(number: u64) -> Name {
    format!("{PREFIX}{number}").into()
}

fn number_of(name: &str) -> Option<u64> {
    name.strip_prefix(PREFIX)?.parse().ok()
}

#[derive(Clone)]
pub struct Numbers {
    next: u64,
    /// The start and the end of each run of lower numbers that no bin has had. An import leaves
    /// them when it names its bins out of order.
    gaps: Arc<BTreeMap<u64, u64>>,
}

impl Default for Numbers {
    fn default() -> Self {
        Self::new(1, [])
    }
}

impl Numbers {
    pub fn new(next: u64, gaps: impl IntoIterator<Item = (u64, u64)>) -> Self {
        Self { next, gaps: Arc::new(gaps.into_iter().collect()) }
    }

    pub fn next(&self) -> u64 {
        self.next
    }

    pub fn gaps(&self) -> impl Iterator<Item = (u64, u64)> {
        self.gaps.iter().map(|(&start, &end)| (start, end))
    }

    /// Whether a bin has had this name, or a plan has claimed it.
    pub fn is_spent(&self, name: &str) -> bool {
        number_of(name).is_some_and(|number| {
            (1..self.next).contains(&number)
                && generated_name(number) == name
                && self.gap_of(number).is_none()
        })
    }

    fn gap_of(&self, number: u64) -> Option<(u64, u64)> {
        let (&start, &end) = self.gaps.range(..=number).next_back()?;
        (number < end).then_some((start, end))
    }

    /// Keeps generated names clear of one that is, or will be, taken.
    pub(super) fn spend(&mut self, name: &str, is_taken: impl Fn(&str) -> bool) {
        let next = self.next;
        let Some(number) = number_of(name).filter(|&number| number < HIGH || number == next) else {
            return;
        };
        let around = if number > next { Some((next, number)) } else { self.gap_of(number) };
        if let Some((start, end)) = around {
            let gaps = Arc::make_mut(&mut self.gaps);
            gaps.remove(&start);
            gaps.extend(
                [(start, number), (number + 1, end)].into_iter().filter(|gap| gap.0 < gap.1),
            );
            if gaps.len() > GAPS_MAX {
                gaps.pop_first();
            }
        }
        // High numbers reserve nothing, lest the count run out, so those in use are stepped over.
        let is_free = |&next: &u64| next < HIGH || !is_taken(&generated_name(next));
        self.next = (next.max(number + 1)..).find(is_free).unwrap_or(next);
    }
}

#[test]
fn only_names_that_were_given_out_are_spent() {
    let mut numbers = Numbers::default();
    ["bin-1", "bin-7", "bin-4", "bin-2", "disk-3"]
        .iter()
        .for_each(|name| numbers.spend(name, |_| false));
    let spent: Vec<_> =
        (0..10).filter(|&number| numbers.is_spent(&generated_name(number))).collect();
    assert_eq!((spent, numbers.next()), (vec![1, 2, 4, 7], 8));
    assert!(!numbers.is_spent("bin-07"));
}
