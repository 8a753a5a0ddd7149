//! `GET /route/POOL`, alone and under the configs of `deploy/`.

use std::net::TcpStream;
use std::process::Command;

use test_support::Server;

use super::programs::{FORMS, assert_plays_through_a_drain, ffmpeg, hls_js, make_film};
use super::*;
use crate::daemon::until;

fn route(site: &Site, headers: &[&str]) -> Reply {
    Reply::to(&site.daemon.http, "GET /route/films", headers)
}

#[test]
fn a_request_places_renews_and_confirms() {
    let site = Site::start("", "reoptimize.mode = 'confirm'");
    let viewer = ["Packd-Id: é", "Packd-Class: film", "Packd-Size: 7", "Packd-Prefer: a=b,c; d!=e"];
    let first = route(&site, &viewer);
    assert_eq!((first.status, &*first.headers["packd-bin"]), (200, "a"));
    assert_eq!(first.headers["packd-url"], site.servers.a.url());
    let revision = site.of_pool("revision");
    assert_eq!(route(&site, &viewer[..2]).headers["packd-bin"], "a");
    assert_eq!([site.of_pool("revision"), site.of_pool("load")], [revision, 7.0]);
    site.run("bin drain a");
    assert_eq!(route(&site, &viewer).headers["packd-url"], site.servers.b.url());
    assert_eq!(site.of_pool("moves_in_flight"), 0.0);
    assert_eq!(site.metric("packd_route_requests_total{outcome=\"renewed\"}"), 2.0);
}

#[tokio::test]
async fn an_item_of_a_proxy_expires() {
    let site = Site::start("", "");
    assert_eq!(route(&site, &["Packd-Id: x", "Packd-Ttl-Seconds: 1"]).status, 200);
    until(|| site.of_pool("expirations_total") == 1.0).await;
}

#[test]
fn refusals_are_403_and_bad_requests_name_their_header() {
    let site = Site::start("", "catalogue = [{ class = 'film' }]\n[pools.plain]\ncapacity = 9");
    for id in ["Packd-Id: 1", "Packd-Id: 2"] {
        assert_eq!(route(&site, &[id, "Packd-Size: 10"]).status, 200);
    }
    for (headers, reason) in [
        (["Packd-Id: 3", "Packd-Size: 1"], "no_room"),
        (["Packd-Id: 3", "Packd-Size: 11"], "too_large"),
        ([&format!("Packd-Id: {}", "x".repeat(257)), "Packd-Size: 1"], "invalid"),
        (["Packd-Id: 3", "Packd-Catalogued-Only: true"], "not_found"),
        (["Packd-Id: 1", "Packd-Class: film"], "conflict"),
    ] {
        let reply = route(&site, &headers);
        assert_eq!((reply.status, &*reply.headers["packd-refusal"]), (403, reason));
    }
    for (headers, words) in [
        (["Packd-Id:", "Packd-Size: 1"], "Packd-Id is missing"),
        (["Packd-Id: 3", "Packd-Require: region"], "Packd-Require holds \"region\""),
        (["Packd-Id: 3", "Packd-Id: 4"], "Packd-Id is given twice"),
        (["Packd-Id: 3", "Packd-Size: 0"], "Packd-Size is \"0\""),
        (["Packd-Id: 3", "Packd-Ttl-Seconds: 4294967296"], "Packd-Ttl-Seconds"),
    ] {
        let reply = route(&site, &headers);
        assert!(reply.status == 400 && reply.body.contains(words), "{reply:?}");
    }
    let to = |line, size| Reply::to(&site.daemon.http, line, &["Packd-Id: 1", size]);
    assert_eq!(to("GET /route/absent", "Packd-Size: 1").status, 404);
    assert_eq!(to("GET /route/plain", "Packd-Size:").status, 400);
    assert!(!to("GET /route/plain", "Packd-Size: 1").headers.contains_key("packd-url"));
}

#[test]
fn routing_needs_a_token_that_may_write_to_the_pool() {
    let servers = Servers::start();
    let tokens = "tokens = [
        { name = 'r', role = 'read', token = 'reads-all-of-the-pools' },
        { name = 'o', role = 'write', token = 'writes-to-another-pool', pools = ['other'] },
        { name = 'f', role = 'write', token = 'writes-to-just-this-one', pools = ['films'] },
    ]";
    servers.write("tokens.toml", tokens);
    let site = Site::on(servers, "[access]\ntokens = 'tokens.toml'", "");
    let tokens =
        ["wrong", "reads-all-of-the-pools", "writes-to-another-pool", "writes-to-just-this-one"];
    let status =
        |token| route(&site, &["Packd-Id: 1", &format!("Authorization: Bearer {token}")]).status;
    assert_eq!(tokens.map(status), [401, 403, 403, 200]);
    site.open("/films/film/index.m3u8");
}

