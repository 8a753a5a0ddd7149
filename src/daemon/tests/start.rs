//! What a start does with early calls, and with declarations.

use futures_util::FutureExt;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::daemon::base::access::{Access, Caller, Grant};
use crate::daemon::runtime::{Context, Registry};
use crate::daemon::service::Service;

#[tokio::test]
async fn a_call_waits_while_the_pools_are_recovered() {
    let config = on_loopback(SMALL_POOL);
    let context = Context::new(&config, Arc::new(FakeStore::default()));
    let registry = Arc::new(Registry::new(Arc::new(context)));
    let access = Arc::new(Access::new(config.access.clone(), &config.limits).unwrap());
    let service = Arc::new(Service::new(Arc::clone(&registry), None, access));
    let caller = Caller::new(Arc::new(Grant::everything()), &Default::default());

    let mut early = service.call(caller, place(ItemSpec::new("a", "", 1))).boxed();
    assert!((&mut early).now_or_never().is_none());
    registry.start(&config).await.unwrap();
    registry.mark_started();
    assert_eq!(early.await.unwrap().revision, 1);
}

/// Live updates, items and restarts at random. A declaration counts when it has changed and fits.
#[tokio::test]
async fn whatever_was_accepted_starts_again() {
    let declare = |capacity| format!("[pools.default]\ncapacity = {capacity}");
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let (mut applied, mut capacity, mut size) = (10, 10, 0);
    let mut rig = Rig::new(&declare(applied)).await;
    for _ in 0..40 {
        let mut config = rig.call(GetPoolRequest::default()).await.pool.unwrap().config.unwrap();
        let shape = config.bin_types[0].shape.as_mut().unwrap();
        assert_eq!(shape.capacity, capacity);
        if random.random() {
            rig.release("a").await;
            capacity = random.random_range(5..30);
            (shape.capacity, size) = (capacity, random.random_range(1..=capacity));
            rig.call(UpdatePoolRequest { name: String::new(), config: Some(config) }).await;
            rig.place("a", "", size).await;
        }
        let declared = 10 * random.random_range(1..3);
        rig.toml = declare(declared);
        rig = rig.restart().await;
        if declared != applied && size <= declared {
            (applied, capacity) = (declared, declared);
        }
    }
}

#[tokio::test]
async fn a_declared_bin_that_was_removed_stays_away() {
    let rig = Rig::new("pools.default.bins = [{ name = 'a', capacity = 1 }]").await;
    rig.call(RemoveBinsRequest { names: strings(&["a"]), ..Default::default() }).await;
    assert_eq!(rig.restart().await.stats().await.bins, 0);
}
