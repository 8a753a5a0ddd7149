//! Paged listings. They read a snapshot, so they cost the pool's writer nothing after the first
//! page, and their pages agree with each other.

use std::sync::Arc;

use crate::daemon::base::Error;
use crate::daemon::runtime::PoolHandle;
use crate::pool::Reader;

const PAGE_SIZE_DEFAULT: usize = 1000;
const PAGE_SIZE_MAX: usize = 10_000;
/// Keeps a page well under the 4 MiB that clients accept by default.
const PAGE_BYTES_MAX: usize = 2 << 20;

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
) -> Result<Page<T>, Error> {
    let epoch = pool.views.epoch();
    let (revision, start) = match token {
        "" => (pool.published().stats.revision, 0),
        _ => read_token(token, epoch)?,
    };
    pool.check(&pool.published().condition)?;
    let view = match pool.views.find(revision) {
        Some(view) => view,
        None => pool.call(|pool| Arc::new(pool.view())).await?,
    };
    let size = if size == 0 { PAGE_SIZE_DEFAULT } else { PAGE_SIZE_MAX.min(size as usize) };
    let filled = tokio::task::spawn_blocking(move || {
        let mut writer = PageWriter { size, entries: Vec::new(), next: None };
        fill(view.read(), start, &mut writer);
        (writer, view)
    });
    let (writer, view) = filled.await?;
    let revision = view.read().revision();
    let next_token = writer.next.map(|position| {
        pool.views.keep(&view);
        format!("{epoch:x}.{revision:x}.{position:x}")
    });
    Ok(Page { revision, entries: writer.entries, next_token: next_token.unwrap_or_default() })
}

fn read_token(token: &str, epoch: u64) -> Result<(u64, u32), Error> {
    let parts: Option<Vec<_>> =
        token.splitn(3, '.').map(|part| u64::from_str_radix(part, 16).ok()).collect();
    let invalid = || Error::invalid_argument("the page token is not one that a listing gave");
    let Some(&[made_in, revision, position]) = parts.as_deref() else { return Err(invalid()) };
    if made_in != epoch {
        return Err(Error::aborted(
            "the pool was recovered since this listing began: start it again",
        ));
    }
    Ok((revision, u32::try_from(position).map_err(|_| invalid())?))
}
