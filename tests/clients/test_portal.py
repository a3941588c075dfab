"""The portal's flows, in headless Chromium."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

MARKUP = "<img src=x onerror=alert(1)>\"'&amp;"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def open_page(browser, keygate):
    """A page with cookies of its own. A script error or a breach of the content policy fails the test."""
    faults, pages = [], []

    def opened():
        page = browser.new_page(base_url=f"{keygate.url}/portal/")
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
        pages.append(page)
        return page

    yield opened
    for page in pages:
        page.close()
    assert faults == []


@pytest.fixture
def admin(open_page, keygate):
    page = open_page()
    page.goto("")
    page.get_by_label("Management token").fill(keygate.token)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("Overview")
    return page


@pytest.fixture
def developer(open_page, keygate):
    def signed_in(user, name="Dev"):
        keygate.create(f"/users/{user}", firstName=name, lastName=name, email=f"{user}@example.com")
        page = open_page()
        page.goto(keygate.manage("POST", f"/users/{user}/generateSsoUrl")["value"])
        return page

    return signed_in


def press(page, *names):
    for name in names:
        page.get_by_role("button", name=name, exact=True).or_(page.get_by_role("link", name=name, exact=True)).click()
        page.wait_for_load_state()


def fill(page, **fields):
    for name, value in fields.items():
        page.locator(f"[name='{name}']").fill(value)


def primary_key(page):
    return page.get_by_role("group", name="Primary key").locator("code").inner_text()


def test_request_approve_call_rotate_suspend(keygate, peer, admin, developer):
    admin.goto("new/apis")
    fill(admin, _id="orders", path="orders", serviceUrl=peer.url)
    document = "openapi: 3.0.0\ninfo: {title: Orders}\npaths: {/all: {get: {}}}".encode("utf-16")
    admin.locator("[type=file]").set_input_files({"name": "api.yaml", "mimeType": "text/yaml", "buffer": document})
    expect(admin.get_by_label("OpenAPI document")).not_to_be_empty()
    press(admin, "Create")
    admin.goto("new/products")
    fill(admin, _id="gold", name="Gold", terms="Be kind.")
    admin.get_by_label("State").select_option("published")
    admin.get_by_label("Requests wait").check()
    press(admin, "Create", "Add")
    fill(admin, quotaCalls="1000", quotaSeconds="86400")
    press(admin, "Save limits")

    dev = developer("dev")
    press(dev, "Products", "Gold")
    fill(dev, name="My app")
    dev.get_by_label("I accept the terms").check()
    press(dev, "Request access", "Reveal keys")
    key = primary_key(dev)
    assert keygate.call("/orders/all", key).status_code == 401

    press(admin, "Overview", "1 Requests waiting", "My app", "Approve")
    assert keygate.call("/orders/all", key).status_code == 200
    dev.reload()
    expect(dev.get_by_text("1 of 1,000")).to_be_visible()
    expect(dev.get_by_role("group", name="Call Orders")).to_contain_text(f"{key}' '{keygate.gateway}/orders/all'")

    press(dev, "Regenerate the primary key", "Yes, regenerate")
    new_key = primary_key(dev)
    assert [keygate.call("/orders/all", each).status_code for each in (key, new_key)] == [401, 200]

    admin.reload()
    press(admin, "Suspend")
    assert keygate.call("/orders/all", new_key).status_code == 200
    press(admin, "Yes, suspend", "Check a key")
    assert keygate.call("/orders/all", new_key).status_code == 401
    fill(admin, key=new_key, path="/orders/all")
    press(admin, "Check")
    expect(admin.get_by_text("is suspended, not active")).to_be_visible()


def test_a_stale_edit_says_so_and_keeps_what_was_typed(keygate, admin):
    keygate.create("/products/p", name="First")
    admin.goto("products/p")
    keygate.manage("PATCH", "/products/p", {"name": "Theirs"})
    fill(admin, name="Mine")
    press(admin, "Save")
    expect(admin.get_by_role("alert")).to_contain_text("Someone else")
    expect(admin.locator("[name=name]")).to_have_value("Mine")
    assert keygate.manage("GET", "/products/p")["name"] == "Theirs"


def test_the_policy_editor_names_the_line(admin):
    admin.goto("tenant/policy")
    fill(admin, policy="<policies>\n<inbound>\n<no-such-statement />\n</inbound>\n</policies>")
    press(admin, "Save policy")
    expect(admin.locator("main")).to_contain_text("line 3", ignore_case=True)


def test_markup_in_every_name_stays_text(keygate, peer, admin, developer):
    dev = developer("u", MARKUP)
    keygate.create("/apis/a", name=MARKUP, description=MARKUP, path="a", serviceUrl=peer.url)
    keygate.create("/apis/a/operations/o", name=MARKUP, description=MARKUP, method="GET", urlTemplate="/")
    keygate.create("/products/p", name=MARKUP, description=MARKUP, terms=MARKUP, state="published")
    keygate.create("/products/p/apis/a")
    keygate.create("/subscriptions/s", name=MARKUP, stateComment=MARKUP, userId="u", productId="p")
    staff = "subscriptions subscriptions/s apis apis/a products products/p users users/u"
    for page, paths in [(admin, staff), (dev, "subscriptions subscriptions/s catalog catalog/p account")]:
        for path in paths.split():
            page.goto(path)
            expect(page.locator("main")).to_contain_text(MARKUP)
            assert page.locator("img[onerror]").count() == 0


def test_a_developer_reaches_nothing_of_anothers(keygate, developer):
    developer("owner")
    stranger = developer("stranger")
    key = keygate.create("/subscriptions/theirs", name="Private", scope="/apis", userId="owner")["primaryKey"]
    for path in ["subscriptions/theirs?reveal=1", "users/owner", "users", "tokens", "audit", "check", "deliveries"]:
        assert stranger.goto(path).status in (403, 404), path
        assert key not in stranger.content()
    stranger.goto("subscriptions?user=owner")
    assert "Private" not in stranger.content()

    keygate.manage("PATCH", "/users/stranger", {"state": "blocked"})
    stranger.reload()
    expect(stranger.get_by_role("heading", level=1)).to_have_text("Sign in")
