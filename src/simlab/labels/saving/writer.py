"""Writing a Dataset or DataArray in simlab's format for results.

The file is netCDF-4, for other programs. simlab itself goes by the group `_simlab`, whose `contents` is JSON that
describes each variable and has its checksum. So it reads only plain arrays of numbers, whoever wrote the file.
"""

import json
import math
import re
import zlib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from simlab.errors import ArgumentError
from simlab.formats.contents import RESULT_GROUP
from simlab.labels.quantities import dequantified
from simlab.labels.saving.metadata import packed, packed_labels, signed
from simlab.storage.writing import written_atomically

FORMAT = 1

_BLOCK_BYTES = 2**25
_NOT_A_VARIABLE = "This is a netCDF dimension but not a netCDF variable.{:10d}"
# netCDF and xarray act on attributes of these names.
_RESERVED = re.compile(r"_.*|CLASS|NAME|(DIMENSION|REFERENCE)_LIST|coordinates|dtype|scale_factor|add_offset")


def as_dataset(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """With plain values and an author. An array becomes the only variable, and its attributes are copied."""
    data = dequantified(data)  # type: ignore[type-var]
    if isinstance(data, xr.Dataset):
        return data.assign_attrs(signed(data.attrs))
    name = (
        data.name if isinstance(data.name, str) and data.name not in (*data.coords, *data.dims) else "values"
    )
    own = ("long_name", "units", "a_exponent", "h_exponent")
    return data.to_dataset(name=name).assign_attrs(
        signed({k: v for k, v in data.attrs.items() if k not in own})
    )


def is_text(name: Any, variable: xr.Variable) -> bool:
    """False for numbers. Any other type raises an error."""
    if not all(isinstance(each, str) for each in (name, *variable.dims)):
        raise ArgumentError(f"Only names that are text can be saved. Rename {name!r} or its dimensions.")
    kind = variable.dtype.kind if isinstance(variable.dtype, np.dtype) else "O"
    if kind in "biufc":
        return False
    # xarray puts NaN where text is missing.
    if kind in "UOT" and all(isinstance(item, str) or item != item for item in variable.values.flat):
        return True
    raise ArgumentError(
        f"{name} holds neither numbers nor text ({variable.dtype}), and cannot be saved. Replace it, for bins with "
        "their centres, or undo a stack with .reset_index(), or remove it with .drop_vars()."
    )


def _free_key(name: str, taken: Collection[str]) -> str:
    """A name that HDF5 and netCDF both allow."""
    key = re.sub(r"^(?![A-Za-z0-9_])|[^ -~]|/| $", "_", name[:200])
    while key in taken:
        key += "_"
    return key


def _storable(text: Any) -> str:
    return text.replace("\0", " ").encode(errors="replace").decode() if isinstance(text, str) else ""


def _show_attrs(target: h5py.HLObject, attrs: Mapping[Any, Any]) -> None:
    for name, value in attrs.items():
        if value is None or _RESERVED.fullmatch(key := _free_key(str(name), ())):
            continue
        items = value if isinstance(value, list | tuple) else [value]
        flat = all(isinstance(item, int | float | np.number | np.bool_) for item in items)
        numbers = np.asarray(value if flat or type(value) is np.ndarray else None)
        if numbers.dtype.kind in "biuf" and numbers.size and numbers.dtype != np.float16:
            target.attrs[key] = (
                numbers.ravel().astype(np.int8) if numbers.dtype.kind == "b" else numbers.ravel()
            )
        else:
            target.attrs[key] = _storable(str(value))


def _write_json(group: h5py.Group, key: str, value: Any) -> int:
    text = json.dumps(value, default=np.generic.item).encode()
    group[key] = np.frombuffer(text, np.uint8)
    return zlib.crc32(text)


def _write_values(file: h5py.File, key: str, name: Any, variable: xr.Variable) -> dict[str, Any]:
    if is_text(name, variable):
        items = variable.values.ravel().tolist()
        shown = np.array([_storable(item) for item in items], object).reshape(variable.shape)
        file.create_dataset(key, data=shown, dtype=h5py.string_dtype(), track_order=True)
        dtype = "U" if variable.dtype.kind == "U" else "O"
        return {"dtype": dtype, "crc32": _write_json(file[RESULT_GROUP], f"text_{key}", items)}
    # netCDF has neither booleans nor half precision.
    stored = np.dtype({"bool": "int8", "float16": "float32"}.get(variable.dtype.name, variable.dtype.name))
    dataset = file.create_dataset(key, variable.shape, stored.newbyteorder("<"), track_order=True)
    if variable.dtype.kind == "b":
        dataset.attrs["dtype"] = "bool"
    step, checksum = max(_BLOCK_BYTES // max(math.prod(variable.shape[1:]) * stored.itemsize, 1), 1), 0
    blocks = [slice(at, at + step) for at in range(0, len(variable), step)] if variable.ndim else [...]
    for rows in blocks if variable.size else ():
        dataset[rows] = values = np.asarray(variable[rows].values, dataset.dtype, order="C")
        checksum = zlib.crc32(values.data, checksum)
    return {"dtype": variable.dtype.name, "crc32": checksum}


def _write(file: h5py.File, dataset: xr.Dataset, more: Mapping[str, Any]) -> None:
    group = file.create_group(RESULT_GROUP, track_order=True)
    dims: dict[Any, str] = {}
    for dim in dataset.dims:
        dims[dim] = _free_key(str(dim), {RESULT_GROUP, *dims.values()})
    keys: dict[Any, str] = {}
    described = []
    for name, variable in dataset.variables.items():
        is_dim = variable.dims == (name,)
        key = keys[name] = (
            dims[name] if is_dim else _free_key(str(name), {RESULT_GROUP, *dims.values(), *keys.values()})
        )
        role = "index" if name in dataset.xindexes else "coordinate" if name in dataset.coords else "data"
        described.append(
            {"name": name, "key": key, "role": role, "dims": variable.dims, "shape": variable.shape}
            | {"attrs": packed(variable.attrs), "labels": packed_labels(variable.encoding)}
            | _write_values(file, key, name, variable)
        )
        _show_attrs(file[key], variable.attrs)
    for dim, key in dims.items():
        if key in file:
            file[key].make_scale(key)
        else:
            size = dataset.sizes[dim]
            file.create_dataset(key, (size,), "f4", track_order=True).make_scale(_NOT_A_VARIABLE.format(size))
    for name, key in keys.items():
        for axis, dim in enumerate(dataset.variables[name].dims if key not in dims.values() else ()):
            file[key].dims[axis].attach_scale(file[dims[dim]])
    _show_attrs(file, dataset.attrs)
    if others := [keys[name] for name in dataset.coords if keys[name] not in dims.values()]:
        file.attrs["coordinates"] = " ".join(others)
    contents = {"variables": described, "attrs": packed(dataset.attrs), **more}
    group.attrs.update(format=FORMAT, crc32=_write_json(group, "contents", contents))


def write_result(
    data: xr.Dataset | xr.DataArray, path: Path, place: Callable[[Path, Path], object] = Path.replace
) -> None:
    dataset = as_dataset(data)
    more = {"array": {"name": packed(data.name)}} if isinstance(data, xr.DataArray) else {}
    # From this version on, HDF5 has a checksum for the file's own structure.
    with (
        written_atomically(path, place) as draft,
        h5py.File(draft, "x", libver=("v108", "v108"), locking=False, track_order=True) as file,
    ):
        _write(file, dataset, more)
