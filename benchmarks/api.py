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
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.report import size_text, table, time_text

CLIENTS = 20
SECONDS = 3.0
KEY = secrets.token_hex(16)


def ask(connection: http.client.HTTPConnection, path: str) -> bytes:
    """Gives the reply's last block."""
    connection.request("GET", path, headers={"api-key": KEY})
    reply, last = connection.getresponse(), b""
    while block := reply.read(2**22):
        last = block
    if reply.status != 200:
        raise SystemExit(f"{path}: {reply.status} {last.decode()}")
    return last


def latencies(address: str, next_path: Callable[[], str], clients: int) -> tuple[list[float], float]:
    """Each client asks again as soon as it has its answer. Gives every wait, and the requests per second."""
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
    connection, dice = http.client.HTTPConnection(address), random.Random(1)
    last = json.loads(ask(connection, f"/api/{run}/snapshots/"))[-1]
    base, count = f"/api/{run}/snapshots/{last['number']}/", last["num_groups_subfind"]
    masses = [
        json.loads(ask(connection, result["url"].partition(address)[2]))["mass"]
        for offset in (count // 100, count // 10)
        for result in json.loads(ask(connection, f"{base}subhalos/?order_by=-mass&limit=1&offset={offset}"))[
            "results"
        ]
    ]
    galaxies = [
        each["id"]
        for each in json.loads(ask(connection, f"{base}subhalos/?mass__gt={masses[0]}&limit=5000"))["results"]
    ]
    # No two searches are alike, so that none is answered from the last.
    requests = {
        "Search, ordered": lambda: f"{base}subhalos/?mass__gt={dice.uniform(*masses)}&order_by=-mass_stars",
        "Subhalo details": lambda: f"{base}subhalos/{dice.choice(galaxies)}/",
        "Cutout, two gas fields": lambda: (
            f"{base}subhalos/{dice.choice(galaxies)}/cutout.hdf5?gas=Coordinates,Masses"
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
        "95th percentile",
        "Requests a second",
    ]
    return (
        f"{table(heads, rows)}\n\n{run} has {count:,} subhalos; details and cutouts are of the heaviest 1%. While "
        f"its largest halo ({size_text(size)}) was downloaded again and again, at "
        f"{size_text(size / statistics.median(seconds))}/s, one client's search took {time_text(beside)}. "
        f"The server's memory peaked at {size_text(1024 * int(peak[1]))}."
    )


def section(run: Path) -> str:
    command = [sys.executable, "-m", "simlab", "api", "--data", str(run), "--port", "0"]
    environment = {**os.environ, "SIMLAB_API_KEY": KEY}
    with subprocess.Popen(
        command, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as server:
        try:
            assert server.stdout
            if not (address := re.search(r"127\.0\.0\.1:\d+", server.stdout.readline())):
                raise SystemExit(f"`simlab api --data {run}` did not start.")
            return measure(address[0], run.name, server.pid)
        finally:
            server.terminate()


if __name__ == "__main__":
    print(section(Path(sys.argv[1])))
