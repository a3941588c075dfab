"""Signing in through a real OpenID Connect provider on loopback."""

import base64
import hashlib
import re
import threading

import flask
import oidc_provider_mock
import pytest
import requests
from werkzeug.serving import make_server

VERIFIED = {"email": "ada@example.com", "email_verified": True, "given_name": "Ada", "family_name": "Lovelace"}


@pytest.fixture
def provider(monkeypatch):
    monkeypatch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
    app = oidc_provider_mock.app(require_nonce=True)
    challenges = set()

    @app.before_request
    def require_pkce():
        """The provider itself passes over PKCE."""
        if flask.request.path == "/oauth2/authorize":
            challenges.add(flask.request.args["code_challenge"])
        if flask.request.path == "/oauth2/token":
            digest = hashlib.sha256(flask.request.form["code_verifier"].encode()).digest()
            assert base64.urlsafe_b64encode(digest).decode().rstrip("=") in challenges

    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()


@pytest.fixture
def flags(provider):
    client = [f"--oidc-issuer={provider}", "--oidc-client-id=keygate", "--oidc-client-secret=secret"]
    return [*client, "--oidc-admin-group=ops", "--oidc-reader-group=support", "--sign-up=open"]


@pytest.fixture
def authorize(keygate, provider):
    """Returns a browser's session, and the address that the provider sends it back to."""

    def authorized(subject, **claims):
        requests.put(f"{provider}/users/{subject}", json=claims).raise_for_status()
        session = requests.Session()
        form = session.get(f"{keygate.url}/portal/sign-in/oidc?next=/catalog")
        return session, session.post(form.url, data={"sub": subject}, allow_redirects=False).headers["Location"]

    return authorized


@pytest.fixture
def sign_in(authorize):
    def signed_in(subject, **claims):
        session, callback = authorize(subject, **claims)
        return session, session.get(callback)

    return signed_in


def create_group(keygate, session, page):
    token = re.search(r'name="_token" value="(\w+)"', page.text)[1]
    fields = {"_token": token, "_id": "g", "name": "G", "type": "custom"}
    return session.post(f"{keygate.url}/portal/new/groups", data=fields)


def test_a_developer_gets_an_account(keygate, sign_in):
    _, page = sign_in("ada", **VERIFIED)

    assert page.url == f"{keygate.url}/portal/catalog"
    assert "Ada Lovelace" in page.text


def test_an_admin_is_named_in_the_audit_trail(keygate, sign_in):
    assert create_group(keygate, *sign_in("ada", groups=["ops"], **VERIFIED)).ok

    assert keygate.manage("GET", "/audit")["value"][-1]["actor"] == "oidc:ada@example.com"


def test_a_reader_changes_nothing(keygate, sign_in):
    session, page = sign_in("ada", groups=["support"], **VERIFIED)

    assert session.get(f"{keygate.url}/portal/users").ok
    assert create_group(keygate, session, page).status_code == 403


@pytest.mark.parametrize("proof", [{}, {"email_verified": False}])
def test_an_unverified_address_links_no_account(keygate, sign_in, proof):
    keygate.create("/users/ada", firstName="Ada", lastName="L", email="ada@example.com")

    _, page = sign_in("other", email="ada@example.com", **proof)

    assert page.status_code == 403
    assert keygate.manage("GET", "/users/ada")["externalId"] is None


def test_a_linked_account_belongs_to_one_subject(keygate, provider, sign_in):
    keygate.create("/users/ada", firstName="Ada", lastName="L", email="ada@example.com")
    sign_in("ada", **VERIFIED)
    assert keygate.manage("GET", "/users/ada")["externalId"] == f"{provider} ada"

    assert sign_in("ADA", **VERIFIED)[1].status_code == 403


def test_external_groups_follow_the_claim(keygate, sign_in):
    keygate.create("/groups/partners", name="Partners", type="external", externalId="acme")

    for claimed, members in [(["acme"], 1), ([], 0)]:
        sign_in("ada", groups=claimed, **VERIFIED)
        assert keygate.manage("GET", "/groups/partners/users")["count"] == members


def test_only_the_browser_that_asked_can_bring_the_answer(authorize):
    _, callback = authorize("ada", **VERIFIED)

    assert requests.get(callback).status_code == 401
