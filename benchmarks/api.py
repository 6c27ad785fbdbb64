"""The web API's latency with 20 clients on loopback: `make bench ARGS=api`, or python -m benchmarks.api RUN."""

import http.client
import json
import os
import random
import re
import secrets
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from benchmarks.report import table, time_text
from simlab.runtime.sizes import size_text

CLIENTS = 20
SECONDS = 3.0
KEY = secrets.token_hex(16)


def ask(connection: http.client.HTTPConnection, path: str) -> bytes:
    """Read the whole reply, and return only its last 4 MB."""
    connection.request("GET", path, headers={"api-key": KEY})
    reply, last = connection.getresponse(), b""
    while block := reply.read(2**22):
        last = block
    if reply.status != 200:
        raise SystemExit(f"{path}: {reply.status} {last.decode()}")
    return last


def latencies(address: str, next_path: Callable[[], str], clients: int) -> tuple[list[float], float]:
    """Each client asks again as soon as it has its answer. Return every latency, and the requests per second."""
    started = time.perf_counter()

    def client(_: int) -> list[float]:
        connection, waits = http.client.HTTPConnection(address), []
        while (asked := time.perf_counter()) < started + SECONDS or len(waits) < 2:
            ask(connection, next_path())
            waits.append(time.perf_counter() - asked)
        connection.close()
        return waits

    with ThreadPoolExecutor(clients) as pool:
        waits = [wait for own in pool.map(client, range(clients)) for wait in own]
    return waits, len(waits) / (time.perf_counter() - started)


def measure(address: str, run: str, server: int) -> str:
    connection, rng = http.client.HTTPConnection(address), random.Random(1)
    last = json.loads(ask(connection, f"/api/{run}/snapshots/"))[-1]
    base, count = f"/api/{run}/snapshots/{last['number']}/", last["num_groups_subfind"]

    def search(query: str) -> list[dict]:
        return json.loads(ask(connection, f"{base}subhalos/?{query}"))["results"]

    def mass_at(rank: int) -> float:
        (found,) = search(f"order_by=-mass&limit=1&offset={rank}")
        return json.loads(ask(connection, f"{base}subhalos/{found['id']}/"))["mass"]

    masses = mass_at(count // 100), mass_at(count // 10)
    galaxies = [each["id"] for each in search(f"mass__gt={masses[0]}&limit=5000")]
    # Every search is different, so that the server cannot answer it from its cache.
    requests = {
        "Search, ordered": lambda: f"{base}subhalos/?mass__gt={rng.uniform(*masses)}&order_by=-mass_stars",
        "Subhalo details": lambda: f"{base}subhalos/{rng.choice(galaxies)}/",
        "Cutout, two gas fields": lambda: (
            f"{base}subhalos/{rng.choice(galaxies)}/cutout.hdf5?gas=Coordinates,Masses"
        ),
    }
    rows = []
    for name, next_path in requests.items():
        ask(connection, next_path())
        alone, (waits, rate) = latencies(address, next_path, 1)[0], latencies(address, next_path, CLIENTS)
        times = (statistics.median(alone), statistics.median(waits), statistics.quantiles(waits, n=20)[-1])
        rows.append([name, *map(time_text, times), f"{rate:,.0f}"])

    largest, done = f"{base}halos/0/cutout.hdf5", threading.Event()
    connection.request("HEAD", largest, headers={"api-key": KEY})
    with connection.getresponse() as reply:
        size = int(reply.headers["content-length"])
    seconds = []

    def keep_downloading() -> None:
        while not done.is_set():
            started = time.perf_counter()
            ask(connection, largest)
            seconds.append(time.perf_counter() - started)

    (downloader := threading.Thread(target=keep_downloading)).start()
    beside = statistics.median(latencies(address, requests["Search, ordered"], 1)[0])
    done.set()
    downloader.join()
    peak = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{server}/status").read_text())
    assert peak
    heads = [
        "Request",
        "1 client, median",
        f"{CLIENTS} clients, median",
        f"{CLIENTS} clients, 95th percentile",
        "Requests per second",
    ]
    return (
        f"{table(heads, rows)}\n\nThe run has {count:,} subhalos. Details and cutouts are of the most massive 1%. "
        f"One client's search took {time_text(beside)} while another client repeatedly downloaded the largest "
        f"halo ({size_text(size)}) at {size_text(size / statistics.median(seconds))}/s. "
        f"The server's peak memory was {size_text(1024 * int(peak[1]))}."
    )


@contextmanager
def serving(run: Path) -> Iterator[tuple[int, int]]:
    """Run `simlab api` on loopback, with `KEY` as its key. Yield its port and its process ID."""
    command = [sys.executable, "-m", "simlab", "api", "--data", str(run), "--port", "0"]
    environment = {**os.environ, "SIMLAB_API_KEY": KEY}
    with subprocess.Popen(
        command, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as server:
        try:
            assert server.stdout
            if not (port := re.search(r"127\.0\.0\.1:(\d+)", server.stdout.readline())):
                raise SystemExit(f"`simlab api --data {run}` did not start.")
            yield int(port[1]), server.pid
        finally:
            server.terminate()


if __name__ == "__main__":
    run = Path(sys.argv[1])
    with serving(run) as (port, pid):
        print(measure(f"127.0.0.1:{port}", run.name, pid))
