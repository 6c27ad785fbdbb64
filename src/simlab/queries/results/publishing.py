"""Making a user's table a supplement, for themselves or for a group."""

import itertools
import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError, DataError, NotFound
from simlab.formats.halos.finder import LEVELS, Level
from simlab.labels.ids import kind_named, meaning_of
from simlab.labels.quantities import dequantified, has_user_units, info_for
from simlab.labels.saving.writer import write_result
from simlab.labels.variables import label_of, labelled_variable, physical_variable
from simlab.queries.catalog import Catalog
from simlab.queries.extras.supplement_lookup import names_in_run
from simlab.queries.results.checkpoint import STAMP, catalog_stamp
from simlab.queries.results.locations import (
    NAME,
    file_name,
    home,
    published_folder,
    published_for,
    published_in,
)
from simlab.queries.results.published import (
    CATALOG,
    COUNTS,
    is_same_catalog,
    open_published,
    published_dataset,
)
from simlab.queries.results.table import IF_FAILED
from simlab.runtime.group_folders import group_folders, in_group_folder, may_read
from simlab.runtime.progress import working
from simlab.runtime.warning import warn


def _folder_for(catalog: Catalog, group: Any) -> Path:
    if group is None:
        return home()
    folders, run = group_folders(), catalog.output.run
    if not isinstance(group, str) or group not in folders:
        if run.address:
            raise NotFound(
                f"This machine has no group {group!r:.100}, and nothing is published to a server from here. Save the "
                "table with .simlab.save, upload the file, and publish it in a notebook on the hub."
            )
        yours = f"Yours are: {', '.join(folders)}." if folders else "You have none here."
        raise NotFound(
            f"You are in no group {group!r:.100}. {yours} After joining one, restart your server. Outside a hub, "
            "set SIMLAB_GROUPS to a folder that has a folder for each group."
        )
    if not may_read(group, run.folder):
        raise ArgumentError(
            f"{run.name} is private, and the group {group} may not read it, so its results are not published "
            "there. Omit group= to publish the table for yourself only, or ask the operator to give the group "
            "access to the run."
        )
    return folders[group]


def _check_name(catalog: Catalog, name: Any) -> None:
    if not isinstance(name, str) or not re.fullmatch(NAME, name):
        raise ArgumentError(
            f'A supplement\'s name is up to 80 letters, digits, - and single _, with a letter first, such as "kappa". '
            f"It is not {name!r:.100}."
        )
    output = catalog.output
    prefixes = {
        field.partition("/")[0] for lv in output.levels for field in output.catalog(lv).fields if "/" in field
    }
    if name in names_in_run(output.run) | prefixes:
        raise ArgumentError(f"{output.run.name} has a catalog of its own called {name}. Choose another name.")


def _of_this_time(table: xr.Dataset, level: Level, catalog: Catalog) -> xr.Dataset:
    """A table that went through pandas has lost its labels, and has ScaleFactor as a column."""
    if "ScaleFactor" not in table.data_vars:
        return table
    epochs = table["ScaleFactor"].values
    if np.allclose(epochs[~np.isnan(epochs)], catalog.output.header.scale_factor, rtol=1e-4):
        return table.drop_vars("ScaleFactor")
    if not meaning_of(table[level]):
        raise ArgumentError(
            f"The table's ScaleFactor is not that of {catalog.output}, and IDs are not valid at another snapshot. "
            f'If its {level}s are of this one, use table.drop_vars("ScaleFactor").'
        )
    return table.set_coords("ScaleFactor")


def _with_failures_marked(table: xr.Dataset, level: Level) -> xr.Dataset:
    """Without `failed`, the -1 or false in a failed row would look like a measurement."""
    if "failed" in table and table["failed"].dims == (level,):
        # .where makes it NaN in the rows that it hides.
        flag = table["failed"]
        return table if flag.dtype.kind == "b" else table.assign(failed=(level, flag.values != 0))
    for name, array in table.data_vars.items():
        if IF_FAILED in array.attrs and (array.values == array.attrs[IF_FAILED]).any():
            raise ArgumentError(
                f"{name} is {'-1' if array.attrs[IF_FAILED] else 'false'} where the measurement failed, which "
                f'would look like a measured value. Publish table[["{name}", "failed"]].'
            )
    return table


