"""How long a revocation takes while the node is busy with something else, on both databases."""

import argparse
import itertools
import socket
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from harness import TOKEN, Bench, Client, Keygate, bench, key_of, milliseconds, print_table

POLICY = '<policies><inbound><set-header name="X-A"><value>1</value></set-header></inbound></policies>'


class Revoker:
    """Suspends one subscription after another, and checks that its key is refused at once."""

    def __init__(self, server: Keygate):
        self.server = server
        self.numbers: Iterator[int] = itertools.count()

    def revoke(self) -> float:
        number = next(self.numbers)
        admin = Client(self.server.management_port)
        taken = milliseconds(lambda: admin.manage("PATCH", f"/subscriptions/s{number:07}", {"state": "suspended"}))

        if Client(self.server.port).call(key_of(number)) != 401:
            raise RuntimeError("a revoked key was admitted")
        return taken

    def during(self, method: str, path: str, body: object, times: int, pause: float) -> list[float]:
        """An import starts again after each revocation, so their number is bounded."""
        with ThreadPoolExecutor() as pool:
            work = pool.submit(Client(self.server.management_port).manage, method, path, body)
            taken: list[float] = []
            while len(taken) < times and not (taken and work.done()):
                time.sleep(pause)
                taken.append(self.revoke())
            work.result()
        return taken


def subscriptions(prefix: str, count: int, **fields: str) -> list[dict[str, str]]:
    return [{"id": f"{prefix}{n}", "productId": "p0", "state": "active", **fields} for n in range(count)]


def behind_exports(revoker: Revoker) -> list[float]:
    with ExitStack() as downloads:
        for _ in range(4):
            paused = downloads.enter_context(socket.create_connection(("127.0.0.1", revoker.server.management_port)))
            paused.sendall(f"GET /export HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer {TOKEN}\r\n\r\n".encode())
        time.sleep(2)
        return [revoker.revoke() for _ in range(5)]


def behind_deletion(revoker: Revoker) -> list[float]:
    owner = {"id": "owner", "firstName": "A", "lastName": "B", "email": "owner@example.com"}
    catalogue = {"users": [owner], "subscriptions": subscriptions("owned", 8000, userId="owner")}
    revoker.server.manage("POST", "/import", catalogue)
    return revoker.during("DELETE", "/users/owner?deleteSubscriptions=true", None, times=4, pause=0.1)


def read_under_load(run: Bench, server: Keygate, size: int) -> list[float]:
    load = threading.Thread(target=run.wrk, args=(server, "/api/small", run.keys_file(range(size)), 20))
    load.start()

    taken = []
    while load.is_alive():
        time.sleep(1)
        taken.append(milliseconds(lambda: server.manage("GET", f"/subscriptions/s{size - 1:07}")))
    return taken


def update_among_policies(server: Keygate) -> list[float]:
    fields = {"serviceUrl": "http://127.0.0.1:9", "policy": POLICY}
    apis = [{"id": f"a{n}", "name": f"A{n}", "path": f"a{n}", **fields} for n in range(2000)]
    server.manage("POST", "/import", {"apis": apis})

    def update(number: int) -> Callable[[], object]:
        return lambda: server.manage("PATCH", "/apis/a0", {"description": str(number)})

    return [milliseconds(update(number)) for number in range(20)]


def measure(run: Bench, flags: list[str], size: int) -> dict[str, list[float]]:
    server = run.keygate("node", *flags, core=None)
    import_seconds = milliseconds(lambda: server.load(run.origin(), size)) / 1000
    revoker = Revoker(server)
    more = {"subscriptions": subscriptions("more", size)}

    return {
        "Revoke, with nothing else to do": [revoker.revoke() for _ in range(20)],
        "Read a subscription under load": read_under_load(run, server, size),
        "Revoke beside four paused exports": behind_exports(revoker),
        "Revoke during an import": revoker.during("POST", "/import", more, times=4, pause=import_seconds * 0.7),
        "Revoke while an owner of 8,000 is deleted": behind_deletion(revoker),
        "Update an API among 2,000 policies": update_among_policies(server),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000)
    parser.add_argument("--databases", nargs="+", choices=["sqlite", "postgres"], default=["sqlite", "postgres"])
    options = parser.parse_args()

    for database in options.databases:
        with bench() as run:
            flags = [f"--database-url={run.service('postgres')}/postgres"] if database == "postgres" else []
            figures = measure(run, flags, options.size)

        rows = [[name, f"{statistics.median(taken):.0f}", f"{max(taken):.0f}"] for name, taken in figures.items()]
        print_table([database, "Median ms", "Longest ms"], rows)


if __name__ == "__main__":
    main()
