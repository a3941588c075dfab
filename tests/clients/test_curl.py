"""What curl really sends."""

import json
import subprocess

import pytest


@pytest.mark.parametrize("version", ["--http1.1", "--http2-prior-knowledge"])
def test_an_unescaped_query_is_passed_on_escaped(keygate, peer, version):
    keygate.create("/apis/a", name="A", path="a", serviceUrl=peer.url, subscriptionRequired=False)
    url = f'{keygate.gateway}/a/orders?city=Zürich&ids=["a"]'

    echo = subprocess.run(["curl", "--silent", "--globoff", version, url], check=True, capture_output=True, timeout=30)

    assert json.loads(echo.stdout)["path"] == "/orders?city=Z%C3%BCrich&ids=[%22a%22]"
