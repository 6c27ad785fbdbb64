"""Serializes catalogs and selections for a server, and detects user-defined fields that the server lacks."""

from collections.abc import Callable
from typing import Any

from simlab.errors import ArgumentError
from simlab.formats.output import Output
from simlab.formats.particle_types import ParticleType
from simlab.formats.remote.operations import OWN_NAMES, run_of
from simlab.formats.remote.values import register_type
from simlab.formats.run import Run
from simlab.labels import serialization  # noqa: F401 (it registers Datasets)
from simlab.labels.arguments import field_names
from simlab.labels.variables import checked_units
from simlab.measure.on_server import IMPLIED_FIELDS, Recipe
from simlab.queries.catalog import Catalog
from simlab.queries.particles.derived import DERIVED, is_user_defined
from simlab.queries.particles.selection import Selection


def _catalog(output: Any, units: Any) -> Catalog:
    if not isinstance(output, Output):
        raise TypeError("a catalog is that of a snapshot")
    return Catalog(output, checked_units(units))


def register_selection(
    cls: type[Selection], name: str, parts: Callable[[Any], tuple[Any, ...]], make: Callable[..., Selection]
) -> None:
    """`make` takes a Catalog in code units and the parts, and must check the parts."""

    def made(output: Any, units: Any, *given: Any) -> Selection:
        selection = make(_catalog(output, "code"), *given)
        selection.use_units(checked_units(units))
        return selection

    register_type(cls, name, lambda selection: (selection.source, selection.units, *parts(selection)), made)


def check_type(output: Output, ptype: Any) -> None:
    if not isinstance(ptype, ParticleType) or output.types[ptype.name] != ptype:
        raise ArgumentError(f"That is not a particle type of {output}.")


def with_particles(first: Any) -> Any:
    """An operation's first argument, with the Dataset of each Recipe.

    Other arguments get no Dataset: it could be returned in the answer's attributes even if raw downloads are off.
    """
    if type(first) is list:
        return [with_particles(each) for each in first]
    if not isinstance(first, Recipe):
        return first
    check_type(first.selection.source, first.ptype)
    first.selection.use_units(checked_units(first.units))
    return first.selection.dataset(first.ptype, field_names(first.names))


def _is_derived_here(run: Run, names: set[str]) -> bool:
    """Whether a field that is named, or that simlab uses by itself, comes from a user's function."""
    every = [(name, derived) for owned in DERIVED.values() for name, derived in owned.items()]
    own = {name for name, derived in every if is_user_defined(derived)}
    while further := {name for name, derived in every if not own.isdisjoint(derived.inputs)} - own:
        own |= further
    return bool(names) and not own.isdisjoint(names | IMPLIED_FIELDS)


run_of.register(Catalog, lambda catalog: catalog.output.run)
run_of.register(Selection, lambda selection: run_of(selection.source))
register_type(Catalog, "catalog", lambda catalog: (catalog.output, catalog.units), _catalog)
register_type(Recipe, "particles", lambda r: (r.selection, r.ptype, r.units, r.names), Recipe)
OWN_NAMES.append(_is_derived_here)
