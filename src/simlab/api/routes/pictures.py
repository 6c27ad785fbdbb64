"""Results computed from an object's particles: a projection, a profile and its NFW fit."""

import math
import zlib
from typing import Annotated, Any, Literal, NamedTuple

import h5py
import numpy as np
import xarray as xr
from fastapi import APIRouter, Query, Response

from simlab.api.params.path_params import HEAVY, OBJECT, AtObject, ObjectPath, only_parameters
from simlab.api.params.picture_query import PARAMETERS, PictureQuery
from simlab.api.reference import FILE, PNG
from simlab.api.replies.built_file import BuiltFile
from simlab.api.replies.download import download
from simlab.api.replies.png import png_reply
from simlab.api.replies.text import json_reply, plain
from simlab.errors import ArgumentError, FieldError, NotFound
from simlab.formats.gadget.saved import AddColumn
from simlab.formats.output import Output
from simlab.formats.particle_types import GAS
from simlab.labels.variables import Units
from simlab.measure.fitting import fit_nfw
from simlab.measure.images import color_image, project
from simlab.measure.profiles import profile
from simlab.model.objects import Halo, Subhalo
from simlab.model.particles import CenteredView
from simlab.model.simulation import Simulation
from simlab.model.unwrap import unwrap
from simlab.plotting.api_figures import Plotted, draw_projection, render_png
from simlab.queries.particles.observables import SUN_MAGNITUDES
from simlab.storage.columns import InMemory

router = APIRouter(tags=["Pictures and profiles"], dependencies=HEAVY)

Summed = Annotated[
    Literal["all", "gas", "dm", "stars"],
    Query(alias="partType", description="The particle type whose mass is summed."),
]
Bins = Annotated[int, Query(ge=1, le=1000, description="The number of shells, evenly spaced in log radius.")]

_COLOURS = {"gas": "magma", "dm": "viridis", "stars": "bone"}
# The magnitude of an empty pixel, as on the public server.
_NO_LIGHT = 99.0
_GALAXY = "size=5.0&sizeType=rHalfMassStars"
_LINKS = {
    "halo_gas_dens": ("gas", ""),
    "halo_gas_temp": ("gas", "&partField=temp"),
    "halo_dm_dens": ("dm", ""),
    "halo_stellar_dens": ("stars", ""),
    "galaxy_gas_dens": ("gas", f"&{_GALAXY}"),
    "galaxy_gas_dens_faceon": ("gas", f"&{_GALAXY}&rotation=face-on"),
    "galaxy_stellar_light": ("stars", f"&partField=stellarComp&{_GALAXY}"),
    "galaxy_stellar_light_faceon": ("stars", f"&partField=stellarComp&{_GALAXY}&rotation=face-on"),
}


def _can_draw(output: Output, ptype: str, query: str) -> bool:
    def has(kind: str) -> bool:
        return bool(output.particle_count(output.types[kind].number))

    if _GALAXY in query:
        sizes = "subhalo" in output.levels and "SubhaloHalfmassRadType" in output.catalog("subhalo").fields
        return has(ptype) and has("stars") and sizes
    if has(ptype) and "partField=temp" in query:
        return bool({"Temperature", "ElectronAbundance"} & output.particles(GAS).fields.keys())
    return has(ptype)


def picture_links(target: ObjectPath) -> dict[str, str]:
    output = target.at.output
    return {
        name: f"{target.url}vis.png?partType={ptype}{rest}"
        for name, (ptype, rest) in _LINKS.items()
        if _can_draw(output, ptype, rest)
    }


def _public_object(target: ObjectPath, units: Units) -> Halo | Subhalo:
    """These routes follow the same steps as a notebook, so they use the public classes."""
    output = target.at.output
    snapshot = Simulation(output.run, units).snapshot(output.number)
    return snapshot.subhalo(target.id) if target.objects == "subhalos" else snapshot.halo(target.id)


