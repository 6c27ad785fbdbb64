"""The public class TreeWalker."""

from typing import Any

import numpy as np
import xarray as xr

from simlab.dashboards.core.dashboard import Dashboard, Target
from simlab.dashboards.core.selection import LinkedSelection
from simlab.dashboards.core.settings import one_of
from simlab.dashboards.tree.history import branch_mergers
from simlab.dashboards.tree.presenter import TreePresenter
from simlab.dashboards.tree.settings import TreeSettings
from simlab.dashboards.tree.source import STEPS, Tree
from simlab.errors import NotFound


class TreeWalker(TreeSettings, Dashboard):
    """Draws a merger tree, and the history of the branch that the selected subhalo is on.

    Parameters
    ----------
    target
        The subhalo at the root of the tree, or a tree from `simlab.open_tree`. For a halo, the root is its
        central. For a run or a snapshot, the walker chooses a well resolved subhalo. If you pass another
        dashboard, the two share a selection.
    settings
        The first values of the settings, such as `color="SubhaloSFR"` or `min_mass="1e9 Msun"`.
    """

    _presenter: TreePresenter

    def __init__(self, target: Target | xr.Dataset, **settings: Any) -> None:
        super().__init__()
        download = Tree.downloaded(target) if isinstance(target, xr.Dataset) else None
        if download:
            selection = LinkedSelection(choice=download.choice(0))
        else:
            selection = self._selection_for(target, needs_subhalo=True)
        self._presenter = TreePresenter(self, selection, settings, download)

    @property
    def tree(self) -> xr.Dataset:
        """The whole tree over `node`, in physical units. The coordinate `drawn` marks the visible nodes."""
        shown = self._presenter.outcome()
        return shown.tree.table.assign_coords(
            drawn=("node", np.isin(np.arange(shown.tree.size), shown.drawing.rows))
        )

    @property
    def history(self) -> xr.Dataset:
        """The branch that the selected node is on, over `snapshot`."""
        tree, row, *_ = self._presenter.outcome()
        rows = np.array(tree.branch_of(row))[::-1]
        branch = tree.table.isel(node=rows).assign_coords(snapshot=("node", tree.snapshot[rows]))
        return branch.swap_dims(node="snapshot").drop_vars(["node", "DescendantNode"], errors="ignore")

    @property
    def mergers(self) -> xr.Dataset | None:
        """The selected branch's mergers with a mass ratio of 1:100 or more. It is `None` for a tree file."""
        tree, row, *_ = self._presenter.outcome()
        return branch_mergers(tree, tree.branch_of(row))

    def step(self, to: str) -> None:
        """Select a neighbouring node of the tree.

        It raises `NotFound` if the selected node has no such neighbour.

        Parameters
        ----------
        to
            `"progenitor"` for the main progenitor, `"descendant"`, `"previous_sibling"` or `"next_sibling"`.
            Siblings are nodes with the same descendant.
        """
        to = one_of(*STEPS)("The step", to)
        tree, row, *_ = self._presenter.outcome()
        if to not in (steps := tree.steps(row)):
            choice = tree.choice(row)
            raise NotFound(
                f"Subhalo {choice.id} of snapshot {choice.snapshot} has no {to.replace('_', ' ')} in this tree."
            )
        self._presenter.go_to(steps[to], as_root=to == "descendant" and row == 0)
