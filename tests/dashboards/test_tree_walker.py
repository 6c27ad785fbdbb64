import shutil
import threading

import h5py
import illustris_python as il
import numpy as np
import pytest
from PIL import Image, ImageSequence

import simlab
from simlab.dashboards import CutoutViewer, TreeWalker
from simlab.dashboards.tree import presenter as tree_presenter
from tests.dashboards.checks import act, offered, opened_under, run_code, sent


def place(walker):
    return walker.selected.snapshot.number, walker.selected.id


def test_the_drawing_is_the_tree_that_illustris_python_reads(demo):
    fields = ["SubhaloID", "DescendantID", "SnapNum", "SubfindID", "MainLeafProgenitorID"]
    theirs = il.sublink.loadTree(str(demo.path / "output"), demo.snap.number, 0, fields=fields)
    drawn = sent(TreeWalker(demo.snap.subhalo(0), min_mass=0), "tree")
    assert drawn["snapshot"] == theirs["SnapNum"].tolist() and drawn["id"] == list(
        map(str, theirs["SubfindID"])
    )
    assert drawn["descendant"][1:] == (theirs["DescendantID"] - theirs["SubhaloID"][0])[1:].tolist()
    assert drawn["main"] == theirs["MainLeafProgenitorID"][0] - theirs["SubhaloID"][0] + 1
    assert not any(drawn["lane"][: drawn["main"]]) and all(drawn["lane"][drawn["main"] :])
    redshifts = demo.sim.snapshots.Redshift.sel(snapshot=drawn["snapshot"]).values
    np.testing.assert_allclose(drawn["time"], demo.sim.cosmology.lookback_time(redshifts).value, atol=1e-3)
    for time, z in drawn["redshifts"]:
        assert time == pytest.approx(demo.sim.cosmology.lookback_time(float(z)).value, abs=1e-6)


@pytest.mark.parametrize("suite", ["tng", "illustris", "eagle"])
def test_every_kind_of_tree_with_its_plots_mergers_and_code(opened, suite):
    demo = opened(suite)
    merger = demo.facts["major_mergers"][1]
    walker = TreeWalker(demo.snap.subhalo(merger["subhalo"]), color="SubhaloSFR", size="SubhaloMassType[gas]")
    for walker.kind in demo.sim.tree_kinds:
        drawn = sent(walker, "tree")
        assert merger["merged_at"] in [
            drawn["snapshot"][row] for row in drawn["major"] if row < drawn["main"]
        ]
        assert len(set(drawn["color"])) > 5 and offered(walker, "tab") == [
            "mass",
            "star_formation",
            "size",
            "mergers",
        ]
    for walker.tab in ("mass", "size"):
        history = run_code(walker)["history"]
        assert all(np.array_equal(history[name], walker.history[name]) for name in history)
    walker.tab = "mergers"
    assert run_code(walker)["mergers"].MassRatio.values.tolist() == walker.mergers.MassRatio.values.tolist()
    key = f"{merger['secondary_snapshot']}/{merger['secondary_subhalo']}"
    assert [row["strong"] for row in sent(walker, "mergers")["rows"] if row["key"] == key] == [True]


def test_steps_move_a_linked_viewer_and_reach_the_side_branch(demo):
    merger = demo.facts["major_mergers"][1]
    walker = TreeWalker(sub := demo.snap.subhalo(merger["subhalo"]))
    viewer = CutoutViewer(walker)
    first = viewer.image
    while place(walker)[0] > merger["secondary_snapshot"]:
        walker.step("progenitor")
    main = place(walker)
    while place(walker)[1] != merger["secondary_subhalo"]:
        walker.step("next_sibling")
    assert viewer.selected == walker.selected and not viewer.image.equals(first)
    assert walker.history.SubfindID.equals(walker.selected.main_branch([]).SubfindID)
    assert (
        run_code(walker)["history"].SubhaloMass.values.tolist() == walker.history.SubhaloMass.values.tolist()
    )
    assert walker.tree.SubfindID[0] == sub.id
    walker.step("descendant")
    walker.step("progenitor")
    assert place(walker) == main
    with pytest.raises(simlab.NotFound, match="no previous sibling"):
        walker.step("previous_sibling")


