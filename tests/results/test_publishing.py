"""Published tables and derived catalog fields, in searches, trees and dashboards; and a group's untrusted files."""

import os
import shutil
from pathlib import Path

import h5py
import illustris_python as il
import numpy as np
import pytest
import xarray as xr

import simlab
from simlab.dashboards import SubhaloSearch, TreeWalker
from simlab.hub.policy.access import describe_server
from simlab.hub.policy.spec import Image, ServerRequest
from simlab.hub.settings import Settings
from tests.dashboards.checks import offered, run_code


def sizes(sub):
    """Sizes of a few."""
    if sub.id == 2:
        raise ValueError("no disc")
    own = sub.properties
    return {
        "r": own.SubhaloHalfmassRad,
        "by_type": own.SubhaloHalfmassRadType,
        "n": sub.id,
        "even": sub.id % 2 == 0,
    }


@pytest.fixture
def table(snap):
    with pytest.warns(UserWarning, match="no disc"):
        return snap.simulation.with_units("code").snapshot(snap.number).measure(sizes, [4, 0, 2, 1, 3])


def found(snap, **conditions):
    return snap.search(**conditions).indexes[conditions.get("of", "subhalo")].tolist()


def test_a_member_finds_it_at_once_and_others_do_not(snap, table, become):
    sim, before = snap.simulation, sorted(snap.simulation.path.rglob("*"))
    assert "sizes" not in sim.supplements.index
    path = snap.publish(table, "sizes", group="agn")
    become("bob", "agn")
    row = sim.supplements.loc["sizes"]
    assert (row.author, row.group, row.function, row.description) == (
        "ada",
        "agn",
        "sizes",
        "Sizes of a few.",
    )
    assert (row.snapshots, row.version, row.path) == ([snap.number], 1, str(path))
    shown = xr.merge([snap.subhalos, snap.supplement("sizes")], compat="no_conflicts")
    assert np.flatnonzero(shown.in_sizes).tolist() == [0, 1, 3, 4] and np.flatnonzero(
        shown.failed
    ).tolist() == [2]
    np.testing.assert_allclose(shown.r, shown.SubhaloHalfmassRad.where(shown.in_sizes))
    assert shown.r.units == "kpc" and "def sizes" in snap.supplement("sizes", "n").function_source
    xr.testing.assert_equal(simlab.load(path), table)
    assert snap.supplement(path).r.equals(shown.r) and sorted(sim.path.rglob("*")) == before
    become("eve", "other")
    assert "sizes" not in sim.supplements.index
    with pytest.raises(simlab.NotFound):
        snap.supplement("sizes")
    with pytest.raises(simlab.NotFound, match=r"no group 'agn'. Yours are: other"):
        snap.publish(table, "sizes", group="agn")


def test_a_search_finds_only_what_was_measured(snap, table):
    snap.publish(table, "sizes")
    measured = snap.subhalos.sel(subhalo=[0, 1, 3, 4])
    for key, values in [
        ("r", measured.SubhaloHalfmassRad),
        ("by_type__dm", measured.SubhaloHalfmassRadType[:, 1]),
    ]:
        middle = float(values.median())
        wanted = values.subhalo[values < middle].values.tolist()
        assert found(snap, **{f"sizes/{key}__lt": f"{middle / 1000} Mpc"}) == wanted
    assert found(snap, **{"sizes/n__lt": 2}) == [0, 1]
    assert found(snap, **{"sizes/even": False}) == [1, 3]
    assert found(snap, **{"sizes/failed": True}) == [2]
    assert found(snap, **{"sizes/failed": False}) == [0, 1, 3, 4]
    assert simlab.load(snap.search(**{"sizes/n": 3}).simlab.save("found.hdf5"))["sizes/n"] == 3


