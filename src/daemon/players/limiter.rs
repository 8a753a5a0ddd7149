//! How fast sessions may start, from one address and from all together.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use axum::http::HeaderMap;
use ipnet::IpNet;

/// This much time's worth of starts may come at once.
const BURST: Duration = Duration::from_secs(10);

/// The generic cell rate algorithm: each start is paid for with time, and a debt of up to
/// [`BURST`] is allowed. Times count from any fixed moment.
pub(super) struct Limiter {
    price: Duration,
    price_per_address: Duration,
    paid_until: Duration,
    /// Only a start that was allowed adds an entry, so the overall rate bounds their number.
    addresses: HashMap<IpAddr, Duration>,
}

impl Limiter {
    pub fn new(per_second: f64, per_second_per_address: f64) -> Self {
        Self {
            price: Duration::from_secs_f64(1.0 / per_second),
            price_per_address: Duration::from_secs_f64(1.0 / per_second_per_address),
            paid_until: Duration::ZERO,
            addresses: HashMap::new(),
        }
    }

    /// Counts a start, or says how long to wait. One that is refused costs nobody anything.
    pub fn admit(&mut self, address: IpAddr, now: Duration) -> Result<(), Duration> {
        let address = match address {
            // One subscriber has a whole network of this size.
            IpAddr::V6(own) => Ipv6Addr::from_bits(own.to_bits() >> 64 << 64).into(),
            IpAddr::V4(_) => address,
        };
        let pay = |paid_until: Duration, price: Duration| {
            let until = paid_until.max(now) + price;
            match (until - now).saturating_sub(BURST.max(price)) {
                Duration::ZERO => Ok(until),
                wait => Err(wait),
            }
        };
        let own = self.addresses.get(&address).copied().unwrap_or_default();
        let own = pay(own, self.price_per_address)?;
        self.paid_until = pay(self.paid_until, self.price)?;
        self.addresses.insert(address, own);
        Ok(())
    }

    /// Forgets the addresses that owe nothing.
    pub fn sweep(&mut self, now: Duration) {
        self.addresses.retain(|_, paid_until| *paid_until > now);
    }
}

/// The viewer's address. Each proxy appends the address that it saw to `X-Forwarded-For`, so the
/// list is believed from its end, and only for as long as it names trusted proxies.
pub(super) fn viewer_address(peer: IpAddr, headers: &HeaderMap, trusted: &[IpNet]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").into_iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b',')).map(|hop| {
        let hop = str::from_utf8(hop).ok()?.trim();
        hop.parse().ok().or_else(|| Some(hop.parse::<SocketAddr>().ok()?.ip()))
    });
    let mut address = peer.to_canonical();
    while trusted.iter().any(|network| network.contains(&address))
        && let Some(Some(earlier)) = hops.next()
    {
        address = earlier.to_canonical();
    }
    address
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admitted(limiter: &mut Limiter, address: &str, seconds: u64) -> usize {
        let now = Duration::from_secs(seconds);
        (0..1000).filter(|_| limiter.admit(address.parse().unwrap(), now).is_ok()).count()
    }

    #[test]
    fn one_address_cannot_use_up_the_share_of_all() {
        let limiter = &mut Limiter::new(5.0, 2.0);
        assert_eq!(admitted(limiter, "192.0.2.1", 0), 20);
        assert_eq!(admitted(limiter, "2001:db8::1", 0), 20);
        assert_eq!(admitted(limiter, "2001:db8::2", 0), 0);
        assert_eq!(admitted(limiter, "192.0.2.2", 0), 10);
        limiter.sweep(Duration::from_secs(3));
        assert_eq!(admitted(limiter, "192.0.2.1", 3), 6);
        limiter.sweep(Duration::from_secs(13));
        assert!(limiter.addresses.is_empty());
    }

    #[test]
    fn a_rate_below_one_in_a_burst_still_lets_one_in() {
        let limiter = &mut Limiter::new(100.0, 0.01);
        assert_eq!(admitted(limiter, "192.0.2.1", 0), 1);
        let wait = limiter.admit("192.0.2.1".parse().unwrap(), Duration::from_secs(40));
        assert_eq!(wait, Err(Duration::from_secs(60)));
    }

    #[test]
    fn only_a_trusted_proxy_is_believed() {
        let viewer = |peer: &str, forwarded: &str| {
            let mut headers = HeaderMap::new();
            headers.insert("x-forwarded-for", forwarded.parse().unwrap());
            let trusted = ["10.0.0.0/8".parse().unwrap()];
            viewer_address(peer.parse().unwrap(), &headers, &trusted).to_string()
        };
        assert_eq!(viewer("192.0.2.1", "192.0.2.9"), "192.0.2.1");
        assert_eq!(viewer("::ffff:10.0.0.1", "192.0.2.9, 192.0.2.2:80, 10.0.0.2"), "192.0.2.2");
        assert_eq!(viewer("10.0.0.1", "192.0.2.9, unknown"), "10.0.0.1");
    }
}
