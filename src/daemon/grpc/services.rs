//! The generated service traits and servers. In these, `Pack` carries the types of
//! [`compact`](super::compact); every other call carries those of [`crate::proto`].

// The generator writes more options than the daemon uses.
#![allow(dead_code)]

include!(concat!(env!("OUT_DIR"), "/services/packd.v1.rs"));