def _radius(found: Halo | Subhalo, size_type: str) -> float:
    """The radius that a sizeType names, in code units."""
    if size_type in ("rVirial", "r500"):
        name = "Group_R_Crit200" if size_type == "rVirial" else "Group_R_Crit500"
        return float(unwrap(found if isinstance(found, Halo) else found.halo).length(name))
    subhalo = found.central if isinstance(found, Halo) else found
    if size_type == "rHalfMass":
        return float(unwrap(subhalo).length("SubhaloHalfmassRad"))
    return float(
        unwrap(subhalo).length("SubhaloHalfmassRadType")[unwrap(subhalo).source.types["stars"].number]
    )


def _particles(view: CenteredView, found: Halo | Subhalo, ptype: str) -> xr.Dataset:
    particles = view.particles(ptype)
    if not particles.sizes.get("particle"):
        raise NotFound(f"There are no {ptype} particles in {found}. Try another partType.")
    return particles


def _width(found: Halo | Subhalo, query: PictureQuery) -> float | None:
    """In kpc."""
    size, size_type, header = query.size, query.size_type, unwrap(found).source.header
    if size is None and query.pixels == 1:
        raise ArgumentError("A picture of one pixel needs a size.")
    if size is None or size_type == "kpc":
        return size
    if size_type in ("arcsec", "arcmin"):
        if header.cosmology is None or header.redshift < 1e-6:
            raise ArgumentError(
                f"An angular size needs a distance, and {found} has none (z = 0, or no cosmology). "
                "Use sizeType=kpc."
            )
        distance = header.cosmology.as_astropy(None).angular_diameter_distance(header.redshift)
        return size * math.radians(1 / 60 if size_type == "arcmin" else 1 / 3600) * distance.to_value("kpc")
    try:
        radius = 1 if size_type == "codeUnits" else _radius(found, size_type)
    except FieldError:
        raise ArgumentError(
            f"This run's catalog has no {size_type}. Give the size with sizeType=kpc."
        ) from None
    if not radius > 0:
        raise ArgumentError(f"{size_type} is zero for {found}. Give the size with sizeType=kpc.")
    return size * radius * unwrap(found).conversion.length_factor


def _view(found: Halo | Subhalo, query: PictureQuery) -> CenteredView:
    if query.method == "sphMap_subhalo" and isinstance(found, Halo):
        found = found.central
    view = found.centered(orient=query.rotation)
    if query.method in ("sphMap", "histo") and isinstance(found, Subhalo):
        frame = view.frame
        return found.halo.centered(frame.center, frame.velocity, frame.rotation)
    return view


class _Image(NamedTuple):
    found: Halo | Subhalo
    # Over (vertical, horizontal), and for colours a third axis.
    values: np.ndarray
    title: str
    units: str
    # In kpc.
    width: float
    axes: str


def _image(target: ObjectPath, query: PictureQuery) -> _Image:
    only_parameters(target.request, *PARAMETERS)
    found, shown = _public_object(target, "physical"), query.shown
    width, axes = _width(found, query), "".join("xyz"[int(axis)] for axis in query.axes.split(","))
    particles = _particles(_view(found, query), found, query.kind)
    (line_of_sight,) = set("xyz") - set(axes)
    options: dict[str, Any] = {"width": width, "pixels": query.pixels, "axis": line_of_sight}
    options["smoothing"] = 0 if query.method == "histo" else None
    if query.is_color:
        image = color_image(particles, **options)
    else:
        field = particles[shown.field].sel(band=shown.band) if shown.band else shown.field
        image = project(particles, field, weight=None if shown.is_amount else "Masses", **options)
    width = width or float(image.x[1] - image.x[0]) * query.pixels
    values = shown.factor * (image.values if axes[0] < axes[1] else image.values.swapaxes(0, 1))
    if shown.band:
        light = np.where(values > 0, values, np.nan) * (width / query.pixels) ** 2
        values = SUN_MAGNITUDES[shown.band] - 2.5 * np.log10(light)
    title, units = shown.title or image.attrs["long_name"], shown.units or image.attrs["units"]
    return _Image(found, values, title, units, width, axes)


