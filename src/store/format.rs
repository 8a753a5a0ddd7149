//! The version of what is stored. Directories, etcd and backups all count it the same way.

use super::StoreError;

/// The format of the first release, which every later one reads.
pub const FORMAT_FIRST: u32 = 1;
/// The newest format. It adds records for pools' newer features, and lays nothing out differently.
pub const FORMAT: u32 = 2;

/// Whether a store that is to write no newer format than `format_max` may take on data in `found`.
pub(super) fn admit(found: u32, format_max: u32) -> Result<u32, StoreError> {
    match found {
        _ if found > FORMAT => Err(StoreError::NewerFormat { found, supported: FORMAT }),
        _ if found > format_max => Err(StoreError::Upgraded { found, format_max }),
        _ => Ok(found),
    }
}
