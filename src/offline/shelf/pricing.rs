//! The shelf knapsack as the oracle of column generation.

use super::builder::Builder;
use super::{Rack, Shelf};
use crate::model::Pattern;
use crate::offline::lp::{Column, Oracle, Request};
use crate::offline::stop::{Meter, Stopped};

/// One round gives up to this many columns that share no item.
const COLUMNS_MAX: usize = 20;

pub(super) struct Pricing<'a>(pub &'a Rack<'a>);

pub(super) fn column(bin: Pattern) -> Column<Vec<Shelf>> {
    Column { supply: 0, items: bin.items, layout: bin.shelves }
}

/// The shelves of a column, without the items that it has been trimmed of.
pub(super) fn shelves_of(column: &Column<Vec<Shelf>>) -> Vec<Shelf> {
    let (mut wanted, mut shelves) = (column.items.clone(), column.layout.clone());
    for shelf in &mut shelves {
        shelf.retain_mut(|(group, count)| {
            let Ok(at) = wanted.binary_search_by_key(group, |item| item.0) else { return false };
            *count = wanted[at].1.min(*count);
            wanted[at].1 -= *count;
            *count > 0
        });
    }
    shelves
}

impl Oracle for Pricing<'_> {
    type Layout = Vec<Shelf>;
    const KEEPS_TO_DEMANDS: bool = false;

    fn most(&self, row: usize) -> u64 {
        self.0.capacity.checked_div(self.0.sizes[row]).unwrap_or(self.0.counts[row])
    }

    fn price(
        &mut self,
        request: &Request<Self::Layout>,
        columns: &mut Vec<Column<Self::Layout>>,
        meter: &mut Meter,
    ) -> Result<u64, Stopped> {
        let rack = self.0;
        let worth = |items: &mut dyn Iterator<Item = (usize, u64)>| {
            items.fold(0_u64, |sum, (row, n)| {
                sum.saturating_add(request.prices[row].saturating_mul(n))
            })
        };
        let mut builder =
            Builder::new(rack, request.prices.to_vec(), request.demands.to_vec(), false);
        let mut all =
            request.demands.iter().enumerate().map(|(row, &n)| (row, n.min(self.most(row))));
        let bound = builder.bound(meter)?.min(worth(&mut all));
        for round in (0..COLUMNS_MAX).filter(|_| bound > request.threshold) {
            let bin = rack.bin(1, builder.fill(rack.capacity, round > 0, meter)?);
            if worth(&mut bin.items.iter().copied()) <= request.threshold {
                break;
            }
            columns.push(column(bin));
        }
        Ok(bound)
    }
}
