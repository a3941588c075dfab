"""The portal's flows, in headless Chromium."""

from conftest import fill, press
from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>\"'&"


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
    fill(admin, quotaCalls="1000")
    admin.get_by_label("Quota: per").select_option(label="Day")
    press(admin, "Save limits")

    dev = developer("dev")
    press(dev, "Products", "Gold")
    fill(dev, name="My app")
    dev.get_by_label("I accept the terms").check()
    press(dev, "Request access", "Reveal keys")
    key = primary_key(dev)
    assert keygate.call("/orders/all", key).status_code == 401

    press(admin, "Overview", "1 Requests waiting", "Approve")
    assert keygate.call("/orders/all", key).status_code == 200
    dev.reload()
    expect(dev.get_by_text("1 of 1,000")).to_be_visible()
    expect(dev.get_by_role("group", name="Call Orders")).to_contain_text(f"{key}' '{keygate.gateway}/orders/all'")

    press(dev, "Regenerate the primary key", "Yes, regenerate")
    new_key = primary_key(dev)
    assert [keygate.call("/orders/all", each).status_code for each in (key, new_key)] == [401, 200]

    press(admin, "Subscriptions", "My app", "Suspend")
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


def test_an_empty_install_leads_to_a_first_key(keygate, peer, admin):
    keygate.create("/users/u12", firstName="Grace", lastName="Hopper", email="grace@example.com")
    press(admin, "Add an API")
    fill(admin, _id="orders", name="Orders", path="orders", serviceUrl=peer.url)
    press(admin, "Create", "Overview", "Issue a key")

    fill(admin, _id="first")
    admin.get_by_label("Opens").select_option(label="API: Orders")
    admin.get_by_label("Owner").select_option(label="Grace Hopper (grace@example.com)")
    admin.get_by_label("Rotate keys every").select_option(label="Something else…")
    admin.get_by_label("Rotate keys every").fill("P45D")
    press(admin, "Create", "Reveal keys")

    assert keygate.call("/orders/x", primary_key(admin)).status_code == 200
    expect(admin.get_by_label("Rotate keys every")).to_have_value("P45D")


def test_a_secret_named_value_outlasts_an_edit(keygate, admin):
    admin.goto("new/properties")
    fill(admin, _id="key", value="hunter2")
    admin.get_by_label("It is secret").check()
    press(admin, "Create")
    assert "hunter2" not in admin.content()

    fill(admin, name="renamed")
    press(admin, "Save")
    expect(admin.get_by_role("status")).to_have_text("Saved.")

    assert keygate.manage("GET", "/export")["namedValues"][0]["value"] == "hunter2"


def test_a_webhook_is_made_on_its_page(keygate, peer, admin):
    admin.goto("webhooks")
    fill(admin, notificationUrl=peer.url)
    admin.get_by_label("Tell it of changes to").select_option(label="Users")
    press(admin, "Create", "Done", "Renew")

    keygate.create("/users/u", firstName="A", lastName="B", email="u@example.com")

    assert b"users/u" in peer.received.get(timeout=30)[0]


def test_ticked_groups_decide_who_sees_a_product(keygate, admin, developer):
    keygate.create("/groups/partners", name="Partners")
    keygate.create("/products/p", name="Partner plan", state="published")
    dev = developer("dev")
    admin.goto("products/p")
    admin.get_by_label("Developers", exact=True).uncheck()
    admin.get_by_label("Partners").check()
    press(admin, "Save")
    assert dev.goto("catalog/p").status == 404

    admin.goto("groups/partners")
    admin.get_by_label("Add a user").select_option("/users/dev")
    press(admin, "Add")
    dev.goto("catalog/p")
    dev.get_by_label("Who it belongs to").select_option(label="Partners")
    press(dev, "Subscribe")

    assert keygate.manage("GET", "/subscriptions")["value"][0]["groupId"] == "/groups/partners"


def test_the_menu_folds_on_a_phone(admin):
    admin.set_viewport_size({"width": 390, "height": 800})
    expect(admin.get_by_role("navigation")).to_be_hidden()

    press(admin, "Menu")

    expect(admin.get_by_role("navigation")).to_be_visible()
