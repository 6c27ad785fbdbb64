"""Decides whether an image or profile can be made on the server, which requires unmodified particles."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from simlab.formats.remote.operations import Arguments, names_in, run_of
from simlab.labels.lazy import is_loaded, source_of, values_at_source
from simlab.labels.variables import LABEL, ORIGIN

# The fields that images and profiles use implicitly, if they exist.
IMPLIED_FIELDS = frozenset(
    {"Coordinates", "Masses", "Density", "Volume", "SmoothingLength", "SubfindHsml", "StellarHsml"}
    | {"GFM_StellarPhotometrics", "StellarAge", "ScaleFactor"}
)


@dataclass(frozen=True)
class Recipe:
    """How a Dataset of particles was made. It is sent instead of the Dataset: see `queries.serialization`."""

    selection: Any
    ptype: Any
    units: str
    names: list[str]


run_of.register(Recipe, lambda recipe: run_of(recipe.selection))
run_of.register(list, lambda items: run_of(items[0]) if items else None)


class Original:
    """Remembers a new Dataset, to tell later whether the user has changed it."""

    def __init__(self, dataset: xr.Dataset, recipe: Recipe) -> None:
        self._recipe, self._attrs = recipe, deepcopy(dataset.attrs)
        self._scale_factor = dataset.variables["ScaleFactor"].values.item()
        self._sources = {
            name: (source_of(variable := dataset.variables[name]), variable.encoding.get(LABEL))
            for name in recipe.names
        }

    def recipe_for(self, dataset: xr.Dataset, named: set[str]) -> Recipe | None:
        """None if anything that is needed has changed, or if the positions are in memory already."""
        variables, recipe = dataset.variables, self._recipe
        if "Coordinates" not in variables or is_loaded(variables["Coordinates"]):
            return None
        if "ScaleFactor" not in variables or not _equal(dataset.attrs, self._attrs):
            return None
        if all(self._is_same(name, variables[name]) for name in (named | IMPLIED_FIELDS) & {*variables}):
            names = [name for name in recipe.names if name in variables]
            return Recipe(recipe.selection, recipe.ptype, recipe.units, names)
        return None

    def _is_same(self, name: Any, variable: xr.Variable) -> bool:
        if name == "ScaleFactor":
            return not variable.ndim and variable.values.item() == self._scale_factor
        source, label = self._sources.get(name, (None, None))
        if source is None or variable.encoding.get(LABEL) != label:
            return False
        if not is_loaded(variable):
            return source_of(variable) is source
        # It was downloaded, so it is in the cache.
        stored = values_at_source(source, variable.shape)
        return stored is not None and np.array_equal(stored, variable.values, equal_nan=True)


def _equal(one: Mapping[Any, Any], other: Mapping[Any, Any]) -> bool:
    return one.keys() == other.keys() and all(np.array_equal(one[key], other[key]) for key in one)


def _has_rows(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_rows, value))
    return isinstance(value, xr.DataArray) and "particle" in value.dims


def by_recipe(arguments: Arguments) -> Arguments | None:
    """The arguments with a Recipe for each Dataset of the first, if all have one."""
    (first, given), *others = arguments.items()
    values = [value for _, value in others]
    datasets, recipes = given if isinstance(given, list | tuple) else [given], []
    for dataset in datasets:
        origin = dataset.encoding.get(ORIGIN) if isinstance(dataset, xr.Dataset) else None
        if not (origin and origin.original) or _has_rows(values):
            return None
        if (recipe := origin.original.recipe_for(dataset, set(names_in(values)))) is None:
            return None
        recipes.append(recipe)
    return {**arguments, first: recipes if datasets is given else recipes[0]}
