//! Answers that are kept briefly, in bounded memory. Those who ask at once share one answer.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::OnceCell;

/// What an entry takes besides its key and its answer.
const ENTRY_BYTES: usize = 256;

pub(super) struct Cache<T> {
    lifetime: Duration,
    bytes_max: usize,
    entries: Mutex<Entries<T>>,
}

struct Entries<T> {
    by_key: HashMap<Arc<str>, (Arc<OnceCell<T>>, usize)>,
    /// All live equally long, so the order of their making is that of their end.
    by_age: VecDeque<(Instant, Arc<str>)>,
    bytes: usize,
}

impl<T: Clone> Cache<T> {
    pub fn new(lifetime: Duration, bytes_max: usize) -> Self {
        let entries = Entries { by_key: HashMap::new(), by_age: VecDeque::new(), bytes: 0 };
        Self { lifetime, bytes_max, entries: Mutex::new(entries) }
    }

    /// The entries, without those that are too old or too many.
    fn swept(&self, now: Instant) -> MutexGuard<'_, Entries<T>> {
        let mut guard = self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        let Entries { by_key, by_age, bytes } = &mut *guard;
        while let Some((_, key)) =
            by_age.pop_front_if(|(ends, _)| *ends <= now || *bytes > self.bytes_max)
        {
            *bytes -= by_key.remove(&key).map_or(0, |(_, bytes)| bytes);
        }
        guard
    }

    pub fn bytes(&self, now: Instant) -> usize {
        self.swept(now).bytes
    }

    /// `make` gives an answer and its size. If its caller hangs up, the next in line runs its own.
    pub async fn get(&self, key: &str, now: Instant, make: impl Future<Output = (T, usize)>) -> T {
        let cell = self.cell(key, now);
        let make = || async {
            let (answer, size) = make.await;
            let Entries { by_key, bytes, .. } = &mut *self.swept(now);
            if let Some(entry) = by_key.get_mut(key).filter(|entry| Arc::ptr_eq(&entry.0, &cell)) {
                entry.1 += size;
                *bytes += size;
            }
            answer
        };
        cell.get_or_init(make).await.clone()
    }

    fn cell(&self, key: &str, now: Instant) -> Arc<OnceCell<T>> {
        let mut entries = self.swept(now);
        if let Some((cell, _)) = entries.by_key.get(key) {
            return Arc::clone(cell);
        }
        let (key, cell, size) = (Arc::from(key), Arc::default(), key.len() + ENTRY_BYTES);
        entries.by_age.push_back((now + self.lifetime, Arc::clone(&key)));
        entries.by_key.insert(key, (Arc::clone(&cell), size));
        entries.bytes += size;
        cell
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[tokio::test]
    async fn an_answer_is_shared_until_it_is_old() {
        let (cache, start) = (Cache::new(2 * SECOND, 10_000), Instant::now());
        let slowly = |answer| async move { (tokio::task::yield_now().await, (answer, 0)).1 };
        let both = tokio::join!(cache.get("a", start, slowly(1)), cache.get("a", start, slowly(2)));
        assert_eq!(both, (1, 1));
        assert_eq!(cache.get("a", start + SECOND, slowly(3)).await, 1);
        assert_eq!(cache.get("a", start + 2 * SECOND, slowly(4)).await, 4);
        assert_eq!(cache.bytes(start + 4 * SECOND), 0);
    }

    #[tokio::test]
    async fn the_oldest_answers_make_room() {
        let (cache, now) = (Cache::new(SECOND, 10_000), Instant::now());
        for number in 0..100 {
            cache.get(&number.to_string(), now, async { (number, 3000) }).await;
            assert!(cache.bytes(now) <= 10_000);
        }
        assert_eq!(cache.get("99", now, async { (-1, 0) }).await, 99);
        assert_eq!(cache.get("90", now, async { (-1, 0) }).await, -1);
    }
}
