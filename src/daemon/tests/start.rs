//! What a start does with early calls.

use futures_util::FutureExt;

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
