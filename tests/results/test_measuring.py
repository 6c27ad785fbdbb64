"""snap.measure: true tables, failures that cost one row, and checkpoints."""

import functools
import os
import signal
import subprocess
import sys
import time
from collections import namedtuple
from pathlib import Path

import astropy.units as u
import dask
import distributed
import illustris_python as il
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import MaskedColumn

import simlab
from simlab.queries.results.fingerprint import fingerprint

IDS = [3, 0, 2, 1]


def stars_of(sub):
    """Mass and profile of the stars."""
    with Path("calls").open("a") as calls:
        calls.write(f"{sub.id}\n")
    stars = sub.centered().stars
    return {
        "mass": stars.Masses.sum(),
        "count": stars.sizes["particle"],
        "density": simlab.profile(stars, range=("1 kpc", "30 kpc"), bins=4).density,
        "own_bins": simlab.profile(stars, bins=3).density,
        "kind": "big" if sub.id < 2 else "small",
    }


def calls():
    ids = sorted(map(int, Path("calls").read_text().split())) if Path("calls").exists() else []
    Path("calls").unlink(missing_ok=True)
    return ids


def test_the_table_agrees_with_illustris_python_in_either_units(snap):
    base = str(snap.simulation.path / "output")
    stored = [
        il.snapshot.loadSubhalo(base, snap.number, id, "stars", ["Masses", "GFM_StellarFormationTime"])
        for id in IDS
    ]
    masses = [each["Masses"][each["GFM_StellarFormationTime"] > 0] for each in stored]
    table = snap.measure(stars_of, IDS)
    assert table.subhalo.values.tolist() == IDS and not table.failed.any() and not any(table.error.values)
    assert table["count"].values.tolist() == list(map(len, masses)) and table.kind.values[0] == "small"
    np.testing.assert_allclose(table.mass, [mass.sum() * 1e10 / 0.6774 for mass in masses], 1e-5)
    assert (table.density.dims, table.own_bins.dims, table.own_bins_radius.dims) == (
        ("subhalo", "radius"),
        *[("subhalo", "own_bins_radius_bin")] * 2,
    )
    np.testing.assert_array_equal(table.own_bins_radius[0], stars_of(snap.subhalo(3))["own_bins"].radius)
    assert table.description == "Mass and profile of the stars." and "def stars_of" in table.function_source
    code = snap.simulation.with_units("code").snapshot(snap.number).measure(stars_of, IDS, workers=1)
    assert code.radius.units == "ckpc/h"
    xr.testing.assert_allclose(code.simlab.to_physical()[["mass", "density"]], table[["mass", "density"]])


def test_values_of_another_time_keep_their_own_scale_factor(demo_run):
    snap = simlab.open(demo_run()).snapshot()

    def past(sub):
        return {
            "then": sub.at(z=1).properties.SubhaloHalfmassRad,
            "all": sub.main_branch().SubhaloHalfmassRad,
        }

    table = snap.measure(past, [0, 5]).simlab.to_physical()
    sub = snap.simulation.with_units("physical").snapshot().subhalo(0)
    np.testing.assert_allclose(table.then[0], sub.at(z=1).properties.SubhaloHalfmassRad)
    branch = sub.main_branch().SubhaloHalfmassRad
    np.testing.assert_allclose(table["all"][0, : len(branch)], branch)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failure_or_a_crash_costs_only_its_row(snap, workers):
    def fragile(sub):
        if sub.id == 1:
            raise ValueError("no disc")
        if sub.id == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        if sub.id == 4:
            sys.exit(3)
        return {"half": sub.id / 2, "id": sub.id, "pid": os.getpid()}

    with pytest.warns(UserWarning, match=r"3 of 6 subhalos failed.*The first is 1, with ValueError: no disc"):
        table = snap.measure(fragile, range(6), workers=workers)
    np.testing.assert_array_equal(table.half, [0, np.nan, np.nan, 1.5, np.nan, 2.5])
    assert table.id.values.tolist() == [0, -1, -1, 3, -1, 5] and table.failed.sum() == 3
    assert "in fragile" in table.error.values[1] and "killed" in table.error.values[2]


