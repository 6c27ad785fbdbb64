"""sub.movie: what is in the frames, and the files that it writes."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageSequence

import simlab
from simlab.model.unwrap import unwrap
from simlab.plotting.movie import video_encoder
from simlab.queries.history.stills import branch_addresses, stills


@pytest.fixture(scope="module")
def galaxy(demo_run):
    return simlab.open(demo_run("tng")).snapshot(99).halo(1).central


def stills_of(sub, snapshots=None, **options):
    return stills(unwrap(sub), branch_addresses(unwrap(sub), snapshots, None), pixels=32, **options)


def frames_in(path):
    with Image.open(path) as film:
        return np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(film)])


def test_every_frame_has_the_last_ones_axes_and_physical_width(galaxy):
    found = stills_of(galaxy, [33, 50, 99], component="gas", width="80 kpc", orient="edge-on")
    rotation = galaxy.centered(orient="edge-on").frame.rotation
    physical = galaxy.simulation.with_units("physical").snapshot(99).subhalo(galaxy.id)
    assert (list(found.images), found.units) == ([33, 50, 99], "Msun/kpc2")
    for number, image in found.images.items():
        then = physical.at(number)
        view = then.halo.centered(then.properties.SubhaloPos, orient=rotation)
        np.testing.assert_allclose(image, simlab.project(view.gas, width="80 kpc", pixels=32), 1e-5)


@pytest.mark.parametrize(("name", "id"), [("Gadget4-L20N32-DM", 0), ("Swift-L25N32", 49)])
def test_a_comoving_frame_holds_the_catalogs_mass(real_runs, name, id):
    sub = simlab.open(real_runs / name, "physical").snapshot().subhalo(id)
    found = stills_of(sub, component="dm", width="14 cMpc", scope="subhalo")
    branch = sub.main_branch("SubhaloMassType")
    masses = [image.sum(dtype=float) for image in found.images.values()] * (
        14_000 * branch.ScaleFactor / 32
    ) ** 2
    np.testing.assert_allclose(masses, branch.SubhaloMassType.sel(part_type="dm"), 1e-3)


def test_a_gif_has_a_frame_for_each_snapshot_and_one_colour_bar(galaxy, tmp_path):
    path = galaxy.movie(tmp_path / "a.gif", component="gas", pixels=64, snapshots=[33, 50, 99], fps=5)
    frames = frames_in(path)
    assert len(frames) == 3 and [file.name for file in tmp_path.iterdir()] == ["a.gif"]
    changing = np.flatnonzero((frames != frames[0]).any(axis=(0, 1, 3))) / frames.shape[2]
    # Only the picture changes: not the axis on its left, nor the bar on its right.
    assert 0.08 < changing.min() < 0.3 and 0.6 < changing.max() < 0.87
    with Image.open(path) as film:
        assert film.info["duration"] == 200


def test_starlight_is_on_one_scale(galaxy, tmp_path):
    frames = frames_in(galaxy.movie(tmp_path / "a.gif", pixels=16, width="3 Mpc", snapshots=[25, 76, 99]))
    light = frames[:, 120:340, 150:350].max(axis=(1, 2, 3))
    assert light[0] < light[1]


def test_an_mp4_plays(galaxy, tmp_path):
    if not (ffmpeg := video_encoder()):
        pytest.skip("There is no ffmpeg")
    path = galaxy.movie(tmp_path / "-a film: 100%.mp4", pixels=401, snapshots=[50, 99])
    subprocess.run([ffmpeg, "-i", f"file:{path}", tmp_path / "%d.png"], check=True, capture_output=True)
    assert sorted(file.name for file in tmp_path.glob("*.png")) == ["1.png", "2.png"]


def test_without_an_encoder_it_says_what_to_install(galaxy, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    with pytest.raises(simlab.NotFound, match=r"pip install imageio-ffmpeg.*\.gif"):
        galaxy.movie(tmp_path / "a.mp4")


def test_a_failed_film_leaves_the_old_one(galaxy, tmp_path, monkeypatch):
    (tmp_path / "ffmpeg").write_text("#!/bin/sh\necho Unknown encoder >&2\nexit 1\n")
    (tmp_path / "ffmpeg").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "a.mp4").write_text("old")
    with pytest.raises(simlab.DataError, match="Unknown encoder"):
        galaxy.movie(tmp_path / "a.mp4", pixels=16, snapshots=[99])
    assert (tmp_path / "a.mp4").read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_snapshots_that_cannot_be_shown_are_named(galaxy, tmp_path):
    with pytest.warns(UserWarning, match="lack NeutralHydrogenAbundance"):
        found = stills_of(galaxy, field="NeutralHydrogenAbundance", weight="Masses")
    assert not any(output.is_mini for output in found.outputs.values())
    run = tmp_path / "run"
    shutil.copytree(galaxy.simulation.path, run, ignore=shutil.ignore_patterns("snapdir_0[0-8]*"))
    with pytest.warns(UserWarning, match="have no particles"):
        assert list(stills_of(simlab.open(run).snapshot(99).subhalo(galaxy.id)).images) == [93, 99]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.avi", {}, r"\.mp4 or \.gif"),
        ("no/a.gif", {}, "does not exist"),
        ("a.gif", {"fps": 0}, "frames a second"),
        ("a.gif", {"cmap": "lava"}, "colour maps"),
        ("a.gif", {"vmin": 3, "vmax": 1}, "increasing"),
        ("a.gif", {"width": 0}, "determine a width"),
        ("a.gif", {"field": "Temprature", "component": "gas"}, "Temperature"),
        ("a.gif", {"field": "light", "component": "dm"}, "StellarAge"),
        ("a.gif", {"snapshots": [1]}, "none of those"),
        ("a.gif", {"pixels": 10**6}, "fewer pixels"),
        ("a.gif", {"scope": "box"}, "scope"),
        ("a.gif", {"component": 2, "width": 9}, "never has any"),
    ],
)
def test_bad_requests(galaxy, tmp_path, name, options, message):
    with pytest.raises(simlab.SimlabError, match=message):
        galaxy.movie(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
