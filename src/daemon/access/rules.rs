//! What each RPC needs. One that is not listed here is served to nobody.

use super::Role;

/// The pools that a call touches.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::daemon) enum Scope {
    /// The one that field 1 of the request names.
    Named,
    /// None, or else the handler checks each against the caller's grant.
    Handler,
    /// All of them, so a token that is limited to some will not do.
    All,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::daemon) enum Rule {
    Open,
    Needs(Role, Scope),
}

pub(in crate::daemon) fn rule(path: &str) -> Option<Rule> {
    use {Role::*, Scope::*};
    let (service, method) = path.strip_prefix('/')?.split_once('/')?;
    let (role, scope) = match (service.strip_prefix("packd.v1.").unwrap_or(service), method) {
        ("Packer", "Pack") => (Write, Handler),
        ("Packer", "Place" | "Release" | "Resize" | "Renew" | "PinItems") => (Write, Named),
        ("Packer", "Explain" | "GetItem" | "ListItems" | "GetBin" | "ListBins") => (Read, Named),
        ("Packer", "GetStats" | "Watch") => (Read, Named),

        ("Pools", "ListPools") => (Read, Handler),
        ("Pools", "Backup") => (Admin, Handler),
        ("Pools", "GetPool") => (Read, Named),
        ("Pools", "CreatePool" | "UpdatePool" | "DeletePool") => (Admin, Named),

        ("Fleet", "GetClass" | "ListClasses") => (Read, Named),
        ("Fleet", "PutBins" | "RemoveBins" | "CordonBins" | "DrainBins" | "FailBins")
        | ("Fleet", "PutClasses" | "RemoveClasses" | "PutCopies" | "RemoveCopies")
        | ("Fleet", "ImportItems") => (Admin, Named),

        ("Planner", "GetPlan") => (Read, Named),
        ("Planner", "ConfirmMove" | "FailMove") => (Write, Named),
        ("Planner", "Reoptimize" | "ApplyPlan" | "CancelPlan") => (Admin, Named),

        ("Solver", "Solve" | "Cut" | "Assign") => (Write, Handler),

        ("Cluster", "GetCluster") => (Read, All),

        ("grpc.health.v1.Health", "Check") => return Some(Rule::Open),
        ("grpc.health.v1.Health", "Watch") => (Read, Handler),
        (
            "grpc.reflection.v1.ServerReflection" | "grpc.reflection.v1alpha.ServerReflection",
            "ServerReflectionInfo",
        ) => (Read, Handler),
        _ => return None,
    };
    Some(Rule::Needs(role, scope))
}
