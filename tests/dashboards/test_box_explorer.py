import shutil

import numpy as np
import pytest

import simlab
from simlab.dashboards import BoxExplorer
from simlab.storage.chunk_map import FileColumn
from tests.dashboards.checks import act, offered, opened_under, run_code, sent, total


@pytest.mark.parametrize("suite", ["tng", "illustris", "eagle"])
def test_opening_reads_the_catalog_alone_and_shows_its_mass(opened, suite, monkeypatch, tmp_path):
    monkeypatch.setenv("SIMLAB_CACHE", str(tmp_path))
    demo = opened(suite)
    snap = demo.sim.snapshot(z=1)
    datasets, read = [], FileColumn.read
    monkeypatch.setattr(
        FileColumn, "read", lambda self, rows: datasets.append(self.dataset) or read(self, rows)
    )
    box = BoxExplorer(snap, component="stars", depth="1000 cMpc")
    box.wait()
    assert datasets and not [name for name in datasets if "PartType" in name]
    assert total(box.image) == pytest.approx(float(snap.subhalos.SubhaloMassType[:, 4].sum()), rel=1e-3)
    np.testing.assert_allclose(run_code(box)["image"], box.image)


@pytest.mark.parametrize("axis", "xyz")
def test_the_marks_are_the_heaviest_in_a_view_across_the_edge(demo, axis):
    snap = demo.sim.snapshot(z=1)
    order = {"x": [1, 2, 0], "y": [0, 2, 1], "z": [0, 1, 2]}[axis]
    side, table = snap.box_size / snap.scale_factor / 1e3, snap.subhalos
    places = table.SubhaloPos.values[:, order] / snap.scale_factor / 1e3
    offsets = (places - 0.2 + side / 2) % side - side / 2
    inside = np.flatnonzero((np.abs(offsets) <= [3, 3, 2]).all(axis=1) & table.SubhaloFlag.values)
    heaviest = inside[np.argsort(-table.SubhaloMass.values[inside])][:10]
    box = BoxExplorer(snap, axis=axis, center=(0.2, 0.2), position=0.2, width=6, depth=4, markers=10)
    marks = sent(box, "picture")["marks"]
    assert [int(mark["id"]) for mark in marks] == heaviest.tolist()
    np.testing.assert_allclose(
        [(mark["x"], mark["y"]) for mark in marks], offsets[heaviest, :2] + 0.2, atol=1e-6
    )
    x, y = (1e3 * snap.scale_factor * marks[0][name] for name in "xy")
    assert box.image.sel(x=x, y=y, method="nearest") > 0.2 * box.image.max()
    before = box.image
    act(box, "pick", x=offsets[inside[-1], 0] + 0.2, y=offsets[inside[-1], 1] + 0.2)
    assert box.selected.id == inside[-1] and box.image is before


def test_it_follows_a_selection_made_elsewhere_and_restyles_without_reading(demo):
    box = BoxExplorer(demo.snap, width="2 cMpc")
    box.selected = earlier = demo.disc.progenitors()[0]
    (mark,) = [mark for mark in sent(box, "picture")["marks"] if mark["role"] == "selected"]
    assert box.snapshot == earlier.snapshot.number and mark["id"] == str(earlier.id)
    assert [mark["x"], mark["y"]] == pytest.approx(sent(box, "picture")["view"]["center"])
    with opened_under(demo.path) as names:
        box.update(cmap="gray", markers=0, show_black_holes=True)
        roles = {mark["role"] for mark in sent(box, "picture")["marks"]}
    assert not names and roles == {"selected", "black-hole"}


def test_the_index_is_used_where_built_and_agrees_with_the_particles(demo, monkeypatch, tmp_path):
    monkeypatch.setenv("SIMLAB_CACHE", str(tmp_path / "index"))
    sim = simlab.open(shutil.copytree(demo.path / "output", tmp_path / "run/output").parent)
    assert offered(BoxExplorer(sim), "source") == ["catalog", "particles"]
    sim.build_index(demo.snap.number)
    box = BoxExplorer(sim, depth=1000)
    assert sent(box, "controls")["source"]["value"] == "index"
    mass = float(demo.snap.dm.Masses.sum())
    assert total(box.image) == pytest.approx(mass, rel=1e-3) and run_code(box)["image"].equals(box.image)
    act(box, "look", center=[-0.1, 0.1], width=3)
    box.wait()
    picture, mark = box._presenter.parts["picture"], sent(box, "picture")["marks"][0]
    row, column = np.unravel_index(picture.values.argmax(), picture.values.shape)
    pixel = (picture.extent[1] - picture.extent[0]) / picture.values.shape[1]
    brightest = picture.extent[0] + (column + 0.5) * pixel, picture.extent[2] + (row + 0.5) * pixel
    assert brightest == pytest.approx((mark["x"], mark["y"]), abs=pixel)
    box.update(source="particles", width=None, center=None)
    assert total(box.image) == pytest.approx(mass, rel=1e-3)
    np.testing.assert_allclose(run_code(box)["image"], box.image)


def test_an_empty_catalog_gives_an_empty_map(demo):
    box = BoxExplorer(demo.sim.snapshot(demo.facts["planted"]["empty_catalog_snapshots"][0]))
    act(box, "pick", x=1, y=1)
    assert not box.error and not box.image.any() and box.selected is None


def test_the_real_catalog(real):
    snap = simlab.open(real / "TNG100-2", "physical", partial=True).snapshot()
    box = BoxExplorer(snap, depth=1000, show_flagged=True, show_black_holes=True)
    assert offered(box, "source") == ["catalog"] and "54,123 subhalos" in sent(box, "heading")["note"]
    assert total(box.image) == pytest.approx(float(snap.subhalos.SubhaloMassType[:, 1].sum()), rel=1e-3)
    x, y, _ = snap.subhalo(0).properties.SubhaloPos.values / 1e3
    act(box, "pick", x=x, y=y)
    assert box.selected.id == 0 and run_code(box)
