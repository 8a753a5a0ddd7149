//! What a cluster does for its users, one behaviour at a time.

use packd::proto::packer_client::PackerClient;

use super::*;
use crate::daemon::{Daemon, get};
use test_support::Authority;

#[tokio::test]
#[ignore = "needs etcd"]
async fn any_daemon_serves_any_pool_to_a_stock_client() {
    let fleet = fleet(3, &["a", "b", "c"]).await;
    let address = &fleet.daemons[0].address;
    let mut stock = PackerClient::connect(format!("http://{address}")).await.unwrap();
    let pools = ["a", "b", "absent", "c"].repeat(300);
    let requests = pools.iter().enumerate().map(|(id, &pool)| {
        let operation = pack_request::Operation::Place(ItemSpec::new(id.to_string(), "x", 1));
        request!(PackRequest { pool: pool, operation: operation })
    });
    let responses = stock.pack(futures_util::stream::iter(Vec::from_iter(requests))).await;
    let mut responses = responses.unwrap().into_inner();
    for (id, pool) in pools.into_iter().enumerate() {
        let response = responses.message().await.unwrap().unwrap();
        let is_placed = matches!(response.outcome, Some(pack_response::Outcome::Placed(_)));
        assert_eq!((response.id, is_placed), (id.to_string(), pool != "absent"));
    }
    assert_eq!(responses.message().await.unwrap(), None);

    let run = |daemon, line| fleet.run(daemon, line);
    for daemon in 0..3 {
        let listed =
            fleet.plain(daemon).connect().await.unwrap().call(ListPoolsRequest::default()).await;
        let counts = listed.unwrap().pools.into_iter().map(|pool| pool.stats.unwrap().items);
        assert_eq!(Vec::from_iter(counts), [300; 3]);
        run(daemon, "pool create new --capacity 5 --json").json();
        run((daemon + 1) % 3, "pool create new --capacity 5").assert_failed(1, "already exists");
        run((daemon + 2) % 3, "pool delete new --json").json();
        run(daemon, "pool stats new").assert_failed(1, "there is no pool");
    }
    assert_eq!(run(1, "cluster status --json").json()["answered_by"], "1");
    assert!(run(1, "cluster status").stdout.contains(address));
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn a_forwarded_call_has_the_callers_rights_over_mutual_tls() {
    let access = "[access]\ntls_cert = 'cert.pem'\ntls_key = 'key.pem'\ntls_client_ca = 'ca.pem'\n\
                  tokens = 'tokens.toml'\n";
    let mut fleet = Fleet::new(1, &format!("{LONG_LEASE}{access}{}", declare(&["a", "b"])));
    let (authority, secret) =
        (Authority::new("a"), |role: &str| format!("{role}-0123456789abcdef"));
    authority.write(fleet.folder.path());
    let entry =
        |role| format!("[[tokens]]\nname = 'n'\nrole = '{role}'\ntoken = '{}'\n", secret(role));
    std::fs::write(fleet.file("tokens.toml"), entry("read") + &entry("write") + "pools = ['a']")
        .unwrap();
    let ((certificate, key), trusted) = (authority.issue(), authority.pem());
    fleet.credentials = Box::new(move |builder| {
        builder.ca_certificate(&trusted).identity(&certificate, &key).token(secret("read"))
    });
    fleet.grow(2).await;
    for daemon in 0..2 {
        let reader = fleet.plain(daemon).connect().await.unwrap();
        let writer = fleet.plain(daemon).token(secret("write")).connect().await.unwrap();
        assert_eq!(reader.call(place("a", "i")).await.unwrap_err().code(), Code::PermissionDenied);
        assert_eq!(writer.call(place("b", "i")).await.unwrap_err().code(), Code::PermissionDenied);
        let mut watch = reader.watch("a", None).await.unwrap();
        let (mut requests, mut responses) = writer.pack("a").await.unwrap();
        requests.place(ItemSpec::new(daemon.to_string(), "", 1)).await.unwrap();
        let revision = responses.receive().await.unwrap().unwrap().revision;
        assert_eq!(watch.receive().await.unwrap().revision, revision);
        let listed = writer.call(ListPoolsRequest::default()).await.unwrap().pools;
        assert!(matches!(&listed[..], [only] if only.name == "a" && only.stats.is_some()));
    }
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn an_owner_that_does_not_know_it_is_deposed_serves_no_read() {
    let fleet = fleet(1, &["a"]).await;
    let (client, mut etcd) = (fleet.plain(0).connect().await.unwrap(), fleet.etcd_client().await);
    for id in ["i", "j"] {
        client.call(place("a", id)).await.unwrap();
    }
    for kind in 0..5 {
        let read = async || match kind {
            0 => client.call(request!(GetStatsRequest { pool: "a" })).await.map(drop),
            1 => client.call(request!(GetPoolRequest { name: "a" })).await.map(drop),
            // A listing with a second page leaves its view in the cache.
            2 => client
                .call(request!(ListItemsRequest { pool: "a", page_size: 1u32 }))
                .await
                .map(drop),
            3 => client.watch("a", None).await.map(drop),
            _ => client.call(place("a", "i")).await.map(drop),
        };
        until("the pool's return", async || read().await.is_ok()).await;
        // This ends the epoch and leaves the roster as it is, so only the fence can tell.
        let same_lease = etcd_client::PutOptions::new().with_ignore_lease();
        etcd.put("/packd/roster/owners/a", "", Some(same_lease)).await.unwrap();
        assert_eq!(read().await.unwrap_err().code(), Code::Unavailable, "{kind}");
    }
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn watches_leases_and_moves_in_flight_survive_a_handover() {
    let pool =
        "[pools.a]\ncapacity = 10\nreoptimize = { mode = 'confirm', move_timeout_seconds = 600 }";
    let mut fleet = Fleet::new(1, &format!("{LONG_LEASE}{pool}"));
    fleet.grow(2).await;
    let owner = fleet.owner("a").await;
    let client = fleet.client(owner).await;
    let mut watch = client.watch("a", None).await.unwrap();
    let items = (1..=2).map(|bin| {
        request!(ImportedItem {
            item: ItemSpec::new(bin.to_string(), "x", 3),
            bin: format!("bin-{bin}")
        })
    });
    client
        .call(request!(ImportItemsRequest { pool: "a", items: Vec::from_iter(items) }))
        .await
        .unwrap();
    let plan = client.call(request!(ReoptimizeRequest { pool: "a" })).await.unwrap().plan.unwrap();
    for (id, seconds) in [("brief", 3u32), ("lasting", 600)] {
        let item = request!(ItemSpec { id: id, size: 10u64, ttl_seconds: seconds });
        client.call(request!(PlaceRequest { pool: "a", item: item })).await.unwrap();
    }
    fleet.stop(owner).await;

    let Move { id, to_bin, .. } = &plan.moves[0];
    client.call(request!(ConfirmMoveRequest { pool: "a", id: id, to_bin: to_bin })).await.unwrap();
    let (mut moved, mut expired) = (false, false);
    while !(moved && expired) {
        let (before, event) = (watch.revision(), watch.receive().await.unwrap());
        assert_eq!(event.revision, before + 1);
        moved |= matches!(&event.kind, Some(event::Kind::ItemMoved(_)));
        expired |=
            matches!(&event.kind, Some(event::Kind::ItemReleased(item)) if item.id == "brief");
    }
    assert_eq!(Vec::from_iter(super::items(&client, "a").await.keys()), ["1", "2", "lasting"]);
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn a_changed_declaration_is_applied_once_and_a_failover_reverts_nothing() {
    let mut fleet = fleet(2, &["a"]).await;
    let client = fleet.client(0).await;
    let config = async || {
        client
            .call(request!(GetPoolRequest { name: "a" }))
            .await
            .unwrap()
            .pool
            .unwrap()
            .config
            .unwrap()
    };
    let mut changed = config().await;
    changed.items_max = 77;
    client.call(request!(UpdatePoolRequest { name: "a", config: changed })).await.unwrap();
    for (setting, expected) in [("", 77), ("items_max = 88", 88)] {
        fleet.configure(&format!("{LONG_LEASE}{}{setting}", declare(&["a"])));
        for daemon in 0..2 {
            fleet.stop(daemon).await;
            fleet.daemons[daemon].restart();
            fleet.settled().await;
        }
        assert_eq!(config().await.items_max, expected);
    }
    // A daemon that crashed and is back does not wait for its old lease.
    let owner = fleet.owner("a").await;
    fleet.daemons[owner].restart();
    assert_eq!(config().await.items_max, 88);
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn a_full_etcd_gives_a_clear_error_until_it_has_room() {
    use etcd_client::{AlarmAction, AlarmOptions, AlarmType};
    let fleet = fleet(1, &["a"]).await;
    let (client, mut etcd) = (fleet.plain(0).connect().await.unwrap(), fleet.etcd_client().await);
    client.call(place("a", "kept")).await.unwrap();
    let mut member = AlarmOptions::new();
    member.with_member(etcd.status().await.unwrap().leader());
    etcd.alarm(AlarmAction::Activate, AlarmType::Nospace, Some(member.clone())).await.unwrap();
    let error = client.call(place("a", "refused")).await.unwrap_err();
    assert!(
        error.code() == Code::Unavailable && error.to_string().contains("etcd is full"),
        "{error}"
    );
    etcd.alarm(AlarmAction::Deactivate, AlarmType::Nospace, Some(member)).await.unwrap();
    assert_eq!(Vec::from_iter(items(&fleet.client(0).await, "a").await.keys()), ["kept"]);
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn pools_go_from_a_directory_to_etcd_and_back_by_a_backup() {
    let mut fleet = Fleet::new(1, &format!("{LONG_LEASE}{}", declare(&["default"])));
    let path = |name: &str| fleet.file(name).display().to_string();
    let (old, new, backup, config) = (path("old"), path("new"), path("backup"), path("packd.toml"));
    let contents = async |address: &str| {
        let client = Client::connect(address).await.unwrap();
        [items(&client, "default").await, items(&client, "other").await]
    };
    let lone = Daemon::start(&["--data-dir", &old, "--capacity=20", "--classes=3"]);
    let rows: String = (0..2000).map(|id| format!("{id},c{},{}\n", id % 9, 1 + id % 7)).collect();
    for flags in ["", "--pool other --capacity 50"] {
        lone.feed(&format!("replay - --json {flags}"), &format!("id,class,size\n{rows}")).json();
    }
    let (before, import) =
        (contents(&lone.address).await, ["cluster", "import", &old, "--config", &config]);
    crate::packd(&import, "").assert_failed(1, "another packd is using");
    drop(lone);
    assert!(crate::packd(&import, "").stdout.contains("Imported 2 pools"));
    crate::packd(&import, "").assert_failed(1, "already stored");

    fleet.grow(2).await;
    let address = &fleet.daemons[0].address;
    assert!(before[1].len() == 2000 && contents(address).await == before);
    assert_eq!(crate::packd(&["data", "backup", &backup, "--server", address], "").code, Some(0));
    assert_eq!(crate::packd(&["data", "restore", &backup, "--data-dir", &new], "").code, Some(0));
    let restored = Daemon::start(&["--data-dir", &new]);
    assert!(contents(&restored.address).await == before);
    restored.run("cluster status").assert_failed(1, "not part of a cluster");
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn each_daemon_shows_every_pool_on_its_page_and_its_own_in_its_metrics() {
    let fleet = fleet(2, &["a", "b"]).await;
    fleet.client(0).await.call(place("b", "needle")).await.unwrap();
    for http in &fleet.http {
        let page = |path: &str| get(http, &format!("/page/data/{path}"));
        assert_eq!(page("pools").1.matches(r#""up":true"#).count(), 2);
        assert!(page("pool?pool=a").0 == 200 && page("pool?pool=absent").0 == 404);
        assert!(page("search?pool=b&name=needle").1.contains("bin-1"));

        let metrics = get(http, "/metrics").1;
        for line in
            ["packd_cluster_members 2", "packd_cluster_pools 2", "packd_cluster_pools_owned 1"]
        {
            assert!(metrics.lines().any(|shown| shown == line), "{line}");
        }
        crate::released::assert_kept("cluster-metrics.txt", crate::released::series(&metrics));
        let names = |text: &str| -> Vec<String> {
            let words = text.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
            words.filter(|word| word.starts_with("packd_cluster")).map(str::to_owned).collect()
        };
        let (shown, manual) = (names(&metrics), names(include_str!("../../../docs/metrics.md")));
        let alerts = names(include_str!("../../../deploy/prometheus/alerts.yml"));
        assert!(alerts.iter().all(|name| shown.contains(name)));
        assert!(shown.iter().all(|name| manual.contains(name)));
    }
}
