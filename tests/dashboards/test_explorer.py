"""What the dashboards share, and the four together."""

import gc
import shutil
import subprocess
import sys
import threading
import weakref

import nbformat
import pytest
from nbclient import NotebookClient

import simlab
from simlab.dashboards import BoxExplorer, CutoutViewer, SubhaloSearch, TreeWalker
from simlab.dashboards.core.saving import save_in_working_folder
from simlab.dashboards.cutout import image as cutout_image
from simlab.runtime.progress import track
from tests.dashboards.checks import act, run_code, sent


def panes(explorer):
    return explorer.tree, explorer.search, explorer.box, explorer.viewer


@pytest.mark.parametrize(
    ("suite", "options"), [("tng", {}), ("illustris", {}), ("eagle", {}), ("tng", {"dark": True})]
)
def test_all_four_share_one_selection(opened, suite, options):
    demo = opened(suite, **options)
    explorer = simlab.explore(demo.sim)
    assert explorer.tab == "tree" and (options or explorer.selected.id in demo.facts["discs"])
    act(explorer.search, "choose", id="1")
    explorer.tree.step("progenitor")
    earlier = demo.snap.subhalo(1).progenitors()[0]
    for pane in panes(explorer):
        assert (
            not pane.error and sent(pane, "heading")["subhalo"] == f"{earlier.snapshot.number}/{earlier.id}"
        )
    assert (explorer.search.snapshot, explorer.box.snapshot) == (demo.snap.number, earlier.snapshot.number)
    assert {"history", "image"} <= run_code(explorer).keys() and len(explorer.figure().axes) == 3


@pytest.mark.parametrize(
    ("left_out", "failing", "message"),
    [
        (["trees"], ["tree"], "tree"),
        (["snapdir_*", "subbox*"], ["viewer"], "particle"),
        (["groups_*"], ["tree", "search", "box", "viewer"], "catalog"),
    ],
)
def test_a_run_that_lacks_something_says_so_and_the_other_views_go_on(
    demo, tmp_path, left_out, failing, message
):
    run = shutil.copytree(
        demo.path, tmp_path / "run", ignore=shutil.ignore_patterns("simulation.hdf5", *left_out)
    )
    explorer = simlab.explore(simlab.open(run))
    for name in ("tree", "search", "box", "viewer"):
        pane = getattr(explorer, name)
        assert (
            (message in pane.error and sent(pane, "status")["is_notice"])
            if name in failing
            else not pane.error
        )
    assert (explorer.tab == "tree") == ("tree" not in failing) and explorer.figure()
    if "box" in failing:
        explorer.box.source = "particles"
        assert explorer.box.image.any()


@pytest.mark.parametrize("kind", [SubhaloSearch, BoxExplorer, CutoutViewer])
def test_a_click_on_a_view_that_is_being_replaced_selects_in_the_snapshot_that_it_shows(demo, kind):
    dashboard = kind(demo.snap.subhalo(0))
    dashboard.wait()
    with dashboard._presenter.runner.batch():  # Nothing is redrawn in this block.
        dashboard.selected = demo.sim.snapshot(50).subhalo(0)
        dashboard._presenter.act("choose", {"id": "1"})
    assert dashboard.selected == demo.snap.subhalo(1)


def test_a_pane_out_of_sight_does_no_work(demo):
    explorer = simlab.explore(demo.sim)
    explorer.selected = demo.snap.subhalo(1)
    explorer.wait()
    assert (
        explorer.box._presenter.parts["picture"] is None
        and explorer.viewer._presenter.parts["picture"] is not None
    )


def test_a_newer_request_abandons_a_read_and_shows_nothing_of_it(demo, monkeypatch):
    reading, replaced, finished, shown = threading.Event(), threading.Event(), [], []
    project = cutout_image.project

    def slow(particles, *arguments, **options):
        for _ in track(range(3), 3, "Reading slowly"):
            reading.set()
            assert replaced.wait(300)
        finished.append(particles.attrs["subhalo_id"])
        return project(particles, *arguments, **options)

    monkeypatch.setattr(cutout_image, "project", slow)
    viewer = CutoutViewer(demo.disc)
    viewer._presenter.parts.subscribe(
        lambda parts: "heading" in parts and shown.append(parts["heading"].title)
    )
    viewer.component = "dm"
    assert reading.wait(300)
    assert (
        viewer._presenter.parts["status"] | {"busy": True, "activity": "Reading slowly", "fraction": 0}
        == viewer._presenter.parts["status"]
    )
    viewer._presenter.act("set", {"width": "3 bananas"})
    assert "bananas" in viewer._presenter.parts["status"]["error"]
    for id in (1, 2, 3):
        viewer.selected = demo.snap.subhalo(id)
    replaced.set()
    viewer.wait()
    assert finished == [3] and shown == ["Subhalo 3"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"width": "3 bananas"}, "not a number and a unit"),
        ({"width": "-3 kpc"}, "above zero"),
        ({"width": "3 Msun"}, "converts to kpc"),
        ({"cmap": "rainbows"}, "colour map"),
        ({"component": None, "scope": None}, "one of 'subhalo'"),
        ({"colour": "gray"}, "no setting 'colour'"),
    ],
)
def test_a_bad_setting_changes_nothing(demo, settings, message):
    viewer = CutoutViewer(demo.disc, component="gas")
    before = viewer.trait_values(), id(viewer.image)
    with pytest.raises(simlab.ArgumentError, match=message):
        viewer.update(orient="x", **settings)
    act(viewer, "set", **settings)
    assert message in viewer.error and (viewer.trait_values(), id(viewer.image)) == before
    act(viewer, "set", width="20")
    assert not viewer.error


