//! What a simulation stores its pool on, and how that fails.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::store::{EmbeddedStore, FakeStore, Fault, SimulatedDisk, Store};

/// A little more than the writes and syncs of a snapshot, so that a fault can come at any of them.
const CALLS_MAX: u32 = 24;

pub(super) enum Storage {
    Fake(FakeStore),
    /// The real store, which is absent only during a restart.
    Embedded(SimulatedDisk, Option<EmbeddedStore>),
}

impl Storage {
    pub fn fake() -> Self {
        Self::Fake(FakeStore::default())
    }

    pub fn on(disk: SimulatedDisk) -> Self {
        let store = disk.start().unwrap();
        Self::Embedded(disk, Some(store))
    }

    pub fn store(&self) -> &dyn Store {
        match self {
            Self::Fake(store) => store,
            Self::Embedded(_, store) => store.as_ref().unwrap(),
        }
    }

    /// Makes writes fail, at once or after a few.
    pub async fn break_soon(&self, random: &mut ChaCha8Rng) {
        match self {
            Self::Fake(store) => {
                store.set_fault(Some(if random.random() { Fault::Lost } else { Fault::Kept }))
            }
            Self::Embedded(disk, _) => {
                // The store cleans up when it is idle, and a seed must not depend on how far it got.
                self.store().list().await.unwrap();
                let calls_max = random.random_range(1..=CALLS_MAX);
                disk.fail_after(random.random_range(0..calls_max), random.random());
            }
        }
    }

    /// Makes the store work again. The real one either goes on, or its process is killed, or its
    /// machine loses power; and a start may in turn be cut short.
    pub async fn recover(&mut self, random: &mut ChaCha8Rng) {
        let (disk, store) = match self {
            Self::Fake(store) => return store.set_fault(None),
            Self::Embedded(disk, _) if random.random_bool(0.3) => return disk.mend(),
            Self::Embedded(disk, store) => (disk, store),
        };
        if let Some(running) = store.take() {
            let _ = running.list().await;
            // What it writes as it closes must not reach the disk.
            disk.fail_after(0, random.random());
            drop(running);
        }
        loop {
            if random.random_bool(0.7) {
                disk.lose_power()
            } else {
                disk.mend()
            }
            if random.random_bool(0.8) {
                break;
            }
            disk.fail_after(random.random_range(0..CALLS_MAX / 2), random.random());
            drop(disk.start());
        }
        *store = Some(disk.start().unwrap());
    }
}
