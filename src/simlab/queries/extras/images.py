"""A subhalo's published images and data cubes, labelled."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simlab.errors import ArgumentError, DataError, NotFound
from simlab.formats.arepo.supplements.images import Image, ImageFile, ImageSet, read_images
from simlab.formats.arepo.supplements.reading import Contents, whether_listed
from simlab.formats.chunks import spans_text
from simlab.formats.output import Output
from simlab.labels.arguments import Fields, field_names, no_such_field
from simlab.labels.lazy import lazy_data
from simlab.labels.quantities import info_for
from simlab.labels.variables import dataset_of, labelled_variable, scalar_epoch
from simlab.queries.particles.members import Members
from simlab.runtime.progress import working
from simlab.storage.columns import RowNumbers
from simlab.units.system import FieldInfo


def _not_here(output: Output, images: ImageSet, id: int | None) -> NotFound:
    numbers = {file.snapshot for file in images.files(output.run)}
    example = images.example(output.run, output.number, "ID" if id is None else id)
    if output.number in numbers:
        there = f'snap.supplement("{images.name}") says which subhalos have one.'
    else:
        there = f"There are files for snapshots {spans_text(numbers)}." if numbers else ""
    whose = output if id is None else f"subhalo {id} in {output}"
    return NotFound(f"There is no {images.name} here for {whose}. It should be at {example}. {there}".strip())


def who_has_images(output: Output, images: ImageSet) -> Contents:
    files, count = list(images.files(output.run, output.number)), output.catalog("subhalo").length
    if not files:
        raise _not_here(output, images, None)
    if (last := max(files, key=lambda file: file.id)).id >= count:
        raise DataError(
            f"{last.path} is of subhalo {last.id}, but the catalog has only {count:,}. It is from another run or "
            "snapshot."
        )
    listed = whether_listed(images.name, np.unique([file.id for file in files]), RowNumbers(count))
    return Contents("subhalo", RowNumbers(count), {f"in_{images.name}": listed})


def _of_view(files: list[ImageFile], images: ImageSet, view: Any) -> tuple[list[ImageFile], list[str]]:
    views = sorted({file.view for file in files if file.view})
    if view is not None and str(view) not in views:
        there = f"There are: {', '.join(views)}." if views else "It has only one view, so omit view=."
        raise NotFound(f"Subhalo {files[0].id} has no view {view!r:.100} of {images.name} here. {there}")
    chosen = next(iter(views), None) if view is None else str(view)
    by_name: dict[str | None, ImageFile] = {}
    for file in (file for file in files if file.view == chosen):
        if (other := by_name.setdefault(file.name, file)) is not file:
            raise DataError(f"{other.path} and {file.path} are both the same view. Remove one.")
    return list(by_name.values()), views


def _info(description: str, unit: str) -> FieldInfo:
    return info_for(unit, description) if unit else FieldInfo(description)


def _variable(name: str, image: Image, coords: dict[str, Any], axes: dict[str, Any]) -> xr.Variable:
    """Adds to `coords`. An axis that differs from an earlier array's axis, as in a PSF, gets its own name."""
    sizes, dims = (image.column.length, *image.column.row_shape), []
    for (usual, labels), size in zip(image.dims.items(), sizes, strict=True):
        values, unit = image.scales.get(usual, (np.zeros(0), ""))
        axis = size, labels, unit, values.astype(np.float32).tobytes()
        first = axes.setdefault(usual, axis)
        is_alike = first == axis or (
            first[0] == size and usual not in ("x", "y") and not labels and not len(values)
        )
        dims.append(dim := usual if is_alike else f"{name}_{usual}")
        if labels:
            coords[dim] = pd.Index(labels)
        elif len(values):
            coords[dim] = labelled_variable([dim], values, _info(usual, unit))
    return labelled_variable(dims, lazy_data(image.column, name), _info(image.description, image.unit))


@working("Opening the images")
def images_of(owner: Members, images: ImageSet, fields: Fields, view: Any) -> xr.Dataset:
    output, names = owner.source, field_names(fields)
    if owner.level != "subhalo":
        raise ArgumentError(
            f"{images.name} has images of subhalos. Call this on a subhalo, such as halo.central."
        )
    if not (files := list(images.files(output.run, output.number, owner.id))):
        raise _not_here(output, images, owner.id)
    files, views = _of_view(files, images, view)
    found: dict[str, Image] = {}
    tables: list[str] = []
    for file in files:
        if names is None or file.name in (None, *names):
            arrays, others = read_images(images, file)
            found, tables = found | arrays, tables + others
    for name in names or ():
        if name not in found:
            raise no_such_field(name, {*found, *(file.name for file in files if file.name)}, images.name)
    coords: dict[str, Any] = {"ScaleFactor": scalar_epoch(output.header.scale_factor)}
    axes: dict[str, Any] = {}
    variables = {name: _variable(name, image, coords, axes) for name, image in found.items()}
    attrs = {**output.origin(), "subhalo_id": owner.id, "supplement": images.name, "cite": images.cite}
    attrs["path"] = str(files[0].path.parent if files[0].name else files[0].path)
    if views:
        attrs |= {"view": files[0].view, "views": views}
    if tables:
        attrs["note"] = f"Omitted, because they are not images: {', '.join(dict.fromkeys(tables))}."
    dataset = dataset_of(variables, coords, attrs)
    return dataset if names is None else dataset[names]
