//! When what a policy has learned is stored again.

const INTERVAL_MS_MIN: u64 = 1000;
const INTERVAL_MS_MAX: u64 = 300_000;

/// Comes due soon after a start, when much is new, and then less and less often.
#[derive(Default)]
pub struct Reminder {
    last_ms: u64,
}

impl Reminder {
    pub fn is_due(&mut self, now_ms: u64) -> bool {
        let is_due = now_ms
            >= self.last_ms.saturating_add(self.last_ms.clamp(INTERVAL_MS_MIN, INTERVAL_MS_MAX));
        if is_due {
            self.last_ms = now_ms;
        }
        is_due
    }
}
