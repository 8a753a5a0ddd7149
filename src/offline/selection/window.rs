//! Moving Window for a fixed fleet (Shachnai and Tamir; Xavier 2006, section 6.3).

use super::stock::Stock;
use crate::model::Pattern;
use crate::offline::Guarantee;
use crate::offline::stop::Meter;
use crate::sorting::Arrange;

pub(super) const NEEDS: &str = "items of one size and one value, each with one class, and no \
                                resources or class demands; use auto or sequential";

pub(super) fn suits(stock: &Stock) -> bool {
    let (problem, classes) = (&stock.problem, stock.instance.classes());
    let alike =
        |group| problem.size(group) == problem.size(0) && stock.values[group] == stock.values[0];
    !stock.has_choices()
        && problem.dimensions == 1
        && classes.iter().all(|class| class.demand.size == 0)
        && problem.groups().all(alike)
}

/// With c slots in each of the bins, which are alike, it packs c / (c + 1) of the optimum.
pub(super) fn guarantee(stock: &Stock) -> Option<Guarantee> {
    let rooms = &stock.problem.rooms;
    let classed = stock.instance.groups().iter().all(|group| group.class.is_some());
    let slots = rooms[0].slots as u64;
    let alike = rooms.iter().all(|room| *room == rooms[0]);
    (classed && alike).then(|| Guarantee::new((slots, slots + 1), 0))
}

/// Takes the bins by rising capacity per slot. Each gets the first window of classes, in order of
/// their remaining items, that fills it, or else the last window. Items with no class count as
/// one class.
pub(super) fn moving_window(stock: &Stock, meter: &mut Meter) -> Vec<Pattern> {
    let problem = &stock.problem;
    let mut sets: Vec<(u64, usize)> = stock.counts.iter().copied().zip(0..).collect();
    sets.arrange();
    let mut types = stock.types();
    let cross =
        |a: usize, b: usize| u128::from(problem.rooms[a].free[0]) * problem.rooms[b].slots as u128;
    types.arrange_by(|&a, &b| cross(a, b).cmp(&cross(b, a)));
    let mut bins = Vec::new();
    for bin_type in types {
        let (room, mut bins_left) = (&problem.rooms[bin_type], stock.limits[bin_type]);
        while bins_left > 0 && !sets.is_empty() && meter.spend(100 + 2 * sets.len()).is_ok() {
            let capacity = room.free[0].checked_div(problem.size(0)).unwrap_or(u64::MAX);
            if capacity == 0 {
                break;
            }
            let (mut start, mut end, mut load) = (0, 0, 0);
            while load < capacity && end < sets.len() {
                if end - start == room.slots {
                    (load, start) = (load - sets[start].0, start + 1);
                }
                (load, end) = (load + sets[end].0, end + 1);
            }
            let (last, group) = sets[end - 1];
            let taken = last - load.saturating_sub(capacity);
            let repeat = if end - start == 1 { bins_left.min(last / taken) } else { 1 };
            let mut items: Vec<_> = sets.drain(start..end).map(|(n, group)| (group, n)).collect();
            items[end - start - 1].1 = taken;
            let rest = (last - taken * repeat, group);
            if rest.0 > 0 {
                sets.insert(sets.partition_point(|set| *set < rest), rest);
            }
            bins.push(Pattern::new(bin_type, repeat, items));
            bins_left -= repeat;
        }
    }
    bins
}
