//! Class-constrained bin packing, online and offline.
//!
//! An **item** has an id, a **class** and a size. A **bin** has a capacity and holds items of at
//! most so many distinct classes. packd puts items into as few bins as it can.
//!
//! With `default-features = false` the crate is a plain library with no runtime and no network.
//! The `client` feature adds the gRPC client, `daemon` the server, and `cli` the binary.

// Much of the core is crate-private and reached only from the daemon and the commands.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(feature = "daemon")]
mod backup;

pub mod cutting;

#[cfg(feature = "daemon")]
pub mod daemon;

mod forest;

pub mod formats;

#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;

#[cfg(feature = "client")]
#[doc(hidden)]
pub mod load;

pub mod model;

pub mod offline;

pub mod online;

pub mod pool;

// Public only for the benchmarks.
#[doc(hidden)]
pub mod replay;

#[cfg(feature = "client")]
pub mod client;

#[cfg(feature = "client")]
pub mod proto;

#[cfg(feature = "daemon")]
mod store;

pub mod workload;

mod sorting;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
