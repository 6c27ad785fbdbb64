"""The EAGLE run, as pyread_eagle and plain h5py read it."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
from pyread_eagle import EagleSnapshot

from simlab.demo.eagle import hilbert


@pytest.fixture
def run(demo_run):
    return demo_run("eagle")


def column(run, pattern, name):
    parts = []
    for path in sorted(run.glob(pattern)):
        with h5py.File(path) as file:
            if name in file:
                parts.append(file[name][:])
    return np.concatenate(parts)


def test_keys_equal_those_of_read_eagle():
    grid = hilbert.key_grid(6)
    cells = [(1, 2, 3), (10, 20, 30), (63, 0, 0), (37, 5, 58), (0, 0, 63)]
    assert [grid[cell] for cell in cells] == [48, 25748, 102985, 152348, 262143]


@pytest.mark.parametrize("kind", [0, 1, 4, 5])
@pytest.mark.parametrize("files", ["snapshot_019*/*", "snipshot_*/*", "particledata_028*/*"])
def test_pyread_eagle_finds_exactly_the_particles_of_a_region(run, files, kind):
    position = column(run, files, f"PartType{kind}/Coordinates")
    ids = column(run, files, f"PartType{kind}/ParticleIDs")
    cell = 6.0 / 16
    low = np.floor(position[len(ids) // 2] / cell) * cell - 2 * cell
    snapshot = EagleSnapshot(str(min(run.glob(files))))
    snapshot.select_region(*np.stack([low + 0.01, low + 5 * cell - 0.01], axis=1).ravel())
    found = snapshot.read_dataset(kind, "ParticleIDs")
    expected = ids[((position - low) % 6.0 < 5 * cell).all(axis=1)]
    assert 0 < len(expected) < len(ids)
    np.testing.assert_array_equal(np.sort(found), np.sort(expected))


def test_group_numbers_and_id_list_agree_with_the_catalog(run):
    def subhalo(name):
        return column(run, "groups_019*/eagle_subfind*", f"Subhalo/{name}")

    def stars(name):
        return column(run, "snapshot_019*/*", f"PartType4/{name}")

    listed = column(run, "groups_019*/eagle_subfind*", "IDs/ParticleID")
    with h5py.File(min(run.glob("snapshot_019*/*"))) as file:
        a = file["Header"].attrs["Time"]
    for row in np.argsort(subhalo("MassType")[:, 4])[-4:]:
        inside = stars("GroupNumber") == subhalo("GroupNumber")[row]
        inside &= stars("SubGroupNumber") == subhalo("SubGroupNumber")[row]
        mass = stars("Mass")[inside]
        assert mass.sum() == pytest.approx(subhalo("MassType")[row, 4], rel=1e-5)
        members = listed[subhalo("SubOffset")[row] :][: subhalo("SubLength")[row]]
        assert members[0] == subhalo("IDMostBound")[row]
        assert np.isin(stars("ParticleIDs"), members).tolist() == inside.tolist()
        # Stored in physical units, whatever its attribute says.
        offset = (stars("Coordinates")[inside] - subhalo("CentreOfPotential")[row] + 3) % 6 - 3
        within = a * np.linalg.norm(offset, axis=1) <= subhalo("HalfMassRad")[row, 4]
        assert mass[within].sum() / mass.sum() == pytest.approx(0.5, abs=0.02)


def test_sentinels(run):
    groups = column(run, "snapshot_028*/*", "PartType1/GroupNumber")
    assert (groups < 0).any() and (groups == 2**30).any() and not (groups == 0).any()
    first = column(run, "groups_028*/eagle_subfind*", "FOF/FirstSubhaloID")
    assert first[-1] == len(column(run, "groups_028*/eagle_subfind*", "Subhalo/Mass"))


def test_subhalo_table_is_depth_first(run):
    table = pd.read_csv(run / "subhalo_table.csv", comment="#", index_col="GalaxyID").sort_index()
    disc = json.loads((run / "demo.json").read_text())["discs"][0]
    group = column(run, "groups_028*/eagle_subfind*", "Subhalo/GroupNumber")[disc]
    root = table.query(f"SnapNum == 28 and GroupNumber == {group} and SubGroupNumber == 0").iloc[0]
    progenitors, main = table.loc[root.name + 1 : root.LastProgID], table.loc[root.name : root.TopLeafID]
    assert len(progenitors) > len(main) > 8
    assert progenitors.DescendantID.between(root.name, root.LastProgID).all()
    assert main.DescendantID.tolist() == [-1, *main.index[:-1]]


def test_unit_attributes_equal_the_real_ones(run, real):
    names = ("CGSConversionFactor", "aexp-scale-exponent", "h-scale-exponent")
    with (
        h5py.File(real / "eagle/L100_028_region_gn92_sgn9.hdf5") as theirs,
        h5py.File(min(run.glob("snapshot_028*/*"))) as ours,
    ):
        paths = [f"PartType{kind}/{name}" for kind in (1, 4, 5) for name in ours[f"PartType{kind}"]]
        for path in (path for path in paths if "Abundance" not in path):
            assert ours[path].dtype == theirs[path].dtype, path
            expected = [theirs[path].attrs[name] for name in names]
            assert [ours[path].attrs[name] for name in names] == pytest.approx(expected, rel=1e-6, abs=0), (
                path
            )
        assert dict(ours["Units"].attrs) == pytest.approx(dict(theirs["Units"].attrs), abs=0, rel=1e-9)
    tags = (real / "redshifts/eagle_29_tags.txt").read_text().split()
    assert {path.name.removeprefix("snapshot_") for path in run.glob("snapshot_*")} <= set(tags)
