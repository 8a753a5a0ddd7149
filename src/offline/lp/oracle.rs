//! What column generation needs from a problem.

use crate::offline::Certificate;
use crate::offline::stop::{Meter, Stopped};

/// One way to fill a bin. Leaving items out of it must give another.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Column<L = ()> {
    /// The bin type.
    pub supply: usize,
    /// Rows in rising order, each with a count above zero.
    pub items: Vec<(usize, u64)>,
    /// Whatever else the problem needs in order to draw the bin.
    pub layout: L,
}

impl<L: Clone> Column<L> {
    /// The same bin without the items that nobody wants.
    pub(crate) fn trimmed(&self, demands: &[u64]) -> Self {
        let items = wanted(&self.items, demands).collect();
        Self { supply: self.supply, items, layout: self.layout.clone() }
    }

    /// Whether this bin holds at least these items.
    pub(crate) fn covers(&self, mut items: impl Iterator<Item = (usize, u64)>) -> bool {
        items.all(|(row, count)| {
            let found = self.items.binary_search_by_key(&row, |item| item.0);
            found.is_ok_and(|at| self.items[at].1 >= count)
        })
    }
}

/// The items, cut down to the demands.
pub(super) fn wanted(
    items: &[(usize, u64)],
    demands: &[u64],
) -> impl Iterator<Item = (usize, u64)> {
    items.iter().map(|&(row, count)| (row, count.min(demands[row]))).filter(|item| item.1 > 0)
}

/// A question to an [`Oracle`].
pub(crate) struct Request<'a, L = ()> {
    pub supply: usize,
    /// The worth of one item of each row. No bin's worth can reach 2⁶³.
    pub prices: &'a [u64],
    /// A column need not hold more of a row than this.
    pub demands: &'a [u64],
    /// Only columns worth more than this are of use.
    pub threshold: u64,
    /// Columns that one of these covers, with the same supply, are not wanted.
    pub forbidden: &'a [Column<L>],
}

/// The pricing problem of a column generation.
pub(crate) trait Oracle {
    type Layout: Clone;

    /// Whether its columns never hold more of a row than the request's demand.
    const KEEPS_TO_DEMANDS: bool;

    /// No bin holds more items of this row.
    fn most(&self, row: usize) -> u64;

    /// What a certificate proves of these demands. A problem may know how to read more from it.
    fn bound(&self, certificate: &Certificate, demands: &[u64]) -> u128 {
        certificate.bound(certificate.worth(demands.iter().copied()))
    }

    /// Adds columns worth more than the threshold, and returns a worth that no wanted column
    /// exceeds. Bounds rest on that number, so it must be exact or too high.
    fn price(
        &mut self,
        request: &Request<Self::Layout>,
        columns: &mut Vec<Column<Self::Layout>>,
        meter: &mut Meter,
    ) -> Result<u64, Stopped>;
}
