"""The public class CutoutViewer."""

from typing import Any

import xarray as xr

from simlab.dashboards.core.dashboard import Dashboard, Target
from simlab.dashboards.core.selection import LinkedSelection
from simlab.dashboards.cutout.presenter import CutoutPresenter
from simlab.dashboards.cutout.settings import CutoutSettings
from simlab.model.files import Cutout, open_cutout
from simlab.model.objects import Halo


class CutoutViewer(CutoutSettings, Dashboard):
    """Shows the particles of one object as an image, radial profiles, a phase diagram or points in 3D.

    The `scope` setting chooses the particles of the subhalo, of its halo, or of a sphere around it.
    A length without a unit is in physical kpc.

    Parameters
    ----------
    target
        The subhalo or halo to show, or a file from `simlab.open_cutout`. For a run or a snapshot, the viewer
        chooses a well resolved subhalo. If you pass another dashboard, the two share a selection.
    settings
        The first values of the settings, such as `component="gas"` or `orient="edge-on"`.
    """

    _presenter: CutoutPresenter

    def __init__(self, target: Target | Cutout, **settings: Any) -> None:
        super().__init__()
        file = open_cutout(target.path, "physical") if isinstance(target, Cutout) else None
        selection = LinkedSelection() if file else self._selection_for(target, needs_subhalo=True)
        initial = ({"scope": "halo"} if isinstance(target, Halo) else {}) | settings
        self._presenter = CutoutPresenter(self, selection, initial, file)

    @property
    def image(self) -> xr.DataArray | None:
        """The array that the Image or Mock tab shows. It is `None` while another tab is open."""
        return self._data("image", "mock")

    @property
    def profiles(self) -> dict[str, xr.Dataset] | None:
        """The radial profiles that the Profiles tab shows. It is `None` while another tab is open.

        The keys are the components, `"total"` for their sum, and `"nfw"` for the fit to the dark matter.
        """
        return self._data("profiles")

    @property
    def phase_diagram(self) -> xr.DataArray | None:
        """The gas mass by density and temperature. It is `None` unless the Phase diagram tab is open."""
        return self._data("phase")

    @property
    def points(self) -> dict[str, xr.DataArray] | None:
        """The positions that the 3D tab draws, for each component. It is `None` while another tab is open."""
        return self._data("3d")

    def _data(self, *tabs: str) -> Any:
        shown = self._presenter.outcome()
        return shown.tab.data if shown.name in tabs else None
