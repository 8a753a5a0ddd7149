//! Real players, each of which plays a film to its end while its server is drained.

use std::net::TcpStream;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use test_support::Server;

use super::*;
use crate::daemon::until;
use crate::packd;

const SECONDS: usize = 8;
const FRAMES_PER_SECOND: usize = 10;

/// The path of a film's first file, and how ffmpeg writes it. A segment lasts one second.
pub(super) const FORMS: [(&str, &str); 5] = [
    ("hls/index.m3u8", "-hls_time 1 -hls_playlist_type vod index.m3u8"),
    (
        "master/index.m3u8",
        "-hls_time 1 -hls_playlist_type vod -hls_segment_type fmp4 -var_stream_map v:0 \
         -master_pl_name index.m3u8 v%v/media.m3u8",
    ),
    (
        "ranges/index.m3u8",
        "-hls_time 1 -hls_playlist_type vod -hls_segment_type fmp4 -hls_flags single_file index.m3u8",
    ),
    ("dash/index.mpd", "-seg_duration 1 index.mpd"),
    ("single/film.mp4", "-qp 0 film.mp4"),
];

pub(super) fn make_film(servers: &Servers, (path, output): (&'static str, &str)) -> &'static str {
    let folder = servers.file(path.split_once('/').unwrap().0);
    std::fs::create_dir(&folder).unwrap();
    let arguments = format!(
        "-nostdin -v error -f lavfi -i testsrc=size=160x90:rate={FRAMES_PER_SECOND}:duration={SECONDS} \
         -c:v libx264 -preset ultrafast -pix_fmt yuv420p -b:v 200k -g {FRAMES_PER_SECOND} {output}"
    );
    let made =
        Command::new("ffmpeg").args(arguments.split_whitespace()).current_dir(folder).status();
    assert!(made.unwrap().success());
    path
}

/// Decodes a film, and checks that no frame is missing.
pub(super) fn ffmpeg(url: &str) {
    let mut command = Command::new("ffmpeg");
    command.args(["-nostdin", "-v", "error", "-i", url, "-vsync", "0", "-f", "framecrc", "-"]);
    let output = command.env_remove("http_proxy").output().unwrap();
    let frames = output.stdout.split(|&byte| byte == b'\n').filter(|line| line.starts_with(b"0,"));
    let errors = String::from_utf8_lossy(&output.stderr);
    assert_eq!(frames.count(), SECONDS * FRAMES_PER_SECOND, "{url}: {errors}");
}

/// Drains `a` while it serves its third piece of the film, so that no timing is involved.
pub(super) fn assert_plays_through_a_drain(site: &Site, play: impl FnOnce()) {
    let is_media = |path: &str| !path.contains(".m3u8") && !path.contains(".mpd");
    let (daemon, served) = (site.daemon.address.clone(), AtomicUsize::new(0));
    site.servers.a.before_each(move |path| {
        if is_media(path) && served.fetch_add(1, Ordering::SeqCst) == 2 {
            packd(&["bin", "drain", "a", "--pool=films", "--server", &daemon], "");
        }
        None
    });
    play();
    let [a, b] = [&site.servers.a, &site.servers.b].map(FileServer::take_requests);
    let pieces = |requests: &[String]| requests.iter().filter(|line| is_media(line)).count();
    // A player may have asked for the next piece already.
    assert!((3..=4).contains(&pieces(&a)) && pieces(&b) >= 4, "{a:?} {b:?}");
    assert_eq!([site.of_pool("placements_total"), site.of_pool("moves_total")], [1.0, 1.0]);
}

#[test]
#[ignore = "needs ffmpeg"]
fn ffmpeg_plays_every_form() {
    for (form, mode) in FORMS.into_iter().zip(["advise", "confirm"].into_iter().cycle()) {
        let site = Site::start("link_keys = 'keys'", &format!("reoptimize.mode = '{mode}'"));
        let path = make_film(&site.servers, form);
        let link = link(&site.servers.file("keys"), &path.replace('/', " "));
        let play = || ffmpeg(&format!("http://{}{link}", site.players));
        if path.ends_with(".mp4") {
            play();
            assert_eq!(site.of_pool("placements_total"), 1.0);
        } else {
            assert_plays_through_a_drain(&site, play);
        }
    }
}

#[test]
#[ignore = "needs ffmpeg, chromium, and node with playwright-core and hls.js on NODE_PATH"]
fn hls_js_plays_in_chromium() {
    for form in &FORMS[..3] {
        let site = Site::start("", "reoptimize.mode = 'confirm'");
        let url = format!("http://{}/films/{}", site.players, make_film(&site.servers, *form));
        assert_plays_through_a_drain(&site, || hls_js(&url));
    }
}

pub(super) fn hls_js(url: &str) {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/browser/player.cjs");
    let played = Command::new("node").args([script, url, &SECONDS.to_string()]).status();
    assert!(played.unwrap().success(), "{url}");
}

#[tokio::test]
#[ignore = "needs ffmpeg and python3"]
async fn the_example_runs() {
    let [a, b, players] = [(); 3].map(|()| lasting_address());
    let mut python = Command::new("python3");
    python.args(["examples/players/servers.py", "--seconds=4", "--ports"]);
    python.args([&a, &b].map(|address| address.rsplit(':').next().unwrap()));
    let folder = TempDir::new().unwrap();
    python.env("TMPDIR", folder.path());
    let mut servers = Server::start(b.clone(), python);
    until(|| servers.has_ended() || TcpStream::connect(&b).is_ok()).await;
    let config = include_str!("../../../examples/players/packd.toml")
        .replace("127.0.0.1:8001", &a)
        .replace("127.0.0.1:8002", &b)
        .replace("127.0.0.1:7072", &players);
    let daemon = Daemon::configured(&folder, &config);
    let url = format!("http://{players}/films/clock/index.m3u8");
    let arguments = ["-nostdin", "-v", "error", "-xerror", "-i", &url, "-f", "null", "-"];
    assert!(
        Command::new("ffmpeg").args(arguments).env_remove("http_proxy").status().unwrap().success()
    );
    daemon.expect("item list --pool films", "clock 3 a");
}
