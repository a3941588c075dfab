//! One worker's memory of which addresses each name has.

use std::cell::{Cell, RefCell};
use std::io;
use std::net::IpAddr;
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use tokio::sync::Mutex;

/// The system's resolver does not tell a record's own lifetime.
const FRESH_FOR: Duration = Duration::from_secs(10);
const FAILURE_KEPT_FOR: Duration = Duration::from_secs(1);
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(15);

/// Each connection holds the address that it was made to.
pub struct Address {
    pub ip: IpAddr,
    is_withdrawn: Cell<bool>,
    /// When it last won a race.
    pub last_reached: Cell<Option<Instant>>,
}

impl Address {
    pub fn new(ip: IpAddr) -> Rc<Self> {
        Rc::new(Self {
            ip,
            is_withdrawn: Cell::new(false),
            last_reached: Cell::new(None),
        })
    }

    /// Whether the name no longer has it, so that its connections must not be used again.
    pub fn is_withdrawn(&self) -> bool {
        self.is_withdrawn.get()
    }
}

#[derive(Default)]
pub struct Resolver {
    names: RefCell<HashMap<String, Rc<Name>>>,
}

#[derive(Default)]
struct Name {
    addresses: RefCell<Vec<Rc<Address>>>,
    failure: RefCell<String>,
    fresh_until: Cell<Option<Instant>>,
    /// It is held during a look-up, so that many requests share one.
    lookup: Mutex<()>,
}

impl Resolver {
    /// Call this on the worker's own thread.
    pub fn start() -> Rc<Self> {
        let resolver = Rc::default();
        tokio::task::spawn_local(keep_fresh(Rc::downgrade(&resolver)));
        resolver
    }

    /// It waits only for a name that has no address yet. [`keep_fresh`] sees to the others.
    pub async fn addresses(&self, host: &str) -> io::Result<Vec<Rc<Address>>> {
        if let Ok(ip) = host.parse() {
            return Ok(vec![Address::new(ip)]);
        }

        let name = self
            .names
            .borrow_mut()
            .entry(host.into())
            .or_default()
            .clone();
        if name.addresses.borrow().is_empty() {
            name.refresh(host).await;
        }

        match name.addresses.borrow().as_slice() {
            [] => Err(io::Error::other(format!(
                "cannot resolve {host}: {}",
                name.failure.borrow()
            ))),
            addresses => Ok(addresses.to_vec()),
        }
    }
}

impl Name {
    fn is_fresh(&self) -> bool {
        self.fresh_until.get() > Some(Instant::now())
    }

    fn has_connections(&self) -> bool {
        self.addresses
            .borrow()
            .iter()
            .any(|address| Rc::strong_count(address) > 1)
    }

    /// If the look-up fails, the last addresses stay.
    async fn refresh(&self, host: &str) {
        let _turn = self.lookup.lock().await;
        if self.is_fresh() {
            return;
        }

        let found = tokio::time::timeout(LOOKUP_TIMEOUT, tokio::net::lookup_host((host, 0))).await;
        let lifetime = match found.unwrap_or_else(|elapsed| Err(elapsed.into())) {
            Ok(found) => {
                self.replace(found.map(|address| address.ip()));
                FRESH_FOR
            }
            Err(error) => {
                self.failure.replace(error.to_string());
                FAILURE_KEPT_FOR
            }
        };
        self.fresh_until.set(Some(Instant::now() + lifetime));
    }

    fn replace(&self, found: impl Iterator<Item = IpAddr>) {
        let mut earlier = self.addresses.take();

        let mut addresses = Vec::new();
        for ip in found {
            let known = earlier.extract_if(.., |address| address.ip == ip).next();
            addresses.push(known.unwrap_or_else(|| Address::new(ip)));
        }

        for address in earlier {
            address.is_withdrawn.set(true);
        }
        self.addresses.replace(addresses);
    }
}

/// Looks up again each name that has connections, and forgets the others once they are stale.
async fn keep_fresh(resolver: Weak<Resolver>) {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let Some(resolver) = resolver.upgrade() else {
            return;
        };

        let mut names = resolver.names.borrow_mut();
        names.retain(|_, name| {
            name.is_fresh() || name.has_connections() || Rc::strong_count(name) > 1
        });

        for (host, name) in names.iter() {
            if !name.is_fresh() && name.lookup.try_lock().is_ok() {
                let (host, name) = (host.clone(), name.clone());
                tokio::task::spawn_local(async move { name.refresh(&host).await });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_address_that_the_name_has_lost_is_withdrawn() {
        let [kept, lost, gained] = [1, 2, 3].map(|last| IpAddr::from([192, 0, 2, last]));
        let name = Name::default();
        name.replace([kept, lost].into_iter());
        let in_use = name.addresses.borrow().clone();

        name.replace([gained, kept].into_iter());

        assert!(!in_use[0].is_withdrawn());
        assert!(in_use[1].is_withdrawn());
    }
}
