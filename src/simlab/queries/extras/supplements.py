"""Supplementary catalogs as Datasets that merge with a snapshot's own."""

import difflib
import itertools
import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simlab.errors import ArgumentError, DataError, NotFound, SimlabError
from simlab.formats.arepo.supplements.finding import Supplement, supplement_at, supplements_of
from simlab.formats.arepo.supplements.images import ImageSet, image_sets
from simlab.formats.arepo.supplements.layouts import Layout
from simlab.formats.arepo.supplements.reading import Contents, read_supplement
from simlab.formats.contents import content_of
from simlab.formats.halos.finder import Level
from simlab.formats.header import Header
from simlab.formats.output import Output
from simlab.formats.remote.operations import OWN_NAMES, Arguments, run_of, served
from simlab.formats.run import Run
from simlab.formats.table import Field
from simlab.labels.arguments import Fields, checked_path, field_names, integer, no_such_field
from simlab.labels.header import header_attrs
from simlab.labels.ids import MEANING, Meaning
from simlab.labels.lazy import lazy_data
from simlab.labels.variables import (
    SCALE_FACTOR,
    Units,
    dataset_of,
    id_index,
    label_of,
    labelled_variable,
    physical_variable,
)
from simlab.queries.catalog import Catalog
from simlab.queries.extras.images import images_of, who_has_images
from simlab.queries.particles.members import Members
from simlab.queries.results.locations import Published, published_for
from simlab.queries.results.published import PublishedTable, open_published, published_dataset
from simlab.runtime.group_folders import reader
from simlab.runtime.progress import working
from simlab.storage.columns import Computed, LookedUp, Selected
from simlab.storage.rows import Rows
from simlab.storage.untrusted import check_if_shared
from simlab.units.system import UnitSystem


@served("supplement_names", server_only=True)
def names_in_run(run: Run) -> set[str]:
    catalogs = {name for each in supplements_of(run).values() for name in (each.name, each.stem)}
    return catalogs | image_sets().keys()


def list_supplements(run: Run, problems: list[str] | None = None) -> pd.DataFrame:
    """A published file that cannot be used is left out, and `problems` gains the reason."""
    rows = _on_server(run)
    for name, supplement in supplements_of(run).items():
        layout = supplement.layout
        try:
            description, snapshots = layout.description, supplement.snapshots
        except DataError as error:
            description, snapshots = str(error), []
        if snapshots or not layout.part_of:
            rows[name] = {"description": description, "snapshots": snapshots, "cite": layout.cite}
            rows[name]["path"] = str(supplement.location)
    for name, images in image_sets().items():
        with suppress(DataError):  # one unreadable folder must not hide the others
            if snapshots := sorted({file.snapshot for file in images.files(run)}):
                rows[name] = {"description": images.description, "snapshots": snapshots, "cite": images.cite}
                rows[name]["path"] = str(images.folder(run))
    problems = [] if problems is None else problems
    for name, published in published_for(run, names_in_run(run), problems).items():
        if row := _listed(run, published, problems):
            rows[name] = row
    columns = ["description", "snapshots", "cite", "path", "group", "author", "date", "version", "function"]
    table = [[row.get(column, "") for column in columns] for row in rows.values()]
    return pd.DataFrame(table, pd.Index(list(rows), name="name"), columns)


@served("supplements", "never", server_only=True, without_server=dict)
def _on_server(run: Run) -> dict[str, dict[str, Any]]:
    return list_supplements(run).to_dict("index")


def _is_published_here(run: Run, name: str) -> bool:
    if not published_for(run, set()) or name in (taken := names_in_run(run)):
        return False
    return any(name in (key, each.full_name) for key, each in published_for(run, taken).items())


def _names_a_table_here(run: Run, names: set[str]) -> bool:
    return any(_is_published_here(run, name.partition("/")[0]) for name in names if "/" in name)


OWN_NAMES.append(_names_a_table_here)


def _unless_here(arguments: Arguments) -> Arguments | None:
    """None for a user's own file, or a table that was published on this machine: the server has neither."""
    run, name = run_of(next(iter(arguments.values()))), arguments["name"]
    if run is None or not isinstance(name, str) or _is_published_here(run, name):
        return None
    if {"/", "."} & set(name) and os.path.lexists(os.path.expanduser(name)):  # noqa: PTH111
        return None
    return {**arguments, "fields": field_names(arguments["fields"])} if "fields" in arguments else arguments


