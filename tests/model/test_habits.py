"""What people do with xarray between two calls, and the forms in which they hand its results back."""

import pickle

import astropy.units as u
import numpy as np
import pytest
import xarray as xr

import simlab
from tests.handmade import H, catalog_chunk, on_x_axis, write_catalog, write_snapshot

IDS = np.array([3, 2**60, 2**60 + 1, 2**63 + 1], np.uint64)


@pytest.fixture
def sim(tmp_path):
    gas = {"Coordinates": on_x_axis([1.0, 2.0, 1.0, 2.0]), "Masses": np.ones(4), "ParticleIDs": IDS}
    halos, subhalos = catalog_chunk([(4, [2, 2])])
    subhalos["SubhaloMass"] = np.array([0.1, 0.3], np.float32)
    subhalos |= {"SubhaloPos": np.zeros((2, 3)), "SubhaloIDMostbound": IDS[1:3]}
    for number, a in ((50, 0.5), (25, 0.25)):
        write_snapshot(tmp_path / "run", [{0: gas}], number, a)
        write_catalog(tmp_path / "run", [(halos, subhalos)], number, a)
    return simlab.open(tmp_path / "run")


@pytest.mark.parametrize("change", ["gas['Masses'] *= 2", "m = gas.Masses; m /= 2", "gas.Masses.values *= 2"])
@pytest.mark.parametrize("step", [lambda d: d, lambda d: d.isel(particle=[0]), lambda d: d.chunk().compute()])
def test_arithmetic_in_place_leaves_no_label_to_convert_by(sim, change, step):
    gas = pickle.loads(pickle.dumps(step(sim.snapshot().gas)))
    assert gas.Masses.simlab.to_physical().values[0] == pytest.approx(1e10 / H)
    exec(change, {"gas": gas})
    with pytest.raises(simlab.UnitError, match="Convert first"):
        gas.Masses.simlab.to_physical()
    assert sim.snapshot().gas.Masses.simlab.quantity[0].value == pytest.approx(1e10 / H)


def test_a_stack_of_snapshots_is_measured_only_in_physical_units(sim):
    parts = [sim.snapshot(number).subhalo(0).centered().gas for number in (50, 25)]
    stack = xr.concat(parts, "particle", coords="different", compat="equals")
    edges = np.array([0, 0.3, 0.6, 1.2]) / H * u.kpc
    with pytest.raises(simlab.UnitError, match="several snapshots"):
        simlab.profile(stack, bins=edges)
    assert simlab.profile(stack.simlab.to_physical(), bins=edges).n_particles.values.tolist() == [1, 2, 1]


def test_ids_that_xarray_made_floats_are_taken_while_they_are_exact(sim):
    snap = sim.snapshot()
    assert snap.subhalo(snap.subhalos.SubhaloMass.idxmax()).id == 1
    ids = snap.gas.ParticleIDs
    assert snap.find(ids.where(ids < 10, drop=True)).gas.ParticleIDs.values.tolist() == [3]
    for inexact in (ids.where(ids > 10, drop=True), ids.where(ids < 10), xr.DataArray([0.5])):
        with pytest.raises(simlab.ArgumentError, match=r"whole numbers|cannot be NaN"):
            snap.find(inexact)


def test_a_list_may_mix_kinds_of_integer(sim):
    found = sim.snapshot().find([2**63 + 1, np.int8(3), IDS[2]])
    assert found.gas.ParticleIDs.values.tolist() == [2**63 + 1, 3, 2**60 + 1]


def test_a_redshift_may_come_from_a_table(sim):
    for z in (sim.snapshots.Redshift.sel(snapshot=25), np.array(3.0), 3 * u.one):
        assert sim.snapshot(z=z).number == 25


def test_search_compares_lists_and_text_as_it_does_numbers(sim):
    for condition in (
        {"SubhaloMass__in": [0.3]},
        {"id__in": {1}},
        {"SubhaloIDMostbound": str(2**60 + 1)},
        {"SubhaloMass__range": (0.2, 10**400)},
    ):
        assert sim.snapshot().search(**condition).subhalo.values.tolist() == [1]


def test_apertures_go_by_their_labels_not_their_order(sim):
    radii = xr.DataArray([5.0, 1.5], {"subhalo": [1, 0]})
    assert sim.snapshot().per_subhalo("gas", "Masses", within=radii).values.tolist() == [1, 2]


@pytest.mark.parametrize(
    "call",
    [
        lambda snap: snap.cutouts([[0], [0, 1]], "gas"),
        lambda snap: snap.find([2**70]),
        lambda snap: snap.sphere([1, [2, 3], 4], 1),
        lambda snap: snap.simulation.snapshot(z=[1, 3]),
        lambda snap: snap.save(None),
        lambda snap: simlab.open_cutout(None),
        lambda snap: simlab.open_tree(3),
    ],
)
def test_an_argument_of_the_wrong_type_raises_argument_error(sim, call):
    with pytest.raises(simlab.ArgumentError):
        call(sim.snapshot())


def test_a_plot_is_titled_by_the_redshift(sim):
    from matplotlib.figure import Figure

    image = simlab.project(sim.snapshot().subhalo(0).centered().gas, width=10, pixels=2, smoothing=0)
    for array in (image, sim.snapshot().subhalos.SubhaloMass):
        array.plot(ax=(axes := Figure().subplots()))
        assert axes.get_title() == "z = 1"


def test_the_engine_opens_a_tree_download(real):
    path = real / "trees" / "tng100-1_099_sublink_mpb_565261.hdf5"
    branch = xr.open_dataset(path, engine="simlab", run="TNG100-1", units="physical")
    assert branch.SubhaloID.sel(snapshot=99).item() == 60000015200059278
    assert branch.SubhaloMassType.sel(snapshot=99, part_type="stars") == pytest.approx(0.037014913e10 / H)
    assert xr.open_datatree(path, engine="simlab").sizes["snapshot"] == 95


def test_the_engine_opens_a_supplement(real):
    table = xr.open_dataset(real / "supplementary" / "tng_skirt_morphs_g.hdf5", engine="simlab")
    assert (table.sizes["subhalo"], table.subhalo.max().item()) == (1707, 799553)
    assert table.gini.units == "unknown"
