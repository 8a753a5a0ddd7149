//! The unanswered requests of a `Pack` stream, and the rule that makes sending them again safe.
//!
//! When a stream breaks, the daemon has applied an unknown prefix of what was unanswered. Each
//! request can be repeated by itself, but not two about one item: after `place a, release a,
//! place a`, the first `place` would meet the second's item, and the `release` would remove it.
//! So a request is not sent until the one before it about the same item is answered. Those behind
//! it wait too, which keeps the order.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use foldhash::HashMap;

use crate::proto::pack_request::Operation;

/// Works out how many answers each request must wait for.
pub(super) struct Precedence {
    /// For each id's hash, the number of its last request and whether that was a `place`. Two
    /// generations of `capacity` requests reach back beyond anything unanswered.
    recent: [HashMap<u64, (u64, bool)>; 2],
    hasher: foldhash::quality::RandomState,
    requests: u64,
    capacity: u64,
    overlap_releases: bool,
}

impl Precedence {
    pub fn new(capacity: usize, overlap_releases: bool) -> Self {
        let (recent, hasher) = Default::default();
        Self { recent, hasher, requests: 0, capacity: capacity as u64, overlap_releases }
    }

    /// Notes the next request, and gives the count of answers that must precede its sending.
    pub fn admit(&mut self, operation: &Operation) -> u64 {
        if self.requests.is_multiple_of(self.capacity) {
            self.recent.swap(0, 1);
            self.recent[0].clear();
        }
        self.requests += 1;
        let id = self.hasher.hash_one(match operation {
            Operation::Place(item) => &item.id,
            Operation::Release(release) => &release.id,
            Operation::Resize(resize) => &resize.id,
            Operation::Renew(renew) => &renew.id,
        });
        let this = (self.requests, matches!(operation, Operation::Place(_)));
        let may_overlap = self.overlap_releases && matches!(operation, Operation::Release(_));
        match self.recent[0].insert(id, this).or_else(|| self.recent[1].get(&id).copied()) {
            Some((number, was_place)) if !(was_place && may_overlap) => number,
            _ => 0,
        }
    }
}

/// Requests from when they are accepted until they are answered.
pub(super) struct Window<Message> {
    /// Each with the count of answers that must precede its sending.
    unanswered: VecDeque<(Message, u64)>,
    /// How many of `unanswered` went out on the present stream.
    sent: usize,
    answers: u64,
}

impl<Message: Clone> Window<Message> {
    pub fn new() -> Self {
        Self { unanswered: VecDeque::new(), sent: 0, answers: 0 }
    }

    pub fn len(&self) -> usize {
        self.unanswered.len()
    }

    pub fn is_all_sent(&self) -> bool {
        self.sent == self.unanswered.len()
    }

    pub fn can_send(&self) -> bool {
        self.unanswered.get(self.sent).is_some_and(|(_, awaited)| *awaited <= self.answers)
    }

    pub fn push(&mut self, message: Message, awaited: u64) {
        self.unanswered.push_back((message, awaited));
    }

    pub fn send(&mut self) -> Option<Message> {
        self.can_send().then(|| {
            self.sent += 1;
            self.unanswered[self.sent - 1].0.clone()
        })
    }

    /// Takes the oldest request as answered. `None` if none had been sent.
    pub fn answer(&mut self) -> Option<Message> {
        self.sent = self.sent.checked_sub(1)?;
        self.answers += 1;
        self.unanswered.pop_front().map(|(message, _)| message)
    }

    /// Starts again from the oldest unanswered request, for a new stream.
    pub fn rewind(&mut self) {
        self.sent = 0;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::proto::{ItemSpec, Release, Resize};

    /// A daemon that gives every new item a new bin, so that a second placing shows.
    #[derive(Debug, Default, PartialEq)]
    struct Model {
        /// The size and bin of each item.
        items: BTreeMap<String, (u64, u64)>,
        bins: u64,
    }

    impl Model {
        /// The item's bin afterwards, unless it is refused or gone.
        fn apply(&mut self, operation: &Operation) -> Option<u64> {
            match operation {
                Operation::Place(item) => {
                    let (size, bin) = *self.items.entry(item.id.clone()).or_insert_with(|| {
                        self.bins += 1;
                        (item.size, self.bins)
                    });
                    (size == item.size).then_some(bin)
                }
                Operation::Resize(resize) => self.items.get_mut(&resize.id).map(|item| {
                    item.0 = resize.size;
                    item.1
                }),
                Operation::Release(release) => self.items.remove(&release.id).and(None),
                Operation::Renew(_) => unreachable!(),
            }
        }
    }

    /// Sends random requests over streams that break with the given chance at each step.
    fn run(seed: u64, break_chance: f64, mut precedence: Precedence) -> (Vec<Option<u64>>, Model) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut script = VecDeque::from_iter((0..300).map(|_| {
            let (id, size) = (random.random_range(0..6).to_string(), random.random_range(1..3));
            match random.random_range(0..5) {
                0 | 1 => Operation::Place(ItemSpec::new(id, "", size)),
                2 | 3 => Operation::Release(Release { id }),
                _ => Operation::Resize(Resize { id, size, allow_move: false }),
            }
        }));
        let (mut window, mut model) = (Window::new(), Model::default());
        let (mut in_transit, mut answers) = (VecDeque::new(), Vec::new());
        while answers.len() < 300 {
            while window.len() < 8
                && let Some(operation) = script.pop_front()
            {
                let awaited = precedence.admit(&operation);
                window.push(operation, awaited);
            }
            if random.random_bool(break_chance) {
                in_transit.clear();
                window.rewind();
            } else if random.random_bool(0.7) {
                in_transit.extend(window.send().map(|operation| model.apply(&operation)));
            } else if let Some(answer) = in_transit.pop_front() {
                window.answer().unwrap();
                answers.push(answer);
            }
        }
        (answers, model)
    }

    #[test]
    fn broken_streams_change_neither_the_answers_nor_the_pool() {
        for seed in 0..30 {
            let unbroken = run(seed, 0.0, Precedence::new(8, false));
            assert_eq!(run(seed, 0.1, Precedence::new(8, false)), unbroken, "seed {seed}");
            // With too short a memory the rule lapses, and the same run goes wrong.
            assert_ne!(run(seed, 0.1, Precedence::new(1, false)), unbroken, "seed {seed}");
        }
    }

    #[test]
    fn overlapping_releases_still_leaves_the_right_items() {
        let sizes = |model: Model| Vec::from_iter(model.items.into_iter().map(|(k, v)| (k, v.0)));
        for seed in 0..30 {
            let unbroken = run(seed, 0.0, Precedence::new(8, false)).1;
            assert_eq!(sizes(run(seed, 0.1, Precedence::new(8, true)).1), sizes(unbroken));
        }
        let place = Operation::Place(ItemSpec::new("a", "", 1));
        let release = Operation::Release(Release { id: "a".to_owned() });
        let mut precedence = Precedence::new(8, true);
        assert_eq!([&place, &release, &place].map(|next| precedence.admit(next)), [0, 0, 2]);
    }
}
