"""Supplementary catalogs as Datasets that merge with a snapshot's own."""

import itertools
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simlab.errors import ArgumentError, NotFound
from simlab.formats.arepo.supplements.finding import Supplement
from simlab.formats.arepo.supplements.images import ImageSet
from simlab.formats.arepo.supplements.layouts import Layout
from simlab.formats.arepo.supplements.reading import Contents, read_supplement
from simlab.formats.halos.finder import Level
from simlab.formats.header import Header
from simlab.formats.output import Output
from simlab.formats.remote.operations import served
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
from simlab.queries.extras.supplement_lookup import (
    checked_supplement_at,
    find_supplement,
    opened_table,
    unless_field_here,
    unless_here,
)
from simlab.queries.particles.members import Members
from simlab.queries.results.locations import Published
from simlab.queries.results.published import published_dataset
from simlab.runtime.progress import working
from simlab.storage.columns import Computed, LookedUp, Selected
from simlab.storage.rows import Rows
from simlab.units.system import UnitSystem


def contents_of(output: Output, name: str | os.PathLike[str]) -> Contents:
    """In code units, with a row for each of the catalog's."""
    if not isinstance(found := find_supplement(output.run, name), Supplement):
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


@served("supplement_field", "never", server_only=True, prepare=unless_field_here)
def _field_and_version(catalog: Catalog, level: Level, name: str) -> tuple[Field, int]:
    """The version is returned so that a server's answer changes when the table is published again."""
    output, (prefix, _, own), version = catalog.output, name.partition("/"), 0
    if isinstance(found := find_supplement(output.run, prefix), Supplement | ImageSet):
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
        table = opened_table(output, found)
        (column, info), its_level = table.field(own), table.level
    if its_level == level:
        return Field(column, info), version
    if level == "halo":
        raise ArgumentError(f'{prefix} has a row for each subhalo. Search it without of="halo".')
    return Field(LookedUp(column, output.catalog(level).fields["SubhaloGrNr"].column), info), version


def _flattened(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), math.prod(values.shape[1:]))


@served("supplement", "never", server_only=True, prepare=unless_here)
@working("Opening the supplement")
def supplement_of(
    catalog: Catalog, name: str | os.PathLike[str], fields: Fields, version: Any = None
) -> xr.Dataset:
    output = catalog.output
    found = find_supplement(output.run, name)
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
        table = opened_table(output, found, version)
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


@served("share_of_supplement", "never", server_only=True, prepare=unless_here)
def _share(
    owner: Members, units: Units, name: str | os.PathLike[str], fields: Fields, view: Any
) -> xr.Dataset:
    catalog, found = Catalog(owner.source, units), find_supplement(owner.source.run, name)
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
    supplement = checked_supplement_at(checked_path(file))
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