#[test]
fn a_port_that_takes_no_calls_routes_nothing() {
    let site = Site::start("[access]\nno_http_calls = true", "");
    let reply = route(&site, &["Packd-Id: 1"]);
    assert!(reply.status == 403 && reply.body.contains("no_http_calls"), "{reply:?}");
    assert_eq!(site.of_pool("items"), 0.0);
}

/// Runs a config of `deploy/` with other addresses. It listens at the first.
async fn deploy(servers: &Servers, file: &str, addresses: &[(&str, &str)]) -> Server {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy");
    let text = std::fs::read_to_string(source.join(file)).unwrap();
    let text = addresses.iter().fold(text, |text, (old, new)| text.replace(old, new));
    let (address, folder) = (addresses[0].1.to_owned(), addresses[0].1.replace(':', "-"));
    servers.write(&format!("{folder}/config"), &text);
    let (program, _) = file.split_once('/').unwrap();
    let (mut command, folder) = (Command::new(program), servers.file(&folder));
    if program == "nginx" {
        command.args(["-g", "daemon off; master_process off;", "-c", "config", "-p"]).arg(folder);
    } else {
        std::fs::copy(source.join("haproxy/packd.lua"), folder.join("packd.lua")).unwrap();
        command.arg("-f").arg(folder.join("config"));
    }
    let mut server = Server::start(address.clone(), command);
    until(|| server.has_ended() || TcpStream::connect(&address).is_ok()).await;
    server
}

async fn through_a_proxy(file: &str, play: fn(&str)) {
    let mut site = Site::start("", "catalogue = [{ class = 'film' }, { class = 'hls' }]");
    let (address, Servers { a, b, .. }) = (lasting_address(), &site.servers);
    let addresses = [
        ("127.0.0.1:8080", &*address),
        ("127.0.0.1:7071", &site.daemon.http),
        ("127.0.0.1:8001", &a.address),
        ("127.0.0.1:8002", &b.address),
    ];
    let _proxy = deploy(&site.servers, file, &addresses).await;
    let path = make_film(&site.servers, FORMS[0]);
    assert_plays_through_a_drain(&site, || play(&format!("http://{address}/{path}")));

    let get = |path: &str, viewer: u32| {
        let cookie = format!("Cookie: viewer={viewer}");
        Reply::to(&address, &format!("GET {path}"), &[&cookie, "Packd-Size: 1"])
    };
    for path in ["/absent/0.ts", "/film", "/a%0d%0aPackd-Size:%201/0.ts"] {
        assert_eq!(get(path, 1).status, 404, "{path}");
    }
    assert_eq!((get("/film/0.ts", 1).status, site.of_pool("load")), (200, 10.0));
    let refused = get("/film/0.ts", 2);
    assert_eq!((refused.status, &*refused.headers["retry-after"]), (503, "5"));
    site.servers.b.stop();
    assert_eq!(get("/film/0.ts", 1).body, "segment", "while the bin is down");
    site.daemon.process.signal("STOP");
    assert_eq!(get("/film/0.ts", 2).body, "segment", "while packd hangs");
    drop(site.daemon);
    assert_eq!(get("/film/0.ts", 2).body, "segment", "while packd is down");
}

#[tokio::test]
#[ignore = "needs nginx, ffmpeg, and hls.js in chromium"]
async fn a_film_plays_through_nginx() {
    through_a_proxy("nginx/proxy.conf", ffmpeg).await;
    through_a_proxy("nginx/proxy.conf", hls_js).await;
}

#[tokio::test]
#[ignore = "needs haproxy, ffmpeg, and hls.js in chromium"]
async fn a_film_plays_through_haproxy() {
    through_a_proxy("haproxy/haproxy.cfg", ffmpeg).await;
    through_a_proxy("haproxy/haproxy.cfg", hls_js).await;
}

#[tokio::test]
#[ignore = "needs nginx and ffmpeg"]
async fn a_pull_through_server_fetches_a_film_once() {
    let (site, address) = (Site::start("", ""), lasting_address());
    let origin = &site.servers.b;
    let addresses = [("127.0.0.1:8001", &*address), ("127.0.0.1:8000", &origin.address)];
    let _cache = deploy(&site.servers, "nginx/pull-through.conf", &addresses).await;
    site.run(&format!("bin put a --capacity 10 --url http://{address}"));
    let url = format!("http://{}/films/{}", site.players, make_film(&site.servers, FORMS[2]));
    ffmpeg(&url);
    ffmpeg(&url);
    let requests = origin.take_requests();
    assert_eq!(requests.iter().filter(|line| !line.contains(".m3u8")).count(), 1, "{requests:?}");
    let preflight = Reply::to(&address, "OPTIONS /film/0.ts", &[]);
    assert_eq!((preflight.status, &*preflight.headers["access-control-allow-origin"]), (204, "*"));
    assert_eq!(site.get("/films/absent/index.m3u8").status, 404);
}
