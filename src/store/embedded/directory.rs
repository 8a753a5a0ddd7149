//! The data directory: its lock, its format version, its database and its tail.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use redb::backends::FileBackend;
use redb::{Builder, Database, ReadableDatabase, StorageBackend};

use super::overlay::Overlay;
use super::tables;
use super::tail::Tail;
use crate::store::StoreError;

const FORMAT: u32 = 1;
const FORMAT_PREFIX: &str = "packd store format ";
/// A file of its own, so that it can be read whatever a later format does with the database.
const FORMAT_FILE: &str = "format";
const LOCK_FILE: &str = "lock";
pub(super) const DATABASE_FILE: &str = "pools.redb";
pub(super) const TAIL_FILE: &str = "tail";
/// Data is read once, at start, so the cache is only for the inner pages of the tree.
const CACHE_BYTES: usize = 8 << 20;

/// A data directory that this process alone may use.
pub(super) struct Directory {
    path: PathBuf,
    /// Not redb's own lock, which lapses while the database is closed after a failed write.
    _lock: File,
    #[cfg(test)]
    pub disk: super::tests::Disk,
    /// Takes the place of the database and the tail.
    #[cfg(test)]
    pub simulated: Option<super::SimulatedDisk>,
}

impl Directory {
    /// Locks the directory, and sets it up if it is new.
    pub fn claim(path: &Path) -> Result<Self, StoreError> {
        create_private(path).map_err(at(path))?;
        let lock_path = path.join(LOCK_FILE);
        let lock = File::create(&lock_path).map_err(at(&lock_path))?;
        lock.try_lock().map_err(locked(path))?;
        let directory = Self {
            path: path.to_owned(),
            _lock: lock,
            #[cfg(test)]
            disk: Default::default(),
            #[cfg(test)]
            simulated: None,
        };
        let format_path = path.join(FORMAT_FILE);
        match fs::read(&format_path) {
            Ok(text) => check_format(&format_path, &String::from_utf8_lossy(&text))?,
            Err(error) if error.kind() == io::ErrorKind::NotFound => directory.set_up()?,
            Err(error) => return Err(at(&format_path)(error)),
        }
        Ok(directory)
    }

    /// The format file comes last, so that where it exists a missing database means lost data.
    fn set_up(&self) -> Result<(), StoreError> {
        let draft = self.path.join("draft");
        if !self.path.join(DATABASE_FILE).try_exists().map_err(at(&self.path))? {
            File::create(&draft).map_err(at(&draft))?;
            let database = Database::create(&draft)?;
            tables::transact(&database, |_| Ok(()))?;
            database.close()?;
            self.publish(&draft, DATABASE_FILE)?;
        }
        File::create(&draft)
            .and_then(|mut file| {
                writeln!(file, "{FORMAT_PREFIX}{FORMAT}")?;
                file.sync_all()
            })
            .map_err(at(&draft))?;
        self.publish(&draft, FORMAT_FILE)
    }

    fn publish(&self, draft: &Path, name: &str) -> Result<(), StoreError> {
        fs::rename(draft, self.path.join(name))
            .and_then(|()| sync_directory(&self.path))
            .map_err(at(&self.path))
    }

    /// Opens the database, checking every page that is in use.
    pub fn open_database(&self) -> Result<Database, StoreError> {
        let path = self.path.join(DATABASE_FILE);
        #[cfg(test)]
        if let Some(disk) = &self.simulated {
            return open_checked(&path, disk.clone());
        }
        let backend = FileBackend::new(open_file(&path, true)?);
        #[cfg(test)]
        let backend = self.disk.wrap(backend);
        open_checked(&path, backend)
    }

    /// Opens the tail, as an empty file if it is missing. The database says whether it may be.
    pub fn open_tail(&self) -> Result<Box<dyn StorageBackend>, StoreError> {
        #[cfg(test)]
        if let Some(disk) = &self.simulated {
            return Ok(Box::new(disk.tail()));
        }
        let path = self.path.join(TAIL_FILE);
        let file = File::options().read(true).write(true).create(true).truncate(false).open(&path);
        let backend = FileBackend::new(file.map_err(at(&path))?);
        sync_directory(&self.path).map_err(at(&self.path))?;
        #[cfg(test)]
        let backend = self.disk.wrap(backend);
        Ok(Box::new(backend))
    }
}

/// Opens a directory's database as a start would, but changes no file. It also gives the lock that
/// keeps daemons out meanwhile.
pub(super) fn open_unchanged(folder: &Path) -> Result<(Database, Option<File>), StoreError> {
    let (format_path, lock_path) = (folder.join(FORMAT_FILE), folder.join(LOCK_FILE));
    let text = fs::read(&format_path).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => StoreError::NotADataDirectory(folder.to_owned()),
        _ => at(&format_path)(error),
    })?;
    check_format(&format_path, &String::from_utf8_lossy(&text))?;
    let lock = File::open(&lock_path).ok();
    lock.iter().try_for_each(File::try_lock_shared).map_err(locked(folder))?;
    let path = folder.join(DATABASE_FILE);
    let overlay = Overlay::new(open_file(&path, false)?).map_err(at(&path))?;
    let database = open_checked(&path, overlay)?;
    if let voided @ Some(_) = tables::voided_generation(&database.begin_read()?)? {
        let file = FileBackend::new(open_file(&folder.join(TAIL_FILE), false)?);
        let mut tail = Tail::read(Box::new(file), voided)?;
        tables::transact(&database, |tables| tail.hand_over(tables))?;
    }
    Ok((database, lock))
}

fn open_file(path: &Path, write: bool) -> Result<File, StoreError> {
    let file = match File::options().read(true).write(write).open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            Err(damaged(path, "it is missing"))
        }
        other => other.map_err(at(path)),
    }?;
    // redb would take an empty file for a new database.
    match file.metadata().map_err(at(path))?.len() {
        0 => Err(damaged(path, "it is empty")),
        _ => Ok(file),
    }
}

fn open_checked(path: &Path, backend: impl StorageBackend) -> Result<Database, StoreError> {
    Builder::new()
        .set_cache_size(CACHE_BYTES)
        .set_check_integrity_on_open(true)
        .create_with_backend(backend)
        .map_err(|error| match error.into() {
            StoreError::Damaged(what) => damaged(path, &what),
            other => other,
        })
}

fn damaged(path: &Path, what: &str) -> StoreError {
    StoreError::Damaged(format!("{}: {what}", path.display()))
}

fn locked(folder: &Path) -> impl Fn(TryLockError) -> StoreError {
    move |error| match error {
        TryLockError::WouldBlock => StoreError::Locked(folder.to_owned()),
        TryLockError::Error(error) => at(&folder.join(LOCK_FILE))(error),
    }
}

fn check_format(path: &Path, text: &str) -> Result<(), StoreError> {
    match text.trim().strip_prefix(FORMAT_PREFIX).and_then(|number| number.parse().ok()) {
        Some(FORMAT) => Ok(()),
        Some(found) if found > FORMAT => Err(StoreError::NewerFormat { found, supported: FORMAT }),
        _ => Err(StoreError::Damaged(format!("{} names no store format", path.display()))),
    }
}

/// Creates the missing directories of `path` durably, and for their owner alone: ids can be
/// personal data.
fn create_private(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let missing = path.ancestors().take_while(|ancestor| !ancestor.exists()).count();
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(&path)?;
    path.ancestors().skip(1).take(missing).try_for_each(sync_directory)
}

fn sync_directory(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) }
}

fn at(path: &Path) -> impl Fn(io::Error) -> StoreError {
    move |error| StoreError::Unavailable(format!("{}: {error}", path.display()))
}
