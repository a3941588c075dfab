"""Microsoft's own SDKs, with only the endpoint and the credential changed."""

import json
import os
import subprocess
from base64 import b64encode
from datetime import timedelta
from functools import partial
from pathlib import Path

import pytest
from azure.core.credentials import AccessToken
from azure.core.exceptions import HttpResponseError, ResourceNotFoundError
from azure.mgmt.apimanagement import ApiManagementClient, models
from conftest import wait_until

POLICY = """<policies><inbound><base />
<set-header name="Trail" exists-action="append"><value>{{secret}}</value></set-header></inbound></policies>"""


class Credential:
    def __init__(self, token):
        self.token = token

    def get_token(self, *_scopes, **_options):
        return AccessToken(self.token, 2**32)


class InService:
    """Fills in the resource group and service, which every operation takes first."""

    def __init__(self, operations):
        self.operations = operations

    def __getattr__(self, name):
        return partial(getattr(self.operations, name), "group", "service")


def names(pages):
    return [item.name for item in pages]


def test_python(keygate_over_tls, peer):
    server = keygate_over_tls
    client = ApiManagementClient(
        Credential(server.token), "billing", base_url=server.url, connection_verify=server.certificate
    )
    groups = "api api_operation product product_api user subscription named_value reports"
    api, operation, product, link, user, subscription, named_value, reports = (
        InService(getattr(client, name)) for name in groups.split()
    )
    assert InService(client.api_management_service).get().gateway_url == server.gateway

    document = {"openapi": "3.0.0", "info": {"title": "Orders"}, "paths": {"/{id}": {"get": {"operationId": "one"}}}}
    imported = models.ApiCreateOrUpdateParameter(
        path="orders", service_url=peer.url, format="openapi+json", value=json.dumps(document)
    )
    assert api.begin_create_or_update("a", imported).result().display_name == "Orders"
    assert api.update("a", "*", models.ApiUpdateContract(description="New")).description == "New"
    operation.create_or_update("a", "all", models.OperationContract(display_name="All", method="GET", url_template="/"))
    assert operation.update("a", "all", "*", models.OperationUpdateContract(display_name="Each")).display_name == "Each"
    product.create_or_update("p", models.ProductContract(display_name="Gold"))
    assert product.update("p", "*", models.ProductUpdateParameters(state="published")).state == "published"
    assert link.create_or_update("p", "a").name == "a"
    assert link.check_entity_exists("p", "a")
    user.create_or_update("u", models.UserCreateParameters(email="u@example.com", first_name="U", last_name="V"))
    assert user.update("u", "*", models.UserUpdateParameters(note="Known")).note == "Known"
    assert user.generate_sso_url("u").value.startswith(f"{server.url}/portal/")
    secret = models.NamedValueCreateContract(display_name="secret", value="old", secret=True)
    assert named_value.begin_create_or_update("n", secret).result().value is None
    named_value.begin_update("n", "*", models.NamedValueUpdateParameters(value="x")).result()
    assert named_value.list_value("n").value == "x"

    for name, scope, owner in [("s1", "/products/p", "/users/u"), ("s2", "/apis/a", None), ("s3", "/apis", None)]:
        fields = models.SubscriptionCreateParameters(display_name=name, scope=scope, owner_id=owner, state="active")
        assert subscription.create_or_update(name, fields).scope.endswith(scope)
        assert server.call("/orders/1", subscription.list_secrets(name).primary_key).status_code == 200
    assert names(subscription.list(top=1)) == ["s1", "s2", "s3"]
    assert names(subscription.list(filter="displayName eq 's2'")) == ["s2"]
    assert subscription.get("s1").primary_key is None
    assert InService(client.user_subscription).get("u", "s1").owner_id.endswith("/users/u")
    for pages, expected in [
        (api.list_by_service(), ["a"]),
        (operation.list_by_api("a"), ["all", "one"]),
        (product.list_by_service(), ["p"]),
        (link.list_by_product("p"), ["a"]),
        (InService(client.api_product).list_by_apis("a"), ["p"]),
        (user.list_by_service(), ["u"]),
        (named_value.list_by_service(), ["n"]),
        (InService(client.user_subscription).list("u"), ["s1"]),
        (InService(client.product_subscriptions).list("p"), ["s1"]),
    ]:
        assert names(pages) == expected

    policies = [
        (InService(client.policy), [], "list_by_service"),
        (InService(client.product_policy), ["p"], "list_by_product"),
        (InService(client.api_policy), ["a"], "list_by_api"),
        (InService(client.api_operation_policy), ["a", "one"], "list_by_operation"),
    ]
    for policy, owner, lister in policies:
        policy.create_or_update(*owner, "policy", models.PolicyContract(value=POLICY))
        assert "{{secret}}" in policy.get(*owner, "policy").value
        assert policy.get_entity_tag(*owner, "policy")
        listed = getattr(policy, lister)(*owner)
        assert names(getattr(listed, "value", listed)) == ["policy"]
    old = subscription.list_secrets("s1")
    assert server.call("/orders/1", old.secondary_key).json()["headers"]["trail"] == "x,x,x,x"

    subscription.regenerate_primary_key("s1")
    subscription.regenerate_secondary_key("s1")
    assert [server.call("/orders/1", key).status_code for key in (old.primary_key, old.secondary_key)] == [401, 401]
    tag = subscription.get_entity_tag("s1", cls=lambda _reply, _body, headers: headers["ETag"])
    suspension = models.SubscriptionUpdateParameters(state="suspended")
    assert subscription.update("s1", tag, suspension).state == "suspended"
    with pytest.raises(HttpResponseError) as stale:
        subscription.update("s1", tag, suspension)
    assert stale.value.status_code == 412
    with pytest.raises(HttpResponseError, match="(?i)soap"):
        api.begin_create_or_update("b", models.ApiCreateOrUpdateParameter(path="b", display_name="B", api_type="soap"))

    since = "timestamp ge datetime'2020-01-01T00:00:00'"
    wait_until(lambda: sum(row.call_count_total for row in reports.list_by_api(since)) == 6)
    for rows in [
        reports.list_by_subscription(filter=since),
        reports.list_by_user(since),
        reports.list_by_product(since),
        reports.list_by_time(since, timedelta(hours=1)),
    ]:
        assert max(row.call_count_success for row in rows) >= 2

    for policy, owner, _ in policies:
        policy.delete(*owner, "policy", "*")
    link.delete("p", "a")
    entities = [(subscription, ["s1"]), (operation, ["a", "all"]), (named_value, ["n"]), (product, ["p"])]
    for group, path in [*entities, (user, ["u"]), (api, ["a"])]:
        assert group.get(*path).name == path[-1]
        assert group.get_entity_tag(*path)
        if hasattr(group, "begin_delete"):
            group.begin_delete(*path, "*").result()
        else:
            group.delete(*path, "*")
        with pytest.raises(ResourceNotFoundError):
            group.get(*path)


