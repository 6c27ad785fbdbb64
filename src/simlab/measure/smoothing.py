"""How large each particle is drawn."""

import math
import zlib
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError, UnitError
from simlab.formats.particle_types import BLACK_HOLES, DM, GAS, NAMES, STARS, ParticleTypes
from simlab.labels.lazy import mapped_data
from simlab.labels.variables import labelled_variable
from simlab.measure.blockwise import by_row, reduce_blocks
from simlab.measure.inputs import Measure, ParticleInputs
from simlab.runtime.limits import ensure_fits
from simlab.runtime.progress import working

if TYPE_CHECKING:
    from simlab.analysis.neighbours import Estimate

# Smoothing length over the radius of a sphere with the cell's volume: the usual choice for Arepo's cells.
CELL_RADII = 2.5
_PER_CUBE_ROOT = CELL_RADII * math.cbrt(3 / (4 * math.pi))
# Only lengths that measure neighbours of the same type. A star's SubfindHsml measures dark matter and its
# SmoothingLength measures gas, which would blur a gas-poor galaxy into one blob.
_STORED = {GAS: "SmoothingLength", DM: "SubfindHsml", STARS: "StellarHsml"}
_NUMBERS = {name: ParticleTypes()[name].number for name in NAMES}
_SEARCH_BYTES_PER_PARTICLE = 90
# Above this count, lengths are estimated from a sample. It is fixed, so that no image depends on the free memory.
_MOST_SEARCHED = 6_000_000
_SAMPLE = 1_100_000


@dataclass(frozen=True)
class Rule:
    """Lengths are scale * (the first input / the second) ** (1 / root). With no inputs, they are the scale."""

    scale: float
    root: int = 1

    def __call__(self, *inputs: Any) -> Any:
        if not inputs:
            return self.scale
        with np.errstate(divide="ignore", invalid="ignore"):
            values = inputs[0] / inputs[1] if len(inputs) > 1 else inputs[0]
        return (np.cbrt(values) if self.root == 3 else values) * np.float64(self.scale)


class Sizes(NamedTuple):
    source: str
    # Lengths from a block of each input.
    rule: "Rule | Estimate"
    inputs: tuple[xr.Variable, ...] = ()


def smoothing_lengths(particles: xr.Dataset, *, exact: bool = False) -> xr.DataArray:
    """Compute the radius over which `project` spreads each particle.

    For gas, this is 2.5 cell radii. Other particles use a stored length, or else the distance to their 32nd
    neighbour. The neighbour search is slow, so for many images compute the lengths once and pass them as
    `smoothing`.

    Parameters
    ----------
    particles
        Particles of one type.
    exact
        Whether to search all neighbours even for more than 6 million particles. By default, their lengths are
        estimated from a sample.

    Returns
    -------
    The lengths over `particle`, in the units of `Coordinates`.
    """
    placed = ParticleInputs(particles, "smoothing_lengths")
    source, rule, inputs = _own_sizes(placed, exact)
    dim, count = placed.positions.dims[0], len(placed.positions)
    info = replace(placed.length, description="Smoothing length", components=None)
    if inputs:
        data = mapped_data(partial(by_row, rule.__call__, dim), "SmoothingLength", *inputs, ndim=1)
    else:
        data = np.full(count, 0.0)  # black holes are points
    return placed.array(
        "SmoothingLength", labelled_variable([str(dim)], data, info, placed.h), {}, source=source
    )


def has_sizes(particles: xr.Dataset) -> bool:
    """Whether they can be smoothed without a search for their neighbours."""
    return _stored_sizes(ParticleInputs(particles, "has_sizes")) is not None


def sizes_for(placed: ParticleInputs, smoothing: Any) -> Sizes:
    if smoothing is None:
        return _own_sizes(placed)
    is_name = isinstance(smoothing, str) and smoothing.strip()[:1].isalpha()
    if is_name or (isinstance(smoothing, xr.DataArray) and smoothing.ndim):
        return _from_field(placed, placed.field(smoothing))
    length = placed.numbers(smoothing, placed.length, "smoothing", [()], "one length, a field or None")
    if length < 0:
        raise ArgumentError(f"smoothing cannot be negative, and is {smoothing}.")
    return Sizes("fixed" if length else "none", Rule(float(length)))


