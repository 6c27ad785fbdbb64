"""Fields of particles and catalogs that are computed from others. They appear wherever their inputs exist."""

import contextlib
import functools
import inspect
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from simlab.errors import ArgumentError, UnitError
from simlab.formats.halos.finder import LEVELS
from simlab.formats.header import Header
from simlab.formats.particle_types import ParticleTypes
from simlab.formats.table import Field, Table
from simlab.storage.columns import Computed
from simlab.units.system import COMPONENTS, DIMENSIONS, FieldInfo

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Derived:
    function: Callable[..., Any]
    inputs: tuple[str, ...]
    description: str
    # A unit as astropy spells it, or "length", "volume" or "mass" for the run's own.
    unit: str
    dtype: Any = np.float64
    components: str | None = None
    # Fields that it uses only if they exist.
    optional: tuple[str, ...] = ()

    @property
    def fields(self) -> list[str]:
        """The fields that it requires."""
        return [name for name in self.inputs if name not in _NO_FIELDS and name not in self.optional]


# Arguments that are given the snapshot's Header, or its member of that name.
_NO_FIELDS = {"header", "cosmology", "redshift", "scale_factor"}
# By the number of the particle type, or under "halo" or "subhalo".
DERIVED: dict[int | str, dict[str, Derived]] = defaultdict(dict)


def is_user_defined(derived: Derived) -> bool:
    """A server has simlab's own derived fields, and is never sent a function."""
    return not (getattr(derived.function, "__module__", None) or "").startswith("simlab.")


def register(ptype: str | int, unit: str, **options: Any) -> Callable[[F], F]:
    def add(function: F) -> F:
        name, inputs = function.__name__, tuple(inspect.signature(function).parameters)
        if not set(inputs) - _NO_FIELDS:
            raise ArgumentError(
                f"{name} needs at least one argument with the name of a field, such as Masses."
            )
        description = (inspect.getdoc(function) or name).splitlines()[0].rstrip(".")
        level = ptype.removesuffix("s") if isinstance(ptype, str) else ""
        owner = level if level in LEVELS else ParticleTypes()[ptype].number
        DERIVED[owner][name] = Derived(function, inputs, description, unit, **options)
        return function

    return add


def derived_field(kind: str | int, units: str, *, components: str | None = None) -> Callable[[F], F]:
    """Add a computed field to a particle type or to a catalog, in every run.

    Use it as a decorator. The field has the name of the function:

        @simlab.derived_field("gas", units="Msun km2/s2")
        def ThermalEnergy(Masses, InternalEnergy):
            return Masses * InternalEnergy

    Each argument has the name of a field, and receives a block of its rows as a NumPy array in physical
    units. Arguments named `redshift` or `scale_factor` receive the snapshot's value. A stored field of the
    same name takes precedence.

    Parameters
    ----------
    kind
        A particle type, "subhalo" or "halo".
    units
        The physical unit of the returned values, or "1" for a pure number. A returned astropy Quantity is
        converted to this unit.
    components
        "axis" if the function returns a vector for each row.
    """
    from astropy.units import Unit

    try:
        Unit(units)
    except (ValueError, TypeError):
        raise ArgumentError(
            f'units={units!r} is not a unit that astropy knows. Use "1" for a pure number.'
        ) from None
    if components is not None and components not in COMPONENTS:
        raise ArgumentError(f"components must be one of {', '.join(COMPONENTS)}, not {components!r}.")
    return register(kind, units or "1", components=components)


def _evaluate(
    derived: Derived, header: Header, inputs: dict[str, FieldInfo], result_factor: float, *columns: np.ndarray
) -> np.ndarray:
    arguments: dict[str, Any] = {
        name: header if name == "header" else getattr(header, name) for name in _NO_FIELDS & {*derived.inputs}
    }
    for (name, info), values in zip(inputs.items(), columns, strict=True):
        factor = header.physical_factor(info)
        arguments[name] = values * np.float64(factor) if values.dtype.kind == "f" or factor != 1 else values
    with np.errstate(divide="ignore", invalid="ignore"):
        result = derived.function(**arguments)
        result = np.asarray(
            _converted(result, derived, inputs, arguments) if hasattr(result, "unit") else result
        )
    shape = (len(columns[0]), *_row_shape(derived))
    if result.shape != shape:
        raise ArgumentError(
            f"The derived field {derived.function.__name__} returned shape {result.shape}, not {shape}. "
            'It must give one value per row; register a vector with components="axis".'
        )
    return result if result_factor == 1 else result / result_factor


def _converted(result: Any, derived: Derived, inputs: dict[str, FieldInfo], arguments: dict[str, Any]) -> Any:
    """The values of a returned Quantity, in the field's unit."""
    from astropy.units import Quantity, UnitsError

    if not result.unit.is_equivalent(derived.unit):
        # `k_B * Temperature` is in J/K, since the temperature came as plain numbers. With its unit it is an energy.
        given = {
            name: Quantity(arguments[name], info.physical_units)
            for name, info in inputs.items()
            if arguments[name].dtype.kind == "f"
        }
        with contextlib.suppress(UnitsError, TypeError):
            result = Quantity(derived.function(**(arguments | given)))
    if not result.unit.is_equivalent(derived.unit):
        raise UnitError(
            f"The derived field {derived.function.__name__} returned a Quantity in {result.unit}, which does not "
            f'convert to its units="{derived.unit}".'
        )
    return result.to_value(derived.unit)


def _row_shape(derived: Derived) -> tuple[int, ...]:
    return (len(COMPONENTS[derived.components]),) if derived.components else ()


def with_derived(
    table: Table, owner: int | str, header: Header, names: Collection[str] | None = None
) -> Table:
    """The table with those of `names` (or all) that it lacks and that can be derived."""
    if names is not None and all(name in table.fields for name in names):
        return table
    fields, registered = dict(table.fields), DERIVED[owner]
    tried: set[str] = set()

    def usable(name: str) -> bool:
        if name not in fields and name in registered and name not in tried:
            tried.add(name)
            derived = registered[name]
            inputs = derived.fields
            if all(map(usable, inputs)) and (header.cosmology or "cosmology" not in derived.inputs):
                inputs += filter(usable, derived.optional)
                fields[name] = _field(derived, {other: fields[other] for other in inputs}, header)
        if name not in fields:
            return False
        info = fields[name].info
        return info.physical_units is not None and not info.epoch and bool(header.h or not info.h_exponent)

    for name in registered if names is None else names:
        usable(name)
    return table.adding(fields) if tried else table


def _field(derived: Derived, inputs: dict[str, Field], header: Header) -> Field:
    a_exponent, h_exponent = header.units.exponents(derived.unit) if derived.unit in DIMENSIONS else (0, 0)
    info = header.units.describe(
        derived.description, derived.unit, a_exponent, h_exponent, derived.components
    )
    infos = {name: field.info for name, field in inputs.items()}
    function = functools.partial(_evaluate, derived, header, infos, header.physical_factor(info))
    columns = [field.column for field in inputs.values()]
    return Field(Computed(function, columns, derived.dtype, _row_shape(derived)), info)
