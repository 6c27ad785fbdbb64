"""Images of one galaxy at many snapshots, all with the same axes, width and units."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from simlab.analysis.orientation import norms
from simlab.analysis.starlight import from_ages
from simlab.errors import ArgumentError, FieldError, NotFound
from simlab.formats.chunks import spans_text
from simlab.formats.output import Output
from simlab.formats.particle_types import ParticleType
from simlab.labels.arguments import integer, integers
from simlab.labels.frame import Frame
from simlab.measure.images import project
from simlab.measure.smoothing import smoothing_lengths
from simlab.queries.catalog import Catalog
from simlab.queries.history.finding import Address, located
from simlab.queries.particles.frames import Centered, centered
from simlab.queries.particles.members import Members
from simlab.runtime.limits import ensure_fits
from simlab.runtime.progress import track
from simlab.runtime.warning import warn
from simlab.trees import walking

LIGHT, BANDS = "light", ("i", "r", "g")
# A type with fewer particles than this is not the default.
_ENOUGH = 50
_SAMPLE = 20_000


@dataclass(frozen=True)
class Stills:
    # By snapshot number, rising. Each is over (y, x), or for starlight (band, y, x).
    images: dict[int, np.ndarray]
    outputs: dict[int, Output]
    # In `length_units`, which are physical or comoving kpc.
    width: float
    length_units: str
    ptype: ParticleType
    field: str
    is_mean: bool
    description: str
    units: str


def branch_addresses(subhalo: Members, snapshots: Any, tree_kind: str | None) -> list[Address]:
    """Its main branch, earliest first."""
    forest, node = located(subhalo, tree_kind)
    numbers, ids = forest.subhalos(walking.main_branches(forest, np.array([node]))[0])
    kept = np.isin(numbers, numbers if snapshots is None else integers(snapshots, "snapshots"))
    if not kept.any():
        raise NotFound(
            f"The branch of {subhalo} is at none of those snapshots. It is at: {spans_text(numbers.tolist())}."
        )
    return list(zip(numbers[kept].tolist(), ids[kept].tolist(), strict=True))[::-1]


def stills(
    subhalo: Members,
    addresses: list[Address],
    component: Any = None,
    field: str | None = None,
    weight: str | None = None,
    width: Any = None,
    pixels: Any = 512,
    orient: Any = None,
    scope: str | None = None,
) -> Stills:
    """Defaults are chosen once, from `subhalo`."""
    run, pixels = subhalo.source.run, integer(pixels, "pixels")
    if scope not in (None, "subhalo", "halo"):
        raise ArgumentError(f'scope must be "subhalo" or "halo", not {scope!r}.')
    if not all(isinstance(name, str | None) for name in (field, weight)):
        raise ArgumentError(
            "For a movie, field and weight must be names. Register your own with simlab.derived_field."
        )
    ptype = _usual_type(subhalo, field) if component is None else subhalo.source.types[component]
    if field is None:
        has_ages = ptype.role == "stars" and "StellarAge" in subhalo.table(ptype).fields
        field = LIGHT if has_ages and not weight else "Masses"
    if field == LIGHT and weight:
        raise ArgumentError("Starlight takes no weight. Leave it out, or name a field to average.")
    names = ["Coordinates", *(["Masses", "StellarAge"] if field == LIGHT else filter(None, (field, weight)))]
    rotation = centered(subhalo, None, 0, orient, False).frame.rotation
    # What falls into a central is worth seeing, but a satellite would be lost in its host.
    whole_halo = scope == "halo" if scope else _halo_of(subhalo).galaxy().attrs() == subhalo.attrs()

    comoving = isinstance(width, str) and bool(re.search(r"c[kMG]?pc", width))
    header = subhalo.source.header
    side = _usual_width(subhalo, ptype) if width is None else subhalo.conversion.code_size(width, "width")
    side = float(side) * header.physical_factor(header.length) / (header.scale_factor if comoving else 1)
    if not side > 0:
        raise ArgumentError(
            f'The {ptype} of {subhalo} do not determine a width for the movie. Pass it: width="100 kpc".'
        )
    ensure_fits(
        len(addresses) * pixels**2 * (20 if field == LIGHT else 12),
        f"A movie of {len(addresses)} frames of {pixels:,} pixels a side",
        "Ask for fewer pixels or snapshots.",
    )

    images, outputs, left_out = {}, {}, dict[str, list[int]]()
    sample, refusal, count = None, None, 0
    for number, id in track(addresses, len(addresses), "Projecting the frames"):
        output = run.output(number) if run.has(number) and id >= 0 else None
        if not (output and output.has_particles and output.has_catalog):
            left_out.setdefault("have no particles or no catalog here", []).append(number)
            continue
        particles = _view(Members(Catalog(output, "physical"), "subhalo", id), whole_halo, rotation).dataset(
            ptype
        )
        size = side * (output.header.scale_factor if comoving else 1)
        if lacking := [name for name in names if name not in particles]:
            if particles.sizes.get("particle"):
                left_out.setdefault(f"lack {lacking[0]}", []).append(number)
                refusal = lacking[0]
                continue
            # A snapshot with none of this type may not know its fields.
            shape = (3, pixels, pixels) if field == LIGHT else (pixels, pixels)
            images[number] = np.full(shape, np.nan if weight else 0, np.float32)
        else:
            count += particles.sizes["particle"]
            sample = _image(particles, field, weight, size, pixels)
            images[number] = sample.values.astype(np.float32)
        outputs[number] = output
    if sample is None or not count:
        if refusal:
            subhalo.table(ptype, names)  # its error names the fields that there are
        causes = [f"snapshots {spans_text(numbers)} {cause}" for cause, numbers in left_out.items()]
        raise (FieldError if refusal else NotFound)(
            f"There is nothing to show of {subhalo}: {'; '.join(causes) or f'it never has any {ptype}'}."
        )
    for cause, numbers in left_out.items():
        warn(f"The movie leaves out snapshots {spans_text(numbers)}, which {cause}.")
    described = sample.attrs.get("long_name", field), sample.attrs.get("units", "")
    return Stills(
        images, outputs, side, "ckpc" if comoving else "kpc", ptype, field, bool(weight), *described
    )


def _usual_type(subhalo: Members, field: str | None) -> ParticleType:
    ptypes = [subhalo.source.types[name] for name in ("stars", "gas", "dm")]
    if field is not None:
        needed = "StellarAge" if field == LIGHT else field
        ptypes = [ptype for ptype in ptypes if needed in subhalo.table(ptype).fields] or ptypes
    return max(ptypes, key=lambda ptype: min(subhalo.rows(ptype).total, _ENOUGH))


def _usual_width(subhalo: Members, ptype: ParticleType) -> float:
    """In code units. It leaves space around most of the particles, to show infalling matter."""
    for kind in (ptype, subhalo.source.types["dm"]):
        if count := subhalo.rows(kind).total:
            view = _view(Members(Catalog(subhalo.source), "subhalo", subhalo.id), False, np.eye(3))
            positions = view.dataset(kind, ["Coordinates"])["Coordinates"][:: -(-count // _SAMPLE)].values
            if radius := float(np.nanpercentile(norms(positions), 75)):
                return (8 if kind.role == "stars" else 4) * radius
    return 0.0


def _halo_of(subhalo: Members) -> Members:
    """Its halo, or itself if it is in none."""
    fields = subhalo.source.catalog("subhalo").fields
    halo = (
        int(subhalo.value("SubhaloGrNr"))
        if "SubhaloGrNr" in fields and "halo" in subhalo.source.levels
        else -1
    )
    return Members(subhalo.catalog, "halo", halo) if halo >= 0 else subhalo


def _view(subhalo: Members, whole_halo: bool, rotation: np.ndarray) -> Centered:
    header, velocity = subhalo.source.header, np.zeros(3)
    if stored := subhalo.source.catalog("subhalo").fields.get("SubhaloVel"):
        velocity = subhalo.value("SubhaloVel") * np.float64(header.ratio(stored.info, header.velocity))
    source = _halo_of(subhalo) if whole_halo else subhalo
    return Centered(source, Frame(subhalo.center, velocity, rotation, False))


def _image(particles: xr.Dataset, field: str, weight: str | None, width: float, pixels: int) -> xr.DataArray:
    if field != LIGHT:
        return project(particles, field, weight=weight, width=width, pixels=pixels)
    # Always from ages: mini snapshots have no photometry, and colours would jump at each full one.
    lights = from_ages(BANDS, particles["Masses"].values, particles["StellarAge"].values)
    options = {"width": width, "pixels": pixels, "smoothing": smoothing_lengths(particles).load()}
    bands = [project(particles, xr.DataArray(light, dims="particle"), **options).values for light in lights]  # type: ignore[arg-type]
    return xr.DataArray(np.array(bands), attrs={"long_name": "Starlight, estimated from ages"})
