//! Which daemon should own which pool. Every daemon works this out from the same roster. Where two
//! see different rosters and want the same pool, the store lets only one have it.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::sorting::Arrange;
use crate::store::{FORMAT_FIRST, MemberId, Roster};

/// The members that the most others can reach, which are normally all. In the first format some
/// members may know nothing of this rule, and all must agree.
fn candidates(roster: &Roster) -> impl Iterator<Item = MemberId> {
    let heeded = || roster.members.values().filter(|_| roster.format > FORMAT_FIRST);
    let complaints = move |id| heeded().filter(|other| other.unreached.contains(id)).count();
    let fewest = roster.members.keys().map(complaints).min();
    roster.members.keys().filter(move |id| Some(complaints(id)) == fewest).copied()
}

fn loads(roster: &Roster) -> BTreeMap<MemberId, usize> {
    let mut loads: BTreeMap<_, _> = candidates(roster).map(|member| (member, 0)).collect();
    for owner in roster.pools.values().flatten() {
        loads.entry(*owner).and_modify(|load| *load += 1);
    }
    loads
}

pub(super) fn least_loaded(roster: &Roster) -> Option<MemberId> {
    loads(roster).into_iter().min_by_key(|&(_, load)| load).map(|(member, _)| member)
}

/// An owner for each pool, so that the candidates' counts differ by at most one and as few pools as
/// possible move.
pub(super) fn assign(roster: &Roster) -> BTreeMap<&str, MemberId> {
    let mut ranked: Vec<_> = loads(roster).into_iter().collect();
    ranked.arrange_by_key(|&(_, load)| Reverse(load));
    let (pools, members) = (roster.pools.len(), ranked.len());
    let quota = |rank| pools / members + usize::from(rank < pools % members);
    let mut room: BTreeMap<_, _> =
        ranked.iter().enumerate().map(|(rank, &(member, _))| (member, quota(rank))).collect();

    let (mut assigned, mut homeless) = (BTreeMap::new(), Vec::new());
    for (pool, owner) in &roster.pools {
        match owner.and_then(|owner| Some((owner, room.get_mut(&owner)?))) {
            Some((owner, room)) if *room > 0 => {
                *room -= 1;
                assigned.insert(pool.as_str(), owner);
            }
            _ => homeless.push(pool.as_str()),
        }
    }
    let places = room.into_iter().flat_map(|(member, room)| std::iter::repeat_n(member, room));
    assigned.extend(homeless.into_iter().zip(places));
    assigned
}

#[cfg(test)]
mod tests {
    use rand::seq::IndexedRandom;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::store::Member;

    #[test]
    fn pools_go_to_the_members_that_the_others_reach() {
        let owners = |format, unreached: [&[MemberId]; 3]| {
            let member = |ids: &[MemberId]| Member {
                unreached: ids.iter().copied().collect(),
                ..Member::default()
            };
            let members = (0..).zip(unreached.map(member)).collect();
            let pools = (0..3).map(|id| (format!("p{id}"), Some(id))).collect();
            let roster = Roster { format, members, pools, ..Roster::default() };
            Vec::from_iter(assign(&roster).into_values())
        };
        assert_eq!(owners(2, [&[], &[0], &[0]]), [1, 1, 2]);
        assert_eq!(owners(2, [&[1, 2], &[], &[]]), [0, 0, 0]);
        assert_eq!(owners(2, [&[1], &[0], &[]]), [2, 2, 2]);
        assert_eq!(owners(2, [&[1, 2], &[0, 2], &[0, 1]]), [0, 1, 2]);
        assert_eq!(owners(1, [&[], &[0], &[0]]), [0, 1, 2]);
    }

    #[test]
    fn steps_in_any_order_reach_an_even_spread_with_the_fewest_releases() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let member = Member::default();
        for _ in 0..500 {
            let (members, pools) = (random.random_range(1..6), random.random_range(0..14));
            let mut owner = || Some(random.random_range(0..=members)).filter(|&id| id < members);
            let mut roster = Roster {
                pools: (0..pools).map(|pool| (format!("p{pool}"), owner())).collect(),
                members: (0..members).map(|id| (id, member.clone())).collect(),
                ..Roster::default()
            };
            // Each member may keep the even share, and so many of them one more.
            let (share, spare) = (pools / members as usize, pools % members as usize);
            let over: Vec<_> =
                loads(&roster).values().map(|load| load.saturating_sub(share)).collect();
            let fewest =
                over.iter().sum::<usize>() - spare.min(over.iter().filter(|&&n| n > 0).count());
            let mut releases = 0;
            loop {
                let wrong = |&(pool, member): &(&str, _)| roster.pools[pool] != Some(member);
                let steps: Vec<_> = assign(&roster).into_iter().filter(wrong).collect();
                let Some(&(pool, member)) = steps.choose(&mut random) else { break };
                let (pool, next) = (pool.to_owned(), roster.pools[pool].xor(Some(member)));
                releases += usize::from(next.is_none());
                assert!(releases <= fewest);
                roster.pools.insert(pool, next);
            }
            assert!(roster.pools.values().all(Option::is_some));
            assert!(loads(&roster).values().all(|load| (share..=share + 1).contains(load)));
        }
    }
}
