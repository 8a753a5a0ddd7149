//! Real daemons on a real etcd.

mod checker;
mod faults;
mod fleet;
mod load;
mod service;
mod upgrade;

use std::time::{Duration, Instant};

use packd::client::{Client, Code};
use packd::proto::*;

use fleet::{Fleet, PATIENCE};

const CAPACITY: u64 = 20;
const CLASS_SLOTS: usize = 3;

/// The tables of a config for pools in which nothing moves.
fn declare(pools: &[&str]) -> String {
    let shape = format!("capacity = {CAPACITY}\nclasses = {CLASS_SLOTS}\nreoptimize.mode = 'off'");
    pools.iter().map(|pool| format!("[pools.{pool}]\n{shape}\n")).collect()
}

/// A request with these fields. The types are open to new fields, so they have no literal.
macro_rules! request {
    ($type:ident { $($field:ident: $value:expr),* }) => {{
        let mut request = $type::default();
        $(request.$field = $value.into();)*
        request
    }};
}
use request;

async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let began = Instant::now();
    while !holds().await {
        assert!(began.elapsed() < PATIENCE, "this did not happen: {what}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

/// Each item of a pool with its bin.
async fn items(client: &Client, pool: &str) -> std::collections::BTreeMap<String, String> {
    let (mut pages, mut items) =
        (client.pages(request!(ListItemsRequest { pool: pool })), Vec::new());
    while let Some(page) = pages.receive().await.unwrap() {
        items.extend(page.items);
    }
    items.into_iter().map(|item| (item.spec.unwrap().id, item.bin)).collect()
}

/// So long that a test which waited for a lease to end would fail.
const LONG_LEASE: &str = "lease_seconds = 600\n";

async fn fleet(daemons: usize, pools: &[&str]) -> Fleet {
    let mut fleet = Fleet::new(1, &format!("{LONG_LEASE}{}", declare(pools)));
    fleet.grow(daemons).await;
    fleet
}

fn place(pool: &str, id: &str) -> PlaceRequest {
    request!(PlaceRequest { pool: pool, item: ItemSpec::new(id, "x", 3) })
}
