import hashlib
import os
import re
import shutil

import h5py
import pytest
from typer.testing import CliRunner

from simlab.cli.check import app

SNAP, CATALOG = "output/snapdir_099/snap_099.{}.hdf5", "output/groups_099/fof_subhalo_tab_099.{}.hdf5"
OFFSETS = "postprocessing/offsets/offsets_099.hdf5"


def check(run, *options):
    result = CliRunner().invoke(app, [str(run), *options], catch_exceptions=False)
    *problems, verdict = result.stdout.splitlines()
    assert result.exit_code == (1 if problems else 0)
    return problems, verdict


def copy(source, folder, *parts):
    for part in parts:
        (folder / part).parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if (source / part).is_dir() else shutil.copy)(source / part, folder / part)
    return folder


@pytest.fixture
def run(demo_run, tmp_path):
    return copy(demo_run("tng"), tmp_path / "run", "output/snapdir_099", "output/groups_099", OFFSETS)


@pytest.mark.parametrize("suite", ["tng", "illustris", "eagle"])
def test_a_sound_run_passes_with_every_file_seen(demo_run, suite):
    problems, verdict = check(demo_run(suite))
    assert problems == []
    assert f"no problems in {len(list(demo_run(suite).rglob('*.hdf5')))} files" in verdict


def test_every_bad_chunk_is_listed_once(run):
    (run / SNAP.format(1)).unlink()
    os.truncate(run / SNAP.format(3), 5000)
    (run / CATALOG.format(0)).write_text("<html>403</html>")
    (run / CATALOG.format(2)).write_bytes(b"")
    problems, verdict = check(run)
    expected = [
        "099.3.hdf5 is truncated",
        "snap_099.1.hdf5 is missing.",
        "099.0.hdf5 is not an HDF5",
        "099.2.hdf5 is empty",
    ]
    assert [words in problem for words, problem in zip(expected, problems, strict=True)] == [True] * 4
    assert "4 problems" in verdict
    assert "simlab check" not in "".join(problems)


def test_parts_that_are_absent_as_a_whole_are_noted(demo_run, run):
    copy(demo_run("tng"), run, "output/groups_050", "output/snapdir_033")
    result = CliRunner().invoke(app, [str(run)])
    assert result.exit_code == 0
    assert re.findall(r"Note: (.*?)\.", result.stderr) == [
        "Snapshots 34-49, 51-98 have no files",
        "Snapshot 50 has no particle files",
        "Snapshot 33 has no catalog",
        "The run has no merger trees",
    ]
    assert "merger trees" not in CliRunner().invoke(app, [str(demo_run("tng"))]).stderr
    assert "Note" not in CliRunner().invoke(app, [str(run), "--snapshot", "50"]).stderr


def test_a_foreign_first_chunk_is_outvoted(demo_run, run):
    shutil.copy(demo_run("tng") / "output/snapdir_050/snap_050.0.hdf5", run / SNAP.format(0))
    (problem,), _ = check(run)
    assert "snap_099.0.hdf5 is from another output" in problem


def test_a_chunk_saved_twice(run):
    shutil.copy(run / SNAP.format(0), run / SNAP.format(3))
    problems, _ = check(run)
    assert any("snap_099.0.hdf5 and snap_099.3.hdf5 are copies" in problem for problem in problems)


def test_chunks_that_swapped_names(run):
    first, second = run / SNAP.format(0), run / SNAP.format(3)
    first.rename(run / "spare"), second.rename(first), (run / "spare").rename(second)
    (problem,), _ = check(run)
    assert "each other's names" in problem


def test_a_chunk_with_fewer_fields(run):
    with h5py.File(run / SNAP.format(3), "r+") as file:
        del file["PartType1/Velocities"]
    (problem,), _ = check(run)
    assert "snap_099.3.hdf5 lacks PartType1/Velocities" in problem


def test_totals_that_do_not_add_up(run):
    for path in (run / "output/snapdir_099").iterdir():
        with h5py.File(path, "r+") as file:
            file["Header"].attrs["NumPart_Total_HighWord"] = [0, 1, 0, 0, 0, 0]
    (problem,), _ = check(run)
    assert "rows of PartType1, but their headers promise 4,295" in problem


def test_another_epochs_catalog(demo_run, run):
    for path in (demo_run("tng") / "output/groups_050").iterdir():
        shutil.copy(path, run / "output/groups_099" / path.name.replace("050", "099"))
    (problem,), _ = check(run)
    assert "another epoch" in problem


