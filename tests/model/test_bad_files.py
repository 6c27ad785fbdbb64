"""A broken file is named, and never gives zeros or short data."""

import shutil

import h5py
import numpy as np
import pytest

import simlab
from tests.handmade import catalog_chunk, numbered, write_catalog, write_snapshot

DAMAGE = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "error page": lambda path: path.write_text("<html>403 Forbidden</html>"),
    "not an HDF5 file": lambda path: path.write_bytes(bytes(4096)),
}


@pytest.fixture
def run(tmp_path):
    """Three halos of ten particles, a chunk each, at two snapshots."""
    for number, a in ((50, 0.5), (99, 1.0)):
        write_snapshot(tmp_path, [numbered(k * 10, k * 10 + 10) for k in range(3)], number, a)
        write_catalog(tmp_path, [catalog_chunk([(10, [8])], 0, k, k) for k in range(3)], number, a)
    return tmp_path


def snapshot_chunk(run, chunk, number=99):
    return run / f"output/snapdir_{number:03d}/snap_{number:03d}.{chunk}.hdf5"


def catalog_file(run, chunk, number=99):
    return run / f"output/groups_{number:03d}/fof_subhalo_tab_{number:03d}.{chunk}.hdf5"


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("chunk", [0, 1, 2])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_bad_chunk_is_named_and_other_snapshots_go_on(run, damage, chunk, indexed):
    if indexed:
        simlab.open(run).snapshot().gas.load()
    for path, table in ((snapshot_chunk(run, chunk), "gas"), (catalog_file(run, chunk), "halos")):
        DAMAGE[damage](path)
        sim = simlab.open(run)
        with pytest.raises(simlab.DataError) as raised:
            getattr(sim.snapshot(99), table)
        assert path.name in str(raised.value)
        assert damage in str(raised.value)
        assert sim.snapshot(z=1).halo(2).gas.Masses.sum() == 10
        assert "problem" in repr(sim.snapshot(99))


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_chunk_that_breaks_after_opening(run, damage):
    masses = simlab.open(run).snapshot().gas.Masses
    masses[10:12].load()
    DAMAGE[damage](snapshot_chunk(run, 1))
    with pytest.raises(simlab.DataError, match=r"snap_099\.1\.hdf5"):
        masses.load()


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_partial_run_gives_only_what_it_can_place(run, damage):
    DAMAGE[damage](snapshot_chunk(run, 1))
    snap = simlab.open(run, partial=True).snapshot()
    assert snap.gas.ParticleIDs.values.tolist() == [*range(10), *range(20, 30)]
    assert snap.gas.attrs["partial"]
    assert snap.halo(0).gas.ParticleIDs.values.tolist() == list(range(10))
    for read in (lambda: snap.halo(1).gas.load(), lambda: snap.halo(2).gas.load(), snap.gas.HaloID.load):
        with pytest.raises(simlab.DataError, match=r"snap_099\.1\.hdf5"):
            read()
    with pytest.raises(simlab.DataError, match=r"snap_099\.1\.hdf5"):
        snap.per_halo("gas", "Masses")


def test_a_partial_catalog_never_renumbers_its_rows(run):
    catalog_file(run, 1).unlink()
    snap = simlab.open(run, partial=True).snapshot()
    assert snap.halos.halo.values.tolist() == [0]
    assert snap.per_halo("gas", "Masses").values.tolist() == [10]
    for number in (1, 2):
        with pytest.raises(simlab.DataError, match=r"fof_subhalo_tab_099\.1\.hdf5"):
            snap.halo(number)


def test_a_chunk_of_another_snapshot(run):
    shutil.copy(snapshot_chunk(run, 1, 50), snapshot_chunk(run, 1))
    with pytest.raises(simlab.DataError, match=r"snap_099\.1\.hdf5 does not belong"):
        simlab.open(run).snapshot().gas.load()


def test_a_catalog_of_another_epoch(run):
    for chunk in range(3):
        shutil.copy(catalog_file(run, chunk, 50), catalog_file(run, chunk))
    with pytest.raises(simlab.DataError, match="another epoch"):
        simlab.open(run).snapshot().halo(0)


def test_an_offsets_file_of_another_catalog(run):
    (run / "postprocessing/offsets").mkdir(parents=True)
    with h5py.File(run / "postprocessing/offsets/offsets_099.hdf5", "w") as file:
        file["Group/SnapByType"] = np.zeros((7, 6), np.int64)
    with pytest.raises(simlab.DataError, match=r"offsets_099\.hdf5 has 7 rows"):
        _ = simlab.open(run).snapshot().halo(0).gas


def test_a_chunk_downloaded_with_fewer_fields(run):
    with h5py.File(snapshot_chunk(run, 2), "a") as file:
        del file["PartType0/Masses"]
    gas = simlab.open(run).snapshot().gas
    assert gas.ParticleIDs.values.tolist() == list(range(30))
    with pytest.raises(simlab.DataError, match=r"snap_099\.2\.hdf5 has no PartType0/Masses"):
        gas.Masses.load()


def test_a_virtual_file_whose_sources_are_gone_is_not_zeros(run):
    layout = h5py.VirtualLayout((10,), np.float32)
    layout[:] = h5py.VirtualSource("output/snapdir_099/snap_099.0.hdf5", "PartType0/Masses", (10,))
    with h5py.File(run / "simulation.hdf5", "w") as file:
        file.create_virtual_dataset("Snapshots/99/PartType0/Masses", layout)
    assert simlab.open(run / "simulation.hdf5").snapshot().gas.Masses.sum() == 30
    snapshot_chunk(run, 0).unlink()
    with pytest.raises(simlab.DataError, match=r"snap_099\.0\.hdf5"):
        _ = simlab.open(run / "simulation.hdf5").snapshot().gas
    shutil.rmtree(run / "output")
    with pytest.raises(simlab.DataError, match="zeros"):
        simlab.open(run / "simulation.hdf5")
