//! What packd's unit tests, command tests and benchmarks share.
//!
//! It does not depend on packd, or every unit test would have to wait for a second build of that.

mod authority;
mod etcd;
mod files;
mod relay;
mod server;
mod volume;

pub use authority::Authority;
pub use etcd::Etcd;
pub use files::{FileServer, Reply};
pub use relay::{Direction, Relay};
pub use server::{Server, get, lasting_address};
pub use volume::Volume;