def test_it_uses_several_processes(snap):
    table = snap.measure(lambda halo: os.getpid(), [0, 1, 0], of="halo", workers=2)
    assert table.halo.values.tolist() == [0, 1, 0] and len({*table.value.values, os.getpid()}) == 3
    assert snap.measure(stars_of, []).sizes == {"subhalo": 0}


@pytest.mark.parametrize(
    ("returned", "expected", "units"),
    [
        ([np.nan, 0, 2 * u.kpc, 3 * u.Mpc, None], [np.nan, 0, 2, 3000, np.nan], "kpc"),
        ([1, 2.5, True], [1, 2.5, 1], "unknown"),
        ([0, 0], [0, 0], "1"),
        ([np.nan, np.nan], [np.nan, np.nan], "unknown"),
        ([np.nan, 7], [np.nan, 7], "unknown"),
        ([5, 2**63 + 1, np.uint64(3)], np.array([5, 2**63 + 1, 3], "u8"), "1"),
        ([np.nan, [1.0], [2.0, 3.0], []], [[np.nan] * 2, [1, np.nan], [2, 3], [np.nan] * 2], "unknown"),
        ([[1 * u.kpc, 2 * u.Mpc]], [[1.0, 2000]], "kpc"),
    ],
)
def test_rows_that_differ_still_make_a_true_column(snap, returned, expected, units):
    def listed(sub):
        return {"x": returned[sub.id]}

    snap.measure(listed, [0], checkpoint="x.hdf5")
    for checkpoint in (None, "x.hdf5"):
        table = snap.measure(listed, range(len(returned)), workers=1, checkpoint=checkpoint)
        np.testing.assert_array_equal(table.x, expected)
        assert table.x.units == units and table.x.dtype.kind == np.asarray(expected).dtype.kind


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ({"x": 2.0}, "unit of x is unknown here, and kpc"),
        ({"x": 2 * u.Msun}, "is Msun here"),
        ({"x": "two"}, "x is text"),
        ({"x": object()}, "Return numbers"),
        ({"error": 1}, "its own 'error'"),
        ({7: 1}, "must be names"),
    ],
)
def test_a_row_that_does_not_fit_fails_and_says_why(snap, second, words):
    with pytest.warns(UserWarning, match=words):
        table = snap.measure(lambda sub: second if sub.id else {"x": 1 * u.kpc}, [0, 1], workers=1)
    np.testing.assert_array_equal(table.x, [1, np.nan])


def test_a_checkpoint_skips_what_is_done_even_when_the_table_is_saved_over_it(snap):
    whole = snap.measure(stars_of, IDS)
    calls()
    snap.measure(stars_of, [2, 3], checkpoint="stars.hdf5")
    table = snap.measure(stars_of, IDS, checkpoint="stars.hdf5")
    assert calls() == [0, 1, 2, 3]
    table["doubled"] = 2 * table.mass
    table.simlab.save("stars.hdf5")
    again = snap.measure(stars_of, IDS, checkpoint="stars.hdf5")
    xr.testing.assert_identical(again.drop_attrs(deep=False), whole.drop_attrs(deep=False))
    assert calls() == []
    table.assign(mass=table.doubled).simlab.save("stars.hdf5")
    with pytest.raises(simlab.ArgumentError, match="was changed after"):
        snap.measure(stars_of, IDS, checkpoint="stars.hdf5")


def test_failed_rows_are_tried_again(snap):
    def needs_file(sub):
        return {"size": len(Path(f"input{sub.id}").read_text())}

    Path("input0").write_text("a")
    with pytest.warns(UserWarning, match="FileNotFoundError"):
        snap.measure(needs_file, [0, 1], checkpoint="sizes.hdf5")
    Path("input0").rename("input1")
    assert snap.measure(needs_file, [0, 1], checkpoint="sizes.hdf5")["size"].values.tolist() == [1, 1]


