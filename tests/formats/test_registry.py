"""Which format takes a folder, and a format in another package."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest

import simlab
from simlab.formats import registry
from tests.handmade import numbered, write_snapshot

ROOT = Path(__file__).parents[2]


def test_the_built_in_formats_are_the_entry_points():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["entry-points"][registry.ENTRY_POINT] == registry.BUILT_IN


def test_a_run_of_ours_opens_without_a_search_for_other_formats(demo_run, monkeypatch):
    monkeypatch.setattr(registry, "_installed", None)
    assert [simlab.open(demo_run(suite)).suite for suite in ("tng", "illustris", "eagle")] == [
        "tng",
        "illustris",
        "eagle",
    ]


def test_a_code_without_evidence_is_unknown_and_a_format_can_be_named(tmp_path):
    (path,) = write_snapshot(tmp_path, [numbered(0, 2)], header={"HubbleParam": 0.7})
    with h5py.File(path, "a") as file:
        for name in {"Composition_vector_length", "Flag_DoublePrecision"} & file["Header"].attrs.keys():
            del file["Header"].attrs[name]
    assert simlab.open(tmp_path).suite == "unknown"
    assert simlab.open(tmp_path, format="Arepo").snapshot().gas.sizes["particle"] == 2
    with pytest.raises(simlab.NotFound, match="no run in the format eagle"):
        simlab.open(tmp_path, format="eagle")
    with pytest.raises(simlab.ArgumentError, match="Use one of arepo, eagle"):
        simlab.open(tmp_path, format="tng")


def install(folder, entry_points):
    """What pip leaves of a package, beside its modules."""
    name = f"simlab_{next(iter(entry_points))}"
    (info := folder / f"{name}-1.0.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    lines = [f"{name} = {target}" for name, target in entry_points.items()]
    (info / "entry_points.txt").write_text("\n".join([f"[{registry.ENTRY_POINT}]", *lines]))


def install_project(folder):
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    install(folder, project["entry-points"][registry.ENTRY_POINT])


def test_a_broken_package_closes_no_other_run(tmp_path, monkeypatch, request):
    install(tmp_path, {"comet": "no_such_module:Run"})
    monkeypatch.syspath_prepend(tmp_path)
    for cached in (registry._installed, registry._from_package):
        cached.cache_clear()
        request.addfinalizer(cached.cache_clear)
    write_snapshot(tmp_path / "runs/one", [numbered(0, 2)])
    with pytest.warns(UserWarning, match="'comet' cannot be loaded"):
        list(registry.formats())
    assert simlab.open(tmp_path / "runs/one").snapshot().gas.sizes["particle"] == 2
    with pytest.raises(simlab.DataError, match="No module named 'no_such_module'"):
        simlab.open(tmp_path / "runs/one", format="comet")


def write_comet(snap, folder):
    """The demo's dark matter, shuffled, in the layout that the contributor's page describes."""
    dm, a = snap.dm.load(), snap.scale_factor
    dm = dm.isel(particle=np.random.default_rng(1).permutation(dm.sizes["particle"]))
    numbers = 3 * snap.halos.halo.values + 1
    with h5py.File(folder / f"comet_{snap.number:04d}.h5", "w") as file:
        cosmology = {"h": snap.simulation.cosmology.h, "omega_m": snap.simulation.cosmology.Om0}
        file.create_group("Info").attrs.update(code="Comet", a=a, box=snap.box_size / a / 1000, **cosmology)
        file["dark/pos"], file["dark/vel"] = dm.Coordinates / a / 1000, dm.Velocities
        file["dark/mass"], file["dark/id"] = dm.Masses, dm.ParticleIDs
        file["dark/clump"] = np.where(dm.HaloID < 0, 0, numbers[dm.HaloID.values])
        file["clumps/number"], file["clumps/pos"] = numbers, snap.halos.GroupPos / a / 1000
        file["clumps/mass"] = snap.halos.GroupMassType.sel(part_type="dm")
        file["clumps/count"] = snap.halos.GroupLenType.sel(part_type="dm")


def test_formats_in_other_packages_pass_the_contract_suite(demo_run, tmp_path):
    """Comet is the example in the manual. Pebble was written from the same page, and is unlike it."""
    shutil.copytree(Path(__file__).with_name("pebble"), tmp_path, dirs_exist_ok=True)
    install_project(tmp_path)
    page = (ROOT / "docs/writing-a-format.md").read_text()
    for name, text in re.findall(r"^```\w+\n# (\w+\.\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        (tmp_path / name).write_text(text)
    install_project(tmp_path)
    (tmp_path / "small_run").mkdir()
    for z in (0, 1):
        write_comet(simlab.open(demo_run("tng"), units="physical").snapshot(z=z), tmp_path / "small_run")
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-v", "--tb=short", "test_comet.py", "pebble_tests.py"],
        cwd=tmp_path,
        env={**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout
    passed = re.findall(r"::(Test\w+)::.* PASSED", result.stdout)
    assert passed.count("TestComet") >= 30 and passed.count("TestPebble") >= 50
