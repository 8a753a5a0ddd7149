//! The one best contents of a bin, by whichever method suits the problem.

use super::search::Search;
use super::table::Table;
use super::{Block, Effort, Knapsack, Offer};
use crate::offline::lp::Request;
use crate::offline::problem::{Problem, merge_items};
use crate::offline::stop::Meter;

const TABLE_CELLS: usize = 1 << 17;

/// Items that fit a bin, and a value that no others exceed.
#[derive(Clone, Default)]
pub(in crate::offline) struct Contents {
    pub items: Vec<(usize, u64)>,
    pub value: u64,
    pub bound: u64,
}

/// The most valuable contents that the effort finds, of at most `demands` items of each group.
pub(in crate::offline) fn best_contents(
    problem: &Problem,
    bin_type: usize,
    prices: &[u64],
    demands: &[u64],
    effort: Effort,
    meter: &mut Meter,
) -> Contents {
    let request = Request { supply: bin_type, prices, demands, threshold: 0, forbidden: &[] };
    let mut table = Table::default();
    if problem.dimensions > 1 {
        return by_search(problem, &request, &mut table, effort, meter);
    }
    let room = &problem.rooms[bin_type];
    table.cut_pieces(problem, room, &request);
    let _ = meter.spend(15 * prices.len());
    let offers = table.pieces.iter().map(|piece| Offer { size: piece.weight, value: piece.value });
    let blocks = table.blocks.iter().map(|block| Block {
        offers: block.pieces.clone(),
        setup: block.setup,
        takes_slot: block.takes_slot,
        exclusive: false,
    });
    let (offers, blocks) = (offers.collect(), blocks.collect());
    let choice =
        Knapsack { capacity: room.free[0], slots: room.slots, offers, blocks }.solve(effort, meter);
    let pieces = choice.taken.iter().map(|&piece| &table.pieces[piece]);
    let mut items = pieces.map(|piece| (piece.group, piece.count)).collect();
    merge_items(&mut items);
    Contents { items, value: choice.value, bound: choice.bound }
}

/// Searches for ever longer, so that a stop loses only the last search.
fn by_search(
    problem: &Problem,
    request: &Request,
    table: &mut Table,
    effort: Effort,
    meter: &mut Meter,
) -> Contents {
    let values = request.prices.iter().zip(request.demands).map(|(price, count)| price * count);
    let mut best = Contents { bound: values.sum(), ..Contents::default() };
    if table.build(problem, request, TABLE_CELLS, meter).is_err() {
        return best;
    }
    best.bound = table.most_from_block(0, problem.rooms[request.supply].slots, table.capacity);
    let mut search = Search::new(problem, request, table);
    let mut steps = effort.steps.min(100_000) as usize;
    while best.value < best.bound {
        let floor = effort.epsilon.reach(best.value);
        let Ok(found) = search.best(None, floor, steps, meter) else { break };
        if let Some(items) = found {
            (best.items, best.value) = (items, search.floor);
        }
        if search.complete {
            best.bound = best.bound.min(search.floor);
        }
        if search.complete || steps as u64 >= effort.steps || steps > usize::MAX / 4 {
            break;
        }
        steps *= 4;
    }
    best
}
