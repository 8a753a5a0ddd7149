//! Generates the gRPC types.

fn main() {}
