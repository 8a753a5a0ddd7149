//! The life of a session, request by request.

use super::*;
use crate::daemon::until;

const FILM: &str = "/films/film/index.m3u8";

#[test]
fn packd_serves_playlists_redirects_segments_and_writes_nothing_for_either() {
    let site = Site::start("cache_seconds = 3600", "");
    let session = site.open(FILM);
    assert_ne!(site.open(FILM), session);
    let revision = site.of_pool("revision");
    let playlist = site.get(&format!("{session}index.m3u8"));
    assert_eq!((playlist.status, &*playlist.body), (200, PLAYLIST));
    assert_eq!(playlist.headers["content-type"], "application/vnd.apple.mpegurl");
    let segment = site.get(&format!("{session}v%201/7.ts?part=2"));
    assert_eq!(segment.location(), site.servers.a.url() + "/film/v%201/7.ts?part=2");
    for reply in [playlist, segment] {
        assert_eq!(reply.headers["access-control-allow-origin"], "*");
        assert_eq!(reply.headers["cache-control"], "no-store");
    }
    assert_eq!(site.servers.a.take_requests(), ["GET /film/index.m3u8"]);
    assert_eq!([site.of_pool("revision"), site.of_pool("load")], [revision, 10.0]);
    assert_eq!(site.metric("packd_player_requests_total{outcome=\"redirected\"}"), 1.0);
    assert_eq!(site.metric("packd_player_sessions_total{kind=\"started\"}"), 2.0);
}

#[test]
fn a_live_playlist_is_fetched_again_and_its_absolute_urls_join_the_session() {
    let site = Site::start("cache_seconds = 0", "");
    let session = site.open(FILM);
    site.servers
        .write("film/index.m3u8", &format!("#EXTM3U\n{}/film/1.ts\n", site.servers.a.url()));
    assert_eq!(site.get(&format!("{session}index.m3u8")).body, format!("#EXTM3U\n{session}1.ts\n"));
}

#[tokio::test]
async fn silence_releases_a_session_and_its_next_request_places_it_again() {
    let site = Site::start("", "player_ttl_seconds = 1");
    let session = site.open(FILM);
    until(|| site.of_pool("items") == 0.0).await;
    site.run("bin cordon a");
    assert_eq!(site.bin_of(&session), "b");
    // Requests alone keep it while two silent sessions in turn come and expire.
    let resumed = || site.metric("packd_player_sessions_total{kind=\"resumed\"}");
    for _ in 0..2 {
        let expired = site.of_pool("expirations_total");
        site.open(FILM);
        until(|| site.bin_of(&session) == "b" && site.of_pool("expirations_total") > expired).await;
    }
    // A machine that stalls for a second may cost one more.
    assert!((1.0..=2.0).contains(&resumed()));
}

#[test]
fn a_session_outlives_the_daemon_and_a_change_of_the_pool() {
    for keys in ["", "link_keys = 'keys'"] {
        let site = Site::start(keys, "");
        let session = site.open(&link(&site.servers.file("keys"), "film"));
        let site = site.restart();
        assert_eq!(site.bin_of(&session), "a");
        site.daemon.text("pool update films --player-size 4 --player-ttl-seconds 99");
        assert_eq!((site.bin_of(&session), site.of_pool("load")), ("a", 5.0));
    }
}

#[test]
fn a_drain_and_a_failure_take_effect_at_the_next_segment() {
    let site = Site::start("", "");
    let session = site.open(FILM);
    site.run("bin drain a");
    assert_eq!(site.bin_of(&session), "b");
    site.run("bin uncordon a");
    site.run("bin fail b");
    assert_eq!(site.bin_of(&session), "a");
    site.daemon.run("bin fail a --pool films");
    assert_eq!(site.get(&format!("{session}0.ts")).status, 503);
    site.run("bin uncordon b");
    assert_eq!(site.bin_of(&session), "b");
}

