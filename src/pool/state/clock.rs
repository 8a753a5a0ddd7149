//! A pool's two times: since it started, for deadlines, and by the calendar, for items' ages.

#[derive(Clone, Copy, Default)]
pub struct Clock {
    now_ms: u64,
    /// The calendar time at which `now_ms` was 0.
    epoch_ms: u64,
}

impl Clock {
    pub fn now_ms(&self) -> u64 {
        self.now_ms
    }

    pub fn calendar_ms(&self) -> u64 {
        self.epoch_ms.saturating_add(self.now_ms)
    }

    /// An item whose arrival was not stored is at least as old as this run of the pool.
    #[inline]
    pub fn age_seconds(&self, arrived_ms: u64) -> f64 {
        let since = if arrived_ms == 0 { self.epoch_ms } else { arrived_ms };
        self.calendar_ms().saturating_sub(since) as f64 * 1e-3
    }

    pub(super) fn set_time(&mut self, now_ms: u64) {
        self.now_ms = self.now_ms.max(now_ms);
    }

    /// The epoch never goes back, so a machine whose clock is behind makes no item younger.
    #[inline]
    pub(super) fn set_epoch(&mut self, epoch_ms: u64) {
        self.epoch_ms = self.epoch_ms.max(epoch_ms);
    }

    /// Catches up with a stored time.
    #[inline]
    pub(super) fn reach(&mut self, calendar_ms: u64) {
        self.set_epoch(calendar_ms.saturating_sub(self.now_ms));
    }
}

#[test]
fn ages_go_on_across_a_restart_even_if_the_new_clock_is_behind() {
    let mut clock = Clock::default();
    clock.reach(50_000);
    clock.set_epoch(20_000);
    clock.set_time(2000);
    assert_eq!((clock.age_seconds(40_000), clock.age_seconds(0)), (12.0, 2.0));
}
