"""The settings of a BoxExplorer."""

import traitlets

from simlab.dashboards.core.pictures import PLANES
from simlab.dashboards.core.settings import Setting, color_map, count, flag, measure, one_of, pair
from simlab.plotting.colors import DENSITY_MAPS

SOURCES = {"index": "Index", "catalog": "Catalog", "particles": "Particles (slow)"}


class BoxSettings(traitlets.HasTraits):
    snapshot = Setting(0, count, reads=True)
    component = Setting("dm", one_of(*DENSITY_MAPS), reads=True)
    source = Setting(None, one_of(*SOURCES), reads=True)
    axis = Setting("z", one_of(*PLANES), reads=True)
    depth = Setting(None, measure("cMpc"), reads=True)
    position = Setting(None, measure("cMpc", positive=False), reads=True)
    center = Setting(None, pair, reads=True)
    width = Setting(None, measure("cMpc"), reads=True)
    cmap = Setting(None, color_map)
    markers = Setting(30, count)
    show_black_holes = Setting(False, flag)
    show_flagged = Setting(False, flag)
