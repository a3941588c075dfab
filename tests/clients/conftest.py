"""The real binary, and a backend, a receiver, a mail server and a browser for it, all on loopback."""

import email.policy
import json
import os
import re
import shutil
import socket
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from queue import Queue
from urllib.parse import parse_qs, urlsplit

import pytest
import requests
from aiosmtpd.controller import Controller
from playwright.sync_api import expect, sync_playwright

BINARY = os.environ.get("KEYGATE_BINARY", Path(__file__).resolve().parents[2] / "target/debug/keygate")
os.environ["no_proxy"] = "127.0.0.1"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(address):
    host, port = address.split(":")
    with socket.socket() as probe:
        return probe.connect_ex((host, int(port))) == 0


def wait_until(holds):
    deadline = time.monotonic() + 30
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Keygate:
    token = "client-tests"

    def __init__(self, directory, flags, certificate=None, **variables):
        gateway, management = (f"127.0.0.1:{free_port()}" for _ in range(2))
        self.gateway, self.url = f"http://{gateway}", f"{'https' if certificate else 'http'}://{management}"
        self.certificate, self.log = certificate, directory / "log"
        self.process = subprocess.Popen(
            [BINARY, "serve", f"--gateway-addr={gateway}", f"--management-addr={management}", *flags],
            cwd=directory,
            env={"KEYGATE_ADMIN_TOKEN": self.token, **variables},
            stderr=self.log.open("w"),
        )
        wait_until(lambda: self.process.poll() is not None or is_listening(management))
        assert self.process.poll() is None, self.log.read_text()
        wait_until(lambda: "ready" in self.log.read_text())

    def manage(self, method, path, body=None):
        headers = {"Authorization": f"Bearer {self.token}", "If-Match": "*"}
        reply = requests.request(method, self.url + path, json=body, headers=headers, verify=self.certificate)
        assert reply.ok, reply.text
        return reply.json() if reply.content else None

    def create(self, path, /, **fields):
        headers = {"Authorization": f"Bearer {self.token}"}
        reply = requests.put(self.url + path, json=fields or None, headers=headers)
        assert reply.status_code == 201, reply.text
        return reply.json() if reply.content else None

    def set_policy(self, owner, xml):
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/vnd.ms-azure-apim.policy+xml"}
        reply = requests.put(f"{self.url}{owner}/policy", data=xml, headers=headers)
        assert reply.ok, reply.text

    def call(self, path, key):
        return requests.get(self.gateway + path, headers={"Ocp-Apim-Subscription-Key": key})

    def stop(self):
        self.process.terminate()
        self.process.wait(60)
        assert "ERROR" not in self.log.read_text()


@pytest.fixture
def flags():
    """A module overrides this to start keygate in another way."""
    return ["--webhook-allow=127.0.0.1/32", "--webhook-allow-http", "--webhook-delay=10ms"]


@pytest.fixture
def keygate(tmp_path, flags):
    server = Keygate(tmp_path, flags)
    yield server
    server.stop()


@pytest.fixture
def tls_files(tmp_path):
    """A certificate for 127.0.0.1, and its key."""
    certificate, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=keygate -addext subjectAltName=IP:127.0.0.1"
    request += " -addext basicConstraints=critical,CA:FALSE"
    subprocess.run([*request.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return certificate, key


@pytest.fixture
def keygate_over_tls(tmp_path, tls_files):
    """Azure's SDKs send a bearer token over HTTPS only."""
    certificate, key = tls_files
    server = Keygate(tmp_path, [f"--management-tls-cert={certificate}", f"--management-tls-key={key}"], certificate)
    yield server
    server.stop()


class Peer(BaseHTTPRequestHandler):
    """Echoes calls, answers handshakes, and keeps the notifications that it gets."""

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        handshake = parse_qs(urlsplit(self.path).query).get("validationToken")
        if body and not handshake:
            self.server.received.put((body, dict(self.headers)))
        answer = handshake[0] if handshake else json.dumps({"path": self.path, "headers": dict(self.headers)})
        self.send_response(200)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer.encode())

    do_POST = do_GET


@pytest.fixture
def peer():
    with ThreadingHTTPServer(("127.0.0.1", 0), Peer) as server:
        server.url, server.received = f"http://127.0.0.1:{server.server_port}", Queue()
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


class Mailbox:
    """An SMTP server that keeps what it is sent."""

    def __init__(self):
        self.port, self.received, self.server = free_port(), Queue(), None
        self.flags = [f"--smtp-url=smtp://127.0.0.1:{self.port}", "--mail-from=Acme <api@example.com>"]

    def start(self, **options):
        self.server = Controller(self, hostname="127.0.0.1", port=self.port, **options)
        self.server.start()

    def stop(self):
        self.server.stop()

    async def handle_DATA(self, server, session, envelope):
        self.received.put(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def take(self):
        return self.received.get(timeout=30)

    def take_link(self):
        return re.search(r"http\S+", self.take().get_content())[0]


@pytest.fixture
def mailbox():
    server = Mailbox()
    server.start()
    yield server
    server.stop()


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def open_page(browser, keygate):
    """A page with cookies of its own. A script error or a breach of the content policy fails the test."""
    faults, pages = [], []

    def opened(**options):
        page = browser.new_page(base_url=f"{keygate.url}/portal/", **options)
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
    page.goto("sign-in")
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
        press(page, "Continue")
        return page

    return signed_in


def press(page, *names):
    for name in names:
        page.get_by_role("button", name=name, exact=True).or_(page.get_by_role("link", name=name, exact=True)).click()
        page.wait_for_load_state()


def fill(page, **fields):
    for name, value in fields.items():
        page.locator(f"[name='{name}']").fill(value)
