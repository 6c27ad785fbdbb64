import h5py
import illustris_python as il
import numpy as np
import pandas as pd
import pytest

import simlab
from simlab.dashboards import CutoutViewer, SubhaloSearch
from tests.dashboards.checks import act, opened_under, run_code, sent

STARS = "SubhaloMassType[stars]"


def ids(search):
    found = search.results.subhalo.values.tolist()
    assert run_code(search)["found"].subhalo.values.tolist() == found
    return found


def test_ranges_are_physical_at_an_earlier_time(demo):
    snap = demo.sim.with_units("code").snapshot(z=1)
    fields = ["SubhaloMassType", "SubhaloHalfmassRad", "SubhaloFlag"]
    stored = il.groupcat.loadSubhalos(str(demo.path / "output"), snap.number, fields)
    centrals = il.groupcat.loadHalos(str(demo.path / "output"), snap.number, ["GroupFirstSub"])
    mass, radius = (
        stored["SubhaloMassType"][:, 4] * 1e10 / 0.6774,
        stored["SubhaloHalfmassRad"] * snap.scale_factor / 0.6774,
    )
    wanted = np.flatnonzero((mass >= 1e7) & (radius <= 20) & stored["SubhaloFlag"].astype(bool))
    search = SubhaloSearch(snap, ranges={STARS: (1e7, None), "SubhaloHalfmassRad": (None, "0.02 Mpc")})
    assert (
        5 < len(wanted) < (mass >= 1e7).sum()
        and ids(search) == wanted[np.argsort(-mass[wanted], kind="stable")].tolist()
    )
    search.role = "satellites"
    assert set(ids(search)) == set(wanted) - set(centrals) != set()
    search.role = "centrals"
    assert set(ids(search)) == set(wanted) & set(centrals)


@pytest.mark.parametrize(("suite", "options"), [("illustris", {}), ("eagle", {}), ("tng", {"dark": True})])
def test_other_runs(opened, suite, options):
    snap = opened(suite, **options).snap
    search = SubhaloSearch(snap, ranges={"Group_M_Crit200": ("1e12 Msun", None)}, show_flagged=True)
    hosts = snap.halos.Group_M_Crit200.values[snap.subhalos.SubhaloGrNr.values]
    assert sorted(ids(search)) == np.flatnonzero(hosts >= 1e12).tolist() != []
    assert sent(search, "chart")["points"]["x"] > 0


def test_a_range_on_a_supplement(demo):
    field = "stellar_circs/CircAbove07Frac"
    search = SubhaloSearch(demo.snap, ranges={field: (0.4, None)}, x=field, sort_by=field)
    with h5py.File(demo.path / "postprocessing/stellar_circs.hdf5") as file:
        stored = file[f"Snapshot_{demo.snap.number}"]
        wanted = stored["SubfindID"][:][stored["CircAbove07Frac"][:] >= 0.4]
    assert demo.disc.id in wanted and sorted(ids(search)) == sorted(wanted)
    search.snapshot = demo.facts["mini_snapshots"][-1]
    assert "no field" in search.error and sent(search, "ranges")[0]["field"] == field


def test_flagged_subhalos_are_hidden_and_counted(demo):
    search, flagged = SubhaloSearch(demo.snap), demo.facts["planted"]["subhalo_without_dark_matter"]
    assert flagged not in ids(search) and "1 flagged subhalo hidden" in sent(search, "heading")["note"]
    search.show_flagged = True
    assert flagged in ids(search)


def test_sorting_paging_and_choosing_read_no_file(demo):
    search = SubhaloSearch(demo.snap, show_flagged=True)
    search.wait()
    with opened_under(demo.path) as names:
        act(search, "sort", field="ID")
        act(search, "turn", by=1)
        assert [row["key"] for row in sent(search, "table")["rows"]] == list(map(str, range(50, 100)))
        act(search, "sort", field="ID")
        assert sent(search, "table")["rows"][0]["key"] == str(len(search.results.subhalo) - 1)
        act(search, "set", log_y=False, page=99)
        assert not sent(search, "table")["after"]
        act(search, "choose", id="3")
    assert not names and search.selected == demo.snap.subhalo(3)


