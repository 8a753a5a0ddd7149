//! Next Fit, class by class: a poor packing in linear time.

use super::cheapest_type;
use crate::model::Pattern;
use crate::offline::problem::{Problem, Room};

/// Returns `None` if it runs out of bins.
pub(in crate::offline) fn next_fit(problem: &Problem) -> Option<Vec<Pattern>> {
    let mut limits = problem.limits();
    let mut patterns: Vec<Pattern> = Vec::new();
    // The room in the last pattern, while that is a single bin.
    let mut open: Option<Room> = None;
    for members in &problem.members {
        let mut present = false;
        for &group in members {
            let mut left = problem.counts[group];
            if let (Some(room), Some(last)) = (&mut open, patterns.last_mut()) {
                let count = room.most(problem, group, present).min(left);
                if count > 0 {
                    room.take(problem, group, count, present);
                    last.items.push((group, count));
                    left -= count;
                }
            }
            while left > 0 {
                let (bin_type, count) = cheapest_type(problem, &limits, group, left)?;
                let repeat = (left / count).min(limits[bin_type]);
                limits[bin_type] -= repeat;
                left -= repeat * count;
                patterns.push(Pattern::new(bin_type, repeat, vec![(group, count)]));
                let mut room = problem.rooms[bin_type];
                room.take(problem, group, count, false);
                open = (repeat == 1).then_some(room);
            }
            present = true;
        }
    }
    Some(patterns)
}