def test_javascript(keygate_over_tls, peer):
    server = keygate_over_tls
    settings = {"NODE_EXTRA_CA_CERTS": server.certificate, "NO_PROXY": "127.0.0.1"}
    script = Path(__file__).with_name("azure_sdk.js")
    run = subprocess.run(
        ["node", script, server.url, server.token, peer.url, POLICY], env={**os.environ, **settings}, check=False
    )
    assert run.returncode == 0


def test_backends_from_python(keygate_over_tls, peer, tmp_path):
    server = keygate_over_tls
    client = ApiManagementClient(
        Credential(server.token), "billing", base_url=server.url, connection_verify=server.certificate
    )
    api, backend, certificate = (InService(getattr(client, name)) for name in ["api", "backend", "certificate"])
    export = "openssl pkcs12 -export -in cert.pem -inkey key.pem -passout pass:open"
    archive = subprocess.run(export.split(), cwd=tmp_path, check=True, capture_output=True).stdout

    upload = models.CertificateCreateOrUpdateParameters(data=b64encode(archive).decode(), password="open")
    stored = certificate.create_or_update("c", upload)
    credentials = models.BackendCredentialsContract(header={"X-Key": ["one"]}, certificate=[stored.thumbprint])
    single = backend.create_or_update(
        "b", models.BackendContract(url=peer.url, protocol="http", credentials=credentials)
    )
    backend.update("b", "*", models.BackendUpdateParameters(title="B"))
    backend.reconnect("b")
    members = models.BackendBaseParametersPool(services=[models.BackendPoolItem(id=single.id, weight=2)])
    backend.create_or_update("pool", models.BackendContract(type_properties_type="Pool", pool=members))

    fields = models.ApiCreateOrUpdateParameter(display_name="A", path="a", subscription_required=False)
    api.begin_create_or_update("a", fields).result()
    server.manage("PATCH", "/apis/a", {"backendId": "pool"})

    assert stored.subject == "CN=keygate"
    assert names(backend.list_by_service()) == ["b", "pool"]
    assert server.call("/a", "").json()["headers"]["x-key"] == "one"
