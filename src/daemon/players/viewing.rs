//! One request of a player: the start of a session, or a playlist or segment within one.

use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

use axum::http::request::Parts;
use axum::http::{Method, header};

use super::answer::Answer;
use super::bins::Failure;
use super::credentials::Credentials;
use super::limiter::viewer_address;
use super::playlist::Playlist;
use super::session::Session;
use super::target::{Fault, Target, encode_query};
use super::{Players, link};
use crate::daemon::base::Kind;
use crate::daemon::service::URL_LIMIT;
use crate::proto::{LabelRule, RefusalReason, ReleaseRequest, RouteMode, RouteRequest};

const BAD_RULES: &str = "this link's label rules are not valid";

/// An error is an answer too: the one that ends the request early.
type Step<T> = Result<T, Answer>;

struct Viewing<'a> {
    players: &'a Players,
    credentials: &'a Credentials,
    request: &'a Parts,
    peer: IpAddr,
    target: Target<'a>,
    /// In seconds since 1970.
    now: u64,
}

pub(super) async fn answer(players: &Players, request: &Parts, peer: IpAddr) -> Answer {
    match request.method {
        Method::GET | Method::HEAD => {}
        Method::OPTIONS => return Answer::Preflight,
        _ => return Answer::BadMethod,
    }
    let target = match Target::parse(request.uri.path()) {
        Ok(target) => target,
        Err(Fault::Shape) => return Answer::NotFound,
        Err(Fault::Unsafe) => return Answer::BadPath,
    };
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    let credentials = &*players.credentials();
    let viewing = Viewing { players, credentials, request, peer, target, now };
    // The rare ways are boxed, so that the future of a segment's redirect stays small.
    let answer = match viewing.target.session {
        Some(token) => viewing.go_on(token).await,
        None => Box::pin(viewing.start()).await,
    };
    answer.unwrap_or_else(|refusal| refusal)
}

