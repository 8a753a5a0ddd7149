//! Takes relays out of a working layout. Where an item enters a bin that a like item leaves, the
//! first can go straight to where the second was going. Every bin ends with the same contents.

use foldhash::HashMap;

use super::schedule::Transfer;
use super::working::{Piece, WorkingLayout};
use crate::sorting::Arrange;

pub(super) fn remove_relays(working: &mut WorkingLayout) {
    let problem = working.problem;
    let mut transfers = working.transfers();
    transfers.arrange_by_key(|(piece, _)| problem.kind(piece.lot));
    for alike in transfers.chunk_by(|a, b| problem.kind(a.0.lot) == problem.kind(b.0.lot)) {
        if alike.len() > 1 {
            shorten(working, alike.to_vec());
        }
    }
}

/// Visits each source once. Afterwards it only gives or only takes, and no later visit changes how
/// many items it gives or takes, except to lower both.
fn shorten(working: &mut WorkingLayout, mut transfers: Vec<Transfer>) {
    let problem = working.problem;
    let mut arrivals = HashMap::<u32, Vec<usize>>::default();
    let mut departures = std::collections::BTreeMap::<u32, Vec<usize>>::new();
    for (index, &(piece, to)) in transfers.iter().enumerate() {
        arrivals.entry(to).or_default().push(index);
        departures.entry(problem.lot(piece.lot).home).or_default().push(index);
    }
    while let Some((relay, mut leaving)) = departures.pop_first() {
        let mut entering = arrivals.remove(&relay).unwrap_or_default();
        while let (Some(&first), Some(&second)) = (entering.last(), leaving.last()) {
            let ((guest, _), (native, end)) = (transfers[first], transfers[second]);
            let count = guest.count.min(native.count);
            if count > 0 {
                working.shift(Piece { count, ..native }, end, relay);
                working.shift(Piece { count, ..guest }, relay, end);
                let home = problem.lot(guest.lot).home;
                if home != end {
                    arrivals.entry(end).or_default().push(transfers.len());
                    departures.entry(home).and_modify(|all| all.push(transfers.len()));
                    transfers.push((Piece { count, ..guest }, end));
                }
            }
            for (index, list) in [(first, &mut entering), (second, &mut leaving)] {
                transfers[index].0.count -= count;
                list.pop_if(|_| transfers[index].0.count == 0);
            }
        }
    }
}
