//! What a player is told. It is a stranger, so no answer says anything of the fleet.

use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, Response, StatusCode, header};

const RETRY_TIME: Duration = Duration::from_secs(5);

pub(super) enum Answer {
    /// A redirect to the same file within a new session.
    Started(String),
    /// A redirect to a bin.
    Redirected(String),
    /// A redirect to a bin that starts a viewing of one file.
    SingleFile(String),
    Playlist {
        media_type: &'static str,
        length: usize,
        text: Body,
    },
    Preflight,
    BadPath,
    BadMethod,
    Forbidden(&'static str),
    NotFound,
    Limited(Duration),
    Full,
    BinFailed,
    Unavailable,
}

impl Answer {
    /// The values of the label `outcome`.
    pub const OUTCOMES: [&str; 11] = [
        "redirected",
        "started",
        "playlist",
        "preflight",
        "invalid",
        "forbidden",
        "not_found",
        "limited",
        "full",
        "bin_failed",
        "unavailable",
    ];

    pub fn outcome(&self) -> &'static str {
        match self {
            Self::Redirected(_) => "redirected",
            Self::Started(_) | Self::SingleFile(_) => "started",
            Self::Playlist { .. } => "playlist",
            Self::Preflight => "preflight",
            Self::BadPath | Self::BadMethod => "invalid",
            Self::Forbidden(_) => "forbidden",
            Self::NotFound => "not_found",
            Self::Limited(_) => "limited",
            Self::Full => "full",
            Self::BinFailed => "bin_failed",
            Self::Unavailable => "unavailable",
        }
    }

    pub fn into_response(self) -> Response<Body> {
        let fixed = HeaderValue::from_static;
        let mut headers = HeaderMap::with_capacity(4);
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, fixed("*"));
        let caching = match self {
            // A player seeks as it opens a file, and each seek that came here would be a new viewer.
            Self::SingleFile(_) => "private, max-age=30",
            // A cached redirect would hide a request from packd, and a cached start would be shared.
            _ => "no-store",
        };
        headers.insert(header::CACHE_CONTROL, fixed(caching));
        if let Some(wait) = self.retry_after() {
            headers.insert(header::RETRY_AFTER, (wait.as_secs_f64().ceil() as u64).into());
            headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, fixed("Retry-After"));
        }
        let (status, why) = self.status();
        let body = match self {
            Self::Started(location) | Self::Redirected(location) | Self::SingleFile(location) => {
                let Ok(location) = HeaderValue::try_from(location) else {
                    return Self::BinFailed.into_response();
                };
                headers.insert(header::LOCATION, location);
                Body::empty()
            }
            Self::Playlist { media_type, length, text } => {
                headers.insert(header::CONTENT_LENGTH, length.into());
                headers.insert(header::CONTENT_TYPE, fixed(media_type));
                headers.insert(header::X_CONTENT_TYPE_OPTIONS, fixed("nosniff"));
                text
            }
            Self::Preflight => {
                headers.insert(header::ACCESS_CONTROL_ALLOW_METHODS, fixed("GET, HEAD"));
                headers.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, fixed("*"));
                headers.insert(header::ACCESS_CONTROL_MAX_AGE, fixed("86400"));
                Body::empty()
            }
            _ => {
                if status == StatusCode::METHOD_NOT_ALLOWED {
                    headers.insert(header::ALLOW, fixed("GET, HEAD, OPTIONS"));
                }
                headers.insert(header::CONTENT_TYPE, fixed("text/plain; charset=utf-8"));
                format!("{why}\n").into()
            }
        };
        let mut response = Response::new(body);
        (*response.status_mut(), *response.headers_mut()) = (status, headers);
        response
    }

    fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Limited(wait) => Some(*wait),
            Self::Full | Self::Unavailable => Some(RETRY_TIME),
            _ => None,
        }
    }

    /// With the reason, for a refusal.
    fn status(&self) -> (StatusCode, &'static str) {
        match self {
            Self::Started(_) | Self::Redirected(_) | Self::SingleFile(_) => (StatusCode::FOUND, ""),
            Self::Playlist { .. } => (StatusCode::OK, ""),
            Self::Preflight => (StatusCode::NO_CONTENT, ""),
            Self::BadPath => (StatusCode::BAD_REQUEST, "this is not a plain path within a title"),
            Self::BadMethod => (StatusCode::METHOD_NOT_ALLOWED, "this port only takes GET"),
            Self::Forbidden(why) => (StatusCode::FORBIDDEN, why),
            Self::NotFound => (
                StatusCode::NOT_FOUND,
                "not found: a path is /POOL/TITLE/FILE, in a pool that has a player size",
            ),
            Self::Limited(_) => (StatusCode::TOO_MANY_REQUESTS, "too many sessions are starting"),
            Self::Full => (StatusCode::SERVICE_UNAVAILABLE, "no server has room for this viewer"),
            Self::BinFailed => {
                (StatusCode::BAD_GATEWAY, "the title's server gave no usable answer")
            }
            Self::Unavailable => (StatusCode::SERVICE_UNAVAILABLE, "the service is unavailable"),
        }
    }
}