def test_a_table_of_halos_reaches_their_subhalos_and_trees(snap):
    snap.publish(snap.per_halo("gas", "Masses"), "gas")
    (name,) = (name for name in snap.supplement("gas") if name != "in_gas")
    largest = snap.supplement("gas")[name].max()
    (halo,) = found(snap, of="halo", **{f"gas/{name}__gte": largest})
    assert found(snap, **{f"gas/{name}__gte": largest}) == snap.halo(halo).subhalos.subhalo.values.tolist()
    assert (
        snap.halo(halo).central.main_branch(f"gas/{name}")[f"gas/{name}"].sel(snapshot=snap.number) == largest
    )


def test_a_branch_is_true_whatever_units_each_snapshot_was_published_in(snap):
    sim, sub = snap.simulation, snap.simulation.snapshot().subhalo(0)
    then = sim.with_units("code").snapshot(snap.number)
    for each in (then, sub.snapshot):
        each.publish(each.subhalos.SubhaloHalfmassRad.rename("r"), "sizes")
    for start in (sub, then.subhalo(sub.at(z=1).id)):
        walk = start.main_branch if start is sub else start.descendants
        history = walk(["sizes/r", "SubhaloHalfmassRad"]).simlab.to_physical().dropna("snapshot")
        assert history.snapshot.values.tolist() == [snap.number, 99]
        np.testing.assert_allclose(history["sizes/r"], history.SubhaloHalfmassRad, 1e-6)
    then.publish(then.subhalos.SubhaloMass.rename("r"), "sizes")
    with pytest.raises(simlab.DataError, match="same type and units"):
        sub.main_branch("sizes/r").load()


def test_publishing_again_keeps_the_earlier_version(snap, table, become):
    snap.publish(table, "sizes", "agn")
    become("bob", "agn", "bars")
    newest = snap.publish(table.assign(n=table.n + 10), "sizes", "agn")
    new, old = snap.supplement("sizes"), snap.supplement("sizes", version=1)
    assert (new.n[1], new.author, new.version, old.n[1], old.author) == (11, "bob", 2, 1, "ada")
    with pytest.raises(simlab.NotFound, match="no version 3"):
        snap.supplement("sizes", version=3)
    with pytest.warns(UserWarning, match="sizes@bars"):
        snap.publish(table, "sizes", "bars")
    with pytest.raises(simlab.ArgumentError, match="sizes@agn or sizes@bars"):
        snap.supplement("sizes")
    snap.publish(table.assign(n=table.n + 20), "sizes")
    assert [found(snap, **{f"sizes{at}/n": n}) for at, n in [("", 21), ("@agn", 11), ("@bars", 1)]] == [
        [1]
    ] * 3
    newest.write_bytes(b"")
    with pytest.raises(simlab.DataError, match=r"damaged.*version=1"):
        snap.supplement("sizes@agn")


def test_mistakes_are_refused(snap, table, demo_run):
    twin = simlab.open(demo_run(dark=True)).snapshot(snap.number)
    for where, arguments, words in [
        (snap.simulation.snapshot(), (table, "sizes"), "another snapshot"),
        (twin, (table, "sizes"), "also called"),
        (snap, (table, "../sizes"), "letters"),
        (snap, (table, "a__b"), "letters"),
        (snap, (table, "stellar_circs"), "of its own"),
        (snap, (table.isel(subhalo=[0, 0]), "sizes"), "4 twice"),
        (snap, (table[["failed", "error"]], "sizes"), "no numbers"),
        (snap, (table.to_dataframe(), "sizes"), "DataFrame"),
    ]:
        with pytest.raises(simlab.ArgumentError, match=words):
            where.publish(*arguments)
    assert not list(Path().rglob("*.hdf5"))
    snap.publish(table, "sizes")
    with pytest.raises(simlab.DataError, match="also called"):
        twin.supplement("sizes")


