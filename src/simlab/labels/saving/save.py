"""Saving a result in the format that its file's name asks for."""

import os
from contextlib import suppress
from pathlib import Path

import xarray as xr

from simlab.errors import ArgumentError, DataError
from simlab.formats.contents import RESULT_GROUP
from simlab.labels.arguments import checked_path
from simlab.labels.saving.exports import EXPORTS, export
from simlab.labels.saving.writer import write_result
from simlab.runtime.group_folders import in_group_folder
from simlab.runtime.progress import working
from simlab.storage.untrusted import opened_untrusted
from simlab.storage.writing import check_file_name

_WHOLE = (".hdf5", ".h5", ".nc")


def destination(file: str | os.PathLike[str]) -> Path:
    path = checked_path(file).absolute()
    in_group_folder(path)
    check_file_name(path, "result")
    with suppress(DataError), opened_untrusted(path) as existing:
        if "Header" in existing and RESULT_GROUP not in existing:
            raise ArgumentError(
                f"{path} holds a simulation's data, which this would replace. Choose another name."
            )
    return path


@working("Saving")
def save(data: xr.Dataset | xr.DataArray, file: str | os.PathLike[str]) -> Path:
    path = destination(file)
    if path.suffix.lower() in _WHOLE:
        write_result(data, path)
    elif path.suffix.lower() in EXPORTS:
        export(data, path)
    else:
        raise ArgumentError(
            f"The suffix of {path.name} is not a known format. Use .hdf5 to save everything, or for other programs "
            f"use {', '.join(EXPORTS)}."
        )
    return path