def test_a_damaged_file_is_named_and_the_dashboard_goes_on(demo, tmp_path):
    run = shutil.copytree(demo.path / "output", tmp_path / "run/output").parent
    for path in run.glob("output/snapdir_050/*"):
        path.write_bytes(path.read_bytes()[:3000])
    sim = simlab.open(run)
    viewer = CutoutViewer(sim)
    viewer.wait()
    viewer.selected = sim.snapshot(50).subhalo(0)
    assert "snap_050" in viewer.error and sent(viewer, "picture") is None
    viewer.selected = sim.snapshot().subhalo(0)
    assert not viewer.error


def test_wrong_targets(demo, opened):
    with pytest.raises(simlab.ArgumentError, match="cannot show a str"):
        simlab.explore("Demo-TNG")
    with pytest.raises(simlab.ArgumentError, match="open_tree"):
        TreeWalker(demo.snap.subhalos)
    with pytest.raises(simlab.ArgumentError, match="Open another"):
        SubhaloSearch(demo.snap).selected = opened("illustris").disc


def test_saving_from_the_view_replaces_no_file(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    search = SubhaloSearch(demo.snap)
    assert [save_in_working_folder(search._presenter, ".csv").name for _ in range(2)] == [
        "search-99.csv",
        "search-99_2.csv",
    ]


def test_nothing_piles_up_over_many_selections_and_a_closed_view_is_freed(demo):
    """The benchmark makes a thousand, and weighs the process."""
    explorer = simlab.explore(demo.sim)
    explorer.viewer.update(component="dm", orient="z")
    assert explorer.widget

    def objects_after(ids):
        for id in ids:
            explorer.selected = demo.snap.subhalo(id)
            for pane in panes(explorer):
                pane.wait()
        gc.collect()
        return len(gc.get_objects())

    settled = objects_after([*range(40, 46), *range(60, 70)])
    assert objects_after([*range(70, 85), *range(60, 70)]) - settled < 250
    alive = [weakref.ref(pane) for pane in panes(explorer)]
    explorer.close()
    for thread in threading.enumerate():
        if thread.name == "simlab-dashboard":
            thread.join()
    explorer = None
    gc.collect()
    assert not any(pane() for pane in alive)


def test_the_state_models_import_no_widget(demo):
    code = f"import simlab, sys; simlab.explore(simlab.open({str(demo.path)!r})).code; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "simlab.dashboards.tree.walker" in modules and not {"ipywidgets", "anywidget", "IPython"} & set(
        modules
    )


def test_no_worker_thread_is_the_first_to_import_dask_or_astropy(demo):
    """Two at once would each find the other's package half imported."""
    code = f"""
import simlab, sys, threading
def note(event, arguments):
    if event == "import" and threading.current_thread() is not threading.main_thread():
        print(arguments[0])
sys.addaudithook(note)
simlab.explore(simlab.open({str(demo.path)!r}).snapshot().subhalo(0)).wait()
"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert said and not {"dask", "dask.base", "dask.array", "astropy", "astropy.units"} & set(said.split())


def test_a_notebook_keeps_a_picture_directly_below_the_widget(demo):
    """The style sheet hides only the next output. A slow start and a warning must not come between the two."""
    source = f"""
import time, warnings, simlab
from simlab.dashboards.cutout import image
project = image.color_image
image.color_image = lambda *a, **k: time.sleep(1.5) or warnings.warn("slow") or project(*a, **k)
explorer = simlab.explore(simlab.open({str(demo.path)!r}))
"""
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(each) for each in (source, "explorer")]
    )
    live, still, *_ = NotebookClient(notebook, timeout=600).execute().cells[1].outputs
    assert "jupyterlab_widgets 3" in live.data["text/plain"] and len(still.data["image/png"]) > 50_000
