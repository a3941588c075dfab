"""A stranger's whole way through the listener for developers, in Chromium. No admin does anything."""

import pytest
import requests
from conftest import Keygate, fill, free_port, press
from playwright.sync_api import expect

LIMITS = """<policies><inbound><base /><quota calls="1" renewal-period="P1M" /></inbound></policies>"""
DOCUMENT = {
    "openapi": "3.0.3",
    "info": {"title": "Weather", "description": "Forecasts for **any** city."},
    "paths": {
        "/forecast": {
            "get": {
                "summary": "Get a forecast",
                "parameters": [{"name": "city", "in": "query", "schema": {"type": "string"}}],
                "responses": {"200": {"description": "Tomorrow's weather"}},
            }
        }
    },
}


@pytest.fixture
def portal():
    return f"127.0.0.1:{free_port()}"


@pytest.fixture
def flags(portal, mailbox, tmp_path):
    (tmp_path / "home.md").write_text("# Build with Acme\n\nStart for *free*.")
    own = [f"--portal-addr={portal}", "--portal-title=Acme", "--portal-home=home.md", "--sign-up=open"]
    return own + mailbox.flags


def test_a_stranger_gets_a_key_and_uses_it(keygate, peer, portal, mailbox, open_page):
    keygate.manage("PUT", f"/apis/weather?import=true&path=weather&serviceUrl={peer.url}", DOCUMENT)
    keygate.create("/products/free", name="Free", state="published", groupIds=["guests"])
    keygate.create("/products/free/apis/weather")
    keygate.set_policy("/products/free", LIMITS)
    page = open_page()

    # Finds a plan, and signs up.
    page.goto(f"http://{portal}/")
    expect(page.get_by_role("heading", name="Build with Acme")).to_be_visible()
    expect(page.get_by_text("1 call per month")).to_be_visible()
    press(page, "Get a key: Free", "Sign up to get a key")
    fill(page, email="ada@example.com")
    press(page, "Send the link")
    page.goto(mailbox.take_link())
    fill(page, firstName="Ada", lastName="Lovelace", password="first password")
    press(page, "Create my account")

    # Reads the reference, and gets a key.
    press(page, "Reference and console")
    page.get_by_text("Get a forecast").click()
    expect(page.get_by_text("Tomorrow's weather")).to_be_visible()
    press(page, "Get a key", "Subscribe", "Read the reference, and try it there")

    # Calls from the page, hits the limit, and sees why.
    page.get_by_text("Get a forecast").click()
    page.get_by_placeholder("city").fill("Oslo")
    answer = page.locator(".live-responses-table")
    press(page, "Execute")
    expect(answer).to_contain_text("/forecast?city=Oslo")
    press(page, "Execute")
    expect(answer).to_contain_text("Out of call volume quota")
    press(page, "See its limits and failed calls")
    expect(page.get_by_text("1 of 1 calls")).to_be_visible()

    # Forgets the password, and gets back in.
    press(page, "Sign out", "Forgot your password?")
    fill(page, email="ada@example.com")
    press(page, "Send the link")
    while "sign-in/link" not in (link := mailbox.take_link()):
        continue
    page.goto(link)
    press(page, "Continue")
    fill(page, password="second password")
    press(page, "Set password", "Sign out")
    fill(page, email="ada@example.com", password="second password")
    press(page, "Sign in")
    expect(page.get_by_role("heading", level=1)).to_have_text("My subscriptions")


def test_the_listener_can_speak_tls(portal, tls_files, tmp_path):
    certificate, key = tls_files
    flags = [f"--portal-addr={portal}", f"--portal-tls-cert={certificate}", f"--portal-tls-key={key}"]
    keygate = Keygate(tmp_path, flags)
    try:
        page = requests.get(f"https://{portal}/portal/sign-in", verify=certificate)
        assert page.headers["Set-Cookie"].endswith("Secure")
    finally:
        keygate.stop()
