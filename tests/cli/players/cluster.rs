//! Players and proxies at a daemon that does not own their pool.

use std::net::TcpStream;
use std::process::Command;

use test_support::{Etcd, Server};

use super::*;
use crate::daemon::until;
use crate::packd;

const TOKEN: &str = "the-token-of-the-players";

#[tokio::test]
#[ignore = "needs etcd"]
async fn any_daemon_serves_a_session_also_while_the_pool_changes_owners() {
    let (etcd, servers) = (Etcd::start(1, &[]), Servers::start());
    servers.write("token", TOKEN);
    servers.write(
        "tokens.toml",
        &format!("tokens = [{{ name = 'p', role = 'write', token = '{TOKEN}' }}]"),
    );
    let config = format!(
        "access.tokens = 'tokens.toml'\nplayers.link_keys = 'keys'\n\
         cluster = {{ etcd = {:?}, lease_seconds = 4 }}\n{}",
        etcd.urls(),
        servers.pool("")
    );
    servers.write("packd.toml", &config);
    let config = format!("--config={}", servers.file("packd.toml").display());
    let anywhere = ["--listen=127.0.0.1:0", "--http=127.0.0.1:0", "--players=127.0.0.1:0"];
    packd(&[&["serve", &config], &anywhere[..]].concat(), "")
        .assert_failed(1, "--players-token-file");

    let start = async || {
        let [http, players] = [(); 2].map(|()| lasting_address());
        let mut command = Command::new(env!("CARGO_BIN_EXE_packd"));
        command.args(["serve", &config, "--listen=127.0.0.1:0", "--log-level=warn"]);
        command.args(["--http", &http, "--players", &players, "--players-token-file"]);
        command.arg(servers.file("token"));
        let mut daemon = Server::start(players, command);
        let is_ready = || {
            TcpStream::connect(&http).is_ok() && Reply::to(&http, "GET /readyz", &[]).status == 200
        };
        until(|| daemon.has_ended() || is_ready()).await;
        (daemon, http)
    };
    let ((mut owner, _), (other, http)) = (start().await, start().await);
    let get = |daemon: &Server, path: &str| Reply::to(&daemon.address, &format!("GET {path}"), &[]);
    let playlist = get(&other, &link(&servers.file("keys"), "film")).location().to_owned();
    let (segment, on_a) = (playlist.replace("index.m3u8", "0.ts"), servers.a.url() + "/film/0.ts");
    for daemon in [&owner, &other] {
        assert_eq!(get(daemon, &playlist).body, PLAYLIST);
        assert_eq!(get(daemon, &segment).location(), on_a);
    }
    assert_eq!(get(&other, &link(&servers.file("keys"), "absent")).status, 404);
    let bearer = format!("Authorization: Bearer {TOKEN}");
    let routed = Reply::to(&http, "GET /route/films", &["Packd-Id: 1", "Packd-Size: 6", &bearer]);
    assert_eq!(routed.headers["packd-bin"], "b");
    let metrics = Reply::to(&http, "GET /metrics", &[&bearer]).body;
    assert!(metrics.contains("packd_cluster_pools_owned 0\n"), "{metrics}");

    owner.kill();
    assert_eq!(get(&other, &segment).location(), on_a);
}
