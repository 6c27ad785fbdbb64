"""Linked dashboards for JupyterLab. Give one dashboard to another, and they share a selection."""

from simlab.dashboards.box_explorer import BoxExplorer
from simlab.dashboards.cutout_viewer import CutoutViewer
from simlab.dashboards.explorer import explore
from simlab.dashboards.subhalo_search import SubhaloSearch
from simlab.dashboards.tree_walker import TreeWalker

__all__ = ["BoxExplorer", "CutoutViewer", "SubhaloSearch", "TreeWalker", "explore"]