def _unless_field_here(arguments: Arguments) -> Arguments | None:
    return None if _names_a_table_here(arguments["catalog"].output.run, {arguments["name"]}) else arguments


def _listed(run: Run, published: Published, problems: list[str]) -> dict[str, Any]:
    """A published table's row in the list of supplements, with the details of its latest snapshot."""
    row: dict[str, Any] = {}
    for number in filter(run.has, sorted(published.files)):
        version, path = published.file(number)
        try:
            output = run.output(number)
            attrs = published_dataset(output, open_published(output, published.name, path), None, {}).attrs
        except SimlabError as error:
            problems.append(str(error))
            continue
        said = {
            key: str(attrs.get(key, ""))[:500]
            for key in ("description", "cite", "author", "date", "function")
        }
        row = said | {"snapshots": [*row.get("snapshots", []), number], "path": str(path)}
        row |= {"group": published.group or "", "version": version}
    return row


def _find(run: Run, name: str | os.PathLike[str]) -> Supplement | ImageSet | Published | Path:
    """The supplement with this name or path. A saved result is returned as its Path."""
    if not isinstance(name, str | os.PathLike) or not os.fspath(name).strip():
        raise ArgumentError(f"Give a supplement's name or path, not {name!r}. sim.supplements lists them.")
    known = supplements_of(run)
    if isinstance(name, str) and name in known:
        return known[name]
    if isinstance(name, str) and name in image_sets():
        return image_sets()[name]
    if len(by_stem := [each for each in known.values() if each.stem == name]) == 1:
        return by_stem[0]
    published = published_for(run, names_in_run(run))
    for key, each in published.items():
        if name in (key, each.full_name):
            return each
    if several := [key for key, each in published.items() if each.name == name]:
        raise ArgumentError(f"Several of your groups have a {name}. Say which: {' or '.join(several)}.")
    # A remote client must not open the server's files by path.
    for path in () if reader() else (Path(name).expanduser(), run.folder / "postprocessing" / name):
        if os.path.lexists(path) and os.path.exists(check_if_shared(path)):  # noqa: PTH110 (a long name)
            is_result = path.is_file() and content_of(path) == "result"
            return path.absolute() if is_result else _supplement_at(path)
    names = [*known, *published]
    near = difflib.get_close_matches(str(name)[:100], [*names, *image_sets()], 3)
    if near:
        hint = f"Did you mean {' or '.join(near)}?"
    elif names:
        hint = f"There are: {', '.join(names)}."
    else:
        hint = (
            "A colleague's table must be published for this run, to a group that you are in. The files of a "
            f"release's catalog belong in {run.folder / 'postprocessing'}."
        )
    raise NotFound(
        f"{run.name} has no supplementary catalog {str(name)[:200]!r}, and no file has that path. {hint}"
    )


def _supplement_at(path: Path) -> Supplement:
    supplement = supplement_at(check_if_shared(path).absolute())
    for file in supplement.paths.values():
        check_if_shared(file)
    return supplement


def _opened(output: Output, found: Published | Path, version: int | None = None) -> PublishedTable:
    if isinstance(found, Path):
        return open_published(output, found.stem, found)
    number, path = found.file(output.number, version)
    try:
        return open_published(output, found.name, path)
    except DataError as error:
        earlier = [other for other in found.files[output.number] if other < number]
        raise (
            DataError(f"{error} Or pass version={max(earlier)} to snap.supplement.") if earlier else error
        ) from None


def published_fields(output: Output) -> list[str]:
    """The "supplement/field" of every readable table that was published for this snapshot."""
    names = _published_on_server(output)
    for name, published in published_for(output.run, names_in_run(output.run)).items():
        with suppress(SimlabError):
            table = _opened(output, published)
            names += [
                f"{name}/{key}" for key in published_dataset(output, table, None, {}) if key in table.names
            ]
    return names


@served("published_fields", "never", server_only=True, without_server=list)
def _published_on_server(output: Output) -> list[str]:
    return published_fields(output)


@served("is_supplement", "never", server_only=True, prepare=_unless_here)
def is_supplement(run: Run, name: str) -> bool:
    published = published_for(run, names_in_run(run))
    return name in supplements_of(run) or name in {
        *published,
        *(each.full_name for each in published.values()),
    }


