"""Three nodes on one PostgreSQL: how fast a revocation spreads, writes per second, and what Redis costs."""

import argparse
import itertools
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from harness import Bench, Client, Keygate, bench, key_of, milliseconds, percentile, print_table, wait_until

KEYS = 10_000
RATE_LIMIT = '<policies><inbound><rate-limit calls="1000000" renewal-period="60" /></inbound></policies>'


def revocation_delay(writer: Keygate, callers: list[Client], number: int) -> float:
    """From sending the suspension until every other node has refused the key."""
    if any(caller.call(key_of(number)) != 200 for caller in callers):
        raise RuntimeError("the key did not work to begin with")
    started = time.perf_counter()
    writer.manage("PATCH", f"/subscriptions/s{number:07}", {"state": "suspended"})
    for caller in callers:
        while caller.call(key_of(number)) != 401:
            if time.perf_counter() - started > 10:
                raise TimeoutError("a node still admits a suspended key")
    return (time.perf_counter() - started) * 1000


def measure_revocation(run: Bench, nodes: list[Keygate], seconds: int) -> None:
    writer, *others = nodes
    callers, untouched = [Client(node.port) for node in others], run.keys_file(range(KEYS // 2, KEYS))
    delays = []
    with ThreadPoolExecutor() as pool:
        loads = [pool.submit(run.admitted, node, untouched, seconds, 8) for node in others]
        for number in itertools.takewhile(lambda _: not loads[0].done(), range(KEYS // 2)):
            delays.append(revocation_delay(writer, callers, number))
        calls = sum(load.result().per_second for load in loads)
    figures = [f"{percentile(delays, share):.1f}" for share in (0.5, 0.99, 1)]
    print_table(
        ["Revocations", "Calls/s meanwhile", "Median ms", "p99 ms", "Longest ms"],
        [[len(delays), f"{calls:,.0f}", *figures]],
    )


def measure_writes(nodes: list[Keygate], writers: int, seconds: int) -> list[object]:
    deadline = time.monotonic() + seconds

    def write(number: int) -> int:
        client, done = Client(nodes[number % len(nodes)].management_port), 0
        while time.monotonic() < deadline:
            client.manage("POST", f"/subscriptions/s{KEYS - 1 - number:07}/regenerateSecondaryKey")
            done += 1
        return done

    with ThreadPoolExecutor(writers) as pool:
        return [writers, sum(pool.map(write, range(writers))) // seconds]


def measure_redis(run: Bench, servers: dict[str, Keygate], rounds: int) -> None:
    keys = run.keys_file(range(KEYS // 2, KEYS))
    samples: dict[str, list[tuple[float, float, float]]] = {name: [] for name in servers}
    for _, (name, server) in itertools.product(range(rounds), servers.items()):
        call = partial(Client(server.port).call, key_of(KEYS - 1))
        latency = statistics.median(milliseconds(call) for _ in range(500)) * 1000
        before = server.cpu_seconds()
        load = run.admitted(server, keys, 2)
        samples[name].append((latency, (server.cpu_seconds() - before) / load.requests * 1e6, load.per_second))
    rows = [
        [name, *(f"{statistics.median(column):,.0f}" for column in zip(*taken, strict=True))]
        for name, taken in samples.items()
    ]
    print_table(["Rate limit kept", "One call alone, µs", "Node's CPU per call, µs", "Calls/s"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=15, help="of revocations")
    options = parser.parse_args()

    with bench() as run:
        database = f"--database-url={run.database(run.service('postgres'), 'cluster')}"
        nodes = [run.keygate(f"node{number}", database, core=None) for number in range(3)]
        nodes[0].load(run.origin(), KEYS)
        wait_until("every node has the keys", lambda: all(Client(node.port).call(key_of(0)) == 200 for node in nodes))
        time.sleep(1)
        measure_revocation(run, nodes, options.seconds)
        print_table(["Writers", "Writes/s"], [measure_writes(nodes, writers, 3) for writers in (1, 6)])

        nodes[0].create("/apis/api/policy", RATE_LIMIT)
        for node in nodes:
            node.stop()
        shared = run.keygate("shared", database, f"--redis-url={run.service('redis')}")
        measure_redis(run, {"in the node": run.keygate("local", database), "in Redis": shared}, 3)


if __name__ == "__main__":
    main()
