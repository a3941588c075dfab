//! Connects to whichever of a name's addresses answers first (RFC 8305).

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::rc::Rc;
use std::time::{Duration, Instant};

use futures_util::stream::FuturesUnordered;
use futures_util::{StreamExt, TryFutureExt};

use super::resolver::Address;

/// How long one attempt runs alone before the next joins it (section 5).
const ATTEMPT_DELAY: Duration = Duration::from_millis(250);

/// The caller sets the deadline.
pub async fn race<T, F>(
    addresses: Vec<Rc<Address>>,
    connect: impl Fn(IpAddr) -> F,
) -> io::Result<(T, Rc<Address>)>
where
    F: Future<Output = io::Result<T>>,
{
    let mut waiting = in_order(addresses);
    let mut attempts = FuturesUnordered::new();
    let mut last_error = ErrorKind::AddrNotAvailable.into();

    loop {
        if let Some(address) = waiting.pop_front() {
            attempts.push(connect(address.ip).map_ok(|connection| (connection, address)));
        }

        let ended = tokio::select! {
            ended = attempts.next() => ended,
            () = tokio::time::sleep(ATTEMPT_DELAY), if !waiting.is_empty() => continue,
        };
        match ended {
            Some(Ok((connection, address))) => {
                address.last_reached.set(Some(Instant::now()));
                return Ok((connection, address));
            }
            Some(Err(error)) => last_error = error,
            None => return Err(last_error),
        }
    }
}

/// The last winner comes first, and then the two families take turns (section 4).
fn in_order(mut addresses: Vec<Rc<Address>>) -> VecDeque<Rc<Address>> {
    addresses.sort_by_key(|address| Reverse(address.last_reached.get()));
    let first_family = addresses.first().map(|address| address.ip.is_ipv6());
    let (mut same, mut other): (VecDeque<_>, VecDeque<_>) = addresses
        .into_iter()
        .partition(|address| Some(address.ip.is_ipv6()) == first_family);

    let mut ordered = VecDeque::new();
    while !same.is_empty() || !other.is_empty() {
        ordered.extend(same.pop_front());
        ordered.extend(other.pop_front());
    }
    ordered
}

#[cfg(test)]
mod tests {
    use super::*;

    fn addresses(texts: &[&str]) -> Vec<Rc<Address>> {
        texts
            .iter()
            .map(|text| Address::new(text.parse().unwrap()))
            .collect()
    }

    /// IPv6 is silent, and of the others only loopback accepts.
    async fn connect(ip: IpAddr) -> io::Result<()> {
        match ip {
            IpAddr::V6(_) => std::future::pending().await,
            _ if ip.is_loopback() => Ok(()),
            _ => Err(ErrorKind::ConnectionRefused.into()),
        }
    }

    #[tokio::test]
    async fn a_silent_address_is_overtaken() {
        let (_, winner) = race(addresses(&["::1", "192.0.2.1", "127.0.0.1"]), connect)
            .await
            .unwrap();

        assert_eq!(winner.ip.to_string(), "127.0.0.1");
    }

    #[tokio::test]
    async fn the_winner_goes_first_the_next_time() {
        let known = addresses(&["::1", "127.0.0.1"]);

        race(known.clone(), connect).await.unwrap();

        assert_eq!(in_order(known)[0].ip.to_string(), "127.0.0.1");
    }

    #[tokio::test]
    async fn it_fails_once_all_have_failed() {
        let failure = race(addresses(&["192.0.2.1", "192.0.2.2"]), connect)
            .await
            .err()
            .unwrap();

        assert_eq!(failure.kind(), ErrorKind::ConnectionRefused);
    }
}
