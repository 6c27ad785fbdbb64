"""Stellar mocks: dust-free images and spectra, in the FITS extensions that the SUNRISE code writes."""

from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy import ndimage

from simlab.demo.arepo.supplements import BoundStars
from simlab.demo.plan import NOTICE
from simlab.demo.universe import matter

_FILTERS = ("U_Johnson", "B_Johnson", "V_Johnson", "K_Johnson", "g_SDSS", "r_SDSS", "i_SDSS", "z_SDSS")
_WAVELENGTHS = np.array([0.36, 0.44, 0.55, 2.19, 0.47, 0.62, 0.75, 0.89]) * 1e-6
_CAMERAS = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / np.sqrt(3)  # a tetrahedron
_KPC = 3.085678e19  # m
_WATTS_PER_HZ_AT_AB_ZERO = 4 * np.pi * (0.01 * _KPC) ** 2 * 3631e-26
_PIXELS = {"tiny": 64, "full": 96}


def write_mock(path: Path, galaxies: BoundStars, subhalo: int) -> None:
    snapshot, rows = galaxies.snapshot, np.flatnonzero(galaxies.each.label == subhalo)
    flux = 10 ** (-0.4 * (galaxies.magnitudes[rows] + matter.VEGA_TO_AB))
    luminosity = flux * _WATTS_PER_HZ_AT_AB_ZERO * 299792458 / _WAVELENGTHS**2  # W/m
    total, field = luminosity.sum(axis=0), 10 * float(galaxies.half_radius[rows[0]])

    filters = {"filter": np.array([f"{name}.res" for name in _FILTERS]), "lambda_eff": _WAVELENGTHS}
    for camera in range(len(_CAMERAS)):
        filters[f"AB_mag_nonscatter{camera}"] = -2.5 * np.log10(flux.sum(axis=0))
        filters[f"L_lambda_eff_nonscatter{camera}"] = total
    # The spectrum is a smooth curve through the bands.
    wavelength, order = np.geomspace(_WAVELENGTHS.min(), _WAVELENGTHS.max(), 100), np.argsort(_WAVELENGTHS)
    spectrum = np.exp(np.interp(np.log(wavelength), np.log(_WAVELENGTHS[order]), np.log(total[order])))
    hdus = [
        fits.PrimaryHDU(header=fits.Header({"SYNTHET": True, "COMMENT": NOTICE})),
        fits.ImageHDU(header=fits.Header({"REDSHIFT": snapshot.output.redshift}), name="BROADBAND"),
        _table("INTEGRATED_QUANTITIES", {"lambda": wavelength, "L_lambda": spectrum}),
        _table("FILTERS", filters),
    ]
    pixels = _PIXELS[snapshot.plan.size_name]
    for camera, direction in enumerate(_CAMERAS):
        images = _images(galaxies.offset[rows], luminosity, direction, field, pixels)
        parameters = fits.Header({"HIERARCH linear_fov": field})
        scale = fits.Header({"IMUNIT": "W/m/m^2/sr", "CD1_1": field / pixels, "CD2_2": field / pixels})
        hdus.append(fits.ImageHDU(header=parameters, name=f"CAMERA{camera}-PARAMETERS"))
        hdus.append(fits.ImageHDU(images, scale, name=f"CAMERA{camera}-BROADBAND-NONSCATTER"))
    path.parent.mkdir(parents=True, exist_ok=True)
    fits.HDUList(hdus).writeto(path)


def _table(name: str, columns: dict[str, np.ndarray]) -> fits.BinTableHDU:
    return fits.BinTableHDU.from_columns(
        [
            fits.Column(field, "30A", array=values)
            if field == "filter"
            else fits.Column(field, "D", {"l": "m", "L": "W/m"}.get(field[0]), array=values)
            for field, values in columns.items()
        ],
        name=name,
    )


def _images(
    offset: np.ndarray, luminosity: np.ndarray, direction: np.ndarray, field: float, pixels: int
) -> np.ndarray:
    """Surface brightness, (band, y, x)."""
    across = np.cross([0, 0, 1], direction)
    across /= np.linalg.norm(across)
    y, x = offset @ np.cross(direction, across), offset @ across
    edges = np.linspace(-field / 2, field / 2, pixels + 1)
    cube = np.array([np.histogram2d(y, x, (edges, edges), weights=band)[0] for band in luminosity.T])
    brightness = ndimage.gaussian_filter(cube, (0, 1, 1)) / (4 * np.pi * (field / pixels * _KPC) ** 2)
    return brightness.astype(np.float32)
