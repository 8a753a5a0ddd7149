use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;

use redb::backends::FileBackend;
use redb::{BackendError, StorageBackend};
use tempfile::TempDir;

use super::directory::{DATABASE_FILE, TAIL_FILE};
use super::*;
use crate::store::conformance::{Subject, batch, chunks, conformance_suite};

/// Stands between redb and its file.
#[derive(Clone, Debug, Default)]
pub(super) struct Drive {
    full: Arc<AtomicBool>,
    syncs: Arc<AtomicU64>,
    /// Syncs wait while a test holds this.
    gate: Arc<tokio::sync::Mutex<()>>,
}

impl Drive {
    pub fn wrap(&self, file: FileBackend) -> impl StorageBackend + use<> {
        WatchedFile(self.clone(), file)
    }
}

#[derive(Debug)]
struct WatchedFile(Drive, FileBackend);

impl StorageBackend for WatchedFile {
    fn len(&self) -> Result<u64, BackendError> {
        self.1.len()
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.1.read(offset, out)
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.1.set_len(length)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        while self.0.gate.try_lock().is_err() {
            thread::yield_now();
        }
        self.0.syncs.fetch_add(1, Ordering::SeqCst);
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        if self.0.full.load(Ordering::SeqCst) {
            return Err(std::io::Error::from(ErrorKind::StorageFull).into());
        }
        self.1.write(offset, data)
    }
}

struct Site {
    folder: TempDir,
    disk: Drive,
}

impl Site {
    fn new() -> Self {
        Self { folder: TempDir::new().unwrap(), disk: Drive::default() }
    }

    fn file(&self) -> PathBuf {
        self.folder.path().join(DATABASE_FILE)
    }

    fn tail(&self) -> PathBuf {
        self.folder.path().join(TAIL_FILE)
    }

    /// The files as a crash would leave them now.
    fn crashed(&self) -> Self {
        let copy = Self::new();
        fs::copy(self.file(), copy.file()).unwrap();
        fs::copy(self.tail(), copy.tail()).unwrap();
        copy
    }

    fn try_start(&self) -> Result<EmbeddedStore, StoreError> {
        let mut directory = Directory::claim(self.folder.path(), FORMAT..=FORMAT)?;
        directory.disk = self.disk.clone();
        EmbeddedStore::start(directory)
    }
}

impl Subject for Site {
    fn start(&self) -> Box<dyn Store> {
        Box::new(self.try_start().unwrap())
    }

    fn set_full(&self, full: bool) {
        self.disk.full.store(full, Ordering::SeqCst);
    }
}

conformance_suite!(Site::new());

#[test]
fn a_directory_serves_one_store_at_a_time() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("new/data");
    let first = EmbeddedStore::open(&path, FORMAT).unwrap();
    assert_eq!(EmbeddedStore::open(&path, FORMAT).err(), Some(StoreError::Locked(path.clone())));
    drop(first);
    EmbeddedStore::open(&path, FORMAT).unwrap();
}

#[test]
fn a_newer_format_is_refused() {
    let site = Site::new();
    fs::write(site.folder.path().join("format"), "packd store format 3\n").unwrap();
    assert_eq!(site.try_start().err(), Some(StoreError::NewerFormat { found: 3, supported: 2 }));
}

#[tokio::test]
async fn waiting_appends_share_a_sync_and_none_resolves_before_it() {
    let site = Site::new();
    let store = site.start();
    let a = store.create("a", 0, chunks(&[])).await.unwrap();
    let b = store.create("b", 0, chunks(&[])).await.unwrap();
    let gate = site.disk.gate.lock().await;
    let before = site.disk.syncs.load(Ordering::SeqCst);
    let appends = (1..=50).flat_map(|at| [a.append(batch(at, 1, 9)), b.append(batch(at, 1, 9))]);
    let mut appends: Vec<_> = appends.collect();
    assert_eq!(futures_util::FutureExt::now_or_never(&mut appends[0]), None);
    drop(gate);
    futures_util::future::try_join_all(appends).await.unwrap();
    assert!((1..=4).contains(&(site.disk.syncs.load(Ordering::SeqCst) - before)));
}

#[tokio::test]
async fn appends_pass_an_unfinished_snapshot_and_a_crash_then_loses_nothing() {
    let site = Site::new();
    let store = site.start();
    let journal = store.create("a", 0, chunks(&[5])).await.unwrap();
    journal.append(batch(1, 1, 9)).await.unwrap();
    let (feed, fed) = mpsc::sync_channel(0);
    let saved = journal.save_snapshot(1, Box::new(fed.into_iter()));
    (0..3).for_each(|_| feed.send(vec![1; 1000]).unwrap());
    journal.append(batch(2, 1, 9)).await.unwrap();

    store.list().await.unwrap();
    let gate = site.disk.gate.lock().await;
    let crashed = site.crashed();
    drop(gate);
    let survivor = crashed.start();
    let old = survivor.open("a").await.unwrap();
    assert_eq!((old.snapshot.revision, old.snapshot.chunks.len(), old.batches.len()), (0, 1, 2));

    drop(feed);
    saved.await.unwrap();
    let new = store.open("a").await.unwrap();
    assert_eq!((new.snapshot.revision, new.snapshot.chunks.len(), new.batches.len()), (1, 3, 1));
}

