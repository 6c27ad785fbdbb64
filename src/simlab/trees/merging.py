"""The mergers of a tree whose nodes are depth first, so that each branch is one run of them, latest first."""

import numpy as np

from simlab.storage.rows import Rows


class Mergers:
    """Each joins a `secondary` to the `primary`, which is the main progenitor of their `remnant`. All are nodes."""

    def __init__(self, descendant: np.ndarray, snapshot: np.ndarray, side_branches: bool) -> None:
        begins = descendant != np.arange(len(descendant)) - 1
        begins[0] = True
        self._starts = np.flatnonzero(begins)
        self._stops = np.append(self._starts[1:], len(descendant))
        self._branch = np.cumsum(begins) - 1
        self._snapshot = snapshot.astype(np.int64)
        # Rises from node to node, so that a branch's node at a snapshot is found by bisection.
        self._stride = int(self._snapshot.max()) + 2
        self._keys = self._branch * self._stride - self._snapshot

        secondary = self._starts[1:]
        self.secondary = secondary if side_branches else secondary[descendant[secondary] < self._stops[0]]
        self.remnant = descendant[self.secondary]
        self.primary = self.remnant + 1
        self.on_main_branch = self.remnant < self._stops[0]

    def involved(self) -> Rows:
        """The nodes whose masses decide the ratios."""
        branches = np.zeros(len(self._starts), bool)
        branches[self._branch[self.secondary]] = branches[self._branch[self.primary]] = True
        return Rows.where(branches[self._branch])

    def peaks(self, mass: np.ndarray) -> np.ndarray:
        """For each node, the heaviest of it and its main progenitors; of equals, the latest."""
        peak = np.arange(len(mass))
        nodes, starts = self._stops - 1, self._starts
        # A step for each snapshot, along all branches at once.
        while (going := nodes > starts).any():
            nodes, starts = nodes[going] - 1, starts[going]
            earlier = peak[nodes + 1]
            peak[nodes] = np.where(mass[earlier] > mass[nodes], earlier, nodes)
        return peak

    def primary_beside(self, nodes: np.ndarray, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Each primary at the snapshot of these nodes or, if it was not seen then, at the nearest before or after."""
        primary, when = self.primary[which], self._snapshot[nodes]
        branch = self._branch[primary]
        after = self._keys.searchsorted(branch * self._stride - when)
        earlier, later = (np.clip(node, primary, self._stops[branch] - 1) for node in (after, after - 1))
        nearer = abs(self._snapshot[later] - when) < abs(self._snapshot[earlier] - when)
        return np.where(nearer, later, earlier)

    def last_seen_together(self) -> tuple[np.ndarray, np.ndarray]:
        """The primary and the secondary at the last snapshot that has both, or -1."""
        primary, secondary = np.full((2, len(self.secondary)), -1)
        which, nodes = np.arange(len(self.secondary)), self.secondary
        while len(which):
            beside = self.primary_beside(nodes, which)
            met = self._snapshot[beside] == self._snapshot[nodes]
            primary[which[met]], secondary[which[met]] = beside[met], nodes[met]
            going = ~met & (nodes + 1 < self._stops[self._branch[nodes]])
            which, nodes = which[going], nodes[going] + 1
        return primary, secondary


def mass_ratios(primary: np.ndarray, secondary: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The lighter mass over the heavier (0 if either is), and whether that is at least `least`."""
    both = (primary > 0) & (secondary > 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # In the masses' own precision and either way up, so that a ratio on the limit counts as in illustris_python.
        signed = secondary / primary
        enough = both & (signed >= least) & (signed <= 1 / least) if least else np.ones_like(both)
        ratios = np.minimum(primary, secondary).astype(np.float64) / np.maximum(primary, secondary)
    return np.where(both, ratios, 0.0), enough
