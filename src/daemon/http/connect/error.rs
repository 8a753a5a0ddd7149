//! Errors in the form of the Connect protocol.

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::daemon::base::{Error, Kind};

/// The name of an error's code, and the HTTP status that the protocol gives it.
pub(super) fn code(error: &Error) -> (&'static str, u16) {
    match error.kind() {
        Kind::Aborted => ("aborted", 409),
        Kind::AlreadyExists => ("already_exists", 409),
        Kind::Cancelled => ("canceled", 499),
        Kind::DataLoss => ("data_loss", 500),
        Kind::DeadlineExceeded => ("deadline_exceeded", 504),
        Kind::FailedPrecondition => ("failed_precondition", 400),
        Kind::Internal => ("internal", 500),
        Kind::InvalidArgument => ("invalid_argument", 400),
        Kind::NotFound => ("not_found", 404),
        Kind::OutOfRange => ("out_of_range", 400),
        Kind::PermissionDenied => ("permission_denied", 403),
        Kind::ResourceExhausted => ("resource_exhausted", 429),
        Kind::Unauthenticated => ("unauthenticated", 401),
        Kind::Unavailable | Kind::NotHere | Kind::Unreached => ("unavailable", 503),
        Kind::Unimplemented => ("unimplemented", 501),
    }
}

pub(super) fn to_json(error: &Error) -> Value {
    json!({ "code": code(error).0, "message": error.message() })
}

pub(super) fn response(error: &Error) -> Response {
    let status = StatusCode::from_u16(code(error).1).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let body = format!("{}\n", to_json(error));
    (status, [(header::CONTENT_TYPE, "application/json")], body).into_response()
}
