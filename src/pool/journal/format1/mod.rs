//! The records of format 1. It is released, so nothing in this folder's types may ever change:
//! postcard goes by the position of each field and variant.

mod config;
mod events;
mod parts;
mod snapshot;

pub use config::Config;
pub use events::Event;
pub use parts::{Extras, FirstAnswer};
pub use snapshot::{Bin, Record};
