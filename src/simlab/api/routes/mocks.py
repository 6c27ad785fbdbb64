"""Stellar mocks: a subhalo's images and spectrum."""

from pathlib import Path
from typing import Annotated, Literal

import h5py
import numpy as np
import xarray as xr
from fastapi import APIRouter, Query, Response
from scipy import ndimage

from simlab.analysis import starlight
from simlab.api.data.raw_files import confined
from simlab.api.params.path_params import HEAVY, SUBHALO, AtSubhalo, ObjectPath, only_parameters
from simlab.api.reference import FILE, PNG, returning
from simlab.api.replies.built_file import BuiltFile
from simlab.api.replies.download import StoredFile, download
from simlab.api.replies.png import png_reply
from simlab.api.replies.text import json_reply, plain
from simlab.errors import ArgumentError, NotFound
from simlab.formats.gadget.saved import AddColumn
from simlab.measure.images import color_image
from simlab.plotting.api_figures import rgb_png
from simlab.queries.extras.mocks import stellar_mock
from simlab.queries.particles.frames import centered
from simlab.storage.columns import InMemory

router = APIRouter(tags=["Stellar mocks"])

MOCKS = f"{SUBHALO}/stellar_mocks"
Broadband = Literal["broadband", "broadband_red"]
Spectrum = Literal["sed", "sed_red"]

_COLOUR_BANDS = ("i_SDSS", "r_SDSS", "g_SDSS")
# For image_gz: the seeing's width in pixels, and the sky's noise as a fraction of the brightest pixel.
_SEEING, _NOISE = 1.0, 1e-3


def _mock(target: ObjectPath, name: str) -> xr.Dataset:
    return stellar_mock(target.members, redshifted=name.endswith("_red"))


def mock_links(target: ObjectPath) -> dict[str, dict[str, str]]:
    links: dict[str, str] = {}
    url = f"{target.url}stellar_mocks/"
    for suffix in ("", "_red"):
        try:
            _mock(target, suffix)
        except NotFound:
            continue
        links |= {f"fits{suffix}": f"{url}broadband{suffix}.fits", f"sed{suffix}": f"{url}sed{suffix}.json"}
    return {"stellar_mocks": links} if links else {}


def _images(target: ObjectPath, mock: xr.Dataset) -> xr.DataArray:
    if "Image" not in mock:
        raise NotFound(f"The mock of {target.members} has a spectrum but no images. Try sed.json.")
    return mock["Image"]


@router.get(f"{MOCKS}/{{name}}.fits", summary="The mock's FITS file", **FILE)
def fits_file(target: AtSubhalo, name: Broadband) -> Response:
    """A name that ends in _red gives the redshifted mock. The other names give the rest-frame mock."""
    path = confined(target.at.run.served, Path(_mock(target, name).attrs["file"]))
    return download(target.request, StoredFile(path), path.name)


@router.get(f"{MOCKS}/{{name}}.hdf5", summary="The mock's images for one view or one band", **FILE)
def images_file(
    target: AtSubhalo,
    name: Broadband,
    view: Annotated[int | None, Query(ge=0, description="A camera, from 0.")] = None,
    band: Annotated[str | None, Query(description="A band's name, or its number from 1.")] = None,
) -> Response:
    """Image has the axes (view, band, y, x), without the axes that you selected. The other datasets label them."""
    only_parameters(target.request, "view", "band")
    mock = _mock(target, name)
    images = _images(target, mock)
    if view is not None:
        images = images.isel(view=_view(images, view))
    if band is not None:
        names = images["band"].values.tolist()
        spellings = [(str(number), each.lower()) for number, each in enumerate(names, 1)]
        matches = [row for row, spelt in enumerate(spellings) if band.lower().removesuffix(".res") in spelt]
        if not matches:
            raise NotFound(f"There is no such band. The bands, numbered from 1, are: {', '.join(names)}.")
        images = images.isel(band=matches[0])

    def build(file: h5py.File, add: AddColumn) -> None:
        add(file, "Image", InMemory(images.values)).attrs.update(
            units=images.attrs["units"], dims=" ".join(map(str, images.dims))
        )
        for label in ("view", "band", "EffectiveWavelength", "y", "x"):
            values = np.atleast_1d(images[label].values)
            dataset = add(file, label, InMemory(values.astype("S") if values.dtype.kind in "OUT" else values))
            dataset.attrs.update({key: value for key, value in images[label].attrs.items() if key == "units"})

    version = StoredFile(Path(mock.attrs["file"])).version, view, band
    return download(target.request, BuiltFile(build, version), f"{name}_{target.id}.hdf5")


def _view(images: xr.DataArray, view: int) -> int:
    if view >= images.sizes["view"]:
        raise ArgumentError(f"view must be from 0 to {images.sizes['view'] - 1}.")
    return view


@router.get(f"{MOCKS}/{{name}}.png", summary="A colour picture in i, r and g", dependencies=HEAVY, **PNG)
def picture(target: AtSubhalo, name: Literal["image", "image_fof", "image_gz"]) -> Response:
    """image_fof is the mock's first view, and image_gz adds blur and noise to it. The mock also holds neighbouring
    galaxies, so image is drawn from the subhalo's own stars, along the box's z axis."""
    images = _images(target, _mock(target, name))
    if name == "image":
        width = float(images["x"][1] - images["x"][0]) * images.sizes["x"]
        view = centered(target.members, center=None, velocity=0, orient=None, hubble_flow=False)
        stars = view.dataset(view.source.types["stars"])
        colours = color_image(stars, width=f"{width} kpc", pixels=images.sizes["x"]).values
    else:
        if not set(_COLOUR_BANDS) <= set(images["band"].values):
            raise NotFound(f"The mock lacks one of {', '.join(_COLOUR_BANDS)}. Try broadband.hdf5.")
        chosen = images.isel(view=0).sel(band=list(_COLOUR_BANDS))
        # Per frequency, as magnitudes are.
        light = chosen.values * chosen["EffectiveWavelength"].values[:, None, None].astype(float) ** 2
        if name == "image_gz":
            light = ndimage.gaussian_filter(light, (0, _SEEING, _SEEING))
            light = np.maximum(np.random.default_rng(target.id).normal(light, _NOISE * light.max()), 0)
        colours = starlight.to_rgb(light, [band[0] for band in _COLOUR_BANDS])
    return png_reply(rgb_png(colours), f"{name}_{target.id}.png")


@router.get(f"{MOCKS}/{{name}}.json", summary="The mock's spectrum")
def spectrum_json(target: AtSubhalo, name: Spectrum) -> Response:
    spectrum = _mock(target, name)["SED"]
    columns = {"wavelength": spectrum["wavelength"], "L_lambda": spectrum}
    units = {key: column.attrs["units"] for key, column in columns.items()}
    return json_reply(
        target.request, {**{key: plain(column.values) for key, column in columns.items()}, "units": units}
    )


@router.get(f"{MOCKS}/{{name}}.txt", summary="The mock's spectrum, as two columns", **returning("text/plain"))
def spectrum_text(target: AtSubhalo, name: Spectrum) -> Response:
    spectrum = _mock(target, name)["SED"]
    lines = [f"# wavelength [{spectrum['wavelength'].attrs['units']}]  L_lambda [{spectrum.attrs['units']}]"]
    lines += map("{} {}".format, spectrum["wavelength"].values.tolist(), spectrum.values.tolist())
    disposition = {"Content-Disposition": f"inline; filename={name}_{target.id}.txt"}
    return Response("\n".join(lines) + "\n", media_type="text/plain", headers=disposition)