def test_a_step_jumps_over_a_skipped_snapshot(demo):
    case, numbers = demo.facts["planted"]["skipped_snapshot"], demo.facts["snapshots"]
    walker = TreeWalker(demo.snap.subhalo(case["subhalo"]))
    visited = []
    for _ in range(3):
        act(walker, "step", to="progenitor")
        visited.append(place(walker)[0])
    assert visited == [number for number in numbers[-2::-1] if number != case["missing_at"]][:3]


def test_stepping_on_from_the_root_follows_the_descendant(demo):
    early = demo.disc.progenitors()[0].progenitors()[0]
    walker = TreeWalker(early)
    walker.step("descendant")
    walker.step("descendant")
    assert walker.selected == demo.disc and walker.tree.sizes["node"] == demo.disc.tree([]).sizes["node"]


def test_play_shows_every_picture_along_the_main_branch_and_stops(demo, monkeypatch):
    monkeypatch.setattr(tree_presenter, "_FRAME_SECONDS", 0)
    walker, seen, ended = TreeWalker(demo.disc), [], threading.Event()
    viewer = CutoutViewer(walker)
    viewer.wait()
    viewer._presenter.parts.subscribe(
        lambda parts: "heading" in parts and seen.append(parts["heading"].subhalo)
    )
    walker.observe(lambda change: change.new or ended.set(), "playing")
    walker.playing = True
    assert ended.wait(300)
    branch = demo.disc.main_branch([])
    assert seen == [f"{n}/{i}" for n, i in zip(branch.SnapNum.values, branch.SubfindID.values, strict=True)]


def test_walking_and_redrawing_read_no_file(demo):
    walker = TreeWalker(demo.disc)
    walker.wait()
    with opened_under(demo.path) as names:
        walker.step("progenitor")
        walker.step("descendant")
        walker.wait()
    assert not names


def test_a_tree_id_above_2_to_the_53_reaches_the_browser_exactly(demo):
    sub = demo.snap.subhalo(demo.facts["planted"]["subhalo_with_large_tree_id"])
    ids = il.sublink.loadTree(str(demo.path / "output"), demo.snap.number, sub.id, fields=["SubhaloID"])
    assert ids.min() > 2**53
    assert dict(sent(TreeWalker(sub, min_mass=0), "tree")["details"])["Tree ID"] == list(map(str, ids))


def test_a_subhalo_in_no_tree_says_so_and_the_next_one_shows(demo):
    walker = TreeWalker(demo.snap.subhalo(demo.facts["planted"]["subhalo_in_no_tree"]))
    assert "tree" in walker.error and sent(walker, "status")["is_notice"] and sent(walker, "tree") is None
    with pytest.raises(simlab.NotInTree):
        walker.figure()
    walker.selected = demo.disc
    assert not walker.error and walker.tree.SubfindID[0] == demo.disc.id


def test_a_million_nodes_are_pruned_and_the_note_counts_them(tmp_path):
    sides = 100_000
    joins = np.sort(np.random.default_rng(1).integers(0, 89, sides))[::-1]
    ids = np.arange(100 + 10 * sides)
    descendants = ids - 1
    descendants[100::10] = joins
    with h5py.File(tmp_path / "tree.hdf5", "w") as file:
        file["SubhaloID"], file["DescendantID"], file["SubfindID"] = ids, descendants, ids
        file["SnapNum"] = np.concatenate([99 - np.arange(100), (98 - joins[:, None] - np.arange(10)).ravel()])
        file["SubhaloMass"] = np.concatenate([np.full(100, 1e6), np.repeat(np.arange(sides) + 0.5, 10)])
    walker = TreeWalker(simlab.open_tree(tmp_path / "tree.hdf5", run="TNG100-1"))
    assert len(sent(walker, "tree")["id"]) == walker.tree.drawn.sum() == 330
    assert sent(walker, "heading")["note"].startswith(
        "999,770 of 1,000,100 nodes on 100,001 branches are hidden"
    )
    walker.min_mass = f"{(sides - 100) * 1e10 / 0.6774} Msun"
    assert walker.tree.drawn.sum() == 1100
    walker.min_mass = 0
    assert walker.tree.drawn.sum() == 10_000 and "the lowest limit" in sent(walker, "heading")["note"]