def test_a_private_run_s_table_is_refused_to_a_group_that_may_not_read_it(
    snap, table, become, tmp_path, monkeypatch
):
    for folder in ("data/Open", "data/Private"):
        (tmp_path / folder).mkdir(parents=True)
    tables = {
        "data": tmp_path / "data",
        "state": tmp_path / "state",
        "runs": {"Private": {"groups": ["agn"]}},
    }
    settings = Settings.model_validate(tables)
    request = ServerRequest(
        tmp_path / "ada", frozenset(["agn", "bars"]), settings.default_size, Image("a", "b")
    )
    told = describe_server(settings, request).environment
    assert told["SIMLAB_GROUPS"] == "/shared" and "Open" not in told["SIMLAB_PRIVATE_RUNS"]
    mounted = told["SIMLAB_PRIVATE_RUNS"].replace("/data/Private", str(snap.simulation.path.resolve()))
    monkeypatch.setenv("SIMLAB_PRIVATE_RUNS", mounted)
    become("ada", "agn", "bars")
    (tmp_path / "Demo-tng").symlink_to(snap.simulation.path)
    for each in (snap, simlab.open("./Demo-tng").snapshot(snap.number)):
        with pytest.raises(simlab.ArgumentError, match="private, and the group bars may not"):
            each.publish(table, "sizes", "bars")
    assert not list(Path("shared/bars").iterdir()) and snap.publish(table, "sizes", "agn").exists()


def spoil(path, how, private):
    """Make a published file damaged, or make it lead to a file outside the group's folder."""
    if how in ("symbolic link", "ordinary file"):
        path.unlink()
        return path.symlink_to(private) if how == "symbolic link" else os.mkfifo(path)
    if how == "damaged":
        return path.write_bytes(path.read_bytes()[:3000])
    with h5py.File(path, "r+") as file:
        shape, dtype = file["r"].shape, file["r"].dtype
        del file["r"]
        if how == "external link":
            file["r"] = h5py.ExternalLink(str(private), "r")
        elif how == "external storage":
            file.create_dataset("r", shape, dtype, external=[(str(private), 0, 100)])
        else:
            layout = h5py.VirtualLayout(shape, dtype)
            layout[:] = h5py.VirtualSource(str(private), "r", shape)
            file.create_virtual_dataset("r", layout)


@pytest.mark.parametrize(
    "how",
    ["damaged", "external link", "external storage", "virtual dataset", "symbolic link", "ordinary file"],
)
def test_a_bad_file_in_a_group_s_folder_is_named_and_skipped(snap, table, how, tmp_path):
    snap.publish(table, "good", "agn")
    bad = snap.publish(table, "bad", "agn")
    spoil(bad, how, table.simlab.save("ada/private.hdf5"))
    with pytest.warns(UserWarning, match=f"skipped.*{bad.name}.*{how}"):
        assert {"good", "bad"} & set(snap.simulation.supplements.index) == {"good"}
    # As on the hub, the home has a link to the groups' folders.
    (tmp_path / "ada/shared").symlink_to(tmp_path / "shared")
    by_path = f"~/{bad.relative_to(tmp_path)}"
    with pytest.raises(simlab.DataError, match=how):
        snap.search(**{"bad/r__gt": 0})
    for opener in (
        snap.supplement,
        simlab.load,
        simlab.open_supplement,
        simlab.open_cutout,
        simlab.open_tree,
    ):
        with pytest.raises(simlab.DataError, match=how):
            opener(by_path)


def test_a_linked_folder_is_neither_read_nor_written(snap, table, tmp_path):
    own = snap.publish(table, "sizes")
    Path("shared/agn/supplements").symlink_to(own.parents[1])
    with pytest.warns(UserWarning, match="symbolic link"):
        assert "sizes@agn" not in snap.simulation.supplements.index
    with pytest.raises(simlab.DataError, match="symbolic link"):
        snap.publish(table, "other", "agn")
    assert list(own.parent.iterdir()) == [own]


