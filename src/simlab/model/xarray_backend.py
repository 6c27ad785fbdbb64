"""xr.open_dataset(path, engine="simlab", group="gas"), and xr.open_datatree."""

import os
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from simlab.errors import ArgumentError, NotFound
from simlab.formats.contents import content_of
from simlab.formats.discovery import may_be_of_a_run, open_run, snapshot_named_by
from simlab.formats.particle_types import NAMES
from simlab.labels.arguments import checked_path
from simlab.labels.chunking import block_sizes
from simlab.labels.saving.reader import load
from simlab.model.files import open_cutout, open_tree
from simlab.model.simulation import Simulation
from simlab.model.unwrap import unwrap
from simlab.queries.extras.supplements import open_supplement
from simlab.queries.particles.members import WholeSnapshot
from simlab.queries.particles.selection import Selection
from simlab.storage.untrusted import check_if_shared

_CATALOGS = {"halos": "halo", "Group": "halo", "FOF": "halo", "subhalos": "subhalo", "Subhalo": "subhalo"}


class SimlabBackend(BackendEntrypoint):
    """Opens a cutout, tree download, supplement, saved result, or a snapshot by its folder or any of its files."""

    description = "Illustris, IllustrisTNG and EAGLE snapshots, catalogs, cutouts and trees"
    supports_groups = True

    def open_dataset(  # type: ignore[override]
        self,
        filename_or_obj: str | os.PathLike[str],
        *,
        drop_variables: str | Iterable[str] | None = None,
        group: str | int | None = None,
        snapshot: int | None = None,
        units: str = "code",
        partial: bool = False,
        run: str | None = None,
    ) -> xr.Dataset:
        source = _open(filename_or_obj, snapshot, units, partial, run)
        if isinstance(source, xr.Dataset):
            return _without(source, drop_variables)
        if group is None:
            groups = _groups(source)
            if len(groups) != 1:
                raise ArgumentError(
                    f"Choose which part of {source} to open, with group=: {', '.join(groups)}."
                )
            (group,) = groups
        return _without(_group(source, group.strip("/") if isinstance(group, str) else group), drop_variables)

    def open_groups_as_dict(  # type: ignore[override]
        self,
        filename_or_obj: str | os.PathLike[str],
        *,
        drop_variables: str | Iterable[str] | None = None,
        snapshot: int | None = None,
        units: str = "code",
        partial: bool = False,
        run: str | None = None,
    ) -> dict[str, xr.Dataset]:
        source = _open(filename_or_obj, snapshot, units, partial, run)
        if isinstance(source, xr.Dataset):
            return {"/": _without(source, drop_variables)}
        tables = {f"/{name}": _without(read(), drop_variables) for name, read in _groups(source).items()}
        # A slash in a name would be a path in the tree.
        flat = {
            name: table.rename({field: str(field).replace("/", "_") for field in table if "/" in str(field)})
            for name, table in tables.items()
        }
        return {"/": xr.Dataset(attrs=source.attrs()), **flat}

    def open_datatree(self, filename_or_obj: Any, **options: Any) -> xr.DataTree:
        return xr.DataTree.from_dict(self.open_groups_as_dict(filename_or_obj, **options))


def _open(
    where: str | os.PathLike[str], number: int | None, units: str, unfinished: bool, run: str | None
) -> Selection | xr.Dataset:
    path = check_if_shared(checked_path(where))
    named = snapshot_named_by(path)
    if may_be_of_a_run(path):
        try:
            found = open_run(where, unfinished)
            if number is not None or named is None or found.has(named):
                return unwrap(Simulation(found, units).snapshot(named if number is None else number))
        except NotFound:
            if named is None or not path.is_file():
                raise
    content = content_of(path)
    if content == "result":
        result = load(path)
        return result.to_dataset(name=result.name or "values") if isinstance(result, xr.DataArray) else result
    if content == "tree":
        return open_tree(path, run=run, units=units)
    return (
        unwrap(open_cutout(path, units))
        if content in ("cutout", "catalog")
        else open_supplement(path, number)
    )


def _groups(selection: Selection) -> dict[str, Callable[[], xr.Dataset]]:
    source = selection.source
    names = [
        name
        for name in dict.fromkeys((*NAMES, *source.types.labels))
        if source.has_particles and name != "unused" and selection.whole(source.types[name]).length
    ]
    if "wind" in names and not selection.rows(source.types["wind"]).total:
        names.remove("wind")
    if isinstance(selection, WholeSnapshot):
        names += [f"{level}s" for level in selection.source.levels]
    return {name: partial(_group, selection, name) for name in names}


def _group(selection: Selection, name: str | int) -> xr.Dataset:
    if name in _CATALOGS and isinstance(selection, WholeSnapshot):
        dim: Any = _CATALOGS[str(name)]
        whole = selection.catalog.whole(dim)
        dataset, table = selection.catalog.dataset(dim, whole), whole.select(whole.readable())
    else:
        ptype = selection.source.types[name]
        dim, dataset, table = "particle", selection.dataset(ptype), selection.stored(ptype)
    blocks = block_sizes(table, dim, {})
    for variable in dataset.data_vars.variables.values():
        variable.encoding["preferred_chunks"] = {**variable.sizes, dim: blocks}
    return dataset


def _without(dataset: xr.Dataset, names: str | Iterable[str] | None) -> xr.Dataset:
    return dataset if names is None else dataset.drop_vars(names, errors="ignore")