#[tokio::test]
async fn disk_use_follows_live_state() {
    let site = Site::new();
    let store = site.start();
    let journal = store.create("a", 0, chunks(&[])).await.unwrap();
    for revision in 1..=320 {
        journal.append(batch(revision, 1, 100_000)).await.unwrap();
        if revision % 8 == 0 {
            journal.save_snapshot(revision, chunks(&[256 << 10])).await.unwrap();
            // A snapshot that is refused must leave nothing behind either.
            journal.save_snapshot(0, chunks(&[256 << 10])).await.unwrap_err();
        }
    }
    let length = fs::metadata(site.file()).unwrap().len();
    assert!(length < 10 << 20, "{length} bytes hold 1.3 MB of the 53 MB written");
}

#[tokio::test]
async fn damage_is_reported_or_harmless() {
    let site = Site::new();
    let store = site.start();
    let journal = store.create("a", 0, chunks(&[3000, 3000])).await.unwrap();
    for revision in 1..=20 {
        journal.append(batch(revision, 1, 1500)).await.unwrap();
    }
    let expected = store.open("a").await.unwrap();
    drop(store);
    let intact = fs::read(site.file()).unwrap();
    let tail = fs::read(site.tail()).unwrap();
    let read = async || {
        fs::write(site.tail(), &tail).unwrap();
        let store = site.try_start()?;
        store.open("a").await
    };

    let mut reported = 0;
    let used = (0..intact.len()).filter(|&at| intact[at] != 0 && (at < 320 || at % 4096 < 40));
    for at in used.step_by(17) {
        let mut bytes = intact.clone();
        bytes[at] ^= 0x55;
        fs::write(site.file(), bytes).unwrap();
        match read().await {
            Ok(got) => {
                assert!(got.snapshot == expected.snapshot && got.batches == expected.batches)
            }
            Err(StoreError::Damaged(_)) => reported += 1,
            Err(other) => panic!("byte {at}: {other}"),
        }
    }
    assert!(reported > 10, "{reported}");
    for length in [0, 100, intact.len() / 2] {
        fs::write(site.file(), &intact[..length]).unwrap();
        assert!(matches!(read().await, Err(StoreError::Damaged(_))), "{length}");
    }
    fs::remove_file(site.file()).unwrap();
    assert!(matches!(read().await, Err(StoreError::Damaged(_))));
}

#[tokio::test]
async fn a_spoilt_tail_loses_at_most_its_last_commit_without_an_error() {
    let site = Site::new();
    let store = site.start();
    let journal = store.create("a", 0, chunks(&[])).await.unwrap();
    let database = fs::read(site.file()).unwrap();
    // Eight fill the tail, the ninth takes them into the database, and four are in the tail again.
    for revision in 1..=13 {
        journal.append(batch(revision, 1, 100)).await.unwrap();
    }
    let batches_after = async |harm: &dyn Fn(&mut Vec<u8>)| {
        let (crashed, mut tail) = (site.crashed(), fs::read(site.tail()).unwrap());
        harm(&mut tail);
        fs::write(crashed.tail(), tail).unwrap();
        match crashed.try_start() {
            Ok(store) => Some(store.open("a").await.unwrap().batches.len()),
            Err(StoreError::Damaged(_)) => None,
            Err(other) => panic!("{other}"),
        }
    };
    let expected = [None, None, None, Some(12), Some(13), Some(13), Some(13), Some(13)];
    for (slot, expected) in expected.into_iter().enumerate() {
        assert_eq!(batches_after(&|tail| tail[slot * 4096 + 50] ^= 1).await, expected, "{slot}");
    }
    assert_eq!(batches_after(&|_| ()).await, Some(13));
    assert_eq!(batches_after(&|tail| tail[2 * 4096..].fill(0)).await, None);
    for length in [0, 3 * 4096, 7 * 4096 + 5] {
        assert_eq!(batches_after(&|tail| tail.truncate(length)).await, None, "{length}");
    }
    let behind = site.crashed();
    fs::write(behind.file(), database).unwrap();
    assert!(matches!(behind.try_start(), Err(StoreError::Damaged(_))));
}

