//! What keeps the players' port safe to face strangers.

use std::process::Command;

use test_support::Authority;

use super::*;
use crate::daemon::until;
use crate::packd;

const FILM: &str = "/films/film/index.m3u8";
const SIGNED: &str = "link_keys = 'keys'";

#[tokio::test]
async fn a_signed_port_takes_only_good_links() {
    let site = Site::start(SIGNED, "");
    let keys = site.servers.file("keys");
    let good = link(&keys, "film");
    for bad in [FILM, &good.replace("/film/", "/other/"), &good.replace("expires=", "expires=1")] {
        assert_eq!(site.get(bad).status, 403, "{bad}");
    }
    assert_eq!((site.servers.a.take_requests().len(), site.of_pool("items")), (0, 0.0));
    let session = site.open(&good);
    let brief = link(&keys, "film absent.m3u8 --valid-seconds 1");
    until(|| site.get(&brief).body.contains("has expired")).await;

    let new = "n".repeat(32);
    site.servers.write("keys", &format!("{new}\n{KEY}\n"));
    let renewed = link(&keys, "film");
    until(|| site.get(&renewed).status == 302).await;
    site.servers.write("keys", "short");
    until(|| site.metric("packd_player_reload_failed") == 1.0).await;
    assert_eq!(site.bin_of(&session), "a");
    site.servers.write("keys", &new);
    until(|| site.get(&format!("{session}0.ts")).status == 403).await;
}

#[tokio::test]
async fn a_signed_session_ends() {
    let site = Site::start("link_keys = 'keys'\nsession_seconds_max = 1", "");
    let session = site.open(&link(&site.servers.file("keys"), "film"));
    until(|| site.get(&format!("{session}0.ts")).body.contains("has expired")).await;
}

#[test]
#[ignore = "needs python3"]
fn the_recipe_in_the_manual_makes_good_links() {
    let site = Site::start(SIGNED, "");
    site.servers.write("Am%C3%A9lie%202/index.m3u8", PLAYLIST);
    let manual = include_str!("../../../docs/players.md");
    let recipe = manual.split("```python").nth(1).unwrap().split("```").next().unwrap();
    let call = format!("print(link(b'{KEY}', 'films', 'Am\\xe9lie 2', prefer=['region=eu,us']))");
    let output =
        Command::new("python3").arg("-c").arg(format!("{recipe}\n{call}")).output().unwrap();
    site.open(String::from_utf8(output.stdout).unwrap().trim());
}

#[test]
fn a_link_carries_label_rules_through_its_whole_session() {
    let site = Site::start(SIGNED, "");
    let keys = site.servers.file("keys");
    let session = site.open(&link(&keys, "film --require region!=asia --prefer region=eu"));
    let site = site.restart();
    site.bin_of(&session);
    let items = site.run("item list --json");
    assert!(items.contains("asia") && items.contains("prefer"), "{items}");
    assert_eq!(Site::start("", "").get(&format!("{FILM}?require=region=us")).status, 403);
}

#[test]
fn a_session_cannot_be_made_up_or_used_for_another_title() {
    let site = Site::start("", "");
    let session = site.open(FILM);
    let altered =
        format!("/~{}{}", if session.starts_with("/~A") { 'B' } else { 'A' }, &session[3..]);
    for folder in [&altered, &session.replace("/film/", "/other/"), "/~1/films/film/"] {
        assert_eq!(site.get(&format!("{folder}0.ts")).status, 403, "{folder}");
    }
    assert_eq!(site.of_pool("items"), 1.0);
}

#[test]
fn a_path_stays_in_its_title_and_out_of_the_headers() {
    let site = Site::start("", "");
    let session = site.open(FILM);
    site.servers.a.take_requests();
    for file in ["../keys", "%2e%2e/keys.m3u8", "..%2fkeys", "..%5ckeys", "a%0d%0aX-New:%201"] {
        for folder in ["/films/film/", &session] {
            assert_eq!(site.get(&format!("{folder}{file}")).status, 400, "{folder}{file}");
        }
    }
    let (a, b) = (site.servers.a.url(), &site.servers.b.address);
    let reply = site.get(&format!("{session}@{b}%3f%23?%0d%0aX-New:1"));
    assert_eq!(
        reply.location(),
        format!("{a}/film/%40{}%3F%23?%0d%0aX-New%3A1", b.replace(':', "%3A"))
    );
    assert_eq!(site.get(&format!("http://{b}{session}0.ts")).location(), a + "/film/0.ts");
    assert_eq!([site.servers.a.take_requests(), site.servers.b.take_requests()], [[""; 0]; 2]);
}

#[test]
fn the_port_offers_no_other_call() {
    let site = Site::start("", "");
    for path in ["/", "/metrics", "/healthz", "/route/films", "/page/data/pools"] {
        assert_eq!(site.get(path).status, 404, "{path}");
    }
    assert_eq!(Reply::to(&site.players, "POST /packd.v1.Pools/ListPools", &[]).status, 405);
    assert_eq!(Reply::to(&site.players, &format!("OPTIONS {FILM}"), &[]).status, 204);
    assert_eq!(site.of_pool("items"), 0.0);
}

#[test]
fn starts_are_limited_for_each_address_and_segments_are_not() {
    let limits = "starts_per_second_per_address = 0.001\ntrusted_proxies = ['127.0.0.0/8']";
    let site = Site::start(limits, "");
    let session = site.open(FILM);
    let refused = site.get(FILM);
    assert!(refused.status == 429 && refused.headers["retry-after"].len() > 2, "{refused:?}");
    assert_eq!(site.bin_of(&session), "a");
    let other = Reply::to(&site.players, &format!("GET {FILM}"), &["X-Forwarded-For: 192.0.2.1"]);
    assert_eq!((other.status, site.of_pool("items")), (302, 2.0));
}

#[test]
fn a_port_that_is_not_safe_does_not_open() {
    let serve = ["serve", "--memory", "--listen=127.0.0.1:0", "--http=127.0.0.1:0"];
    for (flags, words) in [
        ("--players=0.0.0.0:0", "without signed links"),
        ("--players=0.0.0.0:0 --insecure", "--players-unsigned"),
        ("--players=127.0.0.1:0 --link-keys=absent", "absent"),
        ("--players=127.0.0.1:0 --players-tls-cert=a", "go together"),
        ("--players=127.0.0.1:0 --players-starts-per-second=NaN", "starts_per_second is NaN"),
    ] {
        let arguments: Vec<_> = serve.into_iter().chain(flags.split(' ')).collect();
        packd(&arguments, "").assert_failed(1, words);
    }
}

#[test]
#[ignore = "needs curl"]
fn the_port_is_on_tls_and_asks_for_no_certificate() {
    let servers = Servers::start();
    Authority::new("test").write(servers.folder.path());
    let own = "tls_cert = 'cert.pem'\ntls_key = 'key.pem'";
    let site = Site::on(servers, &format!("[access]\n{own}\ntls_client_ca = 'ca.pem'"), "");
    let fetch = |site: &Site| {
        let mut curl = Command::new("curl");
        curl.args(["-sSL", "--noproxy", "*", "--cacert"]).arg(site.servers.file("ca.pem"));
        curl.arg(format!("https://{}{FILM}", site.players)).output().unwrap().stdout
    };
    assert_eq!(fetch(&site), PLAYLIST.as_bytes());
    assert_eq!(fetch(&Site::on(site.servers, own, "")), PLAYLIST.as_bytes());
}
