//! Column generation and branching for any problem that covers demands with patterns.
//!
//! Nothing here knows what a pattern is. An [`Oracle`] finds the valuable ones.

mod basis;
mod branch;
mod master;
mod oracle;
mod simplex;

pub(crate) use branch::Brancher;
pub(crate) use master::{Goal, Master};
pub(crate) use oracle::{Column, Oracle, Request};
