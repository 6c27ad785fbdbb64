"""A subhalo's mock images and spectrum, labelled."""

from typing import Any

import numpy as np
import xarray as xr

from simlab.formats.arepo.mocks import read_mock
from simlab.formats.remote.operations import served
from simlab.labels.lazy import lazy_data
from simlab.labels.variables import labelled_variable
from simlab.queries.particles.members import Members
from simlab.units.system import FieldInfo


def _variable(dims: str, data: Any, description: str, units: str) -> xr.Variable:
    return labelled_variable(dims.split(), data, FieldInfo.fixed(description, units))


@served("stellar_mock", server_only=True)
def stellar_mock(subhalo: Members, redshifted: bool) -> xr.Dataset:
    mock = read_mock(subhalo.source, subhalo.id, bool(redshifted))
    variables = {
        "Magnitude": _variable("view band", mock.magnitudes, "AB magnitude", "mag"),
        "SED": _variable("wavelength", mock.spectrum, "Luminosity per wavelength", "W/m"),
    }
    coords = {
        "view": np.arange(len(mock.magnitudes)),
        "band": mock.bands,
        "EffectiveWavelength": _variable("band", mock.band_wavelengths, "Effective wavelength", "micron"),
        "wavelength": _variable("wavelength", mock.wavelengths, "Wavelength", "micron"),
    }
    if mock.images:
        pixels = mock.images.row_shape[-1]
        centres = ((np.arange(pixels) + 0.5) / pixels - 0.5) * mock.width
        coords |= {axis: _variable(axis, centres, axis, "kpc") for axis in "yx"}
        variables["Image"] = _variable(
            "view band y x", lazy_data(mock.images), "Surface brightness", "W/(m m2 sr)"
        )
    attrs = {
        "simulation": subhalo.source.run.name,
        "snapshot": subhalo.source.number,
        "subhalo_id": subhalo.id,
        "frame": "observed" if redshifted else "rest",
        "file": str(mock.path),
    }
    return xr.Dataset(variables, coords, attrs)