def test_a_member_cannot_hide_the_run_s_own_catalog_or_pass_off_another_snapshot(snap, table):
    path, last = snap.publish(table, "sizes", "agn"), snap.simulation.snapshot()
    shutil.copy(path, path.with_name("stellar_circs_099.v1.hdf5"))
    with pytest.warns(UserWarning, match=f"is of snapshot {snap.number}"):
        assert snap.simulation.supplements.loc["stellar_circs"].group == ""
    assert "CircAbove07Frac" in last.supplement("stellar_circs")


def define_ssfr():
    @simlab.derived_field("subhalo", "1/yr")
    def sSFR(SubhaloSFR, SubhaloMassType):
        return SubhaloSFR / SubhaloMassType[:, 4]


def test_a_derived_catalog_field_works_in_catalogs_searches_and_trees(snap):
    define_ssfr()

    @simlab.derived_field("subhalo", "1")
    def Share(SubhaloMass, GroupMass):
        return SubhaloMass / GroupMass

    @simlab.derived_field("halo", "kpc")
    def Diameter(Group_R_Crit200, Misspelt):
        return 2 * Group_R_Crit200

    stored = il.groupcat.loadSubhalos(str(snap.simulation.path / "output"), snap.number)
    with np.errstate(all="ignore"):
        wanted = stored["SubhaloSFR"] / (stored["SubhaloMassType"][:, 4] * 1e10 / 0.6774)
    for each in (snap, snap.simulation.with_units("code").snapshot(snap.number)):
        np.testing.assert_allclose(each.subhalos.sSFR, wanted, 1e-6)
        assert found(each, sSFR__gt="0.1 1/Gyr") == np.flatnonzero(wanted > 1e-10).tolist() != []
    sub = snap.subhalo(1)
    np.testing.assert_allclose(
        sub.properties.Share, sub.properties.SubhaloMass / sub.halo.properties.GroupMass
    )
    branch = sub.main_branch(["sSFR", "SubhaloSFR", "SubhaloMassType"])
    np.testing.assert_allclose(branch.sSFR, branch.SubhaloSFR / branch.SubhaloMassType[:, 4], 1e-6)
    with pytest.raises(simlab.FieldError, match="Diameter needs Misspelt"):
        snap.search(of="halo", Diameter__gt=0)


def test_the_dashboards_offer_both_kinds_of_column(snap, table):
    define_ssfr()
    snap.publish(table, "sizes", "agn")
    snap.publish(table, "bad", "agn").write_text("<html>")
    search = SubhaloSearch(snap, ranges={"sizes/n": (None, 3), "sSFR": (0, None)}, y="sizes/r")
    assert (
        sorted(search.results.subhalo.values) == sorted(run_code(search)["found"].subhalo.values) == [0, 1, 3]
    )
    walker = TreeWalker(snap.subhalo(0), color="sizes/r", size="sSFR")
    assert {"sizes/r", "sSFR"} <= set(offered(walker, "color"))
    assert walker._presenter.runner.result.tree.columns["sizes/r"].read()[0] == snap.supplement("sizes").r[0]


def test_a_table_with_its_own_bins_and_some_of_the_types_suits_searches_and_trees(snap):
    def parts(sub):
        masses = sub.properties.SubhaloMassType.sel(part_type=["stars", "gas"])
        return {"mass": masses, "density": simlab.profile(sub.centered().dm, bins=3).density}

    snap.publish(snap.measure(parts, [0, 1]), "parts", "agn")
    stars = snap.subhalos.SubhaloMassType.sel(part_type="stars")
    assert found(snap, **{"parts/mass__stars": stars[1]}) == [1]
    branch = snap.subhalo(1).main_branch(["parts/mass", "SubhaloMassType"]).sel(snapshot=snap.number)
    assert branch["parts/mass"][0] == stars[1]
    assert "parts/density[2]" in offered(TreeWalker(snap.subhalo(0)), "color")


