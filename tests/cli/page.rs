//! The page in a real browser. `tests/browser/page.cjs` drives it, on the pools that are made here.

use std::process::Command;

use tempfile::TempDir;

use crate::daemon::Daemon;

const CONFIG: &str = r#"memory = true
    access.tokens = "tokens.toml"
    pools.default = { capacity = 20, classes = 3, policy = "first-fit", reoptimize.mode = "off" }
    pools.secret = { capacity = 1 }
    pools.empty = { capacity = 1 }
    [pools.fleet]
    policy = "first-fit"
    resources = ["<i>storage"]
    bins = [
        { name = "<b>disk", capacity = 10, classes = 2, resources = { "<i>storage" = 5 } },
        { name = "second", capacity = 10, classes = 2 },
        { name = "huge", capacity = 9007199254740993 },
        { name = "broken", capacity = 10 },
    ]"#;

const TOKENS: &str = "tokens = [
    { name = 'test', role = 'admin', token = 'the-token-of-the-test' },
    { name = 'browser', role = 'read', token = 'the-token-of-the-browser', pools = ['default', 'empty', 'fleet'] },
]";

#[test]
#[ignore = "needs chromium on PATH, and node with playwright-core on NODE_PATH"]
fn the_page_works_in_chromium() {
    let folder = TempDir::new().unwrap();
    let token = folder.path().join("token");
    std::fs::write(folder.path().join("tokens.toml"), TOKENS).unwrap();
    std::fs::write(&token, "the-token-of-the-test").unwrap();
    let signed = |command: &str| format!("{command} --token-file {}", token.display());
    let daemon = Daemon::configured(&folder, CONFIG);
    // Over half a bin each, so that they open 10,000 bins, and then some to go between them.
    let large = (0..10_000).map(|n| format!("large-{n},title-{},{}\n", n % 500, 11 + n * n % 7));
    let small = (0..9_000).map(|n| format!("small-{n},clip-{},{}\n", n * 7 % 900, 1 + n % 3));
    let trace = format!("id,class,size\n{}", large.chain(small).collect::<String>());
    assert_eq!(daemon.feed(&signed("replay -"), &trace).code, Some(0));
    for command in [
        "bin fail broken",
        "bin cordon huge",
        "item place <script>alert(1)</script> --class <img/src=x/onerror=alert(2)> --size 2",
        "item place filler --size 8",
        "item place <u>other --class <img/src=x/onerror=alert(2)> --size 2",
        "item release filler",
        "plan run",
    ] {
        daemon.text(&signed(&format!("{command} --pool fleet")));
    }
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/browser/page.cjs");
    let ran = Command::new("node").arg(script).arg(format!("http://{}/", daemon.http)).status();
    assert!(ran.unwrap().success());
}