@served("measured_marker", "never", server_only=True, prepare=_unless_field_here)
def measured_marker(catalog: Catalog, name: str) -> str | None:
    """For a published "supplement/field", the field that says which objects have a value in it."""
    prefix, _, own = name.partition("/")
    found = _find(catalog.output.run, prefix)
    if not isinstance(found, Published) or own == f"in_{found.name}":
        return None
    return f"{prefix}/in_{found.name}"


def contents_of(output: Output, name: str | os.PathLike[str]) -> Contents:
    """In code units, with a row for each of the catalog's."""
    if not isinstance(found := _find(output.run, name), Supplement):
        raise NotFound(f"{output.run.name} has no catalog {name} of its own, under postprocessing/.")
    return _aligned(output, found)


def _aligned(output: Output, supplement: Supplement | ImageSet) -> Contents:
    if isinstance(supplement, ImageSet):
        return who_has_images(output, supplement)
    return read_supplement(
        supplement, output.number, output.header.units, lambda level: output.catalog(level).length
    )


def supplement_field(catalog: Catalog, level: Level, name: str) -> Field | None:
    """A "supplement/field" with a row for each object. A halo's value goes to each of its subhalos.

    None if the catalog's own fields start with that word, as SOAP's do.
    """
    prefix = name.partition("/")[0]
    if any(other.startswith(f"{prefix}/") for other in catalog.output.catalog(level).fields):
        return None
    return _field_and_version(catalog, level, name)[0]


@served("supplement_field", "never", server_only=True, prepare=_unless_field_here)
def _field_and_version(catalog: Catalog, level: Level, name: str) -> tuple[Field, int]:
    """The version is returned so that a server's answer changes when the table is published again."""
    output, (prefix, _, own), version = catalog.output, name.partition("/"), 0
    if isinstance(found := _find(output.run, prefix), Supplement | ImageSet):
        if isinstance(found, Supplement) and (rows := found.layout.rows):
            raise ArgumentError(
                f'{prefix} has a row for each {rows}, not for each {level}. Use snap.supplement("{prefix}").'
            )
        contents = _aligned(output, found)
        if own not in contents.fields:
            raise no_such_field(own, contents.fields, prefix)
        (column, info), its_level = contents.fields[own], contents.level
        if dims := contents.dims.get(own):
            # Several axes become one, whose labels are as a search names them: "r__0" for a band and a view.
            axes = [
                labels or range(size) for labels, size in zip(dims.values(), column.row_shape, strict=True)
            ]
            names = tuple("__".join(map(str, each)) for each in itertools.product(*axes))
            column = Computed(_flattened, [column], column.dtype, (len(names),))
            info = replace(info, components="__".join(dims), labels=names)
    else:
        version = found.file(output.number)[0] if isinstance(found, Published) else 0
        table = _opened(output, found)
        (column, info), its_level = table.field(own), table.level
    if its_level == level:
        return Field(column, info), version
    if level == "halo":
        raise ArgumentError(f'{prefix} has a row for each subhalo. Search it without of="halo".')
    return Field(LookedUp(column, output.catalog(level).fields["SubhaloGrNr"].column), info), version


def _flattened(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), math.prod(values.shape[1:]))


@served("supplement", "never", server_only=True, prepare=_unless_here)
@working("Opening the supplement")
def supplement_of(
    catalog: Catalog, name: str | os.PathLike[str], fields: Fields, version: Any = None
) -> xr.Dataset:
    output = catalog.output
    found = _find(output.run, name)
    if version is not None and not isinstance(found, Published):
        raise ArgumentError(
            f"Only what snap.publish made has versions, and {name} was not published that way. Leave version= out."
        )
    if isinstance(found, Supplement | ImageSet):
        contents, hosts = _aligned(output, found), found.layout.hosts if isinstance(found, Supplement) else {}
        rows = None if hosts else output.catalog(contents.level).readable()
        dataset = _dataset(found, contents, rows, fields, output.header, output.origin())
        for level, column in hosts.items():
            if column in dataset:
                meaning = Meaning(level, output.run.name, output.number, output.catalog(level).length)
                dataset.variables[column].encoding[MEANING] = meaning
    else:
        version = None if version is None else integer(version, "version")
        table = _opened(output, found, version)
        attrs: dict[str, Any] = {"supplement": table.name}
        if isinstance(found, Published):
            attrs |= {"group": found.group or "", "version": found.file(output.number, version)[0]}
        dataset = published_dataset(output, table, fields, attrs)
    if catalog.units == "code":
        return dataset
    coords = dataset.coords.variables
    return dataset.assign(
        {n: physical_variable(n, v, coords) for n, v in dataset.variables.items() if label_of(v)}
    )