def _checked_table(catalog: Catalog, table: Any, name: str) -> tuple[xr.Dataset, Level]:
    if isinstance(table, str | os.PathLike):
        raise ArgumentError(
            f"publish takes the table first and then its name. For a file, pass simlab.load({str(table)!r:.200})."
        )
    if isinstance(table, xr.DataArray):
        table = table.to_dataset(name=table.name or name)
    levels = [level for level in LEVELS if level in getattr(table, "dims", ()) and level in table.coords]
    if not isinstance(table, xr.Dataset) or len(levels) != 1:
        raise ArgumentError(
            "publish takes a Dataset with the IDs as its coordinate `subhalo` or `halo`, as snap.measure returns. "
            'For a DataFrame: frame.set_index("SubfindID").rename_axis("subhalo").to_xarray().'
        )
    (level,) = levels
    ids = catalog.checked_ids(level, table)
    table = _with_failures_marked(_of_this_time(table, level, catalog), level)
    if doubled := [str(key) for key in table.data_vars if "__" in str(key)]:
        raise ArgumentError(
            f"In a search, two underscores end a field's name. Rename {doubled[0]} with .rename()."
        )
    with suppress(KeyError, TypeError, json.JSONDecodeError):
        if not is_same_catalog(json.loads(table.attrs[STAMP])["catalog"], catalog.output, level):
            raise ArgumentError(
                f"That table is of another run that is also called {catalog.output.run.name}."
            )
    distinct, counts = np.unique(ids, return_counts=True)
    if (counts > 1).any():
        raise ArgumentError(
            f'The table lists {level} {distinct[counts > 1][0]} twice. Use table.drop_duplicates("{level}").'
        )
    if not any(
        level in v.dims and v.dtype.kind in "biuf" for n, v in table.data_vars.items() if n != "failed"
    ):
        raise ArgumentError(
            f"The table has no numbers for each {level}. If it was measured, look at its `error`."
        )
    return dequantified(table).assign_coords({level: ids}), level


def _self_contained(table: xr.Dataset, level: Level, scale_factor: float) -> xr.Dataset:
    """With the objects as each variable's first axis, and with labels that need no scale factor but the snapshot's."""
    epoch, changed = table.variables.get("ScaleFactor"), {}
    is_elsewhere = epoch is not None and (epoch.ndim or not np.isclose(epoch.values, scale_factor, rtol=1e-6))
    for name, variable in table.variables.items():
        new = variable
        if (label := label_of(new)) and (is_elsewhere or label.info.epoch):
            new = physical_variable(name, new, table.variables)
        elif not label and has_user_units(new) and new.dtype.kind in "iuf":
            info = info_for(str(new.attrs["units"]), str(new.attrs.get("long_name", name)))
            new = labelled_variable(map(str, new.dims), new.values, info)
        if level in new.dims[1:]:
            new = new.compute().transpose(level, ...)
        if new is not variable:
            changed[name] = new
    return table.assign(changed)


def _is_count(name: Any, array: xr.DataArray) -> bool:
    if (
        array.dtype.kind not in "iu"
        or meaning_of(array)
        or kind_named(name)
        or re.search(r"IDs?$|(^|_)ids?$", name)
    ):
        return False
    return not array.size or max(int(array.max()), -int(array.min())) <= 2**53


@working("Publishing")
def publish(catalog: Catalog, table: Any, name: str, group: str | None, description: str | None) -> Path:
    output = catalog.output
    _check_name(catalog, name)
    folder = published_folder(_folder_for(catalog, group), output.run)
    table, level = _checked_table(catalog, table, name)
    table = _self_contained(table.drop_vars(f"in_{name}", errors="ignore"), level, output.header.scale_factor)
    counts = [str(key) for key, array in table.data_vars.items() if _is_count(str(key), array)]
    kept = {
        key: value for key, value in table.attrs.items() if key not in ("path", "version", "group", "note")
    }
    table.attrs = {**kept, **output.origin(), CATALOG: catalog_stamp(output, level), COUNTS: counts}
    if description is not None:
        table.attrs["description"] = str(description)
    in_group_folder(folder)
    if folder.resolve().is_relative_to(output.protected.resolve()):
        raise ArgumentError(
            f"{folder} is in the run's folder, where simlab never writes. Move the run to a separate folder."
        )
    try:
        for each in (folder.parent, folder):
            with suppress(FileExistsError):
                each.mkdir()
                # Other members must be able to publish here too, whatever this one's umask.
                each.chmod(each.parent.stat().st_mode & 0o7777)
    except OSError as error:
        raise DataError(
            f"{folder} could not be made ({error.strerror}). Free some disk space, or ask the folder's owner."
        ) from error
    earlier = published_in(folder, group, []).get(name)
    first = max(earlier.files.get(output.number, [0]) if earlier else [0]) + 1
    placed: list[Path] = []

    def place(draft: Path, _: Path) -> None:
        """os.link never replaces a file, so two members who publish at the same time each get a version."""
        try:
            published_dataset(output, open_published(output, name, draft), None, {})
        except DataError as error:  # nobody could open it, and it would hide the earlier version
            raise ArgumentError(
                str(error).replace(str(draft), "The table").partition(". Use")[0] + "."
            ) from None
        draft.chmod(folder.stat().st_mode & 0o444 | 0o200)
        for version in itertools.count(first):
            with suppress(FileExistsError):
                os.link(draft, path := folder / file_name(name, output.number, version))
                return placed.append(path)

    write_result(table, folder / file_name(name, output.number, first), place)
    if group and f"{name}@{group}" in published_for(output.run, set()):
        warn(f'You have another supplement called {name}, so for you this one is "{name}@{group}".')
    return placed[0]
