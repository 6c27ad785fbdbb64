"""With the operator's index, a request costs the chunks that it needs, and gives what it gives without one."""

import itertools
import shutil

import h5py
import numpy as np
import pytest

import simlab
from tests.handmade import catalog_chunk, numbered, write_catalog, write_snapshot
from tests.watching import open_descriptors
from tools.file_operations import file_operations

CHUNKS, ROWS = 40, 10


@pytest.fixture
def counted(tmp_path, monkeypatch):
    """counted(run, index, request) gives the result and the operations of a request, with an empty own cache."""

    def count(run, index, request, units="code"):
        shutil.rmtree(own := tmp_path / "own", ignore_errors=True)
        monkeypatch.setenv("SIMLAB_CACHE", str(own))
        monkeypatch.setenv("SIMLAB_SHARED_INDEX", str(index or ""))
        with file_operations(run, own, index or own) as seen:
            return request(simlab.open(run, units)), seen

    return count


def catalog_file(run, chunk):
    return run / f"output/groups_099/fof_subhalo_tab_099.{chunk}.hdf5"


def write_run(folder):
    """Halo k is the whole of chunk k, and its mass is 100 - k."""
    write_snapshot(folder, [numbered(k * ROWS, (k + 1) * ROWS) for k in range(CHUNKS)])
    write_catalog(folder, [catalog_chunk([(ROWS, [5, 4])], 0, k, 2 * k) for k in range(CHUNKS)])
    for k in range(CHUNKS):
        with h5py.File(catalog_file(folder, k), "a") as file:
            file["Group/Group_M_Crit200"] = np.float32([np.nan if k == 7 else 100 - k])


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("operations")
    write_run(folder / "run")
    simlab.open(folder / "run").build_index(spatial="none", into=folder / "index")
    return folder


@pytest.fixture
def indexed(original, tmp_path):
    """A copy of the run and its index, to change."""
    copy = shutil.copytree(original, tmp_path / "copy")
    return copy / "run", copy / "index"


def chunks_opened(seen):
    return {int(path.split(".")[-2]) for kind, path in seen if kind == "opens" and path.endswith(".hdf5")}


def test_one_value_visits_its_own_chunk(indexed, counted):
    mass, seen = counted(*indexed, lambda sim: sim.snapshot(z=0).halos.Group_M_Crit200[30].item())
    assert mass == 70
    assert chunks_opened(seen) <= {0, 30}
    assert len(seen) <= 50


@pytest.mark.parametrize(
    ("how", "bound", "halos"),
    [
        ("range", (68, 70), [30, 31, 32]),
        ("exact", 70, [30]),
        ("in", [90, 61, 0.5], [10, 39]),
        ("gt", 98, [0, 1]),
        ("gte", 98, [0, 1, 2]),
        ("lt", 62, [39]),
        ("lte", 62, [38, 39]),
        ("gt", 100, []),
        ("ne", 0, list(range(CHUNKS))),
    ],
)
def test_a_search_skips_chunks_that_cannot_match(indexed, counted, how, bound, halos):
    def search(sim):
        return sim.snapshot().search(IsCentral=True, **{f"Group_M_Crit200__{how}": bound}).subhalo.values

    found, seen = counted(*indexed, search)
    assert found.tolist() == counted(indexed[0], None, search)[0].tolist() == [2 * k for k in halos]
    assert chunks_opened(seen) <= {0, *halos}


def test_a_search_sees_a_chunk_that_has_changed(indexed, counted):
    with h5py.File(catalog_file(indexed[0], 20), "a") as file:
        file["Group/Group_M_Crit200"][0] = 500
    found, _ = counted(*indexed, lambda sim: sim.snapshot().search(Group_M_Crit200__gt=200))
    assert found.subhalo.values.tolist() == [40, 41]


def test_a_search_sees_a_chunk_that_changes_while_the_run_is_open(indexed, counted, monkeypatch):
    monkeypatch.setattr("simlab.storage.files._TRUSTED_SECONDS", 0)
    snap, _ = counted(*indexed, lambda sim: sim.snapshot())
    assert not snap.search(Group_M_Crit200__gt=200).sizes["subhalo"]
    with h5py.File(catalog_file(indexed[0], 20), "a") as file:
        file["Group/Group_M_Crit200"][0] = 500
    assert snap.search(Group_M_Crit200__gt=200).subhalo.values.tolist() == [40, 41]


def test_rows_are_counted_again_after_misnamed_chunks_are_put_right(tmp_path, counted):
    """The chunks between the two have not changed, but their rows have other numbers."""
    run, index, edges = tmp_path / "run", tmp_path / "index", [0, 5, 7, 12, 17, 26]
    write_snapshot(run, [numbered(*pair) for pair in itertools.pairwise(edges)])

    def swap():
        one, other = (next(run.rglob(f"snap_099.{chunk}.hdf5")) for chunk in (1, 4))
        aside = one.rename(tmp_path / "aside")
        other.rename(one)
        aside.rename(other)

    def particle(sim):
        return sim.snapshot().gas.ParticleIDs[15].item()

    right = counted(run, None, particle)[0]
    swap()
    simlab.open(run).build_index(spatial="none", into=index)
    swap()
    assert counted(run, index, particle)[0] == right


