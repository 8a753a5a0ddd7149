//! What the steps of one search share.

use foldhash::HashSet;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Moves;
use super::anneal::{Effort, anneal};
use super::schedule::schedule;
use super::working::WorkingLayout;
use crate::offline::Stop;
use crate::offline::stop::{Meter, Stopped};

/// How often moves that wait for each other are called off and the working layout is mended.
const UNTANGLINGS_MAX: usize = 12;

pub(super) struct Search<'a> {
    pub meter: Meter<'a>,
    /// Lots and the bins that they may not go to, since that led to a deadlock.
    pub banned: HashSet<(u32, u32)>,
    random: ChaCha8Rng,
}

impl<'a> Search<'a> {
    pub fn new(stop: &'a Stop) -> Self {
        let random = ChaCha8Rng::seed_from_u64(0);
        Self { meter: Meter::new(stop), banned: HashSet::default(), random }
    }

    /// A number below `end`, or 0.
    pub fn below(&mut self, end: usize) -> usize {
        ((u64::from(self.random.next_u32()) * end as u64) >> 32) as usize
    }

    /// A number above 0 and at most 1.
    pub fn fraction(&mut self) -> f64 {
        (f64::from(self.random.next_u32()) + 1.0) / 2_f64.powi(32)
    }

    pub fn percent(&mut self, chance: usize) -> bool {
        self.below(100) < chance
    }

    pub fn pick<T: Copy>(&mut self, all: &[T]) -> Option<T> {
        all.get(self.below(all.len())).copied()
    }

    /// All the entries, from a random place on.
    pub fn round_from_anywhere<'b>(
        &mut self,
        all: &'b [u32],
    ) -> impl Iterator<Item = u32> + use<'b> {
        let (before, after) = all.split_at(self.below(all.len()));
        after.iter().chain(before).copied()
    }

    /// Puts the moves of a working layout that overfills no bin in a safe order. Where there is
    /// none, the working layout is changed until there is; `None` if that fails.
    pub fn settle(
        &mut self,
        working: &mut WorkingLayout,
        start: &WorkingLayout,
    ) -> Result<Option<Moves>, Stopped> {
        for _ in 0..UNTANGLINGS_MAX {
            // A working layout that is finished is worth ordering even if time has just run out.
            let ordered = schedule(working, start);
            let stopped = self.meter.spend(start.weight() + 400 * working.pieces_away);
            let deadlocked = match ordered {
                Ok(moves) => return Ok(working.keeps_caps().then_some(moves)),
                Err(deadlocked) => stopped.map(|()| deadlocked)?,
            };
            for (piece, to) in deadlocked {
                self.banned.insert((piece.lot, to));
                working.send_home(piece, to);
            }
            if !anneal(working, self, Effort::Mend)? {
                break;
            }
        }
        Ok(None)
    }
}
