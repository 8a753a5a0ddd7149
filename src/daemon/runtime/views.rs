//! The views of a pool that listings are being read from, kept between their pages.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use tokio::time::Instant;

use crate::pool::View;

const VIEWS_MAX: usize = 4;
const VIEW_LIFE: Duration = Duration::from_secs(60);

pub(crate) struct KeptViews(Arc<Mutex<Views>>);

struct Views {
    /// Positions mean nothing once the pool is recovered, so tokens carry this.
    epoch: u64,
    /// The least recently used first.
    kept: VecDeque<(Arc<View>, Instant)>,
    sweeping: bool,
}

fn new_epoch() -> u64 {
    RandomState::new().hash_one(()) >> 24
}

fn lock(views: &Mutex<Views>) -> MutexGuard<'_, Views> {
    views.lock().unwrap_or_else(PoisonError::into_inner)
}

impl KeptViews {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(Views {
            epoch: new_epoch(),
            kept: VecDeque::new(),
            sweeping: false,
        })))
    }

    pub fn forget(&self) {
        let mut views = lock(&self.0);
        views.epoch = new_epoch();
        views.kept.clear();
    }

    pub fn epoch(&self) -> u64 {
        lock(&self.0).epoch
    }

    pub fn find(&self, revision: u64) -> Option<Arc<View>> {
        let views = lock(&self.0);
        views
            .kept
            .iter()
            .find(|(view, _)| view.read().revision() == revision)
            .map(|(view, _)| Arc::clone(view))
    }

    pub fn keep(&self, view: &Arc<View>) {
        let mut views = lock(&self.0);
        views.kept.retain(|(kept, _)| kept.read().revision() != view.read().revision());
        views.kept.push_back((Arc::clone(view), Instant::now()));
        if views.kept.len() > VIEWS_MAX {
            views.kept.pop_front();
        }
        if !std::mem::replace(&mut views.sweeping, true) {
            tokio::spawn(sweep(Arc::downgrade(&self.0)));
        }
    }
}

/// Lets go of views that nobody has used lately, and ends when none is left.
async fn sweep(views: Weak<Mutex<Views>>) {
    loop {
        tokio::time::sleep(VIEW_LIFE / 4).await;
        let Some(views) = views.upgrade() else { return };
        let mut views = lock(&views);
        views.kept.retain(|(_, used)| used.elapsed() < VIEW_LIFE);
        views.sweeping = !views.kept.is_empty();
        if !views.sweeping {
            return;
        }
    }
}
