"""Tables as Parquet, ECSV and FITS, and images as FITS: for other programs, and so in physical units."""

import importlib.util
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError, SimlabError
from simlab.labels.quantities import unit_to_give
from simlab.labels.saving.metadata import packed
from simlab.labels.saving.writer import as_dataset, is_text
from simlab.labels.variables import label_of, physical_variable
from simlab.runtime.limits import ensure_fits
from simlab.runtime.warning import warn
from simlab.storage.writing import written_atomically

EXPORTS = {".parquet": "parquet", ".ecsv": "ascii.ecsv", ".fits": "fits"}

_OR_WHOLE = "or save it as .hdf5."
# In a FITS header, these would change how the values are read.
_STRUCTURAL = ("SIMPLE", "BITPIX", "NAXIS", "EXTEND", "BSCALE", "BZERO", "BLANK", "END", "PCOUNT", "GCOUNT")


def export(data: xr.Dataset | xr.DataArray, path: Path) -> None:
    format, dataset = EXPORTS[path.suffix.lower()], as_dataset(data)
    if format == "parquet" and not importlib.util.find_spec("pyarrow"):
        raise SimlabError(f"Parquet needs the package pyarrow. Run `pip install pyarrow`, {_OR_WHOLE}")
    ensure_fits(4 * dataset.nbytes, f"Exporting to {path.name}", f"Select fewer rows or fields, {_OR_WHOLE}")
    packed(dataset.attrs)  # refuses what no file can hold
    variables = {
        str(name): physical_variable(name, variable, dataset.variables) if label_of(variable) else variable
        for name, variable in dataset.variables.items()
    }
    if any(variables[str(name)] is not variable for name, variable in dataset.variables.items()) and (
        bare := [
            str(n) for n, v in dataset.items() if v.dtype.kind == "f" and unit_to_give(v.variable) is None
        ]
    ):
        warn(
            f"{path.name} has {', '.join(bare)} with no unit and unconverted, so the values may be in code units. "
            'The other variables are converted to physical units. Open the run with units="physical", or compute '
            "after .simlab.quantify()."
        )
    # A number that is true of the whole result goes with its attributes.
    scalars = {name: variables[str(name)].values.item() for name, v in dataset.coords.items() if not v.ndim}
    notes = {str(name): _plain(value) for name, value in {**scalars, **dataset.attrs}.items()}
    images = {str(name): variables[str(name)] for name, v in dataset.items() if {"x", "y"} <= set(v.dims)}
    with written_atomically(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Keyword name .* HIERARCH|It is strongly recommended that column")
        if format != "fits":
            _table(dataset, variables, notes, format).write(draft, format=format)
        else:
            whole = images and len(images) == len(dataset.data_vars)
            hdus = (
                _images(images, variables)
                if whole
                else _fits_table(_table(dataset, variables, notes, format))
            )
            for hdu in hdus:
                _annotate(hdu.header, notes)
            hdus.writeto(draft)


def _plain(value: Any) -> Any:
    if hasattr(value, "unit") or isinstance(value, Path):
        return str(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _ascii(text: Any) -> str:
    """FITS allows only ASCII."""
    return str(text).encode("unicode_escape").decode()


def _values(name: str, variable: xr.Variable, format: str) -> np.ndarray:
    if is_text(name, variable):
        items = [item if isinstance(item, str) else "" for item in variable.values.flat]
        return np.array([_ascii(item) if format == "fits" else item for item in items], str).reshape(
            variable.shape
        )
    # astropy would write bytes to FITS as true and false.
    wider = {"int8": "int16", "float16": "float32"}
    return np.ascontiguousarray(variable.values, wider.get(variable.dtype.name, variable.dtype.name))


def _table(dataset: xr.Dataset, variables: dict[str, xr.Variable], notes: dict[str, Any], format: str) -> Any:
    """This adds to `notes`."""
    from astropy.table import Column, Table

    arrays = [v.dims for v in dataset.data_vars.values() if v.ndim] or [(dim,) for dim in dataset.dims]
    row = next((dim for dims in arrays for dim in dims if all(dim in other for other in arrays)), None)
    if row is None and arrays:
        raise ArgumentError(
            f"A table needs one dimension that all its variables have, and these are over "
            f"{', '.join(map(str, dataset.dims))}. Select some of the variables, {_OR_WHOLE}"
        )
    row, rows = row or "row", dataset.sizes.get(row, 1)
    table = Table()
    for name in map(str, [*(name for name, v in dataset.coords.items() if v.ndim), *dataset.data_vars]):
        variable = variables[name]
        if row not in variable.dims and is_text(name, variable):
            notes[name] = variable.values.tolist()  # the names of components
            continue
        # Other values that are common to all rows, such as the radii of profiles, are repeated in each row.
        spread = variable.set_dims({row: rows, **variable.sizes}).transpose(row, ...)
        unit, values = unit_to_give(variable), _values(name, spread, format)
        table[_ascii(name) if format == "fits" else name] = Column(
            values if rows or format == "fits" else values.ravel(),  # astropy could not read it back
            unit=None if unit is None or unit == "" else unit,
            description=str(variable.attrs.get("long_name", "")) or None,
        )
    table.meta = {} if format == "fits" else notes
    return table


def _fits_table(table: Any) -> Any:
    from astropy.io import fits

    hdu = fits.table_to_hdu(table)
    for number, column in enumerate(table.columns.values(), 1):
        if column.description:
            hdu.header[f"TCOMM{number}"] = _ascii(column.description)
    return fits.HDUList([fits.PrimaryHDU(), hdu])


def _unit_text(variable: xr.Variable) -> str:
    unit = unit_to_give(variable)
    try:
        return "" if unit is None else unit.to_string("fits")
    except ValueError:
        return unit.to_string()


def _images(images: dict[str, xr.Variable], variables: dict[str, xr.Variable]) -> Any:
    from astropy.io import fits

    hdus = fits.HDUList()
    for name, image in images.items():
        image = image.transpose(..., "y", "x")
        values = _values(name, image, "fits")
        hdu = (fits.ImageHDU if hdus else fits.PrimaryHDU)(
            values.view("u1") if values.dtype == bool else values
        )
        hdu.header.update(EXTNAME=_ascii(name), BTYPE=_ascii(image.attrs.get("long_name", name)))
        if unit := _unit_text(image):
            hdu.header["BUNIT"] = unit
        for number, dim in enumerate(map(str, image.dims[::-1]), 1):
            hdu.header[f"CTYPE{number}"] = _ascii(dim).upper()
            if dim in variables and number <= 2:
                hdu.header.update(
                    {f"{key}{number}": value for key, value in _scale(dim, variables[dim]).items()}
                )
            elif dim in variables:
                hdu.header[f"PLANES{number}"] = _ascii(", ".join(map(str, variables[dim].values)))
        hdus.append(hdu)
    return hdus


def _scale(dim: str, axis: xr.Variable) -> dict[str, Any]:
    centers = axis.values.astype(np.float64)
    if len(centers) < 2:
        return {}
    step = (centers[-1] - centers[0]) / (len(centers) - 1)
    if not np.allclose(np.diff(centers), step, rtol=1e-3, atol=0):
        raise ArgumentError(f"FITS needs pixels of one size, and {dim} is uneven. Resample it, {_OR_WHOLE}")
    middle = (centers[0] + centers[-1]) / 2
    return {"CRPIX": (len(centers) + 1) / 2, "CRVAL": middle, "CDELT": step, "CUNIT": _unit_text(axis)}


def _annotate(header: Any, notes: dict[str, Any]) -> None:
    for name, value in notes.items():
        key = "".join(letter if letter.isalnum() else "_" for letter in _ascii(name))[:40].upper()
        key = f"ATTR_{key}" if key in header or key in _STRUCTURAL or not key else key
        is_number = isinstance(value, int | float) and math.isfinite(value)
        header[key if len(key) <= 8 else f"HIERARCH {key}"] = value if is_number else _ascii(value)
