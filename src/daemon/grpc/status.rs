//! The one table between the daemon's errors and gRPC's.

use tonic::{Code, Status};

use crate::daemon::base::{Error, Kind};
use crate::pool::PoolError;

/// Each kind with its code, and the metadata by which another daemon tells it from `Unavailable`.
const KINDS: [(Kind, Code, Option<&str>); 17] = [
    (Kind::NotHere, Code::Unavailable, Some("packd-not-here")),
    (Kind::Unreached, Code::Unavailable, Some("packd-unreached")),
    (Kind::Aborted, Code::Aborted, None),
    (Kind::AlreadyExists, Code::AlreadyExists, None),
    (Kind::Cancelled, Code::Cancelled, None),
    (Kind::DataLoss, Code::DataLoss, None),
    (Kind::DeadlineExceeded, Code::DeadlineExceeded, None),
    (Kind::FailedPrecondition, Code::FailedPrecondition, None),
    (Kind::Internal, Code::Internal, None),
    (Kind::InvalidArgument, Code::InvalidArgument, None),
    (Kind::NotFound, Code::NotFound, None),
    (Kind::OutOfRange, Code::OutOfRange, None),
    (Kind::PermissionDenied, Code::PermissionDenied, None),
    (Kind::ResourceExhausted, Code::ResourceExhausted, None),
    (Kind::Unauthenticated, Code::Unauthenticated, None),
    (Kind::Unavailable, Code::Unavailable, None),
    (Kind::Unimplemented, Code::Unimplemented, None),
];

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let row = KINDS.into_iter().find(|&(kind, ..)| kind == error.kind());
        let (code, mark) = row.map_or((Code::Unknown, None), |(_, code, mark)| (code, mark));
        let mut status = Self::new(code, error.message());
        mark.map(|mark| status.metadata_mut().insert(mark, 1.into()));
        status
    }
}

/// For a program that serves a pool by a gRPC service of its own.
impl From<PoolError> for Status {
    fn from(error: PoolError) -> Self {
        Error::from(error).into()
    }
}

/// For what a peer answers, and for the faults of a stream of requests.
impl From<Status> for Error {
    fn from(status: Status) -> Self {
        let row = KINDS.into_iter().find(|&(_, code, mark)| {
            code == status.code() && mark.is_none_or(|mark| status.metadata().contains_key(mark))
        });
        Self::new(row.map_or(Kind::Internal, |(kind, ..)| kind), status.message())
    }
}
