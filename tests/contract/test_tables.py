"""The demo runs' particles and catalogs, against their files and what the demo writer planted."""

import h5py
import numpy as np
import pytest
import xarray as xr

import simlab
from tests.watching import bytes_read


def stored(run, number, dataset):
    """The chunks' values, joined with plain h5py."""
    paths = sorted(
        run.glob(f"**/snap*_{number:03d}*/snap*.hdf5"), key=lambda path: int(path.name.split(".")[-2])
    )
    parts = []
    for path in paths:
        with h5py.File(path) as file:
            if dataset in file:
                parts.append(file[dataset][()])
    return np.concatenate(parts)


def test_snapshots(run, manifest):
    sim = simlab.open(run)
    assert sim.suite == manifest["suite"]
    assert sim.snapshots.snapshot.values.tolist() == manifest["snapshots"]
    assert sim.snapshots.Redshift.values == pytest.approx(manifest["redshifts"], abs=1e-3)
    assert not sim.snapshots.IsMini.sel(snapshot=manifest["full_snapshots"]).any()
    assert sim.snapshot(z=0).number == sim.snapshot().number == manifest["last_snapshot"]


@pytest.mark.parametrize("part_type", [0, 1, 4, 5])
def test_code_units_are_the_files_bit_for_bit(run, snap, part_type):
    for name in ("Coordinates", "ParticleIDs"):
        ours, theirs = (
            snap.particles(part_type)[name],
            stored(run, snap.number, f"PartType{part_type}/{name}"),
        )
        assert ours.dtype == theirs.dtype
        assert np.array_equal(ours, theirs)


def test_derived_and_catalog_fields_have_physical_units(earlier):
    assert earlier.gas.Temperature.attrs["units"] == "K"
    assert earlier.subhalos.SubhaloMassType.sel(part_type="stars").attrs["units"] == "Msun"


def test_members_agree_with_the_catalog(snap, manifest):
    planted = manifest["planted"]
    owners = {part_type: snap.particles(part_type).SubfindID.values for part_type in (0, 1, 4, 5)}
    for number in (
        0,
        manifest["discs"][0],
        planted["subhalo_without_stars"],
        snap.subhalos.sizes["subhalo"] - 1,
    ):
        sub = snap.subhalo(number)
        assert number in sub.halo.subhalos.subhalo
        for part_type, owner in owners.items():
            ids = sub.particles(part_type).ParticleIDs.values
            assert len(ids) == sub.properties.SubhaloLenType[part_type]
            assert np.array_equal(ids, snap.particles(part_type).ParticleIDs.values[owner == number])
    halo = snap.halo(planted["corner_halo"])
    assert halo.central.halo == halo
    assert np.array_equal(halo.dm.ParticleIDs, snap.dm.ParticleIDs[snap.dm.HaloID.values == halo.id])


def test_nothing_is_read_until_it_is_used(run, manifest):
    def look():
        snap = simlab.open(run, units="physical").snapshot()
        tables = [snap.gas, snap.dm, snap.particles(4), snap.halos, snap.subhalos]
        for thing in (snap, *tables):
            repr(thing), thing._repr_html_()
        return snap

    look().dm.Coordinates.load()  # imports, and what the index learns
    with bytes_read() as looking:
        snap = look()
        positions = snap.dm.Coordinates
    with bytes_read() as one_subhalo:
        snap.subhalo(snap.subhalos.sizes["subhalo"] - 1).dm.Coordinates.load()
    with bytes_read() as column:
        positions.load()
    assert looking.count < column.count / 2
    assert one_subhalo.count < column.count / 2


def test_dask_blocks_give_the_same_values(earlier):
    names = ["Masses", "Temperature", "Coordinates", "SubfindID"]
    blocks = earlier.particles("gas", names, chunks={})
    assert len(blocks.chunks["particle"]) > 1
    assert blocks.compute().identical(earlier.particles("gas", names))


def test_the_xarray_engine(run, snap):
    chunk = next(run.glob(f"**/snap*_{snap.number:03d}*/snap*.1.hdf5"))
    gas = xr.open_dataset(chunk, engine="simlab", group="gas", chunks={})
    assert gas.chunks["particle"] == snap.particles("gas", chunks={}).chunks["particle"]
    assert gas.Masses.simlab.to_physical().compute().identical(snap.gas.Masses.simlab.to_physical())
    tree = xr.open_datatree(run, engine="simlab", snapshot=snap.number, units="physical")
    assert {"gas", "dm", "stars", "black_holes", "halos", "subhalos"} <= set(tree.children)
    assert np.array_equal(tree["halos"].GroupPos, snap.halos.GroupPos.simlab.to_physical())
    with pytest.raises(simlab.ArgumentError, match="group=: gas, dm"):
        xr.open_dataset(chunk, engine="simlab")


def test_a_saved_cutout_opens_in_yt(earlier, tmp_path):
    yt = pytest.importorskip("yt")
    sub = earlier.subhalo(0)
    theirs = yt.load(sub.save(tmp_path / "cutout.hdf5")).all_data()
    for part_type in (0, 1, 4):
        ours, group = sub.particles(part_type), f"PartType{part_type}"
        order = np.argsort(theirs[group, "ParticleIDs"].d)[ours.ParticleIDs.values.argsort().argsort()]
        # yt's solar mass is 0.03% below the simulation codes'.
        for name, field, unit in (("Masses", "mass", "Msun"), ("Coordinates", "position", "kpc")):
            assert np.allclose(theirs[group, f"particle_{field}"].to_value(unit)[order], ours[name], 5e-4), (
                name
            )
        assert np.allclose(theirs[group, "particle_velocity"].to_value("km/s")[order], ours.Velocities, 1e-5)
