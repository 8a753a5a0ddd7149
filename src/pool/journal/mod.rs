//! A pool as bytes: batches of events, snapshots, and recovery from both.
//!
//! The journal holds decisions, so nothing here runs a policy. The stored records are types of
//! their own, one module for each format version, so that a new public field cannot change old bytes.

mod batch;
mod encoding;
mod format1;
mod format2;
mod recovery;
mod reminder;
mod restore;
mod snapshot;
mod validate;

pub use batch::{EventBatch, Events, Recorder, decode};
pub use recovery::{Damage, replay};
pub use restore::{Restored, restore};
