"""Both kinds of notification pass Standard Webhooks' reference verifier."""

import pytest
from standardwebhooks import Webhook, WebhookVerificationError


def subscribe_to_webhook(keygate, url):
    return keygate.manage("POST", "/api/v1.0/subscriptions", {"notificationUrl": url, "resource": "/subscriptions"})


def subscribe_to_events(keygate, url):
    fields = {"name": "all", "subjectType": "SUBSCRIPTION_LIFECYCLE", "active": True, "specifications": []}
    keygate.manage("POST", "/events/subscriptions", fields)
    return keygate.manage("PUT", "/events/subscriber", {"pushUrl": url})


@pytest.mark.parametrize("subscribe", [subscribe_to_webhook, subscribe_to_events])
def test_a_delivery_verifies_and_an_altered_one_does_not(keygate, peer, subscribe):
    verifier = Webhook(subscribe(keygate, peer.url)["signingSecret"])
    key = keygate.create("/subscriptions/signed", scope="/apis", state="active")["primaryKey"]
    body, headers = peer.received.get(timeout=30)
    assert "signed" in str(verifier.verify(body, headers))
    assert key not in body.decode()
    with pytest.raises(WebhookVerificationError):
        verifier.verify(body + b" ", headers)
