"""Schemathesis makes requests from /openapi.json and holds the replies to it."""

import os
import subprocess

import pytest

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance,ignored_auth"
# These call a URL that the server was given, and a generated one could be anybody's.
CALLS_OUT = r"^(POST|PATCH) /api/|^PUT /events/subscriber$|^POST /trace$"


@pytest.fixture(params=["empty", "furnished"])
def options(request, keygate, tmp_path):
    """Generated ids name nothing, so a second run is aimed at entities that exist, and deletes none."""
    if request.param == "empty":
        return []
    keygate.create("/apis/x", name="X", path="x", serviceUrl="http://127.0.0.1:1")
    keygate.create("/apis/x/operations/x", name="X", method="GET", urlTemplate="/")
    keygate.create("/products/x", name="X")
    keygate.create("/users/x", firstName="X", lastName="X", email="x@example.com")
    keygate.create("/subscriptions/x", userId="x", productId="x")
    keygate.create("/properties/x", value="x")
    keygate.create("/tokens/x", role="reader")
    ids = "".join(f'"path.{name}" = "x"\n' for name in ["aid", "oid", "pid", "uid", "sid", "id", "name"])
    (tmp_path / "schemathesis.toml").write_text(f"[parameters]\n{ids}")
    return ["--exclude-method=DELETE", "--header=If-Match: *"]


def test_the_server_keeps_to_its_document(keygate, tmp_path, options):
    command = ["schemathesis", "run", f"{keygate.url}/openapi.json", f"--header=Authorization: Bearer {keygate.token}"]
    command += options
    command += [f"--checks={CHECKS}", f"--exclude-name-regex={CALLS_OUT}", "--phases=examples,coverage,fuzzing"]
    command += [
        f"--max-examples={os.environ.get('KEYGATE_TEST_EXAMPLES', '5')}",
        "--seed=1",
        "--suppress-health-check=all",
    ]
    assert subprocess.run(command, cwd=tmp_path, check=False).returncode == 0
