"""Peak memory on a run of TNG300-1's proportions. docs/memory.md has the figures."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import illustris_python as il
import numpy as np
import pytest
import requests

import simlab
from simlab.hub.backends.common.sandbox import ONE_HEAP
from tests.api.servers import KEY, Client
from tests.containers.hubs import free_port
from tests.full_size.workloads import peak_mb

pytestmark = [pytest.mark.full, pytest.mark.timeout(3000)]

H = 0.6774
SEAT = 2 * 2**30


def measured(name, run):
    """With no limit, so that the peak is not held down by a refusal or by smaller caches."""
    command = [sys.executable, "-m", "tests.full_size.workloads", name, str(run)]
    done = subprocess.run(
        command, cwd=Path(__file__).parents[2], env=os.environ | ONE_HEAP, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    print(done.stdout)
    return json.loads(done.stdout.splitlines()[-1])


def catalog(load, run, *fields):
    return load(str(run / "output"), 99, list(fields))


def test_the_readmes_search(full_size_run):
    peak, found = measured("search", full_size_run)
    halos = catalog(il.groupcat.loadHalos, full_size_run, "GroupFirstSub", "Group_M_Crit200")
    masses = halos["Group_M_Crit200"] * np.float64(1e10 / H)
    expected = halos["GroupFirstSub"][(masses >= 5e11) & (masses <= 3e12) & (halos["GroupFirstSub"] >= 0)]
    assert found == [len(expected), expected[0]]
    assert peak < 600


def test_millions_of_rows_selected_by_a_mask(full_size_run):
    peak, found = measured("selection", full_size_run)
    stored = catalog(il.groupcat.loadSubhalos, full_size_run, "SubhaloMass", "SubhaloMassType")
    masses = stored["SubhaloMass"][stored["SubhaloMassType"][:, 4] > 0]
    assert found == [len(masses), pytest.approx(masses.sum(dtype=float) * 1e10 / H, rel=1e-9)]
    assert peak < 900


def test_the_explorer_with_every_tab_and_control(full_size_run):
    peak, errors = measured("explore", full_size_run)
    assert errors == []
    assert peak < 1300


def test_the_largest_halo(full_size_run):
    peak, (*masses, total) = measured("largest_halo", full_size_run)
    assert masses == pytest.approx([total] * 3, rel=1e-5)
    assert peak < 1000


def test_a_reduction_that_cannot_fit_is_refused_before_it_starts(full_size_run, monkeypatch):
    monkeypatch.setenv("MEM_LIMIT", str(SEAT))
    with pytest.raises(simlab.TooLarge, match=r"17,625,892 halos needs 3 GB.*one component"):
        simlab.open(full_size_run).snapshot(99).per_halo("gas", "GFM_Metals", "mean")


@contextmanager
def api_process(run):
    port = free_port()
    command = [sys.executable, "-m", "simlab", "api", "--data", str(run), "--port", str(port)]
    environment = os.environ | ONE_HEAP | {"MEM_LIMIT": str(SEAT), "SIMLAB_API_KEY": KEY}
    with subprocess.Popen(command, env=environment) as process:
        try:
            url = f"http://127.0.0.1:{port}/api/"
            while process.poll() is None:
                try:
                    yield process, Client(url).json("")["simulations"][0]["url"]
                    return
                except requests.ConnectionError:
                    time.sleep(0.5)
        finally:
            process.terminate()


def test_twenty_clients_of_the_web_api_wait_their_turn(full_size_run):
    with api_process(full_size_run) as (process, url):

        def client(number):
            api = Client(f"{url}snapshots/99/subhalos/")
            order = ["-mass", "pos_x", "-mass_log_msun,sfr", "Group_M_Crit200"][number % 4]
            found = api.json("", len__gt=number, order_by=order)
            colour = {"cQuant": "pos_z"} if number % 2 else {}
            assert api.get("plot.png", xQuant="mhalo_200_log", yQuant="mass", **colour).content[1:4] == b"PNG"
            if number < 2:
                api.get(
                    "0/vis.png" if number else "0/sublink/tree.png", **{"partType": "stars"} if number else {}
                )
            return found["count"]

        with ThreadPoolExecutor(20) as pool:
            counts = list(pool.map(client, range(20)))
        print("peak", peak := peak_mb(process.pid))
    lengths = catalog(il.groupcat.loadSubhalos, full_size_run, "SubhaloLen")
    assert counts == [np.count_nonzero(lengths > number) for number in range(20)]
    assert peak < SEAT / 1e6
