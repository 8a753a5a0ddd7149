//! The gRPC messages and clients of package `packd.v1`, generated from `proto/`.
//!
//! Messages will gain fields, so they are `#[non_exhaustive]`: start from `default()` and set the
//! fields that you need.

#![allow(missing_docs, clippy::large_enum_variant)]

tonic::include_proto!("packd.v1");

/// The encoded `FileDescriptorSet` of the package, as gRPC reflection serves it.
pub const FILE_DESCRIPTOR_SET: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
