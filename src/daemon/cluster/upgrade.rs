//! When the cluster's format may rise.
//!
//! Older daemons can never come back after that. So it is not enough that none is in the roster:
//! one may be restarting, or all may have lost their leases while etcd was down.

use std::time::Duration;

use tokio::time::Instant;

use crate::store::{FORMAT, Roster};

/// So many lease times are left to an older daemon that is absent, and has not been replaced.
const GRACE_LEASES: u32 = 6;

#[derive(Default)]
pub(super) struct Upgrade {
    /// The most members that there were while one of them was older.
    members_before: usize,
    /// Since when all members have been able to read the newest format.
    able_since: Option<Instant>,
}

impl Upgrade {
    /// From when on the format may rise, if the roster stays as it is.
    pub fn due(&mut self, roster: &Roster, lease_time: Duration, now: Instant) -> Option<Instant> {
        let members = roster.members.len();
        if roster.format >= FORMAT || members == 0 {
            self.able_since = None;
            return None;
        }
        if roster.members.values().any(|member| member.format_max < FORMAT) {
            *self = Self { members_before: self.members_before.max(members), able_since: None };
            return None;
        }
        let since = *self.able_since.get_or_insert(now);
        Some(if members < self.members_before { since + lease_time * GRACE_LEASES } else { now })
    }
}

#[test]
fn an_absent_older_daemon_is_waited_for_until_it_is_replaced() {
    let (mut upgrade, start, lease_time) =
        (Upgrade::default(), Instant::now(), Duration::from_secs(1));
    let mut due = |formats: &[u32], second| {
        let member = |&format_max| crate::store::Member { format_max, ..Default::default() };
        let members = (0..).zip(formats.iter().map(member)).collect();
        let roster = Roster { format: 1, members, ..Roster::default() };
        let due = upgrade.due(&roster, lease_time, start + lease_time * second);
        due.map(|due| (due - start).as_secs())
    };
    assert_eq!(due(&[2, 1, 1], 0), None);
    assert_eq!((due(&[2], 1), due(&[2, 2], 2)), (Some(7), Some(7)));
    assert_eq!(due(&[2, 2, 1], 3), None);
    assert_eq!((due(&[2, 2], 4), due(&[2, 2, 2], 5)), (Some(10), Some(5)));
}
