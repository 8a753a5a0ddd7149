//! Bearer tokens and their rights. Only digests are kept, and no message quotes the file.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use axum::http::{HeaderMap, header};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use tokio_util::sync::CancellationToken;
use toml::Spanned;

use super::File;
use crate::daemon::base::config::{decode_text, line_at};
use crate::daemon::base::{Error, check_pool_name, or_default, quoted};

const TOKEN_BYTES_MIN: usize = 16;
const FORM: &str = "expected TOML with [[tokens]] tables, each with name, role (\"read\", \
                    \"write\" or \"admin\"), token or sha256, and optionally a list of pools";

/// Each role may do all that the ones before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    Read,
    Write,
    Admin,
}

impl Role {
    fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Admin => "admin",
        }
    }
}

/// What a caller may do.
#[derive(Debug)]
pub(crate) struct Grant {
    name: String,
    role: Role,
    /// Absent for all pools.
    pools: Option<BTreeSet<String>>,
    /// Cancelled when the token is removed or its rights change. Absent if they never can.
    withdrawn: Option<CancellationToken>,
}

impl Grant {
    pub fn everything() -> Self {
        Self { name: String::new(), role: Role::Admin, pools: None, withdrawn: None }
    }

    /// Ends with the error for the caller's open streams, if its token is removed or changed.
    pub fn withdrawal(&self) -> Option<impl Future<Output = Error> + use<>> {
        let withdrawn = self.withdrawn.as_ref()?.child_token();
        Some(async move {
            withdrawn.cancelled().await;
            // A client tries again after this kind, and is then judged by the new file.
            Error::unavailable("the token's rights have changed")
        })
    }

    fn is_limited(&self) -> bool {
        self.pools.is_some()
    }

    pub fn covers(&self, pool: &str) -> bool {
        self.pools.as_ref().is_none_or(|pools| pools.contains(or_default(pool)))
    }

    pub fn check_role(&self, needed: Role) -> Result<(), Error> {
        let (has, needs) = (self.role.name(), needed.name());
        self.check(self.role >= needed, || format!("has the role {has}, and this needs {needs}"))
    }

    pub fn check_pool(&self, pool: &str) -> Result<(), Error> {
        self.check(self.covers(pool), || format!("is not for pool {}", quoted(or_default(pool))))
    }

    pub fn check_all_pools(&self) -> Result<(), Error> {
        self.check(!self.is_limited(), || {
            "is limited to some pools, and this covers all".to_owned()
        })
    }

    fn check(&self, allowed: bool, why_not: impl FnOnce() -> String) -> Result<(), Error> {
        if allowed {
            return Ok(());
        }
        Err(Error::permission_denied(format!("the token {:?} {}", self.name, why_not())))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Listed {
    tokens: Vec<Spanned<Entry>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    name: String,
    role: Role,
    token: Option<String>,
    sha256: Option<String>,
    pools: Option<BTreeSet<String>>,
}

impl Entry {
    fn digest(&self) -> Result<String, String> {
        match (&self.token, &self.sha256) {
            (Some(token), None) => {
                let printable = token.bytes().all(|byte| byte.is_ascii_graphic());
                let usable = printable && token.len() >= TOKEN_BYTES_MIN;
                usable.then(|| digest(token.as_bytes())).ok_or_else(|| {
                    format!(
                        "a token needs {TOKEN_BYTES_MIN} or more ASCII characters, and no blank"
                    )
                })
            }
            (None, Some(hex)) if hex.len() == 64 && hex.bytes().all(|c| c.is_ascii_hexdigit()) => {
                Ok(hex.to_ascii_lowercase())
            }
            (None, Some(_)) => Err("sha256 needs 64 hexadecimal digits".to_owned()),
            _ => Err("give either token or sha256".to_owned()),
        }
    }

    fn into_grant(self) -> Result<Grant, String> {
        let Self { name, role, pools, .. } = self;
        if pools.as_ref().is_some_and(BTreeSet::is_empty) {
            return Err("pools is empty; leave it out to allow all pools".to_owned());
        }
        if pools.iter().flatten().any(|pool| check_pool_name(pool).is_err()) {
            return Err(
                "pools must list whole names of pools; leave it out to allow all".to_owned()
            );
        }
        Ok(Grant { name, role, pools, withdrawn: Some(CancellationToken::new()) })
    }
}

/// Tokens are looked up by this, so the time that a look-up takes says nothing about a token.
fn digest(secret: &[u8]) -> String {
    let digest = ring::digest::digest(&ring::digest::SHA256, secret);
    let digits = digest.as_ref().iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect()
}

pub(super) struct Tokens {
    file_digest: String,
    grants: HashMap<String, Arc<Grant>>,
}

impl Tokens {
    /// Reads a file. A token whose rights are as in `old` keeps its grant, and so its streams.
    pub fn new(file: &File, old: Option<&Self>) -> Result<Self, String> {
        let text = decode_text(&file.bytes).map_err(|cause| file.fault(cause))?;
        let fault_at =
            |offset, cause: &str| file.fault(format!("line {}: {cause}", line_at(&text, offset)));
        // A file with no `tokens` is refused: that is how one looks while it is being rewritten.
        let listed: Listed = toml::from_str(&text)
            .map_err(|error| fault_at(error.span().map_or(0, |span| span.start), FORM))?;
        let mut grants = HashMap::new();
        for entry in listed.tokens {
            let (offset, entry) = (entry.span().start, entry.into_inner());
            let digest = entry.digest().map_err(|cause| fault_at(offset, &cause))?;
            let new = entry.into_grant().map_err(|cause| fault_at(offset, &cause))?;
            let kept = old.and_then(|old| old.grants.get(&digest)).filter(|old| {
                (&old.name, old.role, &old.pools) == (&new.name, new.role, &new.pools)
            });
            if grants.insert(digest, kept.cloned().unwrap_or_else(|| new.into())).is_some() {
                return Err(fault_at(offset, "this token is listed twice"));
            }
        }
        Ok(Self { file_digest: digest(&file.bytes), grants })
    }

    pub fn is_from(&self, file: &File) -> bool {
        self.file_digest == digest(&file.bytes)
    }

    pub fn count(&self) -> usize {
        self.grants.len()
    }

    /// Withdraws the grants that `new` has not kept.
    pub fn give_way_to(&self, new: &Self) {
        for (digest, grant) in &self.grants {
            if !new.grants.get(digest).is_some_and(|kept| Arc::ptr_eq(kept, grant)) {
                grant.withdrawn.iter().for_each(CancellationToken::cancel);
            }
        }
    }

    pub fn identify(&self, headers: &HeaderMap) -> Result<Arc<Grant>, Error> {
        let token = offered_token(headers).ok_or_else(|| {
            Error::unauthenticated("this daemon needs a token, as `authorization: Bearer TOKEN`")
        })?;
        let grant = self.grants.get(&digest(&token)).cloned();
        grant.ok_or_else(|| Error::unauthenticated("the token is not valid"))
    }
}

/// A bearer token, or the password of HTTP Basic, which is what a browser can send.
fn offered_token(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, value) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(value.trim().into());
    }
    let pair = BASE64_STANDARD.decode(value.trim()).ok()?;
    let password = pair.splitn(2, |&byte| byte == b':').nth(1)?;
    (scheme.eq_ignore_ascii_case("basic") && !password.is_empty()).then(|| password.to_vec())
}
