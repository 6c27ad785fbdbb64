"""A real Arepo output, rewritten as CAMELS' documentation lays out its SIMBA suite. No real CAMELS file is at hand."""

import h5py
import hdf5plugin
import numpy as np
import pytest

import simlab
from tests.formats.checking import problems

pytestmark = pytest.mark.filterwarnings("ignore:Some fields do not state their units")

_GIZMO = ("BoxSize", "HubbleParam", "Omega0", "OmegaLambda", "Redshift", "Time", "NumPart_Total")
NUMBER = 8


def joined(folder):
    """The first chunk's Header and Parameters, and every dataset of all."""
    parts, paths = {}, sorted(folder.iterdir())
    for path in paths:
        with h5py.File(path) as file:
            for group in file:
                for name, dataset in file[group].items():
                    parts.setdefault(f"{group}/{name}", []).append(dataset[...])
    with h5py.File(paths[0]) as file:
        attributes = dict(file["Header"].attrs), dict(file["Parameters"].attrs)
    return *attributes, {name: np.concatenate(each) for name, each in parts.items()}


def listed_ids(particles, catalog):
    """Halo by halo: each subhalo's particles by type, then the unbound ones."""
    ids, used, subhalos = [], np.zeros(6, int), iter(catalog["Subhalo/SubhaloLenType"])
    for in_halo, count in zip(catalog["Group/GroupLenType"], catalog["Group/GroupNsubs"], strict=True):
        bound = [next(subhalos) for _ in range(count)]
        for lengths in (*bound, in_halo - sum(bound)):
            ids += [
                particles[f"PartType{n}/ParticleIDs"][used[n] :][: lengths[n]] for n in lengths.nonzero()[0]
            ]
            used += lengths
    return np.concatenate(ids)


def write(path, groups, datasets):
    with h5py.File(path, "w") as file:
        for name, attributes in groups.items():
            file.create_group(name).attrs.update(attributes)
        for name, values in datasets.items():
            file.create_dataset(name, data=values, **hdf5plugin.Blosc())


@pytest.fixture(scope="module")
def original(real_runs):
    return simlab.open(real_runs / "Arepo-L15N24-SF", units="physical").snapshot(NUMBER)


@pytest.fixture(scope="module")
def simba(original, tmp_path_factory):
    folder, output = tmp_path_factory.mktemp("CV_0"), original.simulation.path / "output"
    header, _, particles = joined(output / f"snapdir_{NUMBER:03d}")
    counts, parameters, catalog = joined(output / f"groups_{NUMBER:03d}")
    catalog["IDs/ID"] = listed_ids(particles, catalog)
    catalog["Subhalo/SubhaloGasMetalFractions"] = np.tile(np.arange(11.0), (counts["Nsubgroups_Total"], 1))
    counts |= {f"N{of}_ThisFile": counts[f"N{of}_Total"] for of in ("groups", "subgroups")}
    # As published, its catalogs do not all have the run's own Omega0.
    wrong = {"Omega0": 0.25, "OmegaLambda": 0.75}
    groups = {"Header": counts | wrong | {"NumFiles": 1}, "Parameters": parameters | wrong}
    write(folder / "groups_090.hdf5", groups, catalog)

    totals = header["NumPart_Total"]
    particles["PartType1/Masses"] = np.full(totals[1], header["MassTable"][1], np.float32)
    particles["PartType4/StellarFormationTime"] = np.full(totals[4], 0.25, np.float32)
    for n in (0, 4):
        particles[f"PartType{n}/Metallicity"] = np.tile([0.02, 0.25, *[0.001] * 9], (totals[n], 1))
    orders = {f"PartType{n}": np.random.default_rng(n).permutation(total) for n, total in enumerate(totals)}
    particles = {name: values[orders[name.partition("/")[0]]] for name, values in particles.items()}
    header = {name: header[name] for name in _GIZMO}
    header |= {"NumPart_ThisFile": totals, "NumFilesPerSnapshot": 1, "MassTable": np.zeros(6)}
    write(folder / "snapshot_090.hdf5", {"Header": header}, particles)
    return simlab.open(folder, units="physical").snapshot(90)


def test_members_are_the_originals(original, simba):
    assert simba.simulation.cosmology.Om0 == 0.3089
    for level, id in (("halo", 0), ("halo", 40), ("subhalo", 0), ("subhalo", 1), ("subhalo", 54)):
        for kind in ("gas", "dm", "stars"):
            ours, theirs = (
                getattr(snap, level)(id).particles(kind, ["ParticleIDs", "Coordinates", "Velocities"])
                for snap in (simba, original)
            )
            for name in ours:
                assert np.array_equal(ours.sortby("ParticleIDs")[name], theirs.sortby("ParticleIDs")[name])
    assert simba.per_subhalo("dm", "Masses").values == pytest.approx(
        original.per_subhalo("dm", "Masses").values
    )
    assert problems(simba.simulation.path) == []


def test_gizmos_fields_answer_to_tngs_names(simba):
    age = simba.simulation.cosmology.age
    assert simba.stars.sizes["particle"] and "note" not in simba.stars.attrs
    assert simba.stars.StellarAge.values == pytest.approx((age(simba.redshift) - age(3)).value, rel=1e-4)
    assert simba.subhalo(0).gas.GFM_Metallicity.values == pytest.approx(0.02)


def test_eleven_elements_do_not_get_the_labels_of_tngs_ten(simba):
    """SIMBA's ninth is sulphur, and TNG's is iron."""
    assert "element" not in simba.subhalos.SubhaloGasMetalFractions.dims
    with pytest.raises(simlab.ArgumentError, match="0, 1, 2"):
        simba.search(SubhaloGasMetalFractions__Fe__gt=0)


@pytest.mark.parametrize("factor", [1e-3, 1 / 0.6774])
def test_check_notices_lengths_that_are_not_in_the_assumed_unit(simba, tmp_path, factor):
    (path := tmp_path / "snapshot_090.hdf5").write_bytes((simba.simulation.path / path.name).read_bytes())
    with h5py.File(path, "a") as file:
        file["Header"].attrs["BoxSize"] *= factor
    (problem,) = problems(tmp_path)
    assert f"{factor**-3:.3g} times the mass that its cosmology puts in its box" in problem
