"""Models fitted to a profile."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from simlab.analysis import fitting
from simlab.errors import ArgumentError, UnitError
from simlab.labels.arguments import Length, Range
from simlab.labels.header import cosmology_of
from simlab.measure.inputs import FieldInputs
from simlab.measure.profiles import GRAVITY
from simlab.units.system import FieldInfo

_OVERDENSITY = 200
# The shells inside R200 depend on the fit. They converge in two or three iterations.
_ROUNDS = 5

Estimates = dict[str, tuple[Callable[[np.ndarray], float], FieldInfo, str]]


class _Shells(FieldInputs):
    def __init__(self, profile: xr.Dataset, caller: str, span: Any) -> None:
        needed = {"radius", "inner", "outer", "mass", "n_particles", "outermost"}
        if not isinstance(profile, xr.Dataset) or not needed <= set(profile.variables):
            raise ArgumentError(f"{caller} needs the complete Dataset that simlab.profile returns.")
        super().__init__(profile, caller)
        self.length = self.field("radius").info
        self.radius, self.inner, self.outer, self.counts = (
            self.field(name).variable.values for name in ("radius", "inner", "outer", "n_particles")
        )
        # A shell that extends beyond the outermost particle has too little mass.
        self.allowed = (self.counts > 0) & (self.outer <= float(profile["outermost"]) * (1 + 1e-9))
        if span is not None:
            low, high = self.interval(span, self.length, "range")
            self.allowed &= (low <= self.radius) & (self.radius <= high)

    def usable(self, values: np.ndarray, name: str) -> np.ndarray:
        used = self.allowed & (values > 0) & np.isfinite(values)
        if used.sum() < fitting.FEWEST_SHELLS:
            raise ArgumentError(
                f"A fit needs {fitting.FEWEST_SHELLS} shells with particles and a positive {name}, and has "
                f"{used.sum()}. Widen the range, or take an object with more particles."
            )
        return used

    def report(
        self, fit: fitting.Fit, estimates: Estimates, used: np.ndarray, **more: xr.Variable
    ) -> xr.Dataset:
        variables = {}
        for name, (function, info, title) in estimates.items():
            variables[name] = self.label((), function(fit.parameters), info, title)
            variables[f"{name}_error"] = self.label(
                (), fit.error_of(function), info, f"{title}: standard error"
            )
        variables["scatter"] = self.label(
            (), fit.scatter, FieldInfo.fixed("Fractional scatter beyond shot noise")
        )
        variables["fitted"] = self.label(["radius"], used, FieldInfo.fixed("Whether the shell was fitted"))
        return self.result(
            {**variables, **more}, {"radius": self.label(["radius"], self.radius, self.length)}
        )


def fit_nfw(profile: xr.Dataset, *, range: Range | None = None, r200: Length | None = None) -> xr.Dataset:
    """Fit an NFW profile to a spherical density profile.

    Parameters
    ----------
    profile
        A result of `simlab.profile`.
    range
        The lowest and the highest radius to fit. The default is all shells inside R200.
    r200
        The radius R200. By default, it is where the fitted halo's mean density is 200 times the critical
        density. Pass the catalog's value if the profile lacks some of the mass, such as the baryons.

    Returns
    -------
    concentration, scale_radius, scale_density, r200, m200
        The fitted values, in the units of the profile. `NAME_error` is the standard error of each.
    model, fitted
        The fitted density, and whether each shell was used, over `radius`.
    scatter
        The fractional scatter around the fit, in addition to shot noise.
    """
    shells = _Shells(profile, "fit_nfw", range)
    if "surface_density" in profile:
        raise ArgumentError('fit_nfw needs a profile in shells. Make it with geometry="spherical".')
    mass, density = shells.field("mass"), shells.field("density").info
    if r200 is None:
        mean_density = _OVERDENSITY * _critical_density(shells) / shells.factor(density, "the density")
    elif (given := float(shells.numbers(r200, shells.length, "r200", [()], "one length"))) <= 0:
        raise ArgumentError(f"r200 must be above zero, and is {given:g}.")

    def edge(parameters: np.ndarray) -> float:
        return fitting.nfw_radius(parameters, mean_density) if r200 is None else given

    def fit_to(used: np.ndarray) -> fitting.Fit:
        columns = (shells.inner, shells.outer, mass.variable.values, shells.counts)
        return fitting.fit_nfw_shells(*(column[used] for column in columns))

    usable = used = shells.usable(mass.variable.values, "mass")
    fit = fit_to(used)
    for _ in np.arange(_ROUNDS if range is None else 0):
        inside = usable & (shells.radius <= edge(fit.parameters))
        if np.array_equal(inside, used) or inside.sum() < fitting.FEWEST_SHELLS:
            break
        used, fit = inside, fit_to(inside)
    fitting.check_nfw_turns(fit, shells.outer[used])

    estimates: Estimates = {
        "concentration": (lambda p: edge(p) / math.exp(p[1]), FieldInfo.fixed(""), "Concentration"),
        "scale_radius": (lambda p: math.exp(p[1]), shells.length, "Scale radius"),
        "scale_density": (lambda p: math.exp(p[0]), density, "Scale density"),
        "r200": (edge, shells.length, "R200"),
        "m200": (lambda p: float(fitting.nfw_mass(p, edge(p))), mass.info, "Fitted mass inside R200"),
    }
    x = shells.radius / math.exp(fit.parameters[1])
    model = shells.label(["radius"], math.exp(fit.parameters[0]) / (x * (1 + x) ** 2), density, "NFW density")
    return shells.report(fit, estimates, used, model=model)


def _critical_density(shells: FieldInputs) -> float:
    """In Msun / kpc^3."""
    if (cosmology := cosmology_of(shells.attrs)) is None:
        raise UnitError("R200 needs the cosmology, which this profile does not record. Pass r200=.")
    rate = cosmology.hubble_rate(shells.a)
    return 3 * rate**2 / (8 * math.pi * GRAVITY)


def fit_power_law(profile: xr.Dataset, field: str = "density", *, range: Range | None = None) -> xr.Dataset:
    """Fit the power law `amplitude * (radius / pivot) ** slope` to one variable of a profile.

    Parameters
    ----------
    profile
        A result of `simlab.profile`.
    field
        The name of the variable.
    range
        The lowest and the highest radius to fit. The default is all shells.

    Returns
    -------
    slope, amplitude, pivot
        The parameters, in the units of the profile. `slope_error` and `amplitude_error` are standard errors.
    model, fitted
        The fitted values, and whether each shell was used, over `radius`.
    scatter
        The fractional scatter around the fit, in addition to shot noise.
    """
    shells = _Shells(profile, "fit_power_law", range)
    name, variable, info = shells.field(field)
    used = shells.usable(variable.values, name)
    values, counts = variable.values[used], shells.counts[used]
    pivot = math.exp(np.log(shells.radius[used]).mean())
    if name == "density":
        fit = fitting.fit_power_law_shells(shells.inner[used], shells.outer[used], values, counts, pivot)
    else:
        fit = fitting.fit_line_in_logs(shells.radius[used], values, counts, pivot)
    estimates: Estimates = {
        "slope": (lambda p: p[1], FieldInfo.fixed(""), "Slope"),
        "amplitude": (lambda p: math.exp(p[0]), info, f"{info.description} at the pivot"),
    }
    model = math.exp(fit.parameters[0]) * (shells.radius / pivot) ** fit.parameters[1]
    return shells.report(
        fit,
        estimates,
        used,
        pivot=shells.label((), pivot, shells.length, "Pivot radius"),
        model=shells.label(["radius"], model, info),
    )
