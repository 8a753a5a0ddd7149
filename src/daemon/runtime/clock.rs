//! A pool's time, and how far its time-outs may go.

use std::time::{Duration, SystemTime};

use tokio::time::Instant;

/// An owner that is held up for longer than this may have kept renewals waiting.
const STALL: Duration = Duration::from_millis(100);
/// After a stall, time-outs wait as long again, up to this.
const GRACE_MAX: Duration = Duration::from_secs(5);
/// However many stalls follow each other, no time-out is later than this.
const DELAY_MAX: Duration = Duration::from_secs(60);
/// How often an owner looks for other work while time-outs wait.
const POLL: Duration = Duration::from_millis(10);

/// The daemon's calendar.
#[derive(Clone, Copy)]
pub(crate) struct Calendar {
    /// When the demo began, and its time then.
    origin: Option<(Instant, u64)>,
    speed: f64,
}

impl Calendar {
    pub fn new(time_lapse: Option<(u64, f64)>) -> Self {
        let origin = time_lapse.map(|(unix_ms, _)| (Instant::now(), unix_ms));
        Self { origin, speed: time_lapse.map_or(1.0, |(_, speed)| speed) }
    }

    fn unix_ms(&self) -> u64 {
        match self.origin {
            Some((began, unix_ms)) => unix_ms + self.pool_ms(began.elapsed()),
            None => SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64),
        }
    }

    fn pool_ms(&self, real: Duration) -> u64 {
        (real.as_secs_f64() * self.speed * 1e3) as u64
    }

    /// How long so many of a pool's seconds take.
    pub fn real(&self, seconds: f64) -> Duration {
        Duration::from_secs_f64(seconds / self.speed)
    }
}

/// The clock of one run of a pool.
///
/// A renewal that has reached the daemon must count before an expiry. It may wait in the pool's
/// queue, behind that in a stream, or in a client that is blocked on an earlier call. So after the
/// pool was held up, nothing times out until these have had their turn.
pub(super) struct Clock {
    calendar: Calendar,
    began: Instant,
    pub epoch_ms: u64,
    /// When the stalls began, and until when time-outs wait.
    grace: Option<(Instant, Instant)>,
}

impl Clock {
    pub fn start(calendar: Calendar) -> Self {
        Self { calendar, began: Instant::now(), epoch_ms: calendar.unix_ms(), grace: None }
    }

    pub fn pool_ms(&self, at: Instant) -> u64 {
        self.calendar.pool_ms(at.saturating_duration_since(self.began))
    }

    /// The owner should have been free to run from `since`, and was not until `now`.
    pub fn note_delay(&mut self, since: Instant, now: Instant) {
        let delay = now.saturating_duration_since(since);
        self.grace.take_if(|&mut (_, until)| until <= since);
        if delay > STALL {
            let (first, until) = self.grace.unwrap_or((since, now));
            self.grace = Some((first, until.max(now + delay.min(GRACE_MAX))));
        }
    }

    /// What was due by this time may be done. `is_behind` says that commands are still waiting.
    pub fn horizon_ms(&self, now: Instant, is_behind: bool) -> u64 {
        let lag = match self.grace {
            Some((first, until)) if now < until => (now - first).min(DELAY_MAX),
            _ if is_behind => STALL,
            _ => Duration::ZERO,
        };
        self.pool_ms(now).saturating_sub(self.calendar.pool_ms(lag))
    }

    /// When to wake for a deadline of the pool's.
    pub fn wake_at(&self, deadline_ms: u64, now: Instant) -> Instant {
        let waits = self.grace.is_some_and(|(_, until)| now < until);
        // A millisecond more, lest rounding make it wake too soon.
        let due = match deadline_ms <= self.pool_ms(now) {
            true => now,
            false => self.began + self.calendar.real((deadline_ms as f64 + 1.0) * 1e-3),
        };
        if waits { due.max(now + POLL) } else { due }
    }
}

#[test]
fn time_outs_wait_after_a_stall_and_then_catch_up() {
    let mut clock = Clock::start(Calendar::new(None));
    let began = clock.began;
    let at = |ms| began + Duration::from_millis(ms);
    clock.note_delay(at(1000), at(1050));
    assert_eq!([true, false].map(|behind| clock.horizon_ms(at(2000), behind)), [1900, 2000]);
    clock.note_delay(at(2000), at(5000));
    assert_eq!([7000, 8000].map(|ms| clock.horizon_ms(at(ms), false)), [2000, 8000]);
    assert_eq!([7000, 8000].map(|ms| clock.wake_at(3000, at(ms))), [at(7010), at(8000)]);
    (8..100).for_each(|second| clock.note_delay(at(second * 1000), at(second * 1000 + 900)));
    assert_eq!(clock.horizon_ms(at(100_000), false), 40_000);
}
