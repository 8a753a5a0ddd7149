//! Room on the disk that is kept for getting out of a full one.
//!
//! Releases free nothing until a snapshot replaces them, and that is written before the old one
//! goes. So the disk counts as full while it could still take the database a second time. A file
//! holds that room, lest another program take it, and shrinks as writes need it.

use std::fs::File;
use std::io;
use std::path::PathBuf;

const MEBIBYTE: u64 = 1 << 20;
/// The room that is wanted besides the database's size.
const BASE_BYTES: u64 = 2 * MEBIBYTE;
const FILE_BYTES_MAX: u64 = 64 * MEBIBYTE;
/// Only the deletion of a pool gets this last part of the file.
const LAST_BYTES: u64 = MEBIBYTE;
/// What a commit may write besides its records.
const MARGIN_BYTES: u64 = MEBIBYTE / 2;

pub(super) struct Reserve {
    /// Absent if there was no room even for an empty one.
    file: Option<File>,
    held_bytes: u64,
    path: PathBuf,
    database: PathBuf,
}

impl Reserve {
    pub fn new(path: PathBuf, database: PathBuf) -> Self {
        let mut reserve = Self { file: None, held_bytes: 0, path, database };
        reserve.held_bytes =
            reserve.file().map_or(0, |file| system::allocated_bytes(file.metadata()));
        reserve
    }

    fn file(&mut self) -> io::Result<&File> {
        let open = || File::options().write(true).create(true).truncate(false).open(&self.path);
        let file = self.file.take().map_or_else(open, Ok)?;
        Ok(self.file.insert(file))
    }

    fn free_bytes(&self) -> u64 {
        system::free_bytes(&self.database).unwrap_or(u64::MAX / 2)
    }

    /// Takes the room that the database now calls for, or what there is of it. True if there is
    /// all of it, and `spare_bytes` more.
    pub fn replenish(&mut self, spare_bytes: u64) -> bool {
        let wanted = BASE_BYTES + system::allocated_bytes(self.database.metadata());
        let room = (self.free_bytes() + self.held_bytes).saturating_sub(MARGIN_BYTES);
        let to_hold = wanted.min(FILE_BYTES_MAX).min(room) / MEBIBYTE * MEBIBYTE;
        self.resize(to_hold.max(self.held_bytes.min(LAST_BYTES))) && room >= wanted + spare_bytes
    }

    /// Gives up what a commit of so many bytes lacks. False if even that is not enough.
    pub fn make_room(&mut self, bytes: usize, deletes_pool: bool) -> bool {
        let lacking = (2 * bytes as u64 + MARGIN_BYTES).saturating_sub(self.free_bytes());
        let spare = self.held_bytes.saturating_sub(if deletes_pool { 0 } else { LAST_BYTES });
        self.resize(self.held_bytes - lacking.min(spare));
        lacking <= spare
    }

    /// Gives up all that it may, after a write failed on a disk that claimed to have room, as under
    /// a quota.
    pub fn spend(&mut self, deletes_pool: bool) {
        self.resize(self.held_bytes.min(if deletes_pool { 0 } else { LAST_BYTES }));
    }

    /// False if the disk is too full. A file system that cannot set room aside does without.
    fn resize(&mut self, bytes: u64) -> bool {
        let held_bytes = self.held_bytes;
        if bytes == held_bytes {
            return true;
        }
        let resized = self.file().and_then(|file| match bytes > held_bytes {
            true => system::allocate(file, bytes).inspect_err(|_| drop(file.set_len(held_bytes))),
            false => file.set_len(bytes),
        });
        let Err(error) = resized else {
            self.held_bytes = bytes;
            return true;
        };
        !matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
    }
}

#[cfg(any(target_os = "linux", target_os = "macos"))]
mod system {
    use std::fs::{File, Metadata};
    use std::io;
    use std::os::unix::fs::MetadataExt;
    use std::path::Path;

    pub fn free_bytes(path: &Path) -> Option<u64> {
        let disk = rustix::fs::statvfs(path).ok().filter(|disk| disk.f_blocks > 0)?;
        Some(disk.f_bavail.saturating_mul(disk.f_frsize).min(u64::MAX / 2))
    }

    /// The database is sparse, so its length says too much.
    pub fn allocated_bytes(file: io::Result<Metadata>) -> u64 {
        file.map_or(0, |file| file.len().min(file.blocks() * 512))
    }

    pub fn allocate(file: &File, bytes: u64) -> io::Result<()> {
        Ok(rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, bytes)?)
    }
}

/// Here a full disk shows only when a write fails.
#[cfg(not(any(target_os = "linux", target_os = "macos")))]
mod system {
    use std::fs::{File, Metadata};
    use std::io;

    pub fn free_bytes(_: &std::path::Path) -> Option<u64> {
        None
    }

    pub fn allocated_bytes(file: io::Result<Metadata>) -> u64 {
        file.map_or(0, |file| file.len())
    }

    pub fn allocate(file: &File, bytes: u64) -> io::Result<()> {
        file.set_len(bytes)
    }
}
