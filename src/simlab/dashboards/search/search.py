"""The public class SubhaloSearch."""

from typing import Any

import xarray as xr

from simlab.dashboards.core.dashboard import Dashboard, Target
from simlab.dashboards.search.presenter import SearchPresenter
from simlab.dashboards.search.settings import SearchSettings


class SubhaloSearch(SearchSettings, Dashboard):
    """Finds the subhalos of a snapshot whose fields lie within given ranges, and shows a table and a plot.

    Name a field as in `"SubhaloSFR"` or `"SubhaloMassType[stars]"`. A field of a supplementary catalog is
    `"NAME/FIELD"`. A bound without a unit is in the field's physical unit.

    Parameters
    ----------
    target
        The snapshot to search. A run opens at its last snapshot, and a halo or subhalo at its own. If you pass
        another dashboard, the two share a selection.
    settings
        The first values of the settings, such as `ranges={"SubhaloMass": ("1e12 Msun", None)}`.
    """

    _presenter: SearchPresenter

    def __init__(self, target: Target, **settings: Any) -> None:
        super().__init__()
        self._presenter = SearchPresenter(self, self._selection_for(target, needs_subhalo=False), settings)

    @property
    def results(self) -> xr.Dataset:
        """All matching subhalos, in the order of the table and in physical units, as `snap.search` gives them."""
        shown = self._presenter.outcome()
        return shown.catalog.table.isel(subhalo=shown.order.rows())
