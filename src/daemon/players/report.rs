//! The metrics and the log of the players' port. Nothing that a stranger sends becomes a label.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use metrics::{Counter, Gauge};

use super::answer::Answer;
use crate::daemon::base::metrics::Metrics;

const WARNING_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub(super) enum Fetch {
    Found,
    Missing,
    Failed,
}

pub(super) struct Report {
    answers: [(&'static str, Counter); Answer::OUTCOMES.len()],
    fetches: [Counter; 3],
    pub started: Counter,
    pub resumed: Counter,
    pub connections: Gauge,
    pub cached_bytes: Gauge,
    pub reload_failed: Gauge,
    last_warning: Mutex<Option<Instant>>,
}

impl Report {
    pub fn new(metrics: &Metrics) -> Self {
        let answers = |outcome| {
            let help = "Requests to the players' port.";
            (outcome, metrics.counter("packd_player_requests_total", help, ("outcome", outcome)))
        };
        let fetches = |outcome| {
            let help = "Times that a bin was asked for a playlist, or whether it has a file.";
            metrics.counter("packd_player_fetches_total", help, ("outcome", outcome))
        };
        let sessions = |kind| {
            let help = "Sessions placed, for the first time or again after a silence.";
            metrics.counter("packd_player_sessions_total", help, ("kind", kind))
        };
        Self {
            answers: Answer::OUTCOMES.map(answers),
            fetches: ["found", "missing", "failed"].map(fetches),
            started: sessions("started"),
            resumed: sessions("resumed"),
            connections: metrics.gauge("packd_player_connections", "Open connections of players."),
            cached_bytes: metrics.gauge("packd_player_cache_bytes", "Memory for cached playlists."),
            reload_failed: metrics.gauge(
                "packd_player_reload_failed",
                "Whether a key, token or certificate file is bad, so that an older one is in force.",
            ),
            last_warning: Mutex::default(),
        }
    }

    pub fn count(&self, answer: &Answer) {
        let wanted = answer.outcome();
        let found = self.answers.iter().find(|(outcome, _)| *outcome == wanted);
        found.inspect(|(_, counter)| counter.increment(1));
    }

    pub fn count_fetch(&self, outcome: Fetch) {
        self.fetches[outcome as usize].increment(1);
    }

    /// Tells the operator what a player is not told. Strangers cannot fill the log this way.
    pub fn warn(&self, cause: &str) {
        let mut last = self.last_warning.lock().unwrap_or_else(PoisonError::into_inner);
        if last.is_none_or(|last| last.elapsed() >= WARNING_INTERVAL) {
            *last = Some(Instant::now());
            tracing::warn!(cause, "a player was turned away");
        }
    }
}
