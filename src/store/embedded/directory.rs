//! The data directory: its lock, its format version, its database and its tail.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use redb::backends::FileBackend;
use redb::{Builder, Database, ReadableDatabase, StorageBackend};

use super::overlay::Overlay;
use super::reserve::Reserve;
use super::tables;
use super::tail::Tail;
use crate::store::{FORMAT, FORMAT_FIRST, StoreError, format};

const FORMAT_PREFIX: &str = "packd store format ";
/// A file of its own, so that it can be read whatever a later format does with the database.
const FORMAT_FILE: &str = "format";
const LOCK_FILE: &str = "lock";
const RESERVE_FILE: &str = "reserve";
pub(super) const DATABASE_FILE: &str = "pools.redb";
pub(super) const TAIL_FILE: &str = "tail";
/// Data is read once, at start, so the cache is only for the inner pages of the tree.
const CACHE_BYTES: usize = 8 << 20;

/// A data directory that this process alone may use.
pub(super) struct Directory {
    path: PathBuf,
    /// What the format file says, and what it is to say before anything is written.
    stored_format: u32,
    pub format: u32,
    /// Not redb's own lock, which lapses while the database is closed after a failed write.
    _lock: File,
    #[cfg(test)]
    pub disk: super::tests::Drive,
    /// Takes the place of the database and the tail.
    #[cfg(test)]
    pub simulated: Option<super::SimulatedDisk>,
}

impl Directory {
    /// Locks the directory, and sets it up if it is new. A format below `formats` will be raised,
    /// and one above is refused.
    pub fn claim(path: &Path, formats: RangeInclusive<u32>) -> Result<Self, StoreError> {
        let (format, format_max) = formats.into_inner();
        create_private(path).map_err(at(path))?;
        let lock_path = path.join(LOCK_FILE);
        let lock = File::create(&lock_path).map_err(at(&lock_path))?;
        lock.try_lock().map_err(locked(path))?;
        let mut directory = Self {
            path: path.to_owned(),
            stored_format: format,
            format,
            _lock: lock,
            #[cfg(test)]
            disk: Default::default(),
            #[cfg(test)]
            simulated: None,
        };
        let format_path = path.join(FORMAT_FILE);
        match fs::read(&format_path) {
            Ok(text) => directory.stored_format = read_format(&format_path, &text, format_max)?,
            Err(error) if error.kind() == io::ErrorKind::NotFound => directory.set_up()?,
            Err(error) => return Err(at(&format_path)(error)),
        }
        directory.format = format.max(directory.stored_format);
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
            .and_then(|mut file| write_format(&mut file, self.format))
            .map_err(at(&draft))?;
        self.publish(&draft, FORMAT_FILE)
    }

    fn publish(&self, draft: &Path, name: &str) -> Result<(), StoreError> {
        fs::rename(draft, self.path.join(name))
            .and_then(|()| sync_directory(&self.path))
            .map_err(at(&self.path))
    }

    pub fn reserve(&self) -> Reserve {
        Reserve::new(self.path.join(RESERVE_FILE), self.path.join(DATABASE_FILE))
    }

    pub fn upgrade(&mut self) -> Result<(), StoreError> {
        if self.stored_format < self.format { self.set_format(self.format) } else { Ok(()) }
    }

    /// One digit changes in place, which takes no room and cannot be torn.
    pub fn set_format(&mut self, format: u32) -> Result<(), StoreError> {
        let path = self.path.join(FORMAT_FILE);
        let file = File::options().write(true).open(&path);
        file.and_then(|mut file| write_format(&mut file, format)).map_err(at(&path))?;
        tracing::info!(from = self.stored_format, to = format, "changed the store format");
        (self.stored_format, self.format) = (format, format);
        Ok(())
    }

    pub fn open_unchanged(&self) -> Result<Database, StoreError> {
        open_unchanged(&self.path)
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

    /// Opens the tail. It `is_new` if the database has never had one.
    pub fn open_tail(&self, is_new: bool) -> Result<Box<dyn StorageBackend>, StoreError> {
        #[cfg(test)]
        if let Some(disk) = &self.simulated {
            return Ok(Box::new(disk.tail()));
        }
        let path = self.path.join(TAIL_FILE);
        if is_new {
            let file = File::create(&path).and_then(|file| file.set_len(1));
            file.and_then(|()| sync_directory(&self.path)).map_err(at(&path))?;
        }
        let backend = FileBackend::new(open_file(&path, true)?);
        #[cfg(test)]
        let backend = self.disk.wrap(backend);
        Ok(Box::new(backend))
    }
}

pub(super) fn stored_format(folder: &Path) -> Result<u32, StoreError> {
    let format_path = folder.join(FORMAT_FILE);
    let text = fs::read(&format_path).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => StoreError::NotADataDirectory(folder.to_owned()),
        _ => at(&format_path)(error),
    })?;
    read_format(&format_path, &text, FORMAT)
}

/// Checks the format of a directory that is only to be read, and gives the lock that keeps daemons
/// out meanwhile.
pub(super) fn share(folder: &Path) -> Result<Option<File>, StoreError> {
    stored_format(folder)?;
    let lock = File::open(folder.join(LOCK_FILE)).ok();
    lock.iter().try_for_each(File::try_lock_shared).map_err(locked(folder))?;
    Ok(lock)
}

/// Opens a directory's database as a start would, but changes no file.
pub(super) fn open_unchanged(folder: &Path) -> Result<Database, StoreError> {
    let path = folder.join(DATABASE_FILE);
    let overlay = Overlay::new(open_file(&path, false)?).map_err(at(&path))?;
    let database = open_checked(&path, overlay)?;
    if let voided @ Some(_) = tables::voided_generation(&database.begin_read()?)? {
        let file = FileBackend::new(open_file(&folder.join(TAIL_FILE), false)?);
        let mut tail = Tail::read(Box::new(file), voided)?;
        tables::transact(&database, |tables| tail.hand_over(tables))?;
    }
    Ok(database)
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

fn read_format(path: &Path, text: &[u8], format_max: u32) -> Result<u32, StoreError> {
    let text = String::from_utf8_lossy(text);
    match text.trim().strip_prefix(FORMAT_PREFIX).and_then(|number| number.parse().ok()) {
        Some(found @ FORMAT_FIRST..) => format::admit(found, format_max),
        _ => Err(StoreError::Damaged(format!("{} names no store format", path.display()))),
    }
}

fn write_format(file: &mut File, format: u32) -> io::Result<()> {
    file.write_all(format!("{FORMAT_PREFIX}{format}\n").as_bytes())?;
    file.sync_all()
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
    move |error| StoreError::from_io(&format!("{}: ", path.display()), &error)
}
