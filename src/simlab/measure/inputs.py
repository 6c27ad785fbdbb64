"""What images, profiles and statistics need to know of a Dataset: its fields' units, its box and its frame."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simlab.analysis.binning import Bins
from simlab.analysis.starlight import light_of, magnitudes_of
from simlab.errors import ArgumentError, UnitError
from simlab.labels.arguments import in_units, integer, no_such_field, shown
from simlab.labels.arithmetic import in_other_orders, is_from_simlab
from simlab.labels.frame import frame_in, is_periodic
from simlab.labels.header import box_in_kpc
from simlab.labels.lazy import mapped_data, variable_of
from simlab.labels.quantities import dequantified, has_user_units, info_for
from simlab.labels.variables import ORIGIN, dataset_of, label_of, labelled_variable, scalar_epoch
from simlab.runtime.warning import warn
from simlab.units.system import COMPONENTS, FieldInfo

FieldLike = str | xr.DataArray

COUNT = FieldInfo.fixed("Number")
MOST_BINS = 100_000
# For each line of sight: the horizontal axis, the vertical axis, and itself. Slabs are stored in this order.
AXES = {"x": (1, 2, 0), "y": (0, 2, 1), "z": (0, 1, 2)}


def axes_for(line_of_sight: Any) -> tuple[int, int, int]:
    if not isinstance(line_of_sight, str) or line_of_sight not in AXES:
        raise ArgumentError(
            f'axis must be "x", "y" or "z", not {line_of_sight!r:.100}. For other directions, use centered(orient=).'
        )
    return AXES[line_of_sight]


class Measure(NamedTuple):
    name: str
    variable: xr.Variable
    info: FieldInfo


def info_of(variable: xr.Variable, name: str) -> FieldInfo:
    """The unit from simlab's label or from a user's own attribute. The result of a product has neither."""
    if label := label_of(variable):
        # Rows that each have their own scale factor share no unit once they are added up.
        return FieldInfo(label.info.description) if label.info.epoch else label.info
    if not has_user_units(variable):
        return FieldInfo(name)
    return info_for(str(variable.attrs["units"]), str(variable.attrs.get("long_name", name)))


def summable(field: Measure) -> xr.Variable:
    """The values, or the light for magnitudes. `from_summable` converts a sum or a mean back."""
    if not field.info.is_magnitude:
        return field.variable
    return variable_of(
        tuple(map(str, field.variable.dims)), mapped_data(_light, field.name, field.variable), {}, {}
    )


def _light(magnitudes: xr.Variable) -> xr.Variable:
    return xr.Variable(magnitudes.dims, light_of(magnitudes.data))


def from_summable(values: np.ndarray, info: FieldInfo) -> np.ndarray:
    return magnitudes_of(values) if info.is_magnitude else values


class FieldInputs:
    """A Dataset, seen as fields with units."""

    def __init__(self, dataset: xr.Dataset, caller: str) -> None:
        if not isinstance(dataset, xr.Dataset):
            hint = (
                " Choose a particle type, as in halo.centered().dm." if hasattr(dataset, "centered") else ""
            )
            raise ArgumentError(
                f"{caller} takes a Dataset first, such as view.gas or snap.halos, and then the names of fields "
                f"in it. It was given a {type(dataset).__name__}.{hint}"
            )
        dataset = dequantified(dataset)
        self.dataset, self.caller = dataset, caller
        self.attrs = dataset.attrs
        if (self.attrs.get("zoom"), self.attrs.get("scope")) == ("joined", "snapshot"):
            warn(
                f"This snapshot joins zooms that each fill the box, so {caller} counts the matter outside their "
                "halos once for each zoom. halo.sphere(radius) selects from one zoom only."
            )
        self.h: float | None = self.attrs.get("HubbleParam")
        epoch = dataset.variables.get("ScaleFactor")
        self.a = (
            float(epoch.values) if epoch is not None and not epoch.ndim else self.attrs.get("Time", math.nan)
        )
        # xr.concat of several snapshots keeps the attributes of the first.
        self._mixes_epochs = (
            "Time" in self.attrs and epoch is not None and bool((epoch.values != self.a).any())
        )
        self._dim: Any = None

    @property
    def or_linear(self) -> str:
        """Advice for values that logarithmic bins cannot hold. A mass function has no other kind."""
        return "" if self.caller == "mass_function" else ", or pass log=False"

    def lookup(self, field: FieldLike) -> Measure:
        found = self._find(field)
        if self._mixes_epochs and found.info.physical_units and found.info.a_exponent:
            raise UnitError(
                f"These rows are from several snapshots, so {found.name} in {found.info.units} has a different "
                "scale in each. Convert with .simlab.to_physical() first."
            )
        return found

    def _find(self, field: FieldLike) -> Measure:
        if isinstance(field, str):
            if field not in self.dataset.variables:
                if origin := self.dataset.encoding.get(ORIGIN):
                    origin.explain(field)
                raise no_such_field(field, [str(name) for name in self.dataset.data_vars], "this Dataset")
            variable = self.dataset.variables[field]
            return Measure(field, variable, info_of(variable, field))
        if not isinstance(field, xr.DataArray):
            raise ArgumentError(f"A field is a name or a DataArray, not a {type(field).__name__}.")
        name, field = str(field.name or "values"), dequantified(field)
        info = info_of(field.variable, name)
        if parts := [
            str(field[dim].item()) for dim in COMPONENTS if dim in field.coords and not field[dim].ndim
        ]:
            info = replace(info, description=f"{info.description} ({', '.join(parts)})")
        for dim in field.dims:
            ours, theirs = self.dataset.indexes.get(dim), field.indexes.get(dim)
            differ = ours is not None and theirs is not None and not ours.equals(theirs)
            if dim not in COMPONENTS and (self.dataset.sizes.get(dim) != field.sizes[dim] or differ):
                raise ArgumentError(
                    f"{name} has other rows than the Dataset. Make the same selection of both."
                )
        own = next(filter(is_from_simlab, self.dataset.data_vars.variables.values()), None)
        if own is not None and in_other_orders(own, field.variable):
            raise ArgumentError(
                f"{name} has its particles in another order than the Dataset. Sort the Dataset, and take the field "
                "from that; or sort neither."
            )
        return Measure(name, field.variable, info)

    def field(self, field: FieldLike) -> Measure:
        """One number for each row."""
        found = self.lookup(field)
        name, variable = found.name, found.variable
        if variable.ndim > 1:
            dim = variable.dims[-1]
            example = f"sel({dim}={COMPONENTS[dim][0]!r})" if dim in COMPONENTS else f"isel({dim}=0)"
            raise ArgumentError(f"{name} has several values in each row. Pass one: data[{name!r}].{example}.")
        if (
            variable.ndim == 0
            or variable.dtype.kind not in "biuf"
            or self._dim not in (None, variable.dims[0])
        ):
            raise ArgumentError(
                f"{name} is not one number for each row. To keep one row, select it with a list."
            )
        self._dim = variable.dims[0]
        return found

    def factor(self, info: FieldInfo, what: str) -> float:
        """Physical value over stored value."""
        if info.physical_units is None or math.isnan(self.a**info.a_exponent):
            raise unknown_unit(what)
        return info.factor_without_a(self.h) * self.a**info.a_exponent

    def numbers(self, value: Any, info: FieldInfo, what: str, shapes: Any, wanted: str) -> np.ndarray:
        """A user's argument in the units of a field."""
        try:
            numbers = in_units(value, info, self.a, self.h, what)
        except UnitError:
            if info.physical_units is None:
                raise unknown_unit(f"the field that {what} applies to") from None
            raise
        if (shapes and numbers.shape not in shapes) or not np.isfinite(numbers).all():
            raise ArgumentError(f"{what} must be {wanted}, not {shown(value)}.")
        return numbers

    def interval(self, value: Any, info: FieldInfo, what: str) -> tuple[float, float]:
        low, high = self.numbers(value, info, what, [(2,)], "a finite lower and upper bound")
        if low >= high:
            raise ArgumentError(f"{what} must be in increasing order, and is {value!r}.")
        return low, high

    def given_bins(self, bins: Any, span: Any, log: bool, info: FieldInfo, what: str) -> Bins | int:
        """The bins, if the arguments determine them. Otherwise the number of bins for the data's own range."""
        if np.iterable(bins) and not isinstance(bins, str):
            edges = self.numbers(bins, info, "bins", None, "a count, or finite edges")
            if edges.ndim != 1 or not 1 < len(edges) <= MOST_BINS + 1 or (np.diff(edges) <= 0).any():
                raise ArgumentError(f"bins must be a count, or 2 to {MOST_BINS + 1:,} increasing edges.")
            if span is not None:
                raise ArgumentError(f"Give the edges of the bins or {what}, not both.")
            return Bins(edges, bool(log and edges[0] >= 0))
        count = integer(bins, "bins")
        if not 1 <= count <= MOST_BINS:
            raise ArgumentError(f"bins must be from 1 to {MOST_BINS:,}, not {count}.")
        if span is None:
            return count
        low, high = self.interval(span, info, what)
        if log and low <= 0:
            raise ArgumentError(f"{what} must be above zero for logarithmic bins. Raise it{self.or_linear}.")
        return Bins.spanning(low, high, count, log)

    def label(self, dims: Any, values: Any, info: FieldInfo, description: str | None = None) -> xr.Variable:
        info = replace(info, description=description or info.description, components=None)
        return labelled_variable(dims, np.asarray(values), info, self.h)

    def result(self, variables: Mapping[str, xr.Variable], coords: Mapping[str, Any]) -> xr.Dataset:
        """A Dataset that converts to physical units as its source does, and says where it came from."""
        epoch = {} if math.isnan(self.a) else {"ScaleFactor": scalar_epoch(self.a)}
        return dataset_of(variables, {**coords, **epoch}, dict(self.attrs))

    def array(
        self, name: str, variable: xr.Variable, coords: Mapping[str, Any], **attrs: Any
    ) -> xr.DataArray:
        variable.attrs = {**variable.attrs, **attrs, **self.attrs}
        return self.result({"": variable}, coords)[""].rename(name)


