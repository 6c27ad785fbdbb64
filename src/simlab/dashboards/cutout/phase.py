"""The Phase diagram tab: gas mass by density and temperature."""

import numpy as np
import xarray as xr

from simlab.dashboards.core.runner import Request
from simlab.dashboards.core.scripts import call, coloring, literal
from simlab.dashboards.cutout.scene import Scene, count_of
from simlab.dashboards.cutout.tab import Tab, style_controls
from simlab.measure.statistics import phase_diagram
from simlab.plotting.colors import color_scale
from simlab.plotting.drawings import Axis, Chart
from simlab.plotting.text import with_unit


def phase_density(scene: Scene) -> str | None:
    """The field for the phase diagram's horizontal axis, if there can be one."""
    gas = scene.subject.contents.get("gas", ())
    if not {"Temperature", "InternalEnergy"} & set(gas) or "Masses" not in gas:
        return None
    return next((name for name in ("HydrogenDensity", "Density") if name in gas), None)


def _binned_axis(label: str, centers: xr.DataArray) -> Axis:
    half_bin = float(centers[1] / centers[0]) ** 0.5
    ends = (float(centers[0]) / half_bin, float(centers[-1]) * half_bin)
    return Axis(with_unit(label, centers.attrs["units"]), ends, True)


def phase_tab(request: Request, scene: Scene) -> Tab:
    density = phase_density(scene)
    assert density
    request.doing("Binning the gas")
    bins = int(np.clip(count_of(scene.subject.contents["gas"]) ** 0.5, 32, 128))
    # A run without cooling does not follow the electrons, which a temperature needs.
    has_temperature = "Temperature" in scene.subject.contents["gas"]
    fields = [density] if has_temperature else [density, "InternalEnergy"]
    diagram = scene.results.get("phase", lambda: phase_diagram(scene.view.gas, *fields, bins=bins))
    values = np.where(diagram.values > 0, diagram.values, np.nan)
    colors = color_scale(
        values, with_unit("Gas mass", diagram.attrs["units"]), True, "viridis", request.settings
    )
    x = _binned_axis("Density" if density == "Density" else "Hydrogen density", diagram[density])
    y = _binned_axis("Temperature" if has_temperature else "Thermal energy", diagram[diagram.dims[0]])
    chart = Chart(x, y, values=values, colors=colors)
    code = [
        *scene.code(),
        f"phase_diagram = {call('simlab.phase_diagram', 'view.gas', *map(literal, fields), bins=bins)}",
        f'phase_diagram.plot(xscale="log", yscale="log", {coloring(colors)})',
    ]
    note = "The temperature of star-forming gas is an effective value from the subgrid model."
    if not has_temperature:
        note = "These files have no temperature or electron abundance, so this is the energy per unit mass."
    return Tab(diagram, {"chart": chart}, code, style_controls(request.settings, colors), note)