def _from_field(placed: ParticleInputs, field: Measure) -> Sizes:
    """A field without a unit is, like a bare number, in the units of the positions."""
    scale = 1.0
    if field.info.physical_units not in (None, "kpc"):
        raise UnitError(f"smoothing needs lengths, and {field.name} is in {field.info.units}.")
    if field.info.physical_units and field.info.units != placed.length.units:
        scale = placed.factor(field.info, field.name) / placed.factor(placed.length, "Coordinates")
    return Sizes(field.name, Rule(scale), (field.variable,))


def _own_sizes(placed: ParticleInputs, exact: bool = False) -> Sizes:
    search = _from_neighbours if exact or len(placed.positions) <= _MOST_SEARCHED else _from_sample
    return _stored_sizes(placed) or search(placed)


def _stored_sizes(placed: ParticleInputs) -> Sizes | None:
    named = placed.attrs.get("part_type", GAS)
    part_type = _NUMBERS.get(named, named)
    if part_type == BLACK_HOLES:
        return Sizes("none", Rule(0.0))
    if cells := _cell_sizes(placed):
        return cells
    if part_type in _STORED and _STORED[part_type] in placed.dataset:
        return _from_field(placed, placed.field(_STORED[part_type]))
    return None


def _cell_sizes(placed: ParticleInputs) -> Sizes | None:
    for names in (("Masses", "Density"), ("Volume",)):
        fields = [placed.field(name) for name in names if name in placed.dataset]
        infos = [placed.length, *(field.info for field in fields)]
        if len(fields) == len(names) and all(info.physical_units for info in infos):
            # h cancels, so the file need not give it.
            length, *factors = (i.factor_without_a(placed.h or 1) * placed.a**i.a_exponent for i in infos)
            volume = factors[0] / factors[1] if len(factors) > 1 else factors[0]
            rule = Rule(_PER_CUBE_ROOT * math.cbrt(volume) / length, root=3)
            return Sizes("cell size", rule, tuple(field.variable for field in fields))
    return None


@working("Finding neighbours")
def _from_neighbours(placed: ParticleInputs) -> Sizes:
    from simlab.analysis.neighbours import neighbour_distances  # noqa: PLC0415 (scipy is slow to import)

    count = len(placed.positions)
    ensure_fits(
        count * _SEARCH_BYTES_PER_PARTICLE,
        f"These {count:,} particles have no stored size, and a search for their neighbours",
        'Pass smoothing=0 or a length such as "5 kpc", or select fewer.',
    )
    positions = placed.positions[:].values
    placeable = np.isfinite(positions).all(axis=1)
    lengths = np.zeros(count)
    positions = positions if placeable.all() else positions[placeable]
    lengths[placeable] = neighbour_distances(positions, placed.box)
    return Sizes("neighbours", Rule(1.0), (xr.Variable(placed.positions.dims[:1], lengths),))


def _some_of(share: float, positions: np.ndarray) -> list[np.ndarray]:
    # The seed comes from the block, so that the sample is reproducible and differs between blocks.
    random = np.random.default_rng(zlib.crc32(positions[:16].tobytes()))
    chosen = positions[random.choice(len(positions), random.binomial(len(positions), share), replace=False)]
    return [chosen[np.isfinite(chosen).all(axis=1)]]


@working("Estimating smoothing lengths")
def _from_sample(placed: ParticleInputs) -> Sizes:
    from simlab.analysis.neighbours import Estimate  # noqa: PLC0415 (scipy is slow to import)

    share = _SAMPLE / len(placed.positions)
    sample = np.concatenate(
        reduce_blocks(partial(_some_of, share), [placed.positions], "Sampling the particles")
    )
    if not len(sample):
        return Sizes("none", Rule(0.0))
    sample = sample[np.random.default_rng(0).permutation(len(sample))]
    return Sizes(
        "neighbours in a sample", Estimate.of(sample, len(sample) / share, placed.box), (placed.positions,)
    )