def test_a_run_in_a_group_s_folder_reads_only_its_own_files(snap, tmp_path):
    catalogs = f"output/groups_{snap.number:03d}"
    shutil.copytree(snap.simulation.path / catalogs, f"shared/agn/Run/{catalogs}")
    Path("mine").symlink_to(tmp_path / "shared/agn/Run")
    assert simlab.open("./mine").snapshot().subhalos.sizes == snap.subhalos.sizes
    with h5py.File(min(Path("mine", catalogs).iterdir()), "r+") as file:
        file["Subhalo/Secret"] = h5py.ExternalLink(str(tmp_path / "ada/private.hdf5"), "r")
    with pytest.raises(simlab.DataError, match="external link"):
        simlab.open("./mine").snapshot().subhalos.load()
    Path("shared/agn/Linked").symlink_to(snap.simulation.path)
    with pytest.raises(simlab.DataError, match="symbolic link"):
        simlab.open("shared/agn/Linked")


def test_a_table_that_went_through_pandas_is_published_only_at_its_own_time(snap):
    table = snap.measure(lambda sub: {"x": sub.id + 0.5}, [0, 2], workers=1).to_dataframe().to_xarray()
    with pytest.raises(simlab.ArgumentError, match="ScaleFactor is not that of"):
        snap.simulation.snapshot(z=0).publish(table, "frame")
    snap.publish(table, "frame")
    assert snap.search(**{"frame/x__gt": 1}).subhalo.values.tolist() == [2]


def test_a_failed_row_s_count_never_passes_for_a_value(snap):
    with pytest.warns(UserWarning, match="1 of 3"):
        table = snap.measure(lambda sub: {"n": 10 // sub.id, "odd": sub.id == 1}, range(3), workers=1)
    for name in ("n", "odd"):
        with pytest.raises(simlab.ArgumentError, match=f'Publish table.."{name}", "failed"'):
            snap.publish(table[name], "few")
    for each in (table[["n", "failed"]], table.where(table.n < 8), table.n.sel(subhalo=[1, 2])):
        snap.publish(each, "few")
        assert snap.search(**{"few/n__lt": 8}).subhalo.values.tolist() == [2]


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"a__b": ("subhalo", [1.0])}, "two underscores"),
        ({"x": (("subhalo", "axis"), [[1.0, 2.0]])}, "The table cannot be aligned with the catalog"),
    ],
)
def test_what_nobody_could_use_is_not_published(snap, variables, words):
    with pytest.raises(simlab.ArgumentError, match=words):
        snap.publish(xr.Dataset(variables, {"subhalo": [0]}), "odd")
    assert "odd" not in snap.simulation.supplements.index


def test_a_colleague_who_looks_in_the_wrong_place_is_told_the_right_one(snap, table, become):
    snap.publish(table, "sizes", group="agn")
    snap.publish(table, "unrelated", group="agn")
    become("bob", "agn")
    for fields in (snap.subhalos, snap.subhalo(1).properties):
        with pytest.raises(simlab.FieldError, match=r"\.supplement\('sizes'\)\['n'\]"):
            fields["sizes/n"]
        assert fields.get("sizes/n") is None
    with pytest.raises(simlab.FieldError, match='"sizes/n__gt"'):
        snap.search(n__gt=2)
    with pytest.raises(simlab.FieldError, match="Did you mean SubhaloMass"):
        snap.search(SubhaloMas__gt=2)
    with pytest.raises(simlab.NotFound, match=r"Did you mean sizes\?"):
        snap.supplement("size")


def test_an_uploaded_file_is_published_only_for_its_own_snapshot(snap, table):
    table.simlab.save("upload.hdf5")
    with pytest.raises(simlab.ArgumentError, match=r"simlab.load\('upload.hdf5'\)"):
        snap.publish("upload.hdf5", "sizes")
    with pytest.raises(
        simlab.ArgumentError, match=f"from snapshot {snap.number} of .*, not from snapshot 99"
    ):
        snap.simulation.snapshot(99).publish(simlab.load("upload.hdf5"), "sizes")
    snap.publish(simlab.load("upload.hdf5"), "sizes")
    assert found(snap, **{"sizes/n__gt": 2}) == [3, 4]