def test_a_click_selects_the_nearest_point_and_a_drag_sets_ranges(demo):
    search = SubhaloSearch(demo.snap)
    viewer = CutoutViewer(search)
    assert "No subhalo is selected" in viewer.error
    x, y = float(demo.disc.properties.SubhaloMass), float(demo.disc.properties.SubhaloMassType[4])
    act(search, "pick", x=x * 1.001, y=y * 0.999, aspect=1.5)
    assert viewer.selected == demo.disc and not viewer.error
    act(search, "brush", x=[0.99 * x, 1.01 * x], y=[0.99 * y, 1.01 * y])
    assert ids(search) == [demo.disc.id]


@pytest.mark.parametrize(
    ("low", "high", "message"),
    [("3 kpc", None, "converts to Msun"), ("1,5e10", None, "not a number"), ("1e11", "1e10", "Swap them")],
)
def test_a_bad_bound_is_explained_and_can_be_mended(demo, low, high, message):
    search = SubhaloSearch(demo.snap)
    act(search, "limit", field=STARS, low=low, high=high)
    assert message in search.error and sent(search, "table") is None
    assert sent(search, "ranges")[0]["bounds"][0] == low
    act(search, "limit", field=STARS, low="1e30", high=None)
    assert not search.error and ids(search) == [] and "No subhalo matches" in sent(search, "table")["empty"]


def test_a_narrow_drag_far_from_zero_keeps_its_digits(demo):
    search = SubhaloSearch(demo.snap, x="SubhaloPos[x]", y="SubhaloPos[y]", ranges={})
    x, y, _ = demo.disc.properties.SubhaloPos.values.tolist()
    act(search, "brush", x=[x - 0.5, x + 0.5], y=[y - 0.5, y + 0.5])
    assert list(map(float, search.ranges["SubhaloPos[x]"])) == pytest.approx([x - 0.5, x + 0.5], abs=0.01)
    assert ids(search) == [demo.disc.id]


def test_an_empty_catalog(demo):
    search = SubhaloSearch(
        demo.sim.snapshot(demo.facts["planted"]["empty_catalog_snapshots"][0]), role="centrals"
    )
    assert not search.error and sent(search, "table")["empty"] == "This snapshot has no subhalos."


def test_the_csv_has_every_match_with_units_and_exact_ids(demo, tmp_path):
    search = SubhaloSearch(demo.snap, columns=[STARS, "SubhaloIDMostbound", "stellar_circs/CircAbove07Frac"])
    search.save(tmp_path / "found.csv")
    table = pd.read_csv(tmp_path / "found.csv")
    assert table["SubfindID"].tolist() == ids(search) and len(table) > 50
    assert table[f"{STARS} (Msun)"].tolist() == pytest.approx(
        search.results.SubhaloMassType[:, 4].values, rel=1e-14
    )
    assert table["SubhaloIDMostbound"].tolist() == search.results.SubhaloIDMostbound.values.tolist()
    assert table.iloc[:, 3].isna().any()


def test_the_real_catalog(real):
    search = SubhaloSearch(simlab.open(real / "TNG100-2", partial=True))
    assert len(search.results.subhalo) == 54_123 - 664 and "664 flagged" in sent(search, "heading")["note"]
    stars = []
    for path in (real / "TNG100-2/output/groups_099").iterdir():
        with h5py.File(path) as file:
            stars.append(
                file["Subhalo/SubhaloMassType"][:, 4][file["Subhalo/SubhaloFlag"][:]] * 1e10 / 0.6774
            )
    stars = np.concatenate(stars)
    assert np.nansum(search._presenter.parts["chart"].values) == np.count_nonzero(stars) and ids(search)
    search.ranges = {STARS: ("1e11 Msun", None)}
    assert len(ids(search)) == np.count_nonzero(stars >= 1e11) > 100
