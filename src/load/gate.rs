//! What the sending and the reading side of a stream share.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Instant;

use futures_util::task::AtomicWaker;

pub(super) struct Gate {
    pub total: u64,
    /// How many requests may have gone by now.
    allowed: AtomicU64,
    sender: AtomicWaker,
    answered: AtomicU64,
    /// When each unanswered request that is timed went.
    sent_at: Mutex<VecDeque<Instant>>,
}

impl Gate {
    pub fn new(total: u64) -> Self {
        Self {
            total,
            allowed: 0.into(),
            sender: AtomicWaker::new(),
            answered: 0.into(),
            sent_at: Mutex::default(),
        }
    }

    pub fn allow(&self, requests: u64) {
        if self.allowed.fetch_max(requests, Ordering::AcqRel) < requests {
            self.sender.wake();
        }
    }

    /// How many requests may have gone, once that is more than `sent`.
    pub fn poll_allowed(&self, sent: u64, context: &mut Context) -> Poll<u64> {
        self.sender.register(context.waker());
        match self.allowed.load(Ordering::Acquire) {
            allowed if allowed > sent => Poll::Ready(allowed),
            _ => Poll::Pending,
        }
    }

    pub fn sent_at(&self) -> MutexGuard<'_, VecDeque<Instant>> {
        self.sent_at.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn set_answered(&self, answered: u64) {
        self.answered.store(answered, Ordering::Relaxed);
    }

    pub fn share_answered(&self) -> f64 {
        if self.total == 0 {
            1.0
        } else {
            self.answered.load(Ordering::Relaxed) as f64 / self.total as f64
        }
    }
}
