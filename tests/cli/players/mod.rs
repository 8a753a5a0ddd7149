//! The players' port and `/route`, with two file servers as the bins.

#[cfg(feature = "etcd")]
mod cluster;
mod programs;
mod proxies;
mod sessions;
mod strangers;

use std::path::{Path, PathBuf};

use tempfile::TempDir;
use test_support::{FileServer, Reply, lasting_address};

use crate::daemon::Daemon;

const PLAYLIST: &str = "#EXTM3U\n#EXTINF:1,\n0.ts\n#EXT-X-ENDLIST\n";
const KEY: &str = "0123456789abcdef0123456789abcdef";

/// The bins `a` and `b`, which both have the title `film`, and a folder for other files.
struct Servers {
    a: FileServer,
    b: FileServer,
    folder: TempDir,
}

impl Servers {
    fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let [a, b] = [(); 2].map(|()| FileServer::start(folder.path()));
        let servers = Self { a, b, folder };
        servers.write("film/index.m3u8", PLAYLIST);
        servers.write("film/0.ts", "segment");
        servers.write("keys", KEY);
        servers
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// By a rename, so that a daemon never reads half a file.
    fn write(&self, name: &str, text: &str) {
        std::fs::create_dir_all(self.file(name).parent().unwrap()).unwrap();
        std::fs::write(self.file("new"), text).unwrap();
        std::fs::rename(self.file("new"), self.file(name)).unwrap();
    }

    /// The pool `films`, which fills `a` first. Each bin has room for two viewers.
    fn pool(&self, more: &str) -> String {
        let (a, b) = (self.a.url(), self.b.url());
        format!(
            "[pools.films]\npolicy = 'first-fit'\nplayer_size = 5\nbins = [
                {{ name = 'a', capacity = 10, url = '{a}', labels.region = 'eu' }},
                {{ name = 'b', capacity = 10, url = '{b}/', labels.region = 'us' }},
            ]\n{more}\n"
        )
    }
}

struct Site {
    daemon: Daemon,
    players: String,
    servers: Servers,
    config: String,
}

impl Site {
    /// With more lines for the tables `[players]` and `[pools.films]`.
    fn start(players: &str, pool: &str) -> Self {
        Self::on(Servers::start(), players, pool)
    }

    fn on(servers: Servers, more: &str, pool: &str) -> Self {
        let (players, pool) = (lasting_address(), servers.pool(pool));
        let config = format!("memory = true\n[players]\nlisten = '{players}'\n{more}\n{pool}");
        Self { daemon: Daemon::configured(&servers.folder, &config), players, servers, config }
    }

    /// The daemon stores nothing, so it comes back with no items.
    fn restart(self) -> Self {
        drop(self.daemon);
        Self { daemon: Daemon::configured(&self.servers.folder, &self.config), ..self }
    }

    fn get(&self, path: &str) -> Reply {
        Reply::to(&self.players, &format!("GET {path}"), &[])
    }

    /// Starts a session, and gives the path of the title's folder in it.
    #[track_caller]
    fn open(&self, link: &str) -> String {
        self.get(link).location().strip_suffix("index.m3u8").unwrap().to_owned()
    }

    /// The bin that the next segment of a session goes to.
    #[track_caller]
    fn bin_of(&self, session: &str) -> &'static str {
        let reply = self.get(&format!("{session}0.ts"));
        let bins = [("a", &self.servers.a), ("b", &self.servers.b)];
        let found = bins.iter().find(|(_, bin)| reply.location() == bin.url() + "/film/0.ts");
        found.unwrap_or_else(|| panic!("{reply:?}")).0
    }

    #[track_caller]
    fn run(&self, command: &str) -> String {
        self.daemon.text(&format!("{command} --pool films"))
    }

    #[track_caller]
    fn metric(&self, series: &str) -> f64 {
        let text = self.daemon.get("/metrics").1;
        let value = text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("no {series}")).parse().unwrap()
    }

    #[track_caller]
    fn of_pool(&self, name: &str) -> f64 {
        self.metric(&format!("packd_{name}{{pool=\"films\"}}"))
    }
}

/// The path and query of what `packd link` prints for these words.
fn link(keys: &Path, words: &str) -> String {
    let fixed = ["link", "--pool=films", "--link-keys", keys.to_str().unwrap()];
    let ran = crate::packd(&fixed.into_iter().chain(words.split(' ')).collect::<Vec<_>>(), "");
    let link = ran.stdout.trim().strip_prefix("http://127.0.0.1:7072");
    link.unwrap_or_else(|| panic!("{}", ran.stderr)).to_owned()
}
