//! Whether the pools may grow: not if they have filled their share of memory, or their store.

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tokio::sync::watch;

use crate::daemon::base::Error;
use crate::pool::{Refusal, RefusalReason};
use crate::store::Shortage;

/// The pools' contents get one part in this many by default. Tables double as they grow, and a
/// snapshot, a search and the next start each need about as much again.
const MEMORY_PARTS: u64 = 4;

pub(crate) struct Growth {
    bytes: AtomicU64,
    bytes_max: u64,
    shortage: watch::Receiver<Option<Shortage>>,
}

impl Growth {
    /// A limit of 0 stands for the default.
    pub(super) fn new(bytes_max: u64, shortage: watch::Receiver<Option<Shortage>>) -> Self {
        let usual = || available_bytes(Path::new("/")).map_or(u64::MAX, |all| all / MEMORY_PARTS);
        let bytes_max = if bytes_max == 0 { usual() } else { bytes_max };
        Self { bytes: AtomicU64::new(0), bytes_max, shortage }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub fn bytes_max(&self) -> u64 {
        self.bytes_max
    }

    pub fn shortage(&self) -> Option<Shortage> {
        self.shortage.borrow().clone()
    }

    /// The answer to a new item, if none may come.
    pub(super) fn refusal(&self) -> Option<Refusal> {
        let (limit, message) = match self.shortage() {
            Some(Shortage { cause, .. }) => {
                ("store", format!("{cause}: release items, delete a pool or add room"))
            }
            None if self.bytes() < self.bytes_max => return None,
            None => (
                "memory",
                format!(
                    "the pools have filled their {} bytes of memory: release items, or raise \
                     limits.memory_bytes_max",
                    self.bytes_max
                ),
            ),
        };
        let refusal = Refusal::new(RefusalReason::PoolFull, message);
        Some(Refusal { limit: Some(limit.into()), ..refusal })
    }

    /// Fails if nothing may be added.
    pub fn check(&self) -> Result<(), Error> {
        self.refusal().map_or(Ok(()), |refusal| Err(Error::resource_exhausted(refusal.message)))
    }
}

/// One pool's part of the sum, until it is dropped.
pub(super) struct Share<'a> {
    growth: &'a Growth,
    bytes: u64,
}

impl<'a> Share<'a> {
    pub fn of(growth: &'a Growth) -> Self {
        Self { growth, bytes: 0 }
    }

    pub fn set(&mut self, bytes: u64) {
        let old = std::mem::replace(&mut self.bytes, bytes);
        self.growth.bytes.fetch_add(bytes.wrapping_sub(old), Relaxed);
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.set(0);
    }
}

/// The least of the machine's memory and the limits of this process's cgroups. Only Linux tells.
fn available_bytes(root: &Path) -> Option<u64> {
    let read = |path: &Path| std::fs::read_to_string(root.join(path)).ok();
    let info = read(Path::new("proc/meminfo"))?;
    let total = info.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    let total: u64 = total.trim().trim_end_matches("kB").trim().parse().ok()?;
    let groups = read(Path::new("proc/self/cgroup")).unwrap_or_default();
    let files = groups.lines().filter_map(|line| match *Vec::from_iter(line.splitn(3, ':')) {
        [_, "", group] => Some(("sys/fs/cgroup", group, "memory.max")),
        [_, "memory", group] => Some(("sys/fs/cgroup/memory", group, "memory.limit_in_bytes")),
        _ => None,
    });
    let limits = files.flat_map(|(mount, group, file)| {
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        groups.filter_map(move |group| {
            read(&Path::new(mount).join(group).join(file))?.trim().parse().ok()
        })
    });
    Some(limits.fold(total.saturating_mul(1024), u64::min))
}

#[test]
fn the_tightest_cgroup_counts() {
    let root = tempfile::tempdir().unwrap();
    let write = |path: &str, text: &str| {
        let path = root.path().join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
        available_bytes(root.path())
    };
    assert_eq!(write("proc/self/cgroup", "4:memory:/old\n0::/a/b\n"), None);
    assert_eq!(write("proc/meminfo", "MemTotal:   1000 kB\n"), Some(1_024_000));
    assert_eq!(write("sys/fs/cgroup/a/b/memory.max", "max\n"), Some(1_024_000));
    assert_eq!(write("sys/fs/cgroup/a/memory.max", "5000\n"), Some(5000));
    assert_eq!(write("sys/fs/cgroup/memory/memory.limit_in_bytes", "300\n"), Some(300));
}
