//! Paged listings. They read a snapshot, so they cost the pool's writer nothing after the first
//! page, and their pages agree with each other.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use tokio::time::Instant;
use tonic::Status;

use super::handle::PoolHandle;
use crate::pool::view::{Reader, View};

const VIEWS_MAX: usize = 4;
const VIEW_LIFE: Duration = Duration::from_secs(60);
const PAGE_SIZE_DEFAULT: usize = 1000;
const PAGE_SIZE_MAX: usize = 10_000;
/// Keeps a page well under the 4 MiB that clients accept by default.
const PAGE_BYTES_MAX: usize = 2 << 20;

pub(super) struct Listings(Arc<Mutex<Views>>);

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

impl Listings {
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

    fn find(&self, revision: u64) -> Option<Arc<View>> {
        let views = lock(&self.0);
        views
            .kept
            .iter()
            .find(|(view, _)| view.read().revision() == revision)
            .map(|(view, _)| Arc::clone(view))
    }

    fn keep(&self, view: &Arc<View>) {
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

pub(super) struct Page<T> {
    pub revision: u64,
    pub entries: Vec<T>,
    pub next_token: String,
}

/// Takes entries until a page is full.
pub(super) struct PageWriter<T> {
    size: usize,
    entries: Vec<T>,
    next: Option<u32>,
}

impl<T: prost::Message> PageWriter<T> {
    pub fn fill<E>(&mut self, entries: impl Iterator<Item = (u32, E)>, to_wire: impl Fn(E) -> T) {
        let mut bytes = 0;
        for (position, entry) in entries {
            if self.entries.len() == self.size || bytes > PAGE_BYTES_MAX {
                self.next = Some(position);
                return;
            }
            let entry = to_wire(entry);
            bytes += entry.encoded_len();
            self.entries.push(entry);
        }
    }
}

/// Makes one page. `fill` is given the view and the position to start from.
pub(super) async fn page<T: prost::Message + 'static>(
    pool: &Arc<PoolHandle>,
    size: u32,
    token: &str,
    fill: impl FnOnce(Reader, u32, &mut PageWriter<T>) + Send + 'static,
) -> Result<Page<T>, Status> {
    let epoch = lock(&pool.listings.0).epoch;
    let (revision, start) = match token {
        "" => (pool.published().stats.revision, 0),
        _ => read_token(token, epoch)?,
    };
    pool.check(&pool.published().condition)?;
    let view = match pool.listings.find(revision) {
        Some(view) => view,
        None => pool.call(|pool| Arc::new(pool.view())).await?,
    };
    let size = if size == 0 { PAGE_SIZE_DEFAULT } else { PAGE_SIZE_MAX.min(size as usize) };
    let filled = tokio::task::spawn_blocking(move || {
        let mut writer = PageWriter { size, entries: Vec::new(), next: None };
        fill(view.read(), start, &mut writer);
        (writer, view)
    });
    let (writer, view) = filled.await.map_err(|error| Status::internal(error.to_string()))?;
    let revision = view.read().revision();
    let next_token = writer.next.map(|position| {
        pool.listings.keep(&view);
        format!("{epoch:x}.{revision:x}.{position:x}")
    });
    Ok(Page { revision, entries: writer.entries, next_token: next_token.unwrap_or_default() })
}

fn read_token(token: &str, epoch: u64) -> Result<(u64, u32), Status> {
    let parts: Option<Vec<_>> =
        token.splitn(3, '.').map(|part| u64::from_str_radix(part, 16).ok()).collect();
    let invalid = || Status::invalid_argument("the page token is not one that a listing gave");
    let Some(&[made_in, revision, position]) = parts.as_deref() else { return Err(invalid()) };
    if made_in != epoch {
        return Err(Status::aborted(
            "the pool was recovered since this listing began: start it again",
        ));
    }
    Ok((revision, u32::try_from(position).map_err(|_| invalid())?))
}
