"""Particles seen from an object's own centre, at rest, and turned."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from simlab.analysis import cylinders
from simlab.analysis.orientation import inclined, norms
from simlab.analysis.periodic import offsets_from
from simlab.errors import ArgumentError, FieldError, UnitError
from simlab.formats.particle_types import ParticleType
from simlab.formats.remote.operations import served
from simlab.formats.table import Field, Table
from simlab.labels.frame import Frame, frame_attrs, frame_in
from simlab.queries.catalog import Catalog
from simlab.queries.particles.frame_finding import default_center, inner_particles, named_particles
from simlab.queries.particles.selection import Selection
from simlab.queries.serialization import register_selection
from simlab.storage.columns import Computed
from simlab.storage.rows import Rows
from simlab.units.system import FieldInfo

_TURNED_AT_ONCE = 8192
# The fields that a view adds, and what each needs.
_ADDED = {
    **dict.fromkeys(("Radius", "CylindricalRadius", "Height"), ("Coordinates",)),
    **dict.fromkeys(("RadialVelocity", "RotationalVelocity"), ("Coordinates", "Velocities")),
    "AngularMomentum": ("Coordinates", "Velocities", "Masses"),
}
# With no spaces, hyphens or commas: a type before or after the angle, or either alone.
_ORIENT = re.compile(
    r"(gas|stars|dm)?(?:(faceon)|(edgeon)|(\d{1,3}(?:\.\d*)?)(?:deg|degrees?|°)?)?(gas|stars|dm)?"
)


class _Inclination(NamedTuple):
    """The inclination of the spin, and the particle type that defines the spin if it is not the default."""

    degrees: float
    kind: str | None = None


def _inclination_of(orient: Any) -> _Inclination | None:
    """None if `orient` is not an inclination. It may then be a matrix."""
    if isinstance(orient, str):
        text = re.sub(r"[\s_,]|-(?!\d)", "", orient[:100].lower())
        if not text or not (match := _ORIENT.fullmatch(text)) or (match[1] and match[5]):
            return None
        tilt = _Inclination(90.0 if match[3] else float(match[4] or 0), match[1] or match[5])
    elif isinstance(orient, Real) and not isinstance(orient, bool):
        tilt = _Inclination(float(orient))
    elif hasattr(orient, "unit") and orient.isscalar and orient.unit.is_equivalent("deg"):
        tilt = _Inclination(float(orient.to_value("deg")))
    else:
        return None
    if not 0 <= tilt.degrees <= 180:
        raise ArgumentError(
            f"An inclination runs from 0 (face-on) to 180 degrees, and orient is {orient!r:.100}."
        )
    return tilt


def centered(parent: Selection, center: Any, velocity: Any, orient: Any, hubble_flow: bool) -> Centered:
    return Centered(parent, _frame(parent, center, velocity, orient, hubble_flow))


@served("frame", "files")
def _frame(parent: Selection, center: Any, velocity: Any, orient: Any, hubble_flow: bool) -> Frame:
    header, tilt = parent.source.header, _inclination_of(orient)
    rotation = np.eye(3) if orient is None or tilt else _checked_rotation(orient)
    if hubble_flow and header.cosmology is None:
        raise UnitError(f"The Hubble flow needs the cosmology, which {parent} does not give.")
    middle = default_center(parent) if center is None else parent.conversion.code_point(center)
    motion = None if velocity is None else _code_velocity(parent, velocity)

    basis = []
    if motion is None or tilt:
        inner = inner_particles(parent, middle, own_center=center is None)
        if motion is None and inner and inner.has_velocities:
            motion, basis = inner.moments.bulk_velocity(), [f"at rest with the {inner.name}"]
        elif motion is None:
            basis = ["no velocity removed"]
        if tilt:
            if tilt.kind:
                inner = named_particles(tilt.kind, parent, middle, center is None, inner)
            if inner is None or (axis := inner.axis()) is None:
                raise ArgumentError(
                    f"There is no axis for orient={orient!r} in {parent}. It needs the {tilt.kind or 'particles'} "
                    "of one object, and at least three particles. Omit orient, or pass a rotation matrix."
                )
            rotation = inclined(axis, tilt.degrees)
            basis.append(f"turned by the {'spin' if inner.has_velocities else 'shape'} of the {inner.name}")
    motion = np.zeros(3) if motion is None else motion
    return Frame(middle, motion, rotation, bool(hubble_flow), ", ".join(basis) or "as given")


def _code_velocity(source: Selection, velocity: Any) -> np.ndarray:
    info, conversion = source.source.header.velocity, source.conversion
    vector = conversion.to_code(velocity, info, "velocity")
    if (vector.shape != (3,) and (vector.shape or vector != 0)) or not np.isfinite(vector).all():
        raise ArgumentError(
            "velocity must be three finite components, or 0 to subtract nothing, not "
            f"{vector * conversion.factor(info)}."
        )
    return vector * np.ones(3)


def _checked_rotation(orient: Any) -> np.ndarray:
    try:
        matrix = np.array(orient.as_matrix() if hasattr(orient, "as_matrix") else orient, np.float64)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape != (3, 3):
        raise ArgumentError(
            'orient must be "face-on", "edge-on", an inclination in degrees, any of these with a particle type as '
            f'in "gas edge-on", a 3 by 3 matrix or a scipy Rotation, not {orient!r:.100}.'
        )
    error = np.abs(matrix @ matrix.T - np.eye(3)).max()
    if not error < 2e-3 or np.linalg.det(matrix) < 0:
        raise ArgumentError(
            "orient stretches or mirrors. Its rows must be right-handed orthogonal unit vectors."
        )
    if error > 1e-12:  # It was typed with a few digits, so use the nearest exact rotation.
        left, _, right = np.linalg.svd(matrix)
        return left @ right
    return matrix


def _moved(origin: Any, box: float | None, rotation: np.ndarray | None, vectors: np.ndarray) -> np.ndarray:
    offsets = offsets_from(vectors, origin, box)
    if rotation is not None:
        # For more rows, BLAS would start threads that compete with simlab's.
        turn = np.ascontiguousarray(rotation.T)
        for start in range(0, len(offsets), _TURNED_AT_ONCE):
            part = offsets[start : start + _TURNED_AT_ONCE]
            part[:] = part @ turn
    return offsets


def _expanding(rate: float, velocities: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return velocities + rate * positions


def _outward(velocities: np.ndarray, positions: np.ndarray) -> np.ndarray:
    radii = norms(positions)
    return np.einsum("ij,ij->i", velocities, positions) / np.where(radii > 0, radii, 1)


def _spin(scale: float, masses: np.ndarray, velocities: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return scale * cylinders.specific_spin(velocities, positions) * masses


class Centered(Selection):
    """Another selection's particles in a frame. Every vector is transformed when it is read."""

    def __init__(self, parent: Selection, step: Frame) -> None:
        """`step` is in code units, and in the coordinates of the parent, which may be centred already."""
        super().__init__(parent.source, parent.units)
        self._parent = parent
        self._step = step
        before = frame_in(parent.attrs())
        self._adds_flow = step.hubble_flow and not (before and before.hubble_flow)
        # From the coordinates of the box, in code units.
        self.frame = step if before is None else self._after(before)

    def _after(self, before: Frame) -> Frame:
        step = self._step
        peculiar = (
            step.velocity - self._expansion_rate() * step.center if before.hubble_flow else step.velocity
        )
        return Frame(
            before.center + step.center @ before.rotation,
            before.velocity + peculiar @ before.rotation,
            step.rotation @ before.rotation,
            before.hubble_flow or step.hubble_flow,
            step.basis,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Centered, (self._parent, self._step), {"units": self.units}

    def __str__(self) -> str:
        return f"centred view of {self._parent}"

    def attrs(self) -> dict[str, Any]:
        return {**self._parent.attrs(), **frame_attrs(self.frame)}

    def _find_rows(self, ptype: ParticleType) -> Rows:
        return self._parent.rows(ptype)

    # The parent separates stars from wind and finds the tracers, once for all its views.
    rows = _find_rows

    def why_missing(self, ptype: ParticleType, name: str) -> FieldError | None:
        if name in _ADDED and name not in (table := self.stored(ptype)).fields:
            return self.no_such_field(ptype, name, table)
        return super().why_missing(ptype, name)

    def no_such_field(self, ptype: ParticleType, name: str, table: Table) -> FieldError:
        if name in (*_ADDED, "Velocities") and "Coordinates" not in table.fields:
            return FieldError(f"{name} needs Coordinates, which the {ptype} of {self._parent} lack.")
        lacking = [other for other in _ADDED.get(name, ()) if other not in table.fields]
        return self._parent.no_such_field(ptype, lacking[0] if lacking else name, table)

    def _expansion_rate(self) -> float:
        """The Hubble rate, in code velocity per code length."""
        header = self.source.header
        cosmology = header.cosmology
        assert cosmology is not None
        rate = cosmology.hubble_rate(header.scale_factor)
        to_kpc = header.physical_factor(header.length)
        return rate * to_kpc / header.physical_factor(header.velocity)

    def _per_code_velocity(self, info: FieldInfo) -> float:
        """Not every velocity is stored with the power of a that the particles' own has."""
        header = self.source.header
        return header.ratio(header.velocity, info)

    def stored(self, ptype: ParticleType) -> Table:
        table = self._parent.stored(ptype)
        fields = {name: field for name, field in table.fields.items() if name not in _ADDED}
        vectors = [n for n, f in fields.items() if f.info.components == "axis" and f.column.row_shape == (3,)]
        fields.update({name: self._transformed(fields[name]) for name in vectors})
        positions = fields.get("Coordinates")
        for name in vectors if self._adds_flow else ():
            column, info = fields[name]
            if _is_velocity(info) and positions is None:
                del fields[name]
            elif _is_velocity(info) and positions:
                flowing = partial(_expanding, self._expansion_rate() * self._per_code_velocity(info))
                fields[name] = Field(Computed(flowing, [column, positions.column], column.dtype, (3,)), info)
        return replace(table, fields={**fields, **self._added(fields)})

    def _added(self, fields: dict[str, Field]) -> dict[str, Field]:
        def like(first: Field, description: str, function: Any, *others: Field) -> Field:
            column = Computed(function, [field.column for field in (first, *others)], np.float64)
            return Field(column, replace(first.info, description=description, components=None))

        positions, velocities, masses = map(fields.get, ("Coordinates", "Velocities", "Masses"))
        if not positions:
            return {}
        added = {
            "Radius": like(positions, "Distance from the centre", norms),
            "CylindricalRadius": like(positions, "Distance from the z axis", cylinders.cylindrical_radius),
            "Height": like(positions, "Height above the plane", cylinders.height),
        }
        if not velocities:
            return added
        added["RadialVelocity"] = like(velocities, "Radial velocity", _outward, positions)
        added["RotationalVelocity"] = like(
            velocities, "Rotational velocity", cylinders.rotational_velocity, positions
        )
        header = self.source.header
        parts = ((masses, header.mass), (velocities, header.velocity), (positions, header.length))
        if masses and all(field and field.info.physical_units for field, _ in parts):
            scale = math.prod(header.ratio(field.info, unit) for field, unit in parts if field)
            column = Computed(
                partial(_spin, scale), [field.column for field, _ in parts if field], np.float64
            )
            exponents = header.units.exponents("angular_momentum")
            info = header.units.describe("Angular momentum about z", "angular_momentum", *exponents)
            added["AngularMomentum"] = Field(column, info)
        return added

    def _transformed(self, field: Field) -> Field:
        """Positions and velocities are recognised by their unit, so that each suite's own field names work."""
        (column, info), step = field, self._step
        rotation = None if np.array_equal(step.rotation, np.eye(3)) else step.rotation
        if info.physical_units == "kpc":
            header, period = self.source.header, self._parent.period
            ratio = header.ratio(header.length, info)
            function = partial(_moved, step.center * ratio, period and period * ratio, rotation)
            return Field(Computed(function, [column], np.float64, (3,)), info)
        origin = step.velocity * self._per_code_velocity(info) if _is_velocity(info) else 0.0
        return Field(Computed(partial(_moved, origin, None, rotation), [column], column.dtype, (3,)), info)


def _is_velocity(info: FieldInfo) -> bool:
    """A velocity at another time, such as a star's birth, is only rotated: the object's velocity was different then."""
    return info.physical_units == "km/s" and not info.epoch


def _view(catalog: Catalog, parent: Any, step: Any) -> Centered:
    if not (isinstance(parent, Selection) and parent.source is catalog.output and isinstance(step, Frame)):
        raise ArgumentError("A view needs a selection from the same snapshot, and a frame.")
    return Centered(parent, step)


register_selection(Centered, "view", lambda view: view.__reduce__()[1], _view)
