//! Who made a call.

use std::sync::Arc;

use axum::http::{HeaderMap, HeaderValue, header};

use super::Grant;
use crate::client::{STREAM_ATTEMPT, STREAM_KEY};

/// Marks a request that another daemon has passed on, so that it goes no further. It gives no rights.
const FORWARDED: &str = "packd-forwarded";

/// A caller's rights, and what goes along with its call if that is passed to another daemon.
#[derive(Clone)]
pub(crate) struct Caller {
    pub grant: Arc<Grant>,
    pub is_forwarded: bool,
    token: Option<HeaderValue>,
    /// Names the `Pack` streams that replace each other.
    pub stream_key: Option<HeaderValue>,
    pub stream_attempt: Option<HeaderValue>,
}

impl Caller {
    pub fn new(grant: Arc<Grant>, headers: &HeaderMap) -> Self {
        Self {
            grant,
            is_forwarded: headers.contains_key(FORWARDED),
            token: headers.get(header::AUTHORIZATION).cloned(),
            stream_key: headers.get(STREAM_KEY).cloned(),
            stream_attempt: headers.get(STREAM_ATTEMPT).cloned(),
        }
    }

    /// The headers of a request that is made for the caller. They hold the caller's own token, which
    /// the peer judges for itself: a daemon has no rights of its own to lend.
    pub fn forwarded_headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        for (name, value) in [
            ("authorization", &self.token),
            (STREAM_KEY, &self.stream_key),
            (STREAM_ATTEMPT, &self.stream_attempt),
        ] {
            value.clone().map(|value| headers.insert(name, value));
        }
        headers.insert(FORWARDED, 1.into());
        headers
    }
}
