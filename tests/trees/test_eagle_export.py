import gzip
import pickle

import numpy as np
import pandas as pd
import pytest

import simlab


@pytest.fixture(scope="module")
def table(demo_run):
    return pd.read_csv(demo_run("eagle") / "subhalo_table.csv", comment="#")


@pytest.fixture
def run_with(demo_run, tmp_path):
    def opened(*contents, without="", suffix=".csv"):
        for folder in demo_run("eagle").glob("groups_0*"):
            if not without or without not in folder.name:
                (tmp_path / folder.name).symlink_to(folder)
        for number, content in enumerate(contents):
            data = content.encode() if isinstance(content, str) else content
            (tmp_path / f"export {number}{suffix}").write_bytes(data)
        return simlab.open(tmp_path)

    return opened


def csv(table, **options):
    return table.to_csv(index=False, **options)


def expected_tree(table):
    root = table.query("SnapNum == 28 and GroupNumber == 1 and SubGroupNumber == 0").iloc[0]
    return table[table.GalaxyID.between(root.GalaxyID, root.LastProgID)].sort_values("GalaxyID")


SAVED = {
    "own ID for no descendant": lambda t: [
        csv(t.assign(DescendantID=t.DescendantID.mask(t.DescendantID < 0, t.GalaxyID)))
    ],
    "blank for no descendant": lambda t: [
        csv(t.assign(DescendantID=t.DescendantID.mask(t.DescendantID < 0)))
    ],
    "German spreadsheet": lambda t: [
        "\ufeffsep=;\r\n" + csv(t.map(lambda n: f"{n:,}".replace(",", ".")), sep=";")
    ],
    "three decimals": lambda t: [csv(t.astype(float), float_format="%.3f")],
    "savetxt": lambda t: ["# " + csv(t.astype(float), sep=" ", float_format="%.18e")],
    "Unicode text": lambda t: [csv(t, sep="\t", lineterminator="\r\n").encode("utf-16")],
    "quoted comments": lambda t: [
        '#OK,,\n"#SQL=SELECT x, GalaxyID, TopLeafID, y"\n' + csv(t) + ',,,,,,\n"#OK",,\n'
    ],
    "other columns and names": lambda t: [
        csv(t.rename(columns="gal.{}".format).assign(Note="a, b").iloc[:, ::-1])
    ],
    "two that overlap": lambda t: [csv(t[:400]), csv(t[300:]), "GalaxyID,Mass\n1,2\n"],
    "appended": lambda t: [csv(t[:400]) + "#OK\n" + csv(t[400:])],
}


@pytest.mark.parametrize("form", SAVED)
def test_an_export_reads_the_same_however_it_was_saved(run_with, table, form):
    sub = run_with(*SAVED[form](table)).snapshot().subhalo(0)
    tree, expected = sub.tree(list(table)), expected_tree(table)
    for name in table:
        np.testing.assert_array_equal(tree[name], expected[name])
    assert sub.descendant() is None


def test_every_node_leads_to_its_subhalo(run_with, table):
    sim = run_with(gzip.compress(csv(table).encode()), suffix=".csv.gz")
    tree = pickle.loads(pickle.dumps(sim.snapshot().subhalo(0).tree()))
    for node in range(0, tree.sizes["node"], 15):
        row = tree.isel(node=node)
        sub = sim.snapshot(row.SnapNum.item()).subhalo(
            group_number=row.GroupNumber.item(), subgroup_number=row.SubGroupNumber.item()
        )
        assert sub.id == row.SubfindID
        assert sim.subhalo_from_tree(row.GalaxyID) == sub
        assert sub.descendants().GalaxyID[-1] == tree.GalaxyID[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda t: csv(t.drop(columns="TopLeafID")), "no column TopLeafID"),
        (lambda t: csv(pd.concat([t, t.SnapNum], axis=1)), "two columns called SnapNum"),
        (lambda t: csv(t.astype(float), float_format="%.2E"), r"Line 2 .*GalaxyID.*not an exact"),
        (lambda t: csv(t)[:-12], "cut short"),
        (lambda t: csv(t) + "#ERROR query timed out\n", "timed out"),
        (lambda t: csv(t[:0]), "no rows"),
        (lambda t: csv(pd.concat([t, t.assign(SnapNum=3)])), "two rows that differ"),
        (lambda t: csv(t.assign(GroupNumber=t.GroupNumber + 500)), "snapshot 28 .* does not"),
    ],
)
def test_a_bad_export_says_why(run_with, table, content, cause):
    with pytest.raises(simlab.DataError, match=cause):
        run_with(content(table)).snapshot().subhalo(0).tree()


def test_an_export_of_main_branches_gives_those_and_no_part_of_a_tree(run_with, table):
    tree = expected_tree(table)
    main = tree[tree.TopLeafID == tree.TopLeafID.iloc[0]]
    sub = run_with(csv(main)).snapshot().subhalo(0)
    assert sub.main_branch().GalaxyID.values.tolist() == main.GalaxyID.tolist()[::-1]
    with pytest.raises(simlab.NotFound, match="left rows out"):
        sub.mergers()


def test_a_side_branch_that_the_query_left_out_is_noticed(run_with, table):
    tree = expected_tree(table)
    # One that is nobody's last progenitor, so that no link points at it.
    heads = tree[(tree.DescendantID != tree.GalaxyID - 1) & ~tree.duplicated("LastProgID")]
    side = tree[tree.GalaxyID.between(heads.GalaxyID.iloc[1], heads.LastProgID.iloc[1])]
    sub = run_with(csv(table.drop(side.index))).snapshot().subhalo(0)
    with pytest.warns(UserWarning, match=f"lacks {len(side)} of"):
        assert sub.tree().sizes["node"] == len(tree) - len(side)


def test_a_catalog_that_is_not_here_leaves_a_gap(run_with, table):
    sub = run_with(csv(table), without="_027_").snapshot().subhalo(0)
    gap = sub.main_branch("SubhaloMass").sel(snapshot=27)
    assert (gap.SubfindID, gap.Redshift) == (-1, 0.101)
    assert np.isnan(gap.SubhaloMass)
    with pytest.raises(simlab.NotFound, match="snapshots 27"):
        sub.mergers()


def test_without_an_export_the_error_says_what_to_export(run_with):
    with pytest.raises(simlab.NotFound, match=r"GalaxyID, LastProgID.*\.csv"):
        run_with().snapshot().subhalo(0).tree()
