"""Reading a saved result. Nothing in the file is trusted."""

import json
import math
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from simlab.errors import ArgumentError, DataError, NotFound
from simlab.formats.contents import RESULT_GROUP, how_to_open
from simlab.labels.arguments import checked_path
from simlab.labels.saving.exports import EXPORTS
from simlab.labels.saving.metadata import plain_dtype, unpacked, unpacked_labels
from simlab.labels.saving.writer import FORMAT
from simlab.runtime.group_folders import in_group_folder
from simlab.runtime.limits import ensure_fits
from simlab.runtime.progress import working
from simlab.storage.untrusted import opened_untrusted


def _stored(file: h5py.File, key: str, checksum: int, shape: tuple[int, ...] | None = None) -> np.ndarray:
    dataset = file[key]
    # So a small file cannot unpack to a large array, or have HDF5 load a filter.
    if dataset.chunks or dataset.dtype.kind not in "iufc" or dataset.id.get_storage_size() != dataset.nbytes:
        raise ValueError(f"{key} is not stored as simlab stores it")
    if shape not in (None, dataset.shape):
        raise ValueError(f"{key} has changed its shape")
    ensure_fits(2 * dataset.nbytes, f"Reading {key}", "xarray.open_dataset reads a part of it.")
    values = np.asarray(dataset[...], order="C")
    if zlib.crc32(values.data) != checksum:
        raise ValueError(f"{key} has changed since it was saved")
    return values


@dataclass(frozen=True)
class SavedVariable:
    key: str
    # "data", "coordinate" or "index".
    role: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    checksum: int
    attrs: dict[Any, Any]
    encoding: dict[str, Any]

    @property
    def is_text(self) -> bool:
        return self.dtype.kind in "UO"

    def values(self, file: h5py.File) -> np.ndarray:
        if not self.is_text:
            return _stored(file, self.key, self.checksum, self.shape).astype(self.dtype, copy=False)
        items = json.loads(_stored(file, f"{RESULT_GROUP}/text_{self.key}", self.checksum).tobytes())
        if self.dtype.kind == "U":
            ensure_fits(4 * len(items) * max(map(len, items), default=0), f"Reading {self.key}", "")
        return np.array(items, self.dtype).reshape(self.shape)

    def holding(self, data: Any) -> xr.Variable:
        return xr.Variable(self.dims, data, dict(self.attrs), dict(self.encoding))


@dataclass(frozen=True)
class SavedResult:
    """What a file holds, without the values."""

    path: Path
    variables: dict[str, SavedVariable]
    attrs: dict[Any, Any]
    # For a DataArray, its name in a tuple.
    array_name: tuple[Any] | None

    def read(self, file: h5py.File, names: list[str]) -> dict[str, xr.Variable]:
        return {name: (saved := self.variables[name]).holding(saved.values(file)) for name in names}


def _variable(file: h5py.File, entry: dict[str, Any]) -> SavedVariable:
    variable = SavedVariable(
        str(entry["key"]),
        str(entry["role"]),
        tuple(map(str, entry["dims"])),
        tuple(map(int, entry["shape"])),
        np.dtype(object) if entry["dtype"] == "O" else plain_dtype(entry["dtype"]),
        int(entry["crc32"]),
        dict(unpacked(entry["attrs"])),
        unpacked_labels(entry["labels"]),
    )
    dataset = file[variable.key]
    if dataset.shape != variable.shape or len(variable.dims) != len(variable.shape):
        raise ValueError(f"{variable.key} has changed its shape")
    if dataset.id.get_storage_size() < math.prod(variable.shape):
        raise ValueError(f"{variable.key} is not stored as simlab stores it")
    return variable


def described(file: h5py.File, path: Path) -> SavedResult:
    """`file` comes from opened_untrusted, which reports errors in this function as a damaged file."""
    if RESULT_GROUP not in file:
        raise DataError(f"{path} was not written by .simlab.save or snap.publish. {how_to_open(path)}")
    about = file[RESULT_GROUP].attrs
    if (format := int(about["format"])) > FORMAT:
        raise DataError(
            f"{path} is in format {format}, and this simlab reads up to {FORMAT}. Upgrade simlab."
        )
    contents = json.loads(_stored(file, f"{RESULT_GROUP}/contents", int(about["crc32"])).tobytes())
    variables = {str(entry["name"]): _variable(file, entry) for entry in contents["variables"]}
    sizes = {pair for each in variables.values() for pair in zip(each.dims, each.shape, strict=True)}
    if len(sizes) > len(dict(sizes)):
        raise ValueError("its variables differ in length")
    name = (unpacked(contents["array"]["name"]),) if "array" in contents else None
    return SavedResult(path, variables, dict(unpacked(contents["attrs"])), name)


def assemble(saved: SavedResult, variables: dict[str, xr.Variable], attrs: dict[Any, Any]) -> xr.Dataset:
    roles = {name: saved.variables[name].role if name in saved.variables else "data" for name in variables}
    coords = xr.Coordinates({n: v for n, v in variables.items() if roles[n] != "data"}, indexes={})
    dataset = xr.Dataset({n: v for n, v in variables.items() if roles[n] == "data"}, coords, attrs)
    for name in (name for name in variables if roles[name] == "index"):
        dataset = dataset.set_xindex(name)
    return dataset


@working("Loading")
def load(file: str | os.PathLike[str]) -> xr.Dataset | xr.DataArray:
    """Load a result that was saved with `.simlab.save`, or a checkpoint of `snap.measure`.

    Parameters
    ----------
    file
        The HDF5 file.

    Returns
    -------
    The result, in memory and with its units. Its attributes include `author`, `date` and `simlab_version`.
    """
    path = checked_path(file)
    if not in_group_folder(path) and not os.path.lexists(path):
        raise NotFound(f"There is no file {path.absolute()}. Check its name and its folder.")
    if path.suffix.lower() in EXPORTS:
        raise ArgumentError(
            f"{path} is an export for other programs. Read it with astropy: Table.read for a table, or fits.open "
            "for an image. simlab.load opens what was saved as .hdf5."
        )
    with opened_untrusted(path) as opened:
        saved = described(opened, path)
        dataset = assemble(saved, saved.read(opened, list(saved.variables)), saved.attrs)
        if saved.array_name is None:
            return dataset
        (array,) = dataset.data_vars.values()
        array.attrs.update(saved.attrs)
        array.name = saved.array_name[0]
        return array
