//! The inputs on which the thesis proves its lower bounds.

use super::{Event, WorkloadError, require};
use crate::model::Shape;

/// Keeps class numbers within `u32`.
const ITEMS_MAX: u128 = 4_000_000_000;

/// Items of one size that go round a range of classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Run {
    items: u64,
    size: u64,
    first_class: u64,
    classes: u64,
}

/// A stream of arrivals that makes a policy do badly, with the bin shape that it is built for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WorstCase {
    capacity: u64,
    class_slots: u32,
    optimum: u64,
    runs: Vec<Run>,
}

impl WorstCase {
    /// Theorem 6.4.1, with n = `scale` × `class_slots`: n rounds of one tiny item from each of
    /// n × `open_bins` classes. A policy that keeps at most `open_bins` bins open uses about n
    /// times the optimum.
    pub fn bounded_space(
        class_slots: u32,
        scale: u32,
        open_bins: u32,
    ) -> Result<Self, WorkloadError> {
        require(open_bins > 0, || "the number of open bins must be at least 1".into())?;
        let rounds = multiple(class_slots, scale)?;
        let items = u128::from(rounds).pow(2).saturating_mul(open_bins.into());
        check_length(items)?;
        let classes = rounds * u64::from(open_bins);
        Ok(Self {
            capacity: rounds * u64::from(class_slots),
            class_slots,
            optimum: classes / u64::from(class_slots),
            runs: vec![Run { items: items as u64, size: 1, first_class: 0, classes }],
        })
    }

    /// Theorems 6.4.5 and 6.4.9, with N = `scale` × `class_slots`: tiny items that use up class
    /// slots, then 6N items each of just over 1/7, 1/3 and 1/2 of a bin. With C class slots,
    /// `first-fit` and `classify` both use 6N(C − 1)/C + 10N bins where 6N are enough.
    pub fn first_fit(class_slots: u32, scale: u32) -> Result<Self, WorkloadError> {
        let slots = u64::from(class_slots);
        let n = multiple(class_slots, scale)?;
        check_length(6 * u128::from(n) * u128::from(slots + 2))?;
        // One item of each large size and C − 1 tiny ones fill a bin exactly.
        let capacity = 42 * (slots + 2);
        let tiny = 6 * n * (slots - 1);
        let mut runs = vec![Run { items: tiny, size: 1, first_class: 0, classes: tiny }];
        let just_over =
            |part| Run { items: 6 * n, size: capacity / part + 1, first_class: tiny, classes: 1 };
        runs.extend([7, 3, 2].map(just_over));
        Ok(Self { capacity, class_slots, optimum: 6 * n, runs })
    }

    /// The bins to pack it into.
    pub fn shape(&self) -> Shape {
        Shape::new(self.capacity, Some(self.class_slots))
    }

    /// The fewest bins that hold all the items. Each of them is exactly full.
    pub fn optimum(&self) -> u64 {
        self.optimum
    }

    /// The arrivals. No item leaves.
    pub fn events(&self) -> impl Iterator<Item = Event> + use<> {
        let items = self.runs.clone().into_iter().flat_map(|run| {
            (0..run.items).map(move |at| ((run.first_class + at % run.classes) as u32, run.size))
        });
        (0..).zip(items).map(|(id, (class, size))| Event::Place { id, class, size })
    }
}

/// The proofs' counts are whole numbers when their parameter is a multiple of the class slots.
fn multiple(class_slots: u32, scale: u32) -> Result<u64, WorkloadError> {
    require(class_slots > 0, || "the number of class slots must be at least 1".into())?;
    require(scale > 0, || "the scale must be at least 1".into())?;
    Ok(u64::from(class_slots) * u64::from(scale))
}

fn check_length(items: u128) -> Result<(), WorkloadError> {
    require(items <= ITEMS_MAX, || {
        format!("this worst case has over {ITEMS_MAX} items; lower the scale or the class slots")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_items_fill_the_optimum_exactly() {
        for case in
            [WorstCase::bounded_space(3, 2, 5).unwrap(), WorstCase::first_fit(4, 3).unwrap()]
        {
            let sizes = case.events().map(|event| match event {
                Event::Place { size, .. } => size,
                Event::Release { .. } => panic!("no item leaves"),
            });
            assert_eq!(sizes.sum::<u64>(), case.optimum() * case.shape().capacity);
        }
    }

    #[test]
    fn empty_and_huge_cases_are_refused() {
        for (slots, scale) in [(0, 1), (1, 0), (u32::MAX, u32::MAX), (100_000, 1)] {
            assert!(WorstCase::first_fit(slots, scale).is_err());
            assert!(WorstCase::bounded_space(slots, scale, u32::MAX).is_err());
        }
    }
}