#[test]
fn in_confirm_mode_the_next_request_confirms_the_move() {
    let site = Site::start("", "reoptimize.mode = 'confirm'");
    let session = site.open(FILM);
    site.run("bin drain a");
    assert_eq!(site.of_pool("moves_in_flight"), 1.0);
    assert_eq!(site.bin_of(&session), "b");
    assert_eq!([site.of_pool("moves_in_flight"), site.of_pool("moves_total")], [0.0, 1.0]);
}

#[test]
fn a_bin_without_a_url_gets_no_viewer() {
    let site = Site::start("", "reoptimize.mode = 'confirm'");
    let session = site.open(FILM);
    site.run("bin cordon b");
    site.run("bin put bare --capacity 10");
    site.run("bin drain a");
    assert_eq!(site.bin_of(&session), "a");
    assert_eq!((site.get(FILM).status, site.of_pool("items")), (503, 1.0));
}

#[test]
fn a_full_pool_says_when_to_try_again() {
    let site = Site::start("", "");
    let sessions = [(); 4].map(|()| site.open(FILM));
    let refused = site.get(FILM);
    assert_eq!((refused.status, &*refused.headers["retry-after"]), (503, "5"));
    assert_eq!(sessions.map(|session| site.bin_of(&session)), ["a", "a", "b", "b"]);
}

#[test]
fn what_does_not_exist_changes_nothing() {
    let site = Site::start("", "[pools.plain]\ncapacity = 10");
    let revision = site.of_pool("revision");
    for path in
        ["/films/absent/index.m3u8", "/films/absent/a.mp4", "/films/film", "/absent/film/0.ts"]
    {
        assert_eq!(site.get(path).status, 404, "{path}");
    }
    assert_eq!(site.get("/plain/film/index.m3u8").status, 404);
    assert_eq!(site.of_pool("revision"), revision);
}

#[test]
fn a_catalogue_is_the_list_of_titles() {
    let site = Site::start("", "catalogue = [{ class = 'other' }]");
    assert_eq!(site.get(FILM).status, 404);
    assert_eq!(site.servers.a.take_requests(), [""; 0]);
    site.run("class put film");
    let session = site.open(FILM);
    site.run("class remove film");
    assert_eq!(site.get(&format!("{session}0.ts")).status, 404);
    site.run("class remove other");
    assert_eq!(site.bin_of(&session), "a");
}

#[test]
fn a_single_file_goes_straight_to_its_bin() {
    let site = Site::start("", "");
    assert_eq!(site.get("/films/film/0.ts").location(), site.servers.a.url() + "/film/0.ts");
    assert_eq!(site.servers.a.take_requests(), ["HEAD /film/0.ts"]);
    assert_eq!(site.of_pool("items"), 1.0);
}

#[test]
fn a_bin_that_answers_badly_is_a_bad_gateway_and_leaves_no_item() {
    let mut site = Site::start("playlist_bytes_max = 100\nfetch_seconds = 2", "");
    site.servers.write("film/large.m3u8", &"#".repeat(101));
    let elsewhere = site.servers.b.url();
    site.servers.a.before_each(move |path| match path {
        "/film/moved.m3u8" => Some(format!("HTTP/1.1 302 Found\r\nLocation: {elsewhere}/\r\n\r\n")),
        "/film/short.m3u8" => Some("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n#".to_owned()),
        "/film/silent.m3u8" => std::iter::repeat_with(std::thread::park).find_map(|()| None),
        _ => None,
    });
    for name in ["large", "moved", "short", "silent"] {
        assert_eq!(site.get(&format!("/films/film/{name}.m3u8")).status, 502, "{name}");
    }
    site.servers.a.stop();
    assert_eq!((site.get(FILM).status, site.of_pool("items")), (502, 0.0));
    assert_eq!(site.servers.b.take_requests(), [""; 0]);
}

#[test]
fn the_manual_lists_the_series_of_the_port() {
    let (site, manual) = (Site::start("", ""), include_str!("../../../docs/metrics.md"));
    let text = site.daemon.get("/metrics").1;
    let names = text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    let names: Vec<_> = names.filter(|name| name.starts_with("packd_player")).collect();
    assert!(names.len() > 3 && names.iter().all(|name| manual.contains(&format!("| `{name}`"))));
}