def test_another_file_beside_the_chunks_costs_a_look_at_each_until_the_next_indexing(indexed, counted):
    def value(sim):
        return sim.snapshot().halos.Group_M_Crit200[30].item()

    before = len(counted(*indexed, value)[1])
    catalog_file(indexed[0], 0).with_name("README").touch()
    mass, seen = counted(*indexed, value)
    assert mass == 70 and len(seen) >= before + CHUNKS
    simlab.open(indexed[0]).build_index(spatial="none", into=indexed[1])
    assert len(counted(*indexed, value)[1]) == before


@pytest.mark.parametrize("damage", ["truncated", "missing"])
def test_damage_after_indexing_is_refused_where_it_is_read(indexed, counted, damage):
    path = catalog_file(indexed[0], 20)
    path.unlink() if damage == "missing" else path.write_bytes(path.read_bytes()[:-9])
    for request in (
        lambda sim: sim.snapshot().halos.Group_M_Crit200[20].item(),
        lambda sim: sim.snapshot().search(Group_M_Crit200__gt=99),
    ):
        with pytest.raises(simlab.DataError, match=damage) as raised:
            counted(*indexed, request)
        assert path.name in str(raised.value)


def test_an_unfinished_download_is_not_indexed_as_whole(indexed, counted):
    run, index = indexed
    whole = catalog_file(run, 20).read_bytes()
    catalog_file(run, 20).write_bytes(whole[:-9])
    with pytest.raises(simlab.DataError, match="truncated"):
        simlab.open(run).build_index(spatial="none", into=index)
    simlab.open(run, partial=True).build_index(spatial="none", into=index)
    with pytest.raises(simlab.DataError, match="truncated"):
        counted(run, index, lambda sim: sim.snapshot().halos)


def test_a_scan_opens_each_chunk_once(indexed, counted, monkeypatch):
    monkeypatch.setattr("simlab.storage.scans.BLOCK", 3)
    before = open_descriptors()
    sums, seen = counted(*indexed, lambda sim: sim.snapshot().per_halo("gas", "Masses").values)
    assert sums.tolist() == [ROWS] * CHUNKS
    opens = [path for kind, path in seen if kind == "opens" and "snap_099." in path]
    assert len(opens) <= 2 * CHUNKS
    assert open_descriptors() <= before


@pytest.mark.full
class TestAtFullSize:
    @pytest.fixture(scope="class")
    @classmethod
    def full(cls, full_size_run, tmp_path_factory):
        index = tmp_path_factory.mktemp("full-index")
        simlab.open(full_size_run).build_index(spatial="none", into=index)
        yield full_size_run, index
        shutil.rmtree(index)

    def test_one_catalog_value(self, full, counted):
        mass, seen = counted(*full, lambda sim: sim.snapshot(z=0).subhalos.SubhaloMass[5_000_000].item())
        chunk = 5_000_000 * 600 // 14_485_709
        with h5py.File(catalog_file(full[0], chunk)) as file:
            row = 5_000_000 - chunk * 14_485_709 // 600
            assert mass == file["Subhalo/SubhaloMass"][row] > 0
        assert len(seen) <= 50

    @pytest.mark.parametrize("field", ["IsCentral", "SubhaloFlag"])
    def test_a_main_branch_with_a_catalog_field(self, full, counted, field):
        branch, seen = counted(
            *full, lambda sim: sim.snapshot().subhalo(0).main_branch([field]).load(), "physical"
        )
        assert branch.sizes["snapshot"] == 100
        assert branch[field][-1]
        assert len(seen) <= 1000

    def test_a_sum_for_every_halo(self, full, counted):
        sums, seen = counted(*full, lambda sim: sim.snapshot().per_halo("gas", "Masses").values)
        cells = simlab.open(full[0]).snapshot().halo(0).properties.GroupLenType[0].item()
        assert sums[0] == pytest.approx(cells * 0.000743736, rel=1e-6)
        assert len(seen) <= 3 * 600

    def test_the_search_of_the_readme(self, full, counted):
        def search(sim):
            return sim.snapshot(z=0).search(IsCentral=True, Group_M_Crit200__range=("5e11 Msun", "3e12 Msun"))

        found, seen = counted(*full, search, "physical")
        halos = simlab.open(full[0], "physical").snapshot().halos
        masses = halos.Group_M_Crit200.values
        expected = halos.GroupFirstSub.values[(masses >= 5e11) & (masses <= 3e12)]
        np.testing.assert_array_equal(found.subhalo, expected)
        assert len(expected) > 10_000
        assert len(seen) <= 600 + 200