@pytest.mark.parametrize(
    ("name", "run", "h"),
    [
        ("illustris3_135_sublink_mpb_1030", "Illustris-3", 0.704),
        ("illustris3_135_lhalotree_mpb_1030", "Illustris-3", 0.704),
        ("tng100-1_099_sublink_mpb_565261", "TNG100-1", 0.6774),
        ("tng100-1_099_sublink_mpb_565261", None, 1e10),
    ],
)
def test_real_branches(real, name, run, h):
    path = real / f"trees/{name}.hdf5"
    walker = TreeWalker(simlab.open_tree(path, run=run))
    with h5py.File(path) as file:
        snapshots, masses = file["SnapNum"][:], file["SubhaloMassType"][:, 4]
    drawn = sent(walker, "tree")
    assert drawn["snapshot"] == snapshots.tolist() and bool(drawn["redshifts"]) == bool(run)
    np.testing.assert_allclose(walker.history.SubhaloMassType[::-1, 4], masses * 1e10 / h, rtol=1e-6)
    act(walker, "step", to="progenitor")
    assert sent(walker, "cursor")["row"] == 1
    for tab in offered(walker, "tab"):
        walker.tab = tab
        assert run_code(walker)["history"].sizes["snapshot"] == len(snapshots)


def test_a_walk_through_snapshots_that_are_not_downloaded(demo, tmp_path):
    last = demo.facts["last_snapshot"]
    others = [f"*_{number:03d}" for number in demo.facts["snapshots"] if number != last]
    sim = simlab.open(
        shutil.copytree(
            demo.path, tmp_path / "run", ignore=shutil.ignore_patterns("simulation.hdf5", *others)
        )
    )
    walker = TreeWalker(sim.snapshot().subhalo(demo.disc.id))
    viewer = CutoutViewer(walker)
    walker.step("progenitor")
    assert not walker.error and not sent(walker, "cursor")["linked"] and "no snapshot" in viewer.error
    assert walker.history.SubfindID.values.tolist() == demo.disc.main_branch([]).SubfindID.values.tolist()
    walker.step("descendant")
    assert not viewer.error


def test_a_satellite_and_a_side_branch_have_an_orbit(demo):
    satellite = demo.snap.subhalo(3)
    walker = TreeWalker(satellite, tab="orbit")
    distance, radius = walker._presenter.outcome().chart.lines
    assert distance.y.max() == pytest.approx(698, abs=0.5) and radius.dashed
    np.testing.assert_array_equal(run_code(walker)["orbit"].Distance, distance.y)

    walker = TreeWalker(demo.snap.subhalo(0), tab="orbit")
    assert "orbit" not in offered(walker, "tab")
    merger = walker.mergers.isel(merger=int(walker.mergers.MassRatio.argmax("merger"))).simlab.to_physical()
    walker.selected = demo.sim.snapshot(int(merger.SecondarySnapNum)).subhalo(int(merger.SecondarySubfindID))
    assert walker._presenter.outcome().chart.lines[0].y[-1] == pytest.approx(float(merger.Separation), 1e-5)
    assert run_code(walker)["orbit"].attrs["host_id"] == 0


def test_the_walk_is_saved_as_a_movie_of_the_linked_viewers_picture(demo, tmp_path):
    sub = demo.snap.subhalo(0)
    walker = TreeWalker(sub)
    walker.wait()
    walker.selected = sub.at(87)
    walker.save(tmp_path / "stars.gif")
    viewer = CutoutViewer(walker, component="gas", quantity="temperature", cmap="Greens")
    walker.save(tmp_path / "gas.gif")
    greenness = []
    for name in ("stars.gif", "gas.gif"):
        with Image.open(tmp_path / name) as movie:
            frames = np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(movie)], int)
        assert len(frames) == 3 and (frames[0, :, :500] != frames[1, :, :500]).any()
        greenness.append((frames[-1, 200:350, 850:1000] @ [-1, 2, -1]).mean())
    assert greenness[0] < 10 < greenness[1] and viewer.selected == sub.at(87)


def test_a_movie_is_made_when_the_viewer_shows_one_band(demo, tmp_path):
    walker = TreeWalker(demo.disc)
    walker.wait()
    walker.selected = demo.disc.progenitors()[0]
    viewer = CutoutViewer(walker, quantity="luminosity")
    walker.save(tmp_path / "light.gif")
    with Image.open(tmp_path / "light.gif") as movie:
        assert movie.n_frames == 2 and not viewer.error
