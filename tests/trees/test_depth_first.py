"""The order that NumPy finds for a large tree is that of a plain recursive walk."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simlab.trees.depth_first import _all_at_once, depth_first


def random_forest(seed, count, reach):
    """Links, and each node's progenitors. A node descends into one of the `reach` made before it, or into none."""
    random, children = np.random.default_rng(seed), [[] for _ in range(count)]
    rows = random.permutation(count).tolist()
    for made in range(1, count):
        if random.random() > 2 / count:
            children[rows[random.integers(max(made - reach, 0), made)]].append(rows[made])
    main, following = np.full((2, count), -1, np.int32)
    for row, own in enumerate(children):
        main[row] = own[0] if own else -1
        following[own[:-1]] = own[1:]
    return main, following, children, rows


def walked(children, root):
    order, later, stack = [], [], [(root, -1)]
    while stack:
        row, above = stack.pop()
        stack += [(child, len(order)) for child in reversed(children[row])]
        order.append(row)
        later.append(above)
    return [order, later]


@given(st.integers(0, 999), st.integers(1, 400), st.sampled_from([1, 3, 400]), st.integers(0, 9))
def test_any_node_of_any_forest(seed, count, reach, start):
    main, following, children, rows = random_forest(seed, count, reach)
    root = rows[start % count]
    for find in (depth_first, _all_at_once):
        assert [part.tolist() for part in find(main, following, root)] == walked(children, root)


@pytest.mark.parametrize("links", ["main", "following"])
def test_a_large_tree_and_a_circle_in_it(links):
    main, following, children, rows = random_forest(3, 20_000, 20_000)
    order, later = depth_first(main, following, rows[0])
    assert len(order) > 10_000
    assert [order.tolist(), later.tolist()] == walked(children, rows[0])
    {"main": main, "following": following}[links][order[-1]] = order[1]
    assert depth_first(main, following, rows[0]) is None


@pytest.mark.parametrize("link", ["first", "next"])
def test_a_million_nodes_need_no_recursion(link):
    count = 10**6
    main, following = np.full((2, count), -1, np.int32)
    (main if link == "first" else following)[:-1] = np.arange(1, count)
    main[0] = 1
    order, later = depth_first(main, following, 0)
    np.testing.assert_array_equal(order, np.arange(count))
    np.testing.assert_array_equal(later[1:], order[:-1] if link == "first" else 0)