def supplement_for(owner: Members, name: str | os.PathLike[str], fields: Fields, view: Any) -> xr.Dataset:
    """One halo's or subhalo's share: its row, its clouds or clusters, or its images."""
    return _share(owner, owner.catalog.units, name, fields, view)


@served("share_of_supplement", "never", server_only=True, prepare=_unless_here)
def _share(
    owner: Members, units: Units, name: str | os.PathLike[str], fields: Fields, view: Any
) -> xr.Dataset:
    catalog, found = Catalog(owner.source, units), _find(owner.source.run, name)
    if isinstance(found, ImageSet):
        return images_of(owner, found, fields, view)
    if view is not None:
        raise ArgumentError(f"Only images have views, and {name} is a table. Leave view= out.")
    whole = supplement_of(catalog, name, fields)
    if isinstance(found, Supplement) and (hosts := found.layout.hosts):
        level = owner.level if owner.level in hosts else "subhalo"
        own = [owner.id] if level == owner.level else catalog.subhalos_of(owner.id).numbers()
        ids = _aligned(owner.source, found).fields[hosts[level]].column.read_all()
        return whole.isel({found.layout.rows: np.flatnonzero(np.isin(ids, own))})
    if owner.level in whole.dims:
        return whole.sel({owner.level: owner.id})
    if owner.level == "halo":
        raise ArgumentError(f"{name} has a row for each subhalo. Ask one of those, such as halo.central.")
    if (host := int(owner.value("SubhaloGrNr"))) < 0:
        raise NotFound(f"{name} has a row for each halo, and the {owner} is in none.")
    return whole.sel(halo=host)


def open_supplement(file: str | os.PathLike[str], snapshot: int | None = None) -> xr.Dataset:
    """Open a supplementary catalog without its run.

    If you have the run, use `Snapshot.supplement`, which also gives physical units and a row for every object.

    Parameters
    ----------
    file
        The catalog's file, or a folder with one file for each snapshot.
    snapshot
        The snapshot number. It is needed only if the catalog has several snapshots.

    Returns
    -------
    A Dataset with a row for each object that the catalog lists. The values are as they are stored.
    """
    supplement = _supplement_at(checked_path(file))
    number = None if snapshot is None else integer(snapshot, "snapshot")
    contents = read_supplement(supplement, number, UnitSystem(), None)
    return _dataset(supplement, contents, None, None, None, {})


def _dataset(
    supplement: Supplement | ImageSet,
    contents: Contents,
    rows: Rows | None,
    fields: Fields,
    header: Header | None,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """`rows` are the catalog's, or None for those of the file."""
    layout = supplement.layout if isinstance(supplement, Supplement) else Layout(cite=supplement.cite)
    dim = layout.rows or contents.level
    rows = Rows.span(0, contents.ids.length) if rows is None else rows
    index = id_index(rows, dim)
    if not header and not layout.rows:
        index = pd.Index(contents.ids.read_all(), name=dim)
    every, names = {**contents.fields, **contents.shared}, field_names(fields)
    variables = {}
    coords: dict[str, Any] = {dim: index}
    for name in every if names is None else names:
        if name not in every:
            raise no_such_field(name, every, supplement.name)
        column, info = every[name]
        unnamed = {f"{name}_component{axis or ''}": () for axis in range(len(column.row_shape))}
        dims = contents.dims.get(name, unnamed)
        coords.update({each: pd.Index(labels) for each, labels in dims.items() if labels})
        if name not in contents.shared:
            column, dims = Selected(column, rows), {dim: (), **dims}
        variables[name] = labelled_variable(dims, lazy_data(column), info, header.h if header else None)
    attrs = {**attrs, "supplement": supplement.name, **(header_attrs(header) if header else {})}
    if layout.cite:
        attrs["cite"] = layout.cite
    if contents.left_out:
        attrs["note"] = f"Left out, having no number for each {dim}: {', '.join(contents.left_out)}."
    epoch = (
        {"ScaleFactor": labelled_variable((), np.array(header.scale_factor), SCALE_FACTOR)} if header else {}
    )
    return dataset_of(variables, {**coords, **epoch}, attrs)