def unknown_unit(what: str) -> UnitError:
    return UnitError(
        f"The unit of {what} is not known. Arithmetic on plain values loses it: use .simlab.quantify() before "
        "computing."
    )


class ParticleInputs(FieldInputs):
    """Particles with positions."""

    def __init__(self, dataset: xr.Dataset, caller: str) -> None:
        super().__init__(dataset, caller)
        _, self.positions, self.length = self.lookup("Coordinates")
        if self.positions.ndim != 2 or self.positions.shape[1] != 3:
            raise ArgumentError(
                f"{caller} needs Coordinates over (particle, axis), not of shape {self.positions.shape}. "
                "To keep one particle, select it with a list: .isel(particle=[0])."
            )
        self._dim = self.positions.dims[0]
        self.is_centered = frame_in(self.attrs) is not None

    @property
    def box(self) -> float | None:
        """The period in the units of the positions, if they have one along their axes."""
        if "BoxSize" not in self.attrs or not is_periodic(self.attrs):
            return None
        if self.length.physical_units is None:
            if self.is_centered:
                return None
            raise unknown_unit("Coordinates, needed to wrap them around the box,")
        # If the positions still contain a and h, both cancel, so the file need not give them.
        a, h, length = self.a, self.h or 1, self.length
        if math.isnan(a) and length.a_exponent == 1:
            a = 1
        return box_in_kpc(self.attrs, a, h) / (length.factor_without_a(h) * a**length.a_exponent)

    def center(self, center: Any) -> np.ndarray:
        if center is not None:
            return self.numbers(center, self.length, "center", [(3,)], "three finite lengths")
        if not self.is_centered:
            raise ArgumentError(
                f"{self.caller} needs a centre, and these particles are in the box's coordinates. "
                "Take them from a centred view, as in sub.centered().gas, or pass center=."
            )
        return np.zeros(3)

    def aperture(self, size: Any, what: str = "within") -> float:
        """A limit in the units of the positions, which is infinite for None."""
        if size is None:
            return math.inf
        if (length := self.numbers(size, self.length, what, [()], "one length above zero")) <= 0:
            raise ArgumentError(f"{what} must be one length above zero, not {shown(size)}.")
        return float(length)

    def reject_magnitudes(self, *amounts: FieldLike | None) -> None:
        if any(amount is not None and self.field(amount).info.units == "mag" for amount in amounts):
            raise ArgumentError('Magnitudes do not add up. Pass their light: stars.Luminosity.sel(band="r").')

    def weights(self, weight: FieldLike | None) -> xr.Variable:
        """None gives each particle 1, and magnitudes give their light."""
        if weight is not None:
            return summable(self.field(weight))
        return xr.Variable(self.positions.dims[:1], np.broadcast_to(1.0, self.positions.shape[:1]))


def types_of(particles: Any, caller: str) -> list[ParticleInputs]:
    """One Dataset, or a list of them."""
    listed = particles if isinstance(particles, list | tuple) and particles else [particles]
    return [ParticleInputs(dataset, caller) for dataset in listed]


def check_frame(one: ParticleInputs, other: ParticleInputs) -> None:
    for name in ("Time", "FrameCenter", "FrameRotation", "FrameVelocity"):
        if not np.array_equal(one.attrs.get(name, ()), other.attrs.get(name, ())):
            raise ArgumentError("The particles are in different frames. Take them all from one centred view.")


def columns_of(
    placed: ParticleInputs, first: ParticleInputs, fields: Sequence[FieldLike | None]
) -> list[xr.Variable]:
    """The positions and fields of one type, which must have the frame and units of the first. None is all ones."""
    check_frame(placed, first)
    for field in ("Coordinates", *(field for field in fields if field is not None)):
        ours, theirs = placed.lookup(field), first.lookup(field)
        if ours.info.units != theirs.info.units:
            raise UnitError(
                f"{ours.name} is in {theirs.info.units} for one type and {ours.info.units} for another. "
                "Convert all with .simlab.to_physical(), or none."
            )
    return [placed.positions, *map(placed.weights, fields)]
