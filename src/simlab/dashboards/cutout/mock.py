"""The Mock tab: a subhalo's published broadband images, and its spectrum."""

import numpy as np
import xarray as xr

from simlab.dashboards.core.controls import control
from simlab.dashboards.core.runner import Request
from simlab.dashboards.core.scripts import coloring, literal
from simlab.dashboards.cutout.scene import Subject
from simlab.dashboards.cutout.tab import Tab, style_controls
from simlab.plotting.colors import color_scale
from simlab.plotting.drawings import COLORS, Axis, Chart, Curve, Picture
from simlab.plotting.text import number_text, with_unit

_RGB = ["i_SDSS", "r_SDSS", "g_SDSS"]
_CONTRAST = 200


def mock_tab(request: Request, subject: Subject) -> Tab:
    settings, controls, mock = request.settings, request.controls, subject.mock
    code = [*subject.code()[0], "mock = sub.stellar_mock()"]
    bands = mock["band"].values.tolist() if "Image" in mock else []
    choices = {"color": "Colour: i, r, g"} if set(_RGB) <= set(bands) else {}
    choices |= {band: band for band in bands} | ({"spectrum": "Spectrum"} if "SED" in mock else {})
    band = settings.band if settings.band in choices else next(iter(choices))
    controls["band"] = control(band, choices.items())
    if band == "spectrum":
        controls["tab"]["panel"] = "chart"
        code.append('mock.SED.plot(xscale="log", yscale="log")')
        return Tab(mock["SED"], {"chart": _spectrum(mock["SED"])}, code)

    cameras = mock["view"].values.tolist()
    camera = settings.camera if settings.camera in cameras else cameras[0]
    controls["camera"] = control(camera, [(number, f"Camera {number}") for number in cameras])
    chosen = _RGB if band == "color" else band
    image = mock["Image"].sel(view=camera, band=chosen).compute()
    code += [f"image = mock.Image.sel(view={camera}, band={literal(chosen)})", ""]
    x = image["x"].values
    half = float(x[-1] - x[0]) * len(x) / (len(x) - 1) / 2
    view = ((-half, half, -half, half), settings.center, subject.width(request, 2 * half), "kpc")
    if band == "color":
        stretch = f"np.arcsinh({_CONTRAST} * bright) / np.arcsinh({_CONTRAST}) * image / image.max('band')"
        code += [
            "bright = image.max('band') / image.max()",
            f"({stretch}).fillna(0).plot.imshow(rgb='band', size=5, aspect=1)",
        ]
        return Tab(
            image, {"picture": Picture(_stretched(image.values), None, "Mock image in i, r, g", *view)}, code
        )
    colors = color_scale(image.values, with_unit(band, image.attrs["units"]), True, "bone", settings)
    code.append(f"image.plot.imshow({coloring(colors)}, size=5, aspect=1.2)")
    magnitude = number_text(float(mock["Magnitude"].sel(view=camera, band=band)), 4)
    picture = Picture(image.values, colors, colors.axis.label, *view)
    return Tab(
        image, {"picture": picture}, code, style_controls(settings, colors), f"AB magnitude {magnitude}."
    )


def _stretched(bands: np.ndarray) -> np.ndarray:
    """Only brightness is stretched, so that bright regions keep their colour."""
    brightest = bands.max(axis=0)
    with np.errstate(invalid="ignore"):
        shown = np.arcsinh(_CONTRAST * brightest / brightest.max()) / np.arcsinh(_CONTRAST)
        return np.moveaxis(np.nan_to_num(shown * bands / brightest), 0, -1)


def _spectrum(sed: xr.DataArray) -> Chart:
    wavelength, values = sed["wavelength"], sed.values
    x = Axis.around(with_unit("Wavelength", wavelength.attrs["units"]), wavelength.values, True)
    # The far ultraviolet is many orders of magnitude fainter, and would compress the rest of the plot.
    y = Axis.around(with_unit("Luminosity", sed.attrs["units"]), values[values > 1e-6 * values.max()], True)
    return Chart(x, y, [Curve("Luminosity", wavelength.values, values, COLORS["stars"])])
