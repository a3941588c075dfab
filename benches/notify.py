"""Whether every change reaches every receiver, and how long after its commit."""

import argparse
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from harness import Bench, Keygate, bench, percentile, print_table, wait_until

LOCAL = ["--webhook-allow=127.0.0.1/32", "--webhook-allow-http"]


class Receiver(ThreadingHTTPServer):
    """Notes when it first heard of each resource."""

    def __init__(self, run: Bench, server: Keygate, resource: str):
        super().__init__(("127.0.0.1", 0), Handler)
        self.heard: dict[str, float] = {}
        threading.Thread(target=self.serve_forever, daemon=True).start()
        run.cleanup.callback(self.shutdown)
        hook = {"notificationUrl": f"http://127.0.0.1:{self.server_port}/", "resource": resource}
        server.manage("POST", "/api/v1.0/subscriptions", hook)


class Handler(BaseHTTPRequestHandler):
    server: Receiver

    def do_POST(self) -> None:
        body, now = self.rfile.read(int(self.headers.get("Content-Length", 0))), time.monotonic()
        token = parse_qs(urlsplit(self.path).query).get("validationToken", [""])[0]
        for entry in [] if token else json.loads(body)["value"]:
            self.server.heard.setdefault(entry["resource"], now)
        self.send_response(200)
        self.send_header("Content-Length", str(len(token)))
        self.end_headers()
        self.wfile.write(token.encode())

    def log_message(self, format: str, *args: object) -> None:
        pass


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--changes", type=int, default=10_000)
    parser.add_argument("--receivers", type=int, default=20)
    parser.add_argument("--delay", default="1s", help="keygate's --webhook-delay")
    options = parser.parse_args()

    with bench() as run:
        # No batch may collapse into a `collection`, so that each change can be looked for by name.
        flags = [*LOCAL, f"--webhook-delay={options.delay}", f"--webhook-max-entries={options.changes}"]
        server = run.keygate("notify", *flags, core=None)
        receivers = [Receiver(run, server, "/subscriptions") for _ in range(options.receivers)]
        committed, started = {}, time.monotonic()
        for number in range(options.changes):
            server.create(f"/subscriptions/s{number}", {"scope": "/apis"})
            committed[f"/subscriptions/s{number}"] = time.monotonic()
        rate = options.changes / (time.monotonic() - started)
        wait_until("all is delivered", lambda: all(one.heard.keys() >= committed.keys() for one in receivers))
        delays = [(one.heard[path] - when) * 1000 for one in receivers for path, when in committed.items()]
        figures = [f"{percentile(delays, share):.0f}" for share in (0.5, 0.99, 1)]
        header = ["Changes", "Changes/s", "Receivers", "Entries received", "Median delay ms", "p99 ms", "Longest ms"]
        print_table(header, [[options.changes, f"{rate:.0f}", options.receivers, len(delays), *figures]])


if __name__ == "__main__":
    main()
