"""Appendix D of the Illustris release paper, with plain requests, against the reader and illustris_python."""

import h5py
import illustris_python as il
import numpy as np
import pytest
import requests

import simlab
from tests.api.servers import KEY


def get(path, params=None):
    """What the paper's helper does: JSON is parsed, and a file is saved under the name that the server gives."""
    reply = requests.get(path, params=params, headers={"api-key": KEY}, proxies={"http": ""})
    reply.raise_for_status()
    if reply.headers["content-type"] == "application/json":
        return reply.json()
    name = reply.headers["content-disposition"].split("filename=")[1]
    with open(name, "wb") as file:  # noqa: PTH123
        file.write(reply.content)
    return name


@pytest.fixture(scope="module")
def sim(data):
    return simlab.open(data / "Illustris")


def test_task_1_one_subhalo(api, sim):
    found = get(f"{api.url}Illustris/snapshots/135/subhalos/0/")
    row = sim.snapshot(135).subhalo(0).properties
    assert found["mass"] == float(row.SubhaloMass)
    assert found["halfmassrad_stars"] == float(row.SubhaloHalfmassRadType.sel(part_type="stars")) > 0
    assert found["mass"] == il.groupcat.loadSingle(str(sim.path), 135, subhaloID=0)["SubhaloMass"]


def test_task_2_a_search_at_a_redshift(api, sim):
    low, high = 10**10.5 / 1e10 * 0.704, 10**12.1 / 1e10 * 0.704
    found = get(f"{api.url}Illustris/snapshots/z=2/subhalos/", {"mass__gt": low, "mass__lt": high})
    expected = sim.snapshot(z=2).search(SubhaloMass__gt=low, SubhaloMass__lt=high).subhalo.values.tolist()
    masses = il.groupcat.loadSubhalos(str(sim.path), 68, ["SubhaloMass"])
    assert expected == np.flatnonzero((masses > low) & (masses < high)).tolist()
    assert 5 <= found["count"] == len(expected) < len(masses)
    assert [result["id"] for result in found["results"]] == expected[:100]


def test_task_8_walking_down_to_descendants(api, sim):
    for id in (0, 1, 5, 15, 40):
        sub, walked = get(f"{api.url}Illustris/snapshots/z=2/subhalos/{id}"), [(68, id)]
        while sub["desc_sfid"] != -1:
            sub = get(sub["related"]["sublink_descendant"])
            walked.append((sub["snap"], sub["id"]))
        branch = sim.snapshot(z=2).subhalo(id).descendants([])
        assert walked == list(zip(branch.SnapNum.values, branch.SubfindID.values, strict=True))
        assert len(walked) > 1


def test_task_11_three_fields_of_a_snapshot(api, sim, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    base, fields = f"{api.url}Illustris/", ["Coordinates", "Masses", "GFM_Metallicity"]
    pieces = []
    for chunk in range(get(base)["num_files_snapshot"]):
        name = get(f"{base}files/snapshot-135.{chunk}.hdf5", {"stars": ",".join(fields)})
        assert name == f"snap_135.{chunk}.hdf5"
        with h5py.File(name) as file:
            assert set(file) <= {"Header", "PartType4"}
            if "PartType4" in file:
                pieces.append({field: values[()] for field, values in file["PartType4"].items()})
    stored = sim.snapshot(135).particles(4)
    assert all(set(piece) == set(fields) for piece in pieces)
    for field in fields:
        np.testing.assert_array_equal(np.concatenate([p[field] for p in pieces]), stored[field], strict=True)
