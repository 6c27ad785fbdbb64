"""Files opened, memory, the index, threads and processes."""

import multiprocessing
import os
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

import simlab
from simlab.storage.files import save_layouts
from tests.handmade import by_type, catalog_chunk, numbered, write_catalog, write_snapshot
from tests.watching import files_opened, open_descriptors

CHUNKS, ROWS = 64, 50


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Halo k is the whole of chunk k."""
    folder = tmp_path_factory.mktemp("run")
    write_snapshot(folder, [numbered(k * ROWS, (k + 1) * ROWS) for k in range(CHUNKS)])
    write_catalog(folder, [catalog_chunk([(ROWS, [ROWS - 1])] * CHUNKS)])
    return folder


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMLAB_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def first_id(halo):
    return int(halo.particles("gas", "ParticleIDs").ParticleIDs[0])


def every_first_id(run):
    snap = simlab.open(run).snapshot()
    found = [first_id(snap.halo(number)) for number in range(CHUNKS)]
    save_layouts()
    return found


EXPECTED = list(range(0, CHUNKS * ROWS, ROWS))


def test_a_halo_opens_only_its_own_chunk(run, cache):
    every_first_id(run)
    with files_opened(run / "output/snapdir_099") as opened:
        snap = simlab.open(run).snapshot()
        before = open_descriptors()
        assert {first_id(snap.halo(3)) for _ in range(1000)} == {3 * ROWS}
        assert open_descriptors() <= before
    assert opened == {"snap_099.3.hdf5"}


def test_the_index_is_small_and_outside_the_run(run, cache):
    before = sorted(run.rglob("*"))
    every_first_id(run)
    assert sorted(run.rglob("*")) == before
    assert 0 < sum(path.stat().st_size for path in cache.rglob("*.*")) < 1000 * CHUNKS


@pytest.mark.parametrize("damage", ["truncate", "empty", "flip"])
def test_a_damaged_index_is_rebuilt(run, cache, damage):
    every_first_id(run)
    for path in cache.rglob("*.*"):
        data = np.fromfile(path, np.uint8)
        data[len(data) // 2 :: 7] ^= damage == "flip"
        data[: {"truncate": len(data) // 2, "empty": 0, "flip": None}[damage]].tofile(path)
    assert every_first_id(run) == EXPECTED
    with files_opened(run / "output/snapdir_099") as opened:
        first_id(simlab.open(run).snapshot().halo(3))
    assert opened == {"snap_099.3.hdf5"}


def test_any_one_wrong_byte_in_the_index_is_harmless(tmp_path, cache):
    write_snapshot(tmp_path / "run", [numbered(0, 9)])
    write_catalog(tmp_path / "run", [catalog_chunk([(4, []), (5, [])])])
    assert first_id(simlab.open(tmp_path / "run").snapshot().halo(1)) == 4
    (path,) = cache.rglob("halo_starts_0.*")
    intact = path.read_bytes()
    for at in range(0, len(intact), 3):
        path.write_bytes(intact[:at] + bytes([intact[at] ^ 0x55]) + intact[at + 1 :])
        assert first_id(simlab.open(tmp_path / "run").snapshot().halo(1)) == 4


def test_with_nowhere_to_write_the_answers_are_the_same(run, cache):
    cache.write_text("a file, so that not even root can write below it")
    assert every_first_id(run) == EXPECTED


def test_two_kernels_build_the_index_at_once(run, cache):
    script = f"import simlab; print(int(simlab.open({str(run)!r}).snapshot().halo(63).gas.ParticleIDs[0]))"
    kernels = [subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) for _ in range(2)]
    assert [int(kernel.communicate(timeout=300)[0]) for kernel in kernels] == [63 * ROWS] * 2
    assert not list(cache.rglob("*.draft"))
    assert every_first_id(run) == EXPECTED


def test_a_rewritten_file_is_not_read_at_its_old_offsets(tmp_path, cache):
    (path,) = write_snapshot(tmp_path / "run", [{0: {"Masses": [1.0, 2.0], "Density": [3.0, 4.0]}}])
    snap = simlab.open(tmp_path / "run").snapshot()
    assert snap.gas.Masses.values.tolist() == [1, 2]
    save_layouts()
    before = path.stat()
    write_snapshot(tmp_path / "run", [{0: {"Density": [3.0, 4.0], "Masses": [5.0, 6.0]}}])
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns + 1))
    assert path.stat().st_size == before.st_size
    for source in (snap, simlab.open(tmp_path / "run").snapshot()):
        assert source.gas.Masses.values.tolist() == [5, 6]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_process_pool_beside_a_busy_reader(run, method, monkeypatch):
    # A spawned process imports this module by name.
    monkeypatch.syspath_prepend(os.path.commonpath([__file__, simlab.__file__]))
    snap, stop = simlab.open(run).snapshot(), threading.Event()
    halos = [snap.halo(number) for number in range(CHUNKS)]

    def keep_reading():
        while not stop.is_set():
            with h5py.File(run / "output/snapdir_099/snap_099.0.hdf5"):
                snap.gas.Masses.load()

    first_id(halos[0])
    reader = threading.Thread(target=keep_reading)
    reader.start()
    try:
        with multiprocessing.get_context(method).Pool(2) as pool:
            assert pool.map_async(first_id, halos).get(timeout=300) == EXPECTED
    finally:
        stop.set()
        reader.join()


def test_threads_share_a_fresh_run(run, cache):
    snap = simlab.open(run).snapshot()
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda number: first_id(snap.halo(number)), range(CHUNKS))) == EXPECTED


@pytest.fixture(scope="module")
def huge_run(tmp_path_factory):
    """Sparse files with three chunks of 2**31 - 1 particles, of which the last halo has the last four."""
    folder, each = tmp_path_factory.mktemp("huge"), 2**31 - 1
    total = 3 * each
    totals = {"NumPart_Total": by_type([total % 2**32], 1, np.uint32)[0]}
    totals["NumPart_Total_HighWord"] = by_type([total >> 32], 1, np.uint32)[0]
    for path in write_snapshot(folder, [{}] * 3, header=totals):
        with h5py.File(path, "a") as file:
            file["Header"].attrs["NumPart_ThisFile"] = by_type([each], 1)[0]
            ids = file.create_dataset("PartType1/ParticleIDs", (each,), np.uint64, fill_time="never")
            ids[-4:] = np.arange(4, dtype=np.uint64) + np.uint64(2**60 + int(path.name.split(".")[1]))
    write_catalog(folder, [catalog_chunk([(each, []), (each, []), (each - 4, []), (4, [3])], part_type=1)])
    yield folder
    for path in folder.rglob("*.hdf5"):
        path.unlink()


def test_more_than_2_to_the_32_particles_in_constant_memory(huge_run):
    simlab.open(huge_run).snapshot().dm._repr_html_()  # imports are not what is measured
    tracemalloc.start()
    try:
        snap = simlab.open(huge_run, units="physical").snapshot()
        dm, last = snap.dm, [2**60 + 2 + row for row in range(4)]
        assert dm.sizes["particle"] == 3 * (2**31 - 1)
        assert "6442450941" in repr(dm)
        assert "6,442,450,941" in repr(snap)
        assert dm.ParticleIDs[-4:].values.tolist() == last
        assert dm.SubfindID[-5:].values.tolist() == [-1, 0, 0, 0, -1]
        assert snap.halo(3).dm.ParticleIDs.values.tolist() == last
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert snap.particles("dm", chunks={}).ParticleIDs[-4:].values.tolist() == last


@pytest.mark.parametrize("units", ["code", "physical"])
@pytest.mark.parametrize("field", ["ParticleIDs", "Masses", "HaloID"])
def test_a_read_beyond_the_memory_limit_is_refused_with_its_size(huge_run, monkeypatch, field, units):
    monkeypatch.setenv("MEM_LIMIT", str(256 * 2**20))
    dm = simlab.open(huge_run, units).snapshot().dm
    with pytest.raises(simlab.TooLarge, match=r"needs [12] GB.*chunks=\{\}"):
        dm[field][:125_000_000].load()