@router.get(f"{OBJECT}/vis.png", summary="A projection of an object's particles", **PNG)
def projection(target: AtObject, query: PictureQuery) -> Response:
    """The picture is in physical units."""
    image, kind = _image(target, query), query.kind
    plotted = Plotted(image.values, image.title if image.units == "1" else f"{image.title} [{image.units}]")
    cmap = "gray_r" if query.shown.band else _COLOURS[kind] if query.shown.field == "Masses" else "inferno"
    what = image.title if query.is_color else {"dm": "dark matter"}.get(kind, kind)
    title = f"{what} of {image.found}, z = {abs(image.found.redshift):.2f}"
    png = render_png(
        lambda ax: draw_projection(ax, plotted, image.width / 2, cmap, image.axes),
        title[0].upper() + title[1:],
    )
    return png_reply(png, f"vis_{target.id}.png")


@router.get(f"{OBJECT}/vis.hdf5", summary="A projection as an array", **FILE)
def projection_array(target: AtObject, query: PictureQuery) -> Response:
    """`grid` is over (vertical, horizontal), from the bottom left. As on the public server it is the log10 of
    an amount or of temp, and NaN in empty pixels. Magnitudes, colours and the means of particle fields
    are not logarithms. Its attribute `units` says what it holds."""
    image = _image(target, query)
    values, units = image.values, image.units
    if query.shown.band:
        values = np.nan_to_num(values, nan=_NO_LIGHT)
    elif query.shown.is_amount or query.shown.field != query.field:
        values, units = np.log10(np.where(values > 0, values, np.nan)), f"log10({units})"
    grid = values.astype(np.float32)

    def build(file: h5py.File, add: AddColumn) -> None:
        add(file, "grid", InMemory(grid)).attrs.update(units=units, long_name=image.title)
        file.create_group("Header").attrs.update(
            SimulationName=target.at.run.name,
            SnapshotNumber=target.at.output.number,
            Redshift=image.found.redshift,
            partType=query.kind,
            partField=query.field,
            axes=query.axes,
            width_in_kpc=image.width,
        )

    return download(target.request, BuiltFile(build, zlib.crc32(grid.tobytes())), f"vis_{target.id}.hdf5")


def _profile(target: ObjectPath, ptype: str, bins: int) -> xr.Dataset:
    only_parameters(target.request, "partType", "bins")
    found = _public_object(target, "code")
    view = found.centered(velocity=0)
    if ptype != "all":
        return profile(_particles(view, found, ptype), bins=bins)
    every = (view.particles(each.number) for each in target.at.output.types.stored if each.is_matter)
    return profile([particles for particles in every if particles.sizes.get("particle")], bins=bins)


def _described(target: ObjectPath, ptype: str, result: xr.Dataset) -> Response:
    variables = {str(name): variable for name, variable in result.variables.items() if name != "ScaleFactor"}
    reply = {
        "snap": target.at.output.number,
        "id": target.id,
        "partType": ptype,
        **{name: plain(variable.values) for name, variable in variables.items()},
        "units": {name: variable.attrs["units"] for name, variable in variables.items()},
    }
    return json_reply(target.request, reply)


@router.get(f"{OBJECT}/profile.json", summary="An object's mass in spherical shells")
def radial_profile(target: AtObject, ptype: Summed = "all", bins: Bins = 30) -> Response:
    """Only the object's own particles are counted. `units` gives the unit of each list."""
    return _described(target, ptype, _profile(target, ptype, bins))


@router.get(f"{OBJECT}/nfw.json", summary="An NFW fit to an object's profile")
def nfw(target: AtObject, ptype: Summed = "dm", bins: Bins = 30) -> Response:
    """By default the dark matter is fitted. For one particle type of a halo, r200 comes from the catalog, and
    m200 is the fitted mass of that type within r200."""
    shells, found = _profile(target, ptype, bins), _public_object(target, "code")
    r200 = _radius(found, "rVirial") if ptype != "all" and isinstance(found, Halo) else None
    return _described(target, ptype, fit_nfw(shells, r200=r200 or None))
