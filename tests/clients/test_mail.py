"""Mail, as a real SMTP server receives it."""

import ssl

import pytest
import requests
from aiosmtpd.smtp import AuthResult
from conftest import Keygate, wait_until


@pytest.fixture
def flags(mailbox, tmp_path):
    (tmp_path / "texts").mkdir()
    own_text = "Subject: No, sorry\r\n\r\nNot for {{ product }}: {{comment}}"
    (tmp_path / "texts/rejected.txt").write_text(own_text, encoding="utf-16", newline="")
    return [*mailbox.flags, "--mail-approver=sales@example.com", "--mail-texts=texts", "--sign-up=invite"]


@pytest.fixture
def request_access(keygate, peer, mailbox):
    """Ada asks for the subscription `s` to Gold. Returns it."""
    keygate.create("/users/ada", firstName="Ada", lastName="Løvelace", email="ada@example.com")
    keygate.create("/apis/a", name="A", path="a", serviceUrl=peer.url)
    keygate.create("/products/gold", name="Gold", state="published", approvalRequired=True)
    keygate.create("/products/gold/apis/a")
    token = keygate.create("/tokens/ada", role="developer", userId="ada")["token"]

    headers = {"Authorization": f"Bearer {token}"}
    return requests.put(f"{keygate.url}/subscriptions/s", json={"productId": "gold"}, headers=headers).json()


def test_a_subscriptions_life_is_told_without_its_keys(keygate, mailbox, request_access):
    keygate.set_policy(
        "/products/gold", '<policies><inbound><quota calls="5" renewal-period="0"/></inbound></policies>'
    )
    mails = [mailbox.take()]

    keygate.manage("PATCH", "/subscriptions/s", {"state": "active"})
    mails.append(mailbox.take())
    for calls in (4, 1):
        for _ in range(calls):
            assert keygate.call("/a", request_access["primaryKey"]).ok
        mails.append(mailbox.take())
    keygate.manage("POST", "/subscriptions/s/regenerateSecondaryKey")
    mails.append(mailbox.take())

    assert [(mail["To"], mail["Subject"]) for mail in mails] == [
        ("sales@example.com", "Ada Løvelace asks for Gold"),
        ("ada@example.com", "Your request for Gold is approved"),
        ("ada@example.com", "You have used 80% of your quota for Gold"),
        ("ada@example.com", "You have used 100% of your quota for Gold"),
        ("ada@example.com", "A key for Gold was replaced"),
    ]
    now = keygate.manage("GET", "/subscriptions/s")
    for key in (now["primaryKey"], now["secondaryKey"], request_access["secondaryKey"]):
        assert not any(key in mail.get_content() for mail in mails)


def test_a_text_can_be_replaced(keygate, mailbox, request_access):
    mailbox.take()

    keygate.manage("PATCH", "/subscriptions/s", {"state": "rejected", "stateComment": "full"})

    mail = mailbox.take()
    assert mail["Subject"] == "No, sorry"
    assert mail.get_content().strip() == "Not for Gold: full"


def test_mail_outlasts_an_outage_and_a_restart(mailbox, flags, tmp_path):
    mailbox.stop()
    first = Keygate(tmp_path, flags)
    link = first.manage("POST", "/invitations", {"email": "ada@example.com"})["value"]
    wait_until(lambda: "will be tried again" in first.log.read_text())
    first.stop()

    mailbox.start()
    second = Keygate(tmp_path, flags)
    try:
        assert mailbox.take_link().endswith(link.split("/portal/")[1])
    finally:
        second.stop()


@pytest.mark.parametrize("url", ["smtps://u:pass@{}", "smtp://u:pass@{}?tls=required"])
def test_mail_goes_over_tls_with_a_password(mailbox, tls_files, tmp_path, url):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(*tls_files)
    tls = {"ssl_context": context} if url.startswith("smtps") else {"tls_context": context, "require_starttls": True}
    mailbox.stop()
    mailbox.start(
        authenticator=lambda *given: AuthResult(success=given[-1].password == b"pass"),
        auth_required=True,
        auth_require_tls=False,
        **tls,
    )

    flags = [f"--smtp-url={url.format(f'127.0.0.1:{mailbox.port}')}", "--mail-from=a@example.com", "--sign-up=invite"]
    keygate = Keygate(tmp_path, flags, SSL_CERT_FILE=tls_files[0])
    try:
        keygate.manage("POST", "/invitations", {"email": "ada@example.com"})
        assert mailbox.take()["To"] == "ada@example.com"
    finally:
        keygate.stop()
