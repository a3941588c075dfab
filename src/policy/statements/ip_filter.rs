//! `ip-filter`: admits or refuses by the client's address.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use ipnet::IpNet;

use crate::domain::Result;
use crate::domain::vocabulary;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::refusal::Refusal;
use crate::policy::runtime::Runtime;
use crate::policy::services::Services;
use crate::policy::statement::{Flow, INBOUND, Needs, Outcome, PolicyStatement, Syntax};

vocabulary! {
    enum FilterAction {
        Allow = "allow",
        Forbid = "forbid",
    }
}

pub struct IpFilter {
    action: FilterAction,
    ranges: Vec<RangeInclusive<IpAddr>>,
}

impl PolicyStatement for IpFilter {
    const SYNTAX: &[Syntax] = &[Syntax::new("ip-filter", INBOUND)];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&["action"], &["address", "address-range"])?;
        let action = element.required("action", |raw| raw.parsed("allow or forbid"))?;

        let ranges = element
            .children()
            .map(address_range)
            .collect::<Result<Vec<_>>>()?;
        if ranges.is_empty() {
            return Err(element.error("needs at least one <address> or <address-range>"));
        }
        Ok(Self { action, ranges })
    }

    fn needs(&self) -> Needs {
        Needs::NOTHING
    }

    fn unjudged_in_key_check(&self, context: &RequestContext) -> Option<String> {
        let address = context.request.client.address;
        address.is_none().then(|| "an ip-filter".into())
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        _runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        // A client whose address is unknown passes no filter.
        let address = context
            .request
            .client
            .address
            .ok_or(Refusal::AddressForbidden)?;
        let is_listed = self.ranges.iter().any(|range| range.contains(&address));

        if is_listed != (self.action == FilterAction::Allow) {
            return Err(Refusal::AddressForbidden);
        }
        Ok(Flow::Continue)
    }
}

fn address_range(element: Element<'_>) -> Result<RangeInclusive<IpAddr>> {
    let (first, last) = if element.name() == "address" {
        let text = element.text()?;
        let network = text
            .parse::<IpNet>()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        let network =
            network.map_err(|_| element.error("must hold an IP address or a CIDR range"))?;
        (network.network(), network.broadcast())
    } else {
        element.allow(&["from", "to"], &[])?;
        let bound = |name| element.required(name, |raw| raw.parsed::<IpAddr>("an IP address"));
        (bound("from")?, bound("to")?)
    };

    let range = first.to_canonical()..=last.to_canonical();
    if range.is_empty() || range.start().is_ipv4() != range.end().is_ipv4() {
        return Err(element.error("must run from a lower to a higher address of one family"));
    }
    Ok(range)
}

#[cfg(test)]
mod tests {
    use crate::policy::testing::{Fixture, inbound};

    fn admits(action: &str, address: Option<&str>) -> bool {
        let mut fixture = Fixture::get("/");
        fixture.context.request.client.address = address.map(|text| text.parse().unwrap());

        let filter =
            format!(r#"<ip-filter action="{action}"><address>10.0.0.0/8</address></ip-filter>"#);
        fixture.run(&inbound(&filter)).is_ok()
    }

    #[test]
    fn allow_admits_only_what_is_listed() {
        assert!(admits("allow", Some("10.1.2.3")));
        assert!(!admits("allow", Some("11.0.0.0")));
    }

    #[test]
    fn forbid_refuses_only_what_is_listed() {
        assert!(!admits("forbid", Some("10.1.2.3")));
        assert!(admits("forbid", Some("11.0.0.0")));
    }

    #[test]
    fn an_unknown_address_passes_no_filter() {
        assert!(!admits("allow", None));
        assert!(!admits("forbid", None));
    }
}
