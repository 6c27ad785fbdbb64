"""Notebooks beside the Illustris, IllustrisTNG and EAGLE simulations.

    sim = simlab.open("TNG100-1", units="physical")
    stars = sim.snapshot(z=0).subhalo(0).stars

The names that `dir(simlab)` lists are public. Everything else is private and may change.
"""

import gc
import importlib
from typing import TYPE_CHECKING, Any

from simlab.errors import (
    ArgumentError,
    DataError,
    FieldError,
    NotFound,
    NotInTree,
    SimlabError,
    TooLarge,
    UnitError,
)
from simlab.version import __version__ as __version__

if TYPE_CHECKING:
    # What editors and type checkers see. A test compares it with _HOMES.
    from simlab import compat as compat
    from simlab import dashboards as dashboards
    from simlab import demo as demo
    from simlab.dashboards import explore as explore
    from simlab.exercises.exercise import Exercise as Exercise
    from simlab.labels.saving.reader import load as load
    from simlab.measure.fitting import fit_nfw as fit_nfw
    from simlab.measure.fitting import fit_power_law as fit_power_law
    from simlab.measure.images import color_image as color_image
    from simlab.measure.images import project as project
    from simlab.measure.kinematics import circularity as circularity
    from simlab.measure.kinematics import kinematics as kinematics
    from simlab.measure.profiles import profile as profile
    from simlab.measure.smoothing import smoothing_lengths as smoothing_lengths
    from simlab.measure.statistics import histogram as histogram
    from simlab.measure.statistics import mass_function as mass_function
    from simlab.measure.statistics import phase_diagram as phase_diagram
    from simlab.measure.statistics import running_median as running_median
    from simlab.measure.structure import half_radius as half_radius
    from simlab.measure.structure import shape as shape
    from simlab.model.cluster import cluster as cluster
    from simlab.model.files import open_cutout as open_cutout
    from simlab.model.files import open_tree as open_tree
    from simlab.model.objects import Halo as Halo
    from simlab.model.objects import Subhalo as Subhalo
    from simlab.model.simulation import Simulation as Simulation
    from simlab.model.simulation import open as open
    from simlab.model.snapshot import Snapshot as Snapshot
    from simlab.queries.extras.supplements import open_supplement as open_supplement
    from simlab.queries.particles.derived import derived_field as derived_field
    from simlab.queries.runs import simulations as simulations

# Imported when first used, so that the hub and the command line start without the science packages.
_HOMES = {
    "model.simulation": ("Simulation", "open"),
    "queries.runs": ("simulations",),
    "model.snapshot": ("Snapshot",),
    "model.objects": ("Halo", "Subhalo"),
    "model.files": ("open_cutout", "open_tree"),
    "queries.extras.supplements": ("open_supplement",),
    "queries.particles.derived": ("derived_field",),
    "measure.images": ("color_image", "project"),
    "measure.smoothing": ("smoothing_lengths",),
    "measure.profiles": ("profile",),
    "measure.kinematics": ("circularity", "kinematics"),
    "measure.structure": ("half_radius", "shape"),
    "measure.fitting": ("fit_nfw", "fit_power_law"),
    "measure.statistics": ("histogram", "mass_function", "phase_diagram", "running_median"),
    "labels.saving.reader": ("load",),
    "model.cluster": ("cluster",),
    "dashboards": ("explore",),
    "exercises.exercise": ("Exercise",),
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
_MODULES = ("compat", "dashboards", "demo")

__all__ = [
    "ArgumentError",
    "DataError",
    "FieldError",
    "NotFound",
    "NotInTree",
    "SimlabError",
    "TooLarge",
    "UnitError",
]
# `open` is omitted, because a star import would replace Python's built-in.
__all__ += [name for name in _HOME_OF if name != "open"]


def _imported(module: str) -> Any:
    """Pausing the garbage collector saves a tenth of the time that importing xarray takes."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return importlib.import_module(f"simlab.{module}")
    finally:
        if collecting:
            gc.enable()


def _load(name: str) -> Any:
    if name in _MODULES:
        return _imported(name)
    if name not in _HOME_OF:
        raise AttributeError(f"module 'simlab' has no attribute {name!r}")
    value = globals()[name] = getattr(_imported(_HOME_OF[name]), name)
    return value


if not TYPE_CHECKING:  # or they would accept any misspelt name
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted([*__all__, "open", *_MODULES])
