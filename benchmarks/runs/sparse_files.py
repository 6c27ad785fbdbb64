"""HDF5 files with all the datasets of a template, of which only some have values. The rest are holes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from h5py import h5d, h5p, h5s, h5t

from simlab.demo.hdf5 import create, write_attributes


class Like(NamedTuple):
    dtype: np.dtype
    row_shape: tuple[int, ...]
    attributes: dict[str, Any]


def datasets_like(path: Path, group: str) -> dict[str, Like]:
    with h5py.File(path) as file:
        found = file[group].items() if group in file else ()
        return {name: Like(each.dtype, each.shape[1:], dict(each.attrs)) for name, each in found}


def settings_of(path: Path) -> dict[str, dict[str, Any]]:
    with h5py.File(path) as file:
        return {name: dict(file[name].attrs) for name in ("Header", "Config", "Parameters")}


def create_with(path: Path, settings: Mapping[str, Mapping[str, Any]], **header: Any) -> h5py.File:
    file = create(path)
    for name, attributes in settings.items():
        changes = header if name == "Header" else {key: header[key] for key in header.keys() & attributes}
        write_attributes(file, name, {**attributes, **changes})
    return file


def write_rows(group: h5py.Group, likes: Mapping[str, Like], count: int, values: Mapping[str, Any]) -> None:
    """Create every dataset of `likes` with `count` rows. Only the leading rows in `values` take disk space."""
    settings = h5p.create(h5p.DATASET_CREATE)
    settings.set_alloc_time(h5d.ALLOC_TIME_EARLY)
    settings.set_fill_time(h5d.FILL_TIME_NEVER)
    for name, like in likes.items() if count else ():
        kind, space = h5t.py_create(like.dtype, logical=True), h5s.create_simple((count, *like.row_shape))
        dataset = h5py.Dataset(h5d.create(group.id, name.encode(), kind, space, settings))
        if name in values and len(values[name]):
            dataset[: len(values[name])] = np.asarray(values[name], like.dtype)
        dataset.attrs.update(like.attributes)
