"""Memory and descriptors through mixed calls, writes and notifications, and then under idle connections."""

import argparse
import itertools
import resource
import time
from concurrent.futures import ThreadPoolExecutor

from harness import Client, Keygate, bench, key_of, print_table
from proxy import LIMITS

from notify import LOCAL, Receiver

KEYS = 10_000


def keep_writing(server: Keygate, deadline: float) -> int:
    client, number = Client(server.management_port), 0
    for number in itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.count()):
        path = f"/subscriptions/passing{number}"
        key = client.create(path, {"productId": "p0", "state": "active"})["primaryKey"]
        Client(server.port).call(key)
        client.manage("POST", f"/subscriptions/s{number % KEYS:07}/regenerateSecondaryKey")
        client.manage("DELETE", path)
        time.sleep(0.05)
    return number * 3


def hold_idle(server: Keygate, count: int) -> None:
    before, clients = server.resident_bytes(), [Client(server.port) for _ in range(count)]
    if any(client.call(key_of(0)) != 200 for client in clients):
        raise RuntimeError("a call failed")
    each = (server.resident_bytes() - before) / count / 1024
    row = [count, server.descriptors(), f"{each:.1f}", Client(server.port).call(key_of(0))]
    print_table(["Idle connections", "Descriptors", "KiB each", "A new call's status"], [row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=10)
    parser.add_argument("--idle", type=int, default=10_000)
    parser.add_argument("--connections", type=int, default=16)
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)

    with bench() as run, ThreadPoolExecutor() as pool:
        server = run.keygate("endurance", *LOCAL)
        server.load(run.origin(), KEYS, LIMITS)
        receivers = [Receiver(run, server, "/subscriptions") for _ in range(2)]
        writes = pool.submit(keep_writing, server, time.monotonic() + options.minutes * 60)
        valid, unknown = run.keys_file(range(KEYS)), run.keys_file(range(KEYS, 2 * KEYS))
        rows, calls = [], 0
        for minute in range(1, options.minutes + 1):
            calls += run.admitted(server, valid, 40, options.connections).requests
            calls += run.wrk(server, "/api/large", valid, 10, options.connections).requests
            calls += run.wrk(server, "/api/small", unknown, 10, options.connections).requests
            rows.append([minute, f"{calls:,}", server.resident_bytes() >> 20, server.descriptors()])
        print_table(["Minute", "Calls so far", "Resident MiB", "Descriptors"], rows)
        print_table(["Writes", "Resources heard of"], [[writes.result(), len(receivers[0].heard)]])
        hold_idle(server, options.idle)


if __name__ == "__main__":
    main()
