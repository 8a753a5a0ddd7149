//! `packd data`, and what a daemon does with damaged data.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use crate::daemon::Daemon;
use crate::{Ran, packd};

struct Site(TempDir);

impl Site {
    fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    fn serve(&self, name: &str) -> Daemon {
        Daemon::start(&["--data-dir", &self.path(name)])
    }

    /// Runs a command line in which `@name` is a path in this folder.
    fn run(&self, line: &str) -> Ran {
        let line = line.replace('@', &self.path(""));
        packd(&line.split(' ').collect::<Vec<_>>(), "")
    }

    /// A daemon on `@live` with two pools, of which one has a marked item amid many.
    fn filled() -> (Self, Daemon) {
        let site = Self(TempDir::new().unwrap());
        let daemon = site.serve("live");
        daemon.text("pool create second --capacity 7");
        for part in 0..5 {
            let rows = (0..300).map(|row| format!("item-{part}-{row},class-{},3\n", row % 9));
            let trace = format!("id,class,size\n{}", rows.collect::<String>());
            assert_eq!(daemon.feed("replay -", &trace).code, Some(0));
        }
        daemon.text("item place other --size 5 --pool second");
        (site, daemon)
    }
}

#[test]
fn a_backup_of_a_running_daemon_restores_the_same_pools() {
    let (site, live) = Site::filled();
    live.expect(&format!("data backup {}", site.path("saved")), "Saved 2 pools");
    let items = live.text("item export");
    live.text("item place later --size 1");
    assert!(site.run("data check @saved").stdout.contains("Checked 2 pools"));

    site.run("data restore @saved --data-dir @live").assert_failed(1, "another packd is using");
    site.run("data restore @saved --data-dir @new --pool x")
        .assert_failed(1, "it has default, second");
    assert_eq!(site.run("data restore @saved --data-dir @new --pool second").code, Some(0));
    site.run("data restore @saved --data-dir @new")
        .assert_failed(1, "\"second\" is already stored");
    assert_eq!(site.run("data restore @saved --data-dir @new --pool default").code, Some(0));

    let restored = site.serve("new");
    assert!(restored.text("item export") == items && items.lines().count() == 1501);
    restored.expect("item show other --pool second", "bin-1");
    restored.text("item place later --size 1");
}

#[test]
fn a_failed_backup_leaves_the_last_one_and_a_damaged_one_restores_nothing() {
    let (site, live) = Site::filled();
    let saved = site.path("saved");
    live.text(&format!("data backup {saved}"));
    let mut bytes = fs::read(&saved).unwrap();
    live.run(&format!("data backup {saved} --pool absent")).assert_failed(1, "no pool \"absent\"");
    assert!(fs::read(&saved).unwrap() == bytes);

    let near_the_end = bytes.len() - 20;
    bytes[near_the_end] ^= 1;
    fs::write(&saved, bytes).unwrap();
    site.run("data check @saved").assert_failed(1, "fails its checksum");
    site.run("data restore @saved --data-dir @new").assert_failed(1, "fails its checksum");
    assert!(!Path::new(&site.path("new")).exists());
    site.run("data check @").assert_failed(1, "is not a data directory");
}

#[test]
fn damage_in_the_middle_is_reported_by_a_check_and_by_a_start() {
    for signal in ["TERM", "KILL"] {
        let (site, mut live) = Site::filled();
        site.run("data check @live").assert_failed(1, "another packd is using");
        live.process.signal(signal);
        live.process.wait();
        let files = ["live/pools.redb", "live/tail"].map(|name| site.path(name));
        let read = || files.each_ref().map(|file| fs::read(file).unwrap());
        let before = read();
        let checked = site.run("data check @live");
        assert!(checked.code == Some(0) && checked.stdout.contains(" 1500 "), "{}", checked.stderr);
        assert!(read() == before, "the check changed a file");

        // The record is in either file, and both may hold stale copies of it.
        for (file, mut bytes) in files.iter().zip(before) {
            let marked: Vec<_> =
                (0..bytes.len()).filter(|&at| bytes[at..].starts_with(b"item-2-150")).collect();
            marked.iter().for_each(|&at| bytes[at] ^= 1);
            fs::write(file, bytes).unwrap();
        }
        site.run("data check @live").assert_failed(1, "damaged");
        site.run("serve --listen=127.0.0.1:0 --http=127.0.0.1:0 --data-dir @live")
            .assert_failed(1, "damaged");
    }
}

#[test]
fn a_watch_does_not_go_on_across_a_restore() {
    let folder = tempfile::TempDir::new().unwrap();
    let [backup, data] =
        ["backup", "data"].map(|name| folder.path().join(name).display().to_string());
    let old = Daemon::in_memory();
    old.text("item place a --size 1");
    old.text(&format!("data backup {backup}"));
    assert_eq!(packd(&["data", "restore", &backup, "--data-dir", &data], "").code, Some(0));
    let new = Daemon::start(&["--data-dir", &data]);
    for daemon in [&old, &new, &new] {
        daemon.text("item release a");
        daemon.text("item place a --size 1");
    }
    new.run("watch --after-revision 3").assert_failed(1, "list the pool");
}

#[test]
fn a_directory_goes_up_a_format_and_back_down() {
    let folder = tempfile::TempDir::new().unwrap();
    let data = folder.path().to_str().unwrap();
    let start = |format| Daemon::start(&["--data-dir", data, "--store-format", format]);
    let daemon = start("1");
    daemon.text("item place a --size 1");
    daemon
        .run("bin put b --capacity 1 --label rack=r")
        .assert_failed(1, "format 1 cannot hold labels");
    drop(daemon);
    start("2").text("bin put b --capacity 1 --label rack=r");

    packd(&["data", "downgrade", data], "").assert_failed(1, "Nothing was changed");
    assert!(packd(&["data", "downgrade", data, "--drop-features"], "").stdout.contains("format 1"));
    let stats = start("1").json("pool stats");
    assert_eq!([&stats["stats"]["items"], &stats["stats"]["bins"]], [1, 2]);
}
