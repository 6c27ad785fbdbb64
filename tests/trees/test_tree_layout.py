import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from simlab.plotting.tree_layout import Branches


def random_tree(seed, last=12):
    """Depth first, with skipped snapshots, and side branches that may outweigh the main one."""
    random = np.random.default_rng(seed)
    descendant, snapshot = [], []

    def grow(parent, at):
        row = len(descendant)
        descendant.append(parent)
        snapshot.append(at)
        for _ in range(random.choice([0, 1, 2, 3], p=[0.15, 0.55, 0.2, 0.1]) if row else 2):
            if (earlier := at - random.choice([1, 2], p=[0.9, 0.1])) >= 0:
                grow(row, earlier)

    grow(-1, last)
    return np.array(descendant), np.array(snapshot), random.lognormal(0, 2, len(snapshot))


@given(st.integers(0, 10**6), st.floats(0, 30))
def test_pruning_keeps_exactly_the_branches_that_heavy_nodes_need(seed, threshold):
    descendant, snapshot, mass = random_tree(seed)
    branches = Branches(descendant, snapshot, mass)
    chosen = seed % len(mass)
    needed = set()
    for row in [*np.flatnonzero(mass >= threshold), chosen]:
        while row >= 0:
            needed.add(branches.of_node[row])
            row = descendant[row]
    assert set(branches.kept(threshold, chosen)) == needed


@given(st.integers(0, 10**6))
def test_the_main_branch_is_straight_and_no_lines_cross(seed):
    descendant, snapshot, mass = random_tree(seed)
    branches = Branches(descendant, snapshot, mass)
    lane = branches.lanes(branches.kept(0, 0))[branches.of_node]
    assert list(np.flatnonzero(lane == 0)) == list(range(branches.length[0]))
    assert len(set(zip(snapshot, lane, strict=True))) == len(lane)
    # An edge keeps its lane until the last step before its descendant.
    for step in range(snapshot.max()):
        rows = [r for r in range(1, len(lane)) if snapshot[r] <= step < snapshot[descendant[r]]]
        ends = [lane[descendant[r]] if snapshot[descendant[r]] == step + 1 else lane[r] for r in rows]
        in_order = [end for _, end in sorted(zip(lane[rows], ends, strict=True))]
        assert in_order == sorted(in_order)


def test_a_million_nodes_are_pruned_to_the_limits():
    sides = 100_000
    joins = np.sort(np.random.default_rng(1).integers(0, 89, sides))[::-1]
    descendant = np.arange(100 + 10 * sides) - 1
    descendant[100::10] = joins
    snapshot = np.concatenate([99 - np.arange(100), (98 - joins[:, None] - np.arange(10)).ravel()])
    mass = np.concatenate([np.full(100, 1e9), np.repeat(np.arange(sides, dtype=float), 10)])
    branches = Branches(descendant, snapshot, mass)
    kept = branches.kept(branches.threshold_for(60, 3000), 0)
    assert list(kept) == [0, *range(sides - 58, sides + 1)]
    assert len(branches.rows(branches.kept(branches.threshold_for(1000, 300), 0))) == 300