/// The fixture is as a crash left it: one batch is in the database, and two are only in the tail.
#[tokio::test]
async fn a_tail_of_format_1_opens_whole() {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1/crashed");
    let site = Site::new();
    for name in ["format", DATABASE_FILE, TAIL_FILE] {
        fs::copy(fixture.join(name), site.folder.path().join(name)).unwrap();
    }
    let expected = Vec::from_iter((1..=3).map(|revision| Batch::clone(&batch(revision, 1, 100))));
    let inspected = EmbeddedStore::inspect(site.folder.path(), |_, stored| stored.unwrap().1);
    assert_eq!(inspected.unwrap().concat(), expected);
    assert_eq!(site.start().open("a").await.unwrap().batches, expected);
}

#[tokio::test]
async fn opening_upgrades_a_directory_unless_it_is_held_back() {
    let folder = TempDir::new().unwrap();
    let format = || fs::read_to_string(folder.path().join("format")).unwrap();
    let held_back = || EmbeddedStore::open(folder.path(), 1).map(drop);
    held_back().unwrap();
    EmbeddedStore::inspect(folder.path(), |_, _| ()).unwrap();
    assert_eq!(format(), "packd store format 1\n");
    drop(EmbeddedStore::open(folder.path(), FORMAT).unwrap());
    assert_eq!(format(), "packd store format 2\n");
    assert_eq!(held_back(), Err(StoreError::Upgraded { found: 2, format_max: 1 }));
    EmbeddedStore::open(folder.path(), FORMAT).unwrap().lower_format().await.unwrap();
    assert_eq!(held_back(), Ok(()));
}

#[test]
fn a_missing_tail_is_reported_and_not_made_anew() {
    let site = Site::new();
    drop(site.start());
    fs::remove_file(site.tail()).unwrap();
    let error = site.try_start().err().unwrap().to_string();
    assert!(error.contains("tail: it is missing") && !site.tail().exists(), "{error}");
}

#[tokio::test]
async fn a_store_that_cannot_write_at_all_starts_reads_and_comes_back() {
    let site = Site::new();
    let store = site.start();
    let journal = store.create("a", 0, chunks(&[9])).await.unwrap();
    journal.append(batch(1, 1, 10)).await.unwrap();
    site.set_full(true);
    drop(store);

    let store = site.start();
    let mut shortage = store.shortage();
    assert!(!shortage.borrow().as_ref().unwrap().takes_writes);
    for _ in 0..2 {
        let stored = store.open("a").await.unwrap();
        assert_eq!(stored.batches, [Batch::clone(&batch(1, 1, 10))]);
        assert!(matches!(stored.journal.append(batch(2, 1, 10)).await, Err(StoreError::Full(_))));
    }
    let journal = store.open("a").await.unwrap().journal;
    site.set_full(false);
    shortage.wait_for(Option::is_none).await.unwrap();
    journal.append(batch(2, 1, 10)).await.unwrap();
}

#[tokio::test]
#[ignore = "needs unshare, on Linux"]
async fn a_filling_disk_warns_in_time_for_a_snapshot_and_fails_no_write() {
    let volume = test_support::Volume::new(24);
    let store = EmbeddedStore::open(&volume.path.join("data"), FORMAT).unwrap();
    let (mut shortage, mut revision) = (store.shortage(), 0);
    let journal = store.create("a", 0, chunks(&[])).await.unwrap();
    while shortage.borrow().is_none() {
        revision += 1;
        journal.append(batch(revision, 1, 50_000)).await.unwrap();
    }
    assert!(revision > 120, "only {revision} batches fit");
    let all = vec![200_000; revision as usize / 4];
    journal.save_snapshot(revision, chunks(&all)).await.unwrap();
    let too_large = journal.save_snapshot(revision, chunks(&[200_000; 120])).await;
    assert!(matches!(too_large, Err(StoreError::Full(_))), "{too_large:?}");
    journal.append(batch(revision + 1, 1, 50_000)).await.unwrap();
    // The part that was written goes first.
    for attempt in 0.. {
        match journal.save_snapshot(revision + 1, chunks(&all[..10])).await {
            Err(StoreError::Full(_)) if attempt < 100 => {}
            saved => {
                saved.unwrap();
                break;
            }
        }
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
    }
    shortage.wait_for(Option::is_none).await.unwrap();

    // The store may give space back meanwhile.
    for attempt in 0.. {
        volume.fill();
        if shortage.borrow().is_some() {
            break;
        }
        assert!(attempt < 200, "a full disk goes unnoticed");
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
    }
    journal.append(batch(revision + 2, 1, 500_000)).await.unwrap();
    volume.fill();
    journal.delete().await.unwrap();
    volume.free();
    shortage.wait_for(Option::is_none).await.unwrap();
}