impl Viewing<'_> {
    async fn start(&self) -> Step<Answer> {
        let Self { players, credentials, target, now, .. } = self;
        let query = self.request.uri.query().unwrap_or_default();
        let rules =
            link::check(credentials.link_keys(), target, query, *now).map_err(Answer::Forbidden)?;
        let expires = now + u64::from(players.settings.session_seconds_max);
        let session = Session::start(expires, rules).ok_or(Answer::Unavailable)?;
        // A seek is no new viewer. The bin that would take one has the title, if any bin has.
        if self.is_seek()
            && let Some(bin_url) = self.likely_bin(&session).await?
        {
            return Ok(Answer::Redirected(bin_url + &target.resource));
        }
        let bin_url = self.admit(&session).await?;
        players.report.started.increment(1);
        if target.playlist_type().is_none() {
            // A player of a single file stays with the bin, so it has no use for a token.
            return Ok(Answer::SingleFile(bin_url + &target.resource));
        }
        let token = session.token(credentials.session_keys(), target);
        Ok(Answer::Started(format!("/~{token}/{}{}", target.pool, target.resource)))
    }

    /// Whether this asks for a later part of a single file.
    fn is_seek(&self) -> bool {
        let range = self.request.headers.get(header::RANGE);
        self.target.playlist_type().is_none()
            && range.is_some_and(|range| !range.as_bytes().starts_with(b"bytes=0-"))
    }

    async fn go_on(&self, token: &str) -> Step<Answer> {
        let target = &self.target;
        let session = self.session(token)?;
        // Looking for an unknown pool asks a cluster's store, so it must pass the limit on starts.
        let renewed = match self.players.service.may_have_pool(target.pool) {
            true => self.route(&session, RouteMode::Renew).await,
            false => Err(Answer::NotFound),
        };
        let mut url = match renewed {
            Err(Answer::NotFound) => Box::pin(self.resume(&session)).await?,
            renewed => renewed?,
        };
        if let Some(media_type) = target.playlist_type() {
            let folder = format!("/~{token}/{}{}", target.pool, target.folder());
            let (length, text) = Box::pin(self.ask(&url)).await?.into_body(folder);
            return Ok(Answer::Playlist { media_type, length, text });
        }
        url.push_str(&target.resource);
        if let Some(query) = self.request.uri.query() {
            url.push('?');
            url.extend(encode_query(query));
        }
        Ok(Answer::Redirected(url))
    }

    /// Without secret keys anyone can make a token, so it has no more rights than an unsigned link.
    fn session(&self, token: &str) -> Step<Session> {
        let is_signed = self.credentials.link_keys().is_some();
        let session = Session::from_token(token, self.credentials.session_keys(), &self.target)
            .filter(|session| is_signed || session.rules.0.is_empty())
            .ok_or(Answer::Forbidden("this is no session of this title"))?;
        if is_signed && self.now >= session.expires {
            return Err(Answer::Forbidden("this session has expired"));
        }
        Ok(session)
    }

    /// Places a session again. A signed one has passed the checks of a start already, so a crowd
    /// that comes back at once is not held up.
    async fn resume(&self, session: &Session) -> Step<String> {
        let bin_url = match self.credentials.link_keys() {
            Some(_) => self.route(session, RouteMode::Unspecified).await?,
            None => self.admit(session).await?,
        };
        self.players.report.resumed.increment(1);
        Ok(bin_url)
    }

    /// Places a session if the rate allows it and the file exists. The likely bin is asked first,
    /// since even a brief placement of a title that does not exist could push out a warm copy.
    async fn admit(&self, session: &Session) -> Step<String> {
        let Self { players, credentials, target, .. } = self;
        let likely = self.likely_bin(session).await?;
        let url = self.route(session, RouteMode::Unspecified).await?;
        if likely.as_ref() != Some(&url)
            && let Err(refusal) = self.ask(&url).await
        {
            let release = ReleaseRequest { pool: target.pool.to_owned(), id: session.item_id() };
            // If this fails, the item expires.
            let _ = players.service.call(credentials.caller.clone(), release).await;
            return Err(refusal);
        }
        Ok(url)
    }

    /// The bin that would take the session, if any would. It has the file.
    async fn likely_bin(&self, session: &Session) -> Step<Option<String>> {
        let players = self.players;
        let address = viewer_address(self.peer, &self.request.headers, &players.trusted_proxies);
        players.limiter().admit(address, players.began.elapsed()).map_err(Answer::Limited)?;
        match self.route(session, RouteMode::Preview).await {
            Ok(url) => self.ask(&url).await.map(|_| Some(url)),
            Err(Answer::Full) => Ok(None),
            Err(refusal) => Err(refusal),
        }
    }

    async fn ask(&self, bin_url: &str) -> Step<Playlist> {
        self.players.bins.ask(bin_url, &self.target).await.map_err(|failure| match failure {
            Failure::Missing => Answer::NotFound,
            Failure::Broken => Answer::BinFailed,
        })
    }

    /// The URL of the session's bin.
    async fn route(&self, session: &Session, mode: RouteMode) -> Step<String> {
        let mut request = RouteRequest {
            pool: self.target.pool.to_owned(),
            id: session.item_id(),
            class_id: self.target.title.to_string(),
            mode: mode.into(),
            catalogued_only: true,
            needs_url: true,
            ..RouteRequest::default()
        };
        if mode != RouteMode::Renew {
            let read = |kind| session.rules.of_kind(kind).ok_or(Answer::Forbidden(BAD_RULES));
            request.require = LabelRule::all(&read("require")?);
            request.prefer = LabelRule::all(&read("prefer")?);
        }
        let Players { service, report, .. } = self.players;
        let (cause, answer) = match service.route(&self.credentials.caller, &request.into()).await {
            Ok(Ok(routed)) => return Ok(routed.url),
            Ok(Err(refused)) => match refused.reason() {
                RefusalReason::NotFound => return Err(Answer::NotFound),
                RefusalReason::NoRoom if refused.limit != URL_LIMIT => return Err(Answer::Full),
                RefusalReason::Invalid => (refused.message, Answer::Forbidden(BAD_RULES)),
                _ => (refused.message, Answer::Full),
            },
            Err(error) if matches!(error.kind(), Kind::NotFound | Kind::FailedPrecondition) => {
                return Err(Answer::NotFound);
            }
            Err(error) => (error.message().to_owned(), Answer::Unavailable),
        };
        report.warn(&format!("pool {:?}: {cause}", self.target.pool));
        Err(answer)
    }
}
