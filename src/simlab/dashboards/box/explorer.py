"""The public class BoxExplorer."""

from typing import Any

import xarray as xr

from simlab.dashboards.box.presenter import BoxPresenter
from simlab.dashboards.box.settings import BoxSettings
from simlab.dashboards.core.dashboard import Dashboard, Target


class BoxExplorer(BoxSettings, Dashboard):
    """A map of a slab of the simulation box. A click on the map selects the nearest subhalo.

    The map is made from the run's index or from the subhalo catalog. It reads particles only if you set
    `source="particles"`. A length without a unit is in comoving Mpc.

    Parameters
    ----------
    target
        What to show. A run opens at its last snapshot. If you pass another dashboard, the two share a selection.
    settings
        The first values of the settings, such as `component="gas"` or `depth="3 cMpc"`.
    """

    _presenter: BoxPresenter

    def __init__(self, target: Target, **settings: Any) -> None:
        super().__init__()
        self._presenter = BoxPresenter(self, self._selection_for(target, needs_subhalo=False), settings)

    @property
    def image(self) -> xr.DataArray:
        """The surface density that the map shows, in physical units."""
        return self._presenter.outcome().image
