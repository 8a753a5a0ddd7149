//! Clients that send ahead, lose connections and answers, and send again. Each keeps its own
//! account of what it was told, and that account is what the pool is held to.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::daemon::tests::mirror::Mirror;
use crate::pool::{Item, Placement, Pool};
use crate::proto::event::Kind;
use crate::proto::{Event, ReleaseCause};

const CLIENTS: usize = 3;

struct Request {
    id: String,
    /// `None` for a release.
    item: Option<Item>,
    /// The revision that the pool's answer waits for, and the placement if there was one.
    decided: Option<(u64, Option<Placement>)>,
}

pub(super) struct Clients {
    random: ChaCha8Rng,
    ids_each: u32,
    /// Each client's unanswered requests, in order. It has at most one for an id.
    streams: [VecDeque<Request>; CLIENTS],
    /// The ids that a client was told are placed, and that nothing has removed since.
    held: BTreeSet<String>,
    /// For each id that is being placed, the bin that an attempt has durably put it in.
    attempts: BTreeMap<String, String>,
    /// How often a placement that was sent again was answered from the first.
    pub replays: u64,
}

impl Clients {
    pub fn new(seed: u64) -> Self {
        Self {
            random: ChaCha8Rng::seed_from_u64(seed ^ 0xc11e),
            ids_each: [1, 3, 8][seed as usize % 3],
            streams: Default::default(),
            held: BTreeSet::new(),
            attempts: BTreeMap::new(),
            replays: 0,
        }
    }

    /// One client sends a request, or loses its connection, or has its next request decided.
    pub fn step(&mut self, pool: &mut Pool, like: &Item) {
        let client = self.random.random_range(0..CLIENTS);
        let id = format!("client-{client}-{}", self.random.random_range(0..self.ids_each));
        let stream = &mut self.streams[client];
        if self.random.random_bool(0.1) {
            return stream.iter_mut().for_each(|request| request.decided = None);
        }
        if stream.iter().all(|request| request.id != id) {
            let item = Item::new(id.as_str(), like.class(), like.size())
                .with_ttl_seconds(self.random.random_bool(0.2).into());
            let item = (!self.held.remove(&id)).then_some(item);
            stream.push_back(Request { id, item, decided: None });
        }
        let waiting = stream.iter_mut().filter(|request| request.decided.is_none());
        for request in waiting.take(self.random.random_range(0..4)) {
            let placement = match &request.item {
                Some(item) => pool.place(item.clone()).ok(),
                None => pool.release(&request.id).and(None),
            };
            request.decided = Some((pool.revision(), placement));
        }
    }

    pub fn disconnect_all(&mut self) {
        self.streams.iter_mut().flatten().for_each(|request| request.decided = None);
    }

    /// Takes a durable event. Only a lease or a failed bin may take an item from its client.
    pub fn observe(&mut self, event: &Event) {
        match event.kind.as_ref().unwrap() {
            Kind::ItemPlaced(placed) => {
                let (id, bin) =
                    (&placed.item.as_ref().unwrap().id, &placed.placed.as_ref().unwrap().bin);
                if id.starts_with("client-") {
                    assert!(!self.held.contains(id), "{id} is placed after its answer");
                    assert_eq!(
                        self.attempts.insert(id.clone(), bin.clone()),
                        None,
                        "{id} is placed twice"
                    );
                }
            }
            Kind::ItemReleased(released) => {
                self.attempts.remove(&released.id);
                let was_held = self.held.remove(&released.id);
                assert!(!was_held || released.cause() != ReleaseCause::Requested, "{released:?}");
            }
            _ => {}
        }
    }

    /// Hands out the answers that have become durable. A connection may break on the way.
    pub fn answer(&mut self, durable: &Mirror) {
        let is_due = |request: &mut Request| {
            request.decided.as_ref().is_some_and(|(revision, _)| *revision == durable.revision)
        };
        for stream in &mut self.streams {
            if stream.front_mut().is_some_and(is_due) && self.random.random_bool(0.15) {
                stream.iter_mut().for_each(|request| request.decided = None);
            }
            while let Some(Request { id, decided, .. }) = stream.pop_front_if(is_due) {
                let placement = decided.unwrap().1;
                let bin = durable.items.get(&id).map(|item| item.bin.as_str());
                assert_eq!(placement.as_ref().map(|placement| placement.bin.as_str()), bin, "{id}");
                let Some(placement) = placement else { continue };
                let first_bin = self.attempts.remove(&id).unwrap();
                assert!(placement.replayed || placement.bin == *first_bin);
                self.replays += u64::from(placement.replayed);
                self.held.insert(id);
            }
        }
    }

    /// Of the ids with no request under way, the pool has those that are held, and no others.
    pub fn check(&self, pool: &Pool) {
        for (client, stream) in self.streams.iter().enumerate() {
            let ids = (0..self.ids_each).map(|number| format!("client-{client}-{number}"));
            for id in ids.filter(|id| stream.iter().all(|request| request.id != *id)) {
                assert_eq!(pool.item_info(&id).is_some(), self.held.contains(&id), "{id}");
            }
        }
    }
}