def test_offsets_that_disagree_with_the_counts(run):
    with h5py.File(run / OFFSETS, "r+") as file:
        file["Subhalo/SnapByType"][17, 4] += 1
    (problem,), _ = check(run)
    assert "offsets_099.hdf5 disagree with the catalog's counts, first at subhalo 17" in problem


def test_trees_and_supplements(demo_run, run):
    copy(demo_run("tng"), run, "postprocessing/trees/SubLink", "postprocessing/stellar_circs.hdf5")
    (run / "postprocessing/trees/SubLink/tree_extended.1.hdf5").unlink()
    os.truncate(run / "postprocessing/stellar_circs.hdf5", 3000)
    (run / "loop").symlink_to(run)
    (trees, supplement), _ = check(run)
    assert "tree_extended.1.hdf5 is missing" in trees
    assert "stellar_circs.hdf5 is truncated" in supplement
    assert check(run, "--snapshot", "99")[0] == []


def test_eagles_hash_table_and_second_catalog(demo_run, tmp_path):
    run = copy(demo_run("eagle"), tmp_path, "snapshot_028_z000p000", "groups_027_z000p101")
    with h5py.File(run / "snapshot_028_z000p000/snap_028_z000p000.0.hdf5", "r+") as file:
        file["HashTable/PartType0/NumParticleInCell"][0] += 1
    (run / "groups_027_z000p101/group_tab_027_z000p101.2.hdf5").unlink()
    (catalog, table), _ = check(run)
    assert "group_tab_027_z000p101.2.hdf5 is missing" in catalog
    assert "HashTable/PartType0" in table


@pytest.mark.parametrize(
    ("listing", "line", "encoding"),
    [
        ("SHA256SUMS", "{sum}  {path}\n", "utf-8"),
        ("checksums.txt", "# sums\r\n\r\n{SUM} *{name} \r\n", "utf-8-sig"),
        ("output/snapdir_099/snap.sha256", "SHA256 (./{name}) = {sum}", "utf-16"),
        ("postprocessing/sha256.txt", "{sum}  /elsewhere/TNG/{path}\n{sum}  not_downloaded.hdf5\n", "utf-8"),
    ],
)
def test_one_changed_byte_fails_its_sum(run, listing, line, encoding):
    path = run / SNAP.format(3)
    checksum = hashlib.sha256(path.read_bytes()).hexdigest()
    text = line.format(sum=checksum, SUM=checksum.upper(), path=SNAP.format(3), name=path.name)
    (run / listing).write_bytes(text.encode(encoding))
    assert "no problems" in (verdict := check(run)[1])
    assert "(1 compared" in verdict
    with h5py.File(path, "r+") as file:
        file["PartType1/Velocities"][-1, 0] += 1
    (problem,), _ = check(run)
    assert "snap_099.3.hdf5 does not have the sha256 sum" in problem
    assert check(run, "--no-sha256")[0] == []


def test_a_list_that_is_an_error_page_is_no_pass(run):
    (run / "checksums.txt").write_text("<html>Forbidden</html>")
    (problem,), _ = check(run)
    assert "Line 1 of" in problem


@pytest.mark.parametrize(
    ("name", "missing"), [("TNG100-2", "K = 17-55"), ("TNG50-4-Subbox0", ".7.hdf5 is missing")]
)
def test_the_real_unfinished_downloads(real, name, missing):
    (problem,), _ = check(real / name)
    assert missing in problem


def test_a_missing_file_of_gadget4s_tree_links(real_runs, tmp_path):
    run = copy(real_runs / "Gadget4-L20N32-DM", tmp_path, "output/snapdir_007", "output/groups_007")
    (run / "output/groups_007").chmod(0o755)
    (run / "output/groups_007/subhalo_treelink_007.1.hdf5").unlink()
    (problem,), _ = check(run)
    assert "subhalo_treelink_007.1.hdf5 is missing" in problem


def test_a_missing_soap_catalog_is_noted(real_runs, tmp_path):
    parts = ("snap_0001.hdf5", "snap_0002.hdf5", "SOAP/halo_properties_0001.hdf5")
    run = copy(real_runs / "Swift-L25N32", tmp_path, *parts)
    assert "Snapshot 2 has no halo_properties file" in CliRunner().invoke(app, [str(run)]).stderr


def test_missing_files_of_hbt_herons_are_noted(real_runs, tmp_path):
    parts = ("snap_0004.hdf5", "snap_0005.hdf5", "fof_output_0004.hdf5", "fof_output_0005.hdf5", "HBT/004")
    run = copy(real_runs / "Swift-L25N32", tmp_path, *parts)
    assert "Snapshot 5 has no SubSnap file" in CliRunner().invoke(app, [str(run)]).stderr
