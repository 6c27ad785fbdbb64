"""Finding a run, and the layouts that people have on their disks."""

import shutil

import h5py
import pytest

import simlab
from tests.handmade import catalog_chunk, numbered, on_x_axis, write_catalog, write_snapshot


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMLAB_DATA", str(tmp_path))
    folder = tmp_path / "TNG10-1"
    for number, a in ((33, 1 / 3), (50, 0.5)):
        write_snapshot(folder, [numbered(0, 5)], number, a)
        write_catalog(folder, [catalog_chunk([(4, [1, 2])])], number, a)
    return folder


def test_every_way_to_name_a_run(run):
    inside = ("", "output", "output/groups_050", "output/snapdir_033/snap_033.0.hdf5")
    for where in ("TNG10-1", "tng10-1", f"{run}/output/", *(run / part for part in inside)):
        sim = simlab.open(where)
        assert (sim.name, sim.snapshots.snapshot.values.tolist()) == ("TNG10-1", [33, 50])
    assert simlab.simulations().loc["TNG10-1", ["suite", "snapshots", "last_redshift"]].tolist() == [
        "tng",
        2,
        1,
    ]


def test_what_is_no_run_says_what_is(run):
    with pytest.raises(simlab.NotFound, match="Runs here: TNG10-1"):
        simlab.open("TNG10")
    with pytest.raises(simlab.NotFound, match="holds these: TNG10-1"):
        simlab.open(run.parent)
    with pytest.raises(simlab.ArgumentError, match="physical"):
        simlab.open(run, units="cgs")


def test_snapshots_by_number_and_redshift(run):
    sim = simlab.open(run)
    assert [snap.number for snap in (sim.snapshot(), sim.snapshot(33), sim.snapshot(z=1.95))] == [50, 33, 33]
    assert sim.snapshots.Age.values == pytest.approx(sim.cosmology.age([2, 1]).value)
    with pytest.raises(simlab.NotFound, match=r"50 \(z = 1.00\)"):
        sim.snapshot(z=0)
    with pytest.raises(simlab.NotFound, match="It has: 33, 50"):
        sim.snapshot(-1)
    with pytest.raises(simlab.ArgumentError, match=r"z=2\.0"):
        sim.snapshot(2.0)


@pytest.mark.parametrize(
    ("particles", "catalog"),
    [
        ("snapdir_050/snap_050.0.hdf5", "groups_050/groups_050.0.hdf5"),
        ("output/snap_050.hdf5", "output/fof_subhalo_tab_050.hdf5"),
        ("snapshot_050.hdf5", "groups_050.hdf5"),
        ("snapdir_050/snapshot_050.0.hdf5", "fof_subhalo_tab_050.hdf5"),
    ],
)
def test_other_names_for_the_same_files(run, particles, catalog):
    other = run.with_name("Other")
    for old, new in (("snapdir_050/snap_050.0.hdf5", particles), ("groups_050/fof*", catalog)):
        (other / new).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(next((run / "output").glob(old)), other / new)
    for where in (other, other / particles):
        assert simlab.open(where).snapshot(z=1).subhalo(1).gas.ParticleIDs.values.tolist() == [1, 2]


def test_newer_arepo_counts_subhalos_by_another_name(run):
    with h5py.File(run / "output/groups_050/fof_subhalo_tab_050.0.hdf5", "a") as file:
        attrs = file["Header"].attrs
        for ending in ("Total", "ThisFile"):
            attrs[f"Nsubhalos_{ending}"] = attrs.pop(f"Nsubgroups_{ending}")
    assert simlab.open(run).snapshot().subhalos.sizes["subhalo"] == 2


def test_a_run_with_only_particles_here_and_only_a_catalog_there(run):
    shutil.rmtree(run / "output/snapdir_033")
    shutil.rmtree(run / "output/groups_050")
    sim = simlab.open(run)
    assert sim.snapshots.HasParticles.values.tolist() == [False, True]
    assert sim.snapshots.HasCatalog.values.tolist() == [True, False]
    assert sim.snapshot(33).halo(0).subhalos.sizes["subhalo"] == 2
    assert sim.snapshot(50).gas.sizes["particle"] == 5
    with pytest.raises(simlab.NotFound, match="no particle files"):
        _ = sim.snapshot(33).halo(0).gas
    with pytest.raises(simlab.NotFound, match="no halo catalog"):
        _ = sim.snapshot(50).halos


def test_a_subbox_is_not_periodic(run):
    (path,) = write_snapshot(run, [{0: {"Coordinates": on_x_axis([1, 98])}}], 99)
    target = run / "output/subbox0/snapdir_subbox0_1234/snap_subbox0_1234.0.hdf5"
    target.parent.mkdir(parents=True)
    shutil.copy(path, target)
    sim = simlab.open(run)
    assert sim.snapshot(99).sphere([99, 0, 0], 5).gas.sizes["particle"] == 2
    for subbox in (sim.subbox(0), simlab.open(target)):
        assert subbox.snapshot(1234).sphere([99, 0, 0], 5).gas.sizes["particle"] == 1


def test_a_name_stays_text_in_a_notebook(tmp_path):
    write_snapshot(tmp_path / "<b>run", [numbered(0, 1)])
    sim = simlab.open(tmp_path / "<b>run")
    for page in (sim._repr_html_(), sim.snapshot()._repr_html_()):
        assert "&lt;b&gt;run" in page
        assert "<b>" not in page
