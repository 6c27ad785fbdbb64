"""The depth-first order of a tree that is given by links: each node's main progenitor, and its next sibling.

Loading a compiled walk takes longer than any tree does to read, so a large tree is ordered with NumPy.
"""

import numpy as np

# Python walks this many nodes in a millisecond or two.
_FEW = 4096
# A long list is followed from one node in this many, all at once.
_STRIDE = 32

# The nodes in order, and the position among them of each one's descendant.
Order = tuple[np.ndarray, np.ndarray]


def depth_first(main: np.ndarray, following: np.ndarray, root: int) -> Order | None:
    """The order of the root and all its progenitors. None if the links form a cycle."""
    order, later = np.empty((2, min(len(main), _FEW)), np.int64)
    # Python indexes a memoryview three times faster than an array.
    if count := _walk(main.data, following.data, root, order.data, later.data):
        return order[:count], later[:count]
    return _all_at_once(main, following, root)


def _walk(main: memoryview, following: memoryview, row: int, order: memoryview, later: memoryview) -> int:
    """Fill `order` and `later`, and return how many nodes there are, or 0 if they do not fit."""
    count, above = 0, -1
    while count < len(order):
        order[count], later[count] = row, above
        above, row = count, main[row]
        count += 1
        # At a leaf, climb to the nearest node with a sibling. The first node's siblings are not its progenitors.
        while row < 0 and above > 0:
            row, above = following[order[above]], later[above]
        if row < 0:
            return count
    return 0


def _inherit(values: np.ndarray, sources: np.ndarray, heirs: np.ndarray) -> bool:
    """Give each heir the value of the first node along its `sources` that has none, doubling the stride each time."""
    near = sources.take(heirs)
    for _ in range(len(values).bit_length() + 1):
        values[heirs], sources[heirs] = values.take(near), (far := sources.take(near))
        # Quicker than a mask, whose outcome the processor cannot predict.
        left = np.flatnonzero(far >= 0)
        if not len(left):
            return True
        heirs, near = heirs.take(left), far.take(left)
    return False


def _all_at_once(main: np.ndarray, following: np.ndarray, root: int) -> Order | None:
    nodes, following = np.arange(len(main)), following.astype(np.intp)
    following[root] = -1
    # One more place, for the links that are -1.
    parent, elder = np.full((2, len(main) + 1), -1)
    parent[np.maximum(main, -1)], elder[np.maximum(following, -1)] = nodes, nodes
    if not _inherit(parent, elder, np.flatnonzero(elder[:-1] >= 0)):
        return None
    # After a node's progenitors comes its next sibling, or else whatever comes after those of its descendant.
    sources = np.where(following < 0, parent[:-1], -1)
    sources[root] = -1
    if not _inherit(following, sources, np.flatnonzero(sources >= 0)):
        return None
    if (order := _listed(np.where(main >= 0, main, following), root)) is None:
        return None
    position = np.full(len(parent), -1)
    position[order] = nodes[: len(order)]
    later = position.take(parent.take(order))
    later[0] = -1
    return (order, later) if ((later[1:] >= 0) & (later[1:] < nodes[1 : len(order)])).all() else None


def _listed(successor: np.ndarray, first: int) -> np.ndarray | None:
    """The nodes of a linked list, in order."""
    count, successor = len(successor), np.maximum(successor, -1, dtype=np.intp)
    is_start = np.zeros(count + 1, bool)
    is_start[::_STRIDE] = is_start[[first, -1]] = True
    starts = np.flatnonzero(is_start[:-1])
    # For each node: the stretch from one start to the next that it lies in, and how far along.
    stretch, step = np.full(count, -1, np.int32), np.zeros(count, np.int32)
    ends = np.empty(len(starts), np.intp)
    here, going, visited = starts, np.arange(len(starts)), 0
    for steps in range(count + 1):
        if not len(here) or (visited := visited + len(here)) > count:
            break
        stretch[here], step[here] = going, steps
        ends[going] = here = successor.take(here)
        goes_on = (~is_start.take(here)).nonzero()[0]
        here, going = here.take(goes_on), going.take(goes_on)
    if len(here):
        return None
    lengths = np.bincount(stretch + 1, minlength=len(starts) + 1)[1:].tolist()
    after = np.where(ends < 0, -1, starts.searchsorted(ends)).tolist()
    before, total, one = [-1] * (len(starts) + 1), 0, int(starts.searchsorted(first))
    while one >= 0:
        if before[one] >= 0:
            return None
        before[one], total, one = total, total + lengths[one], after[one]
    bases = np.array(before).take(stretch)
    members = np.flatnonzero(bases >= 0)
    places = (bases + step).take(members)
    order = np.full(total, -1)
    if places.max() < total:
        order[places] = members
    return order if order.min() >= 0 else None
