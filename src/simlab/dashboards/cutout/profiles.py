"""The Profiles tab: radial profiles of each component, and an NFW fit."""

import numpy as np
import xarray as xr

from simlab.dashboards.core.runner import Request
from simlab.dashboards.cutout.scene import Scene, count_of
from simlab.dashboards.cutout.tab import Tab
from simlab.errors import SimlabError
from simlab.measure.fitting import fit_nfw
from simlab.measure.profiles import profile
from simlab.plotting.drawings import COLORS, NAMES, Axis, Chart, Curve
from simlab.plotting.text import amount, number_text, with_unit

PROFILES = {"density": "Density", "enclosed_mass": "Enclosed mass", "circular_velocity": "Circular velocity"}


def with_masses(scene: Scene) -> list[str]:
    return [name for name, particles in scene.subject.contents.items() if "Masses" in particles]


def _profiles(request: Request, scene: Scene) -> tuple[dict[str, xr.Dataset], str]:
    request.doing("Binning by radius")
    tables = {name: scene.view.particles(name, ["Coordinates", "Masses"]) for name in with_masses(scene)}
    tables |= {f"type{number}": scene.view.particles(number) for number in scene.subject.coarse}
    tables = {name: table for name, table in tables.items() if count_of(table) and "Masses" in table}
    profiles = {name: profile(table) for name, table in tables.items()}
    if len(profiles) > 1:
        profiles["total"] = profile(list(tables.values()))
    if "dm" not in profiles:
        return profiles, ""
    try:
        fit = profiles["nfw"] = fit_nfw(profiles["dm"])
    except SimlabError as error:
        return profiles, f"No NFW fit: {error}"
    c = f"{number_text(float(fit['concentration']))} ± {number_text(float(fit['concentration_error']), 2)}"
    radius = amount(float(fit["scale_radius"]), "kpc")
    return profiles, f"NFW fit to the dark matter: concentration {c}, scale radius {radius}."


def _label(name: str) -> str:
    return NAMES.get(name) or (
        "Total" if name == "total" else f"Low-resolution matter, type {name.removeprefix('type')}"
    )


def profiles_tab(request: Request, scene: Scene) -> Tab:
    profiles, note = scene.results.get("profiles", lambda: _profiles(request, scene))
    shown = request.settings.profile
    binned = {name: table for name, table in profiles.items() if name != "nfw"}
    lines = [
        Curve(_label(name), table["radius"].values, table[shown].values, COLORS.get(name))
        for name, table in binned.items()
    ]
    log = shown != "circular_velocity"
    x = Axis.around("Radius [kpc]", np.concatenate([line.x for line in lines]), True)
    label = with_unit(PROFILES[shown], next(iter(binned.values()))[shown].attrs["units"])
    y = Axis.around(label, np.concatenate([line.y for line in lines]), log)
    tables = {
        name: f"view.{name}" if name in NAMES else f'view.particles("{name}")'
        for name in binned
        if name != "total"
    }
    code = [*scene.code(), "profiles = {"]
    for name in binned:
        particles = f"[{', '.join(tables.values())}]" if name == "total" else tables[name]
        code.append(f'    "{name}": simlab.profile({particles}),')
    code += ["}", "for name, profile in profiles.items():", f"    profile.{shown}.plot(label=name)"]
    if "nfw" in profiles and shown == "density":
        model = profiles["nfw"]["model"]
        lines.append(
            Curve("NFW fit", model["radius"].values, model.values, COLORS["black_holes"], dashed=True)
        )
        code += ['fit = simlab.fit_nfw(profiles["dm"])', 'fit.model.plot(linestyle="--", label="NFW fit")']
    code += ["plt.loglog()" if log else "plt.semilogx()", "plt.legend()"]
    return Tab(profiles, {"chart": Chart(x, y, lines)}, code, note=note)
