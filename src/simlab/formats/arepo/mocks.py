"""Stellar mocks: a FITS file for each subhalo, in the extensions that the SUNRISE code writes."""

from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import NotFound
from simlab.formats.output import Output
from simlab.storage.columns import Column
from simlab.storage.fits import opened_fits
from simlab.storage.rows import Rows

_IMAGES = "CAMERA{}-BROADBAND-NONSCATTER"
_MICRONS_PER_METRE = 1e6


@dataclass(frozen=True)
class Mock:
    path: Path
    bands: list[str]
    # In microns.
    band_wavelengths: np.ndarray
    wavelengths: np.ndarray
    # In W/m.
    spectrum: np.ndarray
    # A row for each view.
    magnitudes: np.ndarray
    # A row for each view, and None for the galaxies that have only a spectrum.
    images: Column | None
    # The side of an image, in physical kpc.
    width: float


class _Images(Column):
    __slots__ = ("path",)

    def __init__(self, path: Path, views: int, shape: tuple[int, ...]) -> None:
        super().__init__(views, np.float32, shape)
        self.path = path

    def read(self, rows: Rows) -> np.ndarray:
        values = self.allocate(rows.total, "images")
        with opened_fits(self.path, "stellar mock") as hdus:
            for row, view in enumerate(rows.numbers()):
                values[row] = hdus[_IMAGES.format(view)].data
        return values


def _find(output: Output, id: int, redshifted: bool) -> Path:
    run, name = output.run, f"broadband_{'red_' * redshifted}{id}.fits"
    base = run.folder / "postprocessing" / "stellar_mocks"
    paths = [base / f"{output.number:03d}" / name, base / str(output.number) / name]
    for path in paths if run.location == run.folder else ():
        if path.exists():
            return path
    raise NotFound(
        f"Subhalo {id} in {output} has no stellar mock here. Illustris-1 publishes them for its larger galaxies: "
        f"download this one's as {paths[0]}."
    )


def read_mock(output: Output, id: int, redshifted: bool) -> Mock:
    path = _find(output, id, redshifted)
    with opened_fits(path, "stellar mock") as hdus:
        filters, spectrum = _table(hdus["FILTERS"]), _table(hdus["INTEGRATED_QUANTITIES"])
        bands = [str(name).strip().removesuffix(".res") for name in next(iter(filters.values()))]
        columns = takewhile(filters.__contains__, map("ab_mag_nonscatter{}".format, count()))
        magnitudes = np.array([filters[column] for column in columns], np.float64).reshape(-1, len(bands))
        names = {hdu.name for hdu in hdus}
        images, width = None, np.nan
        if _IMAGES.format(0) in names:
            shapes = {hdus[_IMAGES.format(view)].shape for view in range(len(magnitudes))}
            if len(shapes) != 1 or (shape := shapes.pop()) != (len(bands), shape[-1], shape[-1]):
                raise ValueError("its images do not fit its filters")
            images = _Images(path, len(magnitudes), shape)
            width = hdus["CAMERA0-PARAMETERS"].header["linear_fov"]
        return Mock(
            path,
            bands,
            filters["lambda_eff"].astype(np.float64) * _MICRONS_PER_METRE,
            spectrum["lambda"].astype(np.float64) * _MICRONS_PER_METRE,
            spectrum["l_lambda"].astype(np.float64),
            magnitudes,
            images,
            float(width),
        )


def _table(hdu: Any) -> dict[str, np.ndarray]:
    # SUNRISE pads short column names with spaces.
    return {name.strip().lower(): hdu.data.field(number) for number, name in enumerate(hdu.data.names)}