SCRIPT = """
import os, sys, time, simlab
KINDS = {"stars", "gas", "dm"}
def slow(sub):
    print(sub.id, os.getpid(), flush=True)
    while sub.id == 3 and os.path.exists("hold"):
        time.sleep(0.05)
    return {"mass": sub.properties.SubhaloMass, "kinds": len(KINDS)}
simlab.open(sys.argv[1], "physical").snapshot(z=1).measure(slow, range(5), checkpoint="slow.hdf5", workers=1)
"""


def test_a_killed_measurement_goes_on_in_a_new_process(snap):
    Path("hold").touch()
    command = [sys.executable, "-c", SCRIPT, str(snap.simulation.path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as first:
        try:
            assert [first.stdout.readline().split()[0] for _ in range(4)] == ["0", "1", "2", "3"]
            while not (Path("slow.hdf5").exists() and simlab.load("slow.hdf5").sizes["subhalo"] == 3):
                assert first.poll() is None
                time.sleep(0.1)
        finally:
            first.kill()
        # This ends only once the worker, which holds the pipe too, has followed its parent.
        assert first.stdout.read() == ""
    Path("hold").unlink()
    assert subprocess.check_output(command, text=True).split()[::2] == ["3", "4"]
    np.testing.assert_array_equal(simlab.load("slow.hdf5").mass, snap.subhalos.SubhaloMass[:5])


def test_another_measurement_s_checkpoint_is_refused_and_left_alone(snap, demo_run, tmp_path):
    def within(aperture):
        return lambda sub: {"x": len(aperture)}

    function, sim = within("30 kpc"), snap.simulation
    snap.measure(function, [0], checkpoint="x.hdf5")
    before = Path("x.hdf5").read_bytes()
    for other, arguments, words in [
        (sim.snapshot(), {}, f"is of snapshot {snap.number} of Demo-tng, and this is snapshot 99"),
        (simlab.open(demo_run("illustris"), "physical").snapshot(), {}, "and this is .* of Demo-illustris"),
        (simlab.open(demo_run(dark=True), "physical").snapshot(snap.number), {}, "another run that is also"),
        (sim.with_units("code").snapshot(snap.number), {}, 'units="physical"'),
        (snap, {"of": "halo"}, "of subhalos, not halos"),
        (snap, {"function": stars_of}, "its code has changed"),
        (snap, {"function": within("50 kpc")}, "aperture has changed"),
    ]:
        with pytest.raises(simlab.ArgumentError, match=f"{words}.*To start again, delete"):
            other.measure(**{"function": function, "ids": [0], "checkpoint": "x.hdf5", **arguments})
    assert Path("x.hdf5").read_bytes() == before
    Path("x.hdf5").write_bytes(before[:999])
    with pytest.raises(simlab.DataError, match=r"damaged.*To start again"):
        snap.measure(function, [0], checkpoint="x.hdf5")
    for file, words in [("absent/x.hdf5", "does not exist"), (sim.path / "x.hdf5", "never writes")]:
        with pytest.raises(simlab.ArgumentError, match=words):
            snap.measure(stars_of, [0], checkpoint=file)
    assert calls() == []


def test_a_notebook_s_variable_named_like_an_attribute_is_no_change():
    names = {"__name__": "__main__"}
    exec("def f(sub): return sub.stars", names)
    before, names["stars"] = fingerprint(names["f"]), 5
    assert fingerprint(names["f"]) == before


def test_names_units_and_masks_of_other_libraries_are_kept(snap):
    def mixed(sub):
        return {
            "fit": namedtuple("Fit", "slope size")(1.5, 2 * u.kpc),
            "row": pd.Series({"a": 1.0, "b": 2.0}),
            "column": MaskedColumn([1, 2], mask=[True, False], unit="Mpc"),
        }

    row = snap.measure(mixed, [0], workers=1).sel(subhalo=0)
    assert (row.fit_slope, row.fit_size.units, row.row_b, row.column.units) == (1.5, "kpc", 2, "Mpc")
    np.testing.assert_array_equal(row.column, [np.nan, 2])


@pytest.mark.parametrize("names", [["PrimarySubfindID"], ["SecondarySubfindID", "SecondarySnapNum"]])
def test_lists_of_mergers_make_a_table(snap, names):
    def merged(sub):
        return sub.mergers(min_ratio=0)[names]

    snap.measure(merged, [0], checkpoint="mergers.hdf5", workers=1)
    table = snap.measure(merged, [0, 1], checkpoint="mergers.hdf5", workers=1)
    expected = merged(snap.subhalo(0))[names[0]].values
    assert len(expected) and table[names[0]].values[0, : len(expected)].tolist() == expected.tolist()


def test_a_function_is_known_by_what_it_does():
    def made(text):
        names = {"__name__": "__main__", "np": np, "u": u, "functools": functools}
        exec(text, names)
        return fingerprint(names["f"])

    text = (
        "BINS = np.arange(3) * u.kpc\nclass Cut:\n  low = 1\n"
        "def helper(x, power=2): return x ** power + Cut.low\ng = functools.partial(helper, power=3)\n"
        "def f(sub): return [g(b) for b in BINS] + [f]\n"
    )
    assert made(text) == made("# A comment\nUNUSED = 1\n" + text.replace("return [", "\n  return ["))
    for old, new in [("(3)", "(4)"), ("kpc", "Mpc"), ("low = 1", "low = 2"), ("** p", "* p"), ("r=3", "r=4")]:
        assert made(text) != made(text.replace(old, new))


@pytest.mark.full
def test_a_cluster_gives_the_same_table_and_outlives_a_worker(snap):
    @simlab.derived_field("subhalo", "Msun")
    def Twice(SubhaloMass):
        return 2 * SubhaloMass

    def twice(sub):
        if sub.id == 7:
            os.kill(os.getpid(), signal.SIGKILL)
        return {"twice": sub.properties.Twice, "remote": bool(distributed.get_worker())}

    # By default Dask lets a task kill four workers, and each takes seconds to start again.
    impatient = dask.config.set({"distributed.scheduler.allowed-failures": 0})
    with impatient, simlab.cluster(workers=1), pytest.warns(UserWarning, match=r"1 of 12 .* worker died"):
        table = snap.measure(twice, range(12)).drop_sel(subhalo=7)
    assert table.remote.all()
    np.testing.assert_allclose(table.twice, 2 * snap.subhalos.SubhaloMass.sel(subhalo=table.subhalo))


@pytest.mark.parametrize(
    ("run", "id", "radius"), [("Swift-L25N32", 55, "nan"), ("Gadget4-L20N32-DM", 47, "0.0")]
)
def test_a_halo_without_r200_fails_with_one_line_that_names_the_field(real_runs, run, id, radius):
    def halo_shape(halo):
        return simlab.shape(halo.centered().dm, within=halo.properties.Group_R_Crit200)

    snap = simlab.open(real_runs / run, "physical").snapshot(z=0)
    with pytest.warns(UserWarning, match=f"not {radius} from Group_R_Crit200 of halo {id}\\."):
        table = snap.measure(halo_shape, [0, id], of="halo", workers=1)
    assert table.failed.values.tolist() == [False, True]
    assert "\n" not in table.error.values[1]


def test_an_object_in_place_of_its_fields_or_particles_is_explained(snap):
    halo = snap.halo(0)
    with pytest.raises(AttributeError, match=r"halo\.properties\.Group_R_Crit200"):
        _ = halo.Group_R_Crit200
    with pytest.raises(AttributeError, match="no attribute 'Nonsense'"):
        _ = halo.Nonsense
    with pytest.raises(simlab.ArgumentError, match="Choose a particle type"):
        simlab.shape(halo.centered())
