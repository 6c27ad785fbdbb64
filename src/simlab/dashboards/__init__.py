"""Linked dashboards for JupyterLab. Give one dashboard to another, and they share a selection."""

from simlab.dashboards.box.explorer import BoxExplorer
from simlab.dashboards.cutout.viewer import CutoutViewer
from simlab.dashboards.explorer import explore
from simlab.dashboards.search.search import SubhaloSearch
from simlab.dashboards.tree.walker import TreeWalker

__all__ = ["BoxExplorer", "CutoutViewer", "SubhaloSearch", "TreeWalker", "explore"]


def __dir__() -> list[str]:
    """Tab completion offers only the public names, and not the submodules."""
    return __all__
