"""Random trees, held to a naive walk."""

import tempfile
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import simlab
from tests.trees.forests import BOX, Node, write_run


@st.composite
def trees(draw):
    nodes = [Node(99)]
    for _ in range(draw(st.integers(0, 24))):
        later = draw(st.sampled_from([node for node in nodes[-6:] if node.snapshot > 94] or nodes[:1]))
        nodes.append(Node(later.snapshot - draw(st.sampled_from([1, 1, 2]))))
        nodes[-1].mass, nodes[-1].x = draw(st.integers(0, 6)), draw(st.integers(0, 99))
        later.progenitors.append(nodes[-1])
    return nodes[0]


def names(dataset):
    return list(zip(dataset.SnapNum.values.tolist(), dataset.SubfindID.values.tolist(), strict=True))


def named(nodes):
    return [(node.snapshot, node.id) for node in nodes]


def naive_mergers(root, ratio, scope):
    for remnant in root.tree() if scope == "tree" else root.branch():
        for secondary in remnant.progenitors[1:]:
            primary = remnant.progenitors[0].branch()
            peak = max(secondary.branch(), key=lambda node: node.mass)
            if ratio == "separate_peaks":
                other = max(primary, key=lambda node: node.mass)
            else:
                other = min(primary, key=lambda node: (abs(node.snapshot - peak.snapshot), node.snapshot))
            apart = [abs(a.x - b.x) for a in secondary.branch() for b in primary if a.snapshot == b.snapshot]
            separation = min(apart[0], BOX - apart[0]) if apart else -1
            yield (
                secondary.snapshot,
                secondary.id,
                remnant.snapshot,
                remnant.id,
                other.mass,
                peak.mass,
                separation,
            )


@settings(max_examples=15)
@given(st.lists(trees(), min_size=1, max_size=2), st.booleans(), st.data())
def test_every_call_equals_a_naive_walk(roots, offsets, data):
    with tempfile.TemporaryDirectory() as folder:
        sim = simlab.open(write_run(Path(folder) / "run", roots, offsets=offsets))
        nodes = [node for root in roots for node in root.tree()]
        for kind in ("SubLink", "LHaloTree"):
            for node in (roots[-1], data.draw(st.sampled_from(nodes))):
                check_walks(sim.snapshot(node.snapshot).subhalo(node.id), node, kind)
            peers = [other for other in nodes if other.snapshot == node.snapshot][::-1]
            many = sim.snapshot(node.snapshot).main_branches([peer.id for peer in peers], [], kind)
            for row, peer in enumerate(peers):
                own = many.isel(subhalo=row)
                assert names(own.isel(snapshot=own.present.values)) == named(peer.branch()[::-1])


def check_walks(sub, node, kind):
    tree, nodes = sub.tree("SubhaloSFR", kind), node.tree()
    assert names(tree) == named(nodes)
    assert tree.SubhaloSFR.values.tolist() == [each.mass / 2 for each in nodes]
    assert tree.DescendantNode.values.tolist() == [-1, *(nodes.index(each.descendant) for each in nodes[1:])]
    assert names(sub.main_branch([], kind)) == named(node.branch()[::-1])
    assert names(sub.descendants([], kind)) == named(node.future())
    assert [(each.snapshot.number, each.id) for each in sub.progenitors(kind)] == named(node.progenitors)
    columns = [
        "SecondarySnapNum",
        "SecondarySubfindID",
        "SnapNum",
        "SubfindID",
        "PrimaryMass",
        "SecondaryMass",
        "Separation",
    ]
    for ratio, scope in (
        ("secondary_peak", "tree"),
        ("separate_peaks", "tree"),
        ("secondary_peak", "main_branch"),
    ):
        found = sub.mergers(0, "stars", ratio, scope, kind)
        rows = zip(*(np.nan_to_num(found[name].values, nan=-1).tolist() for name in columns), strict=True)
        assert sorted(rows) == sorted(naive_mergers(node, ratio, scope))
