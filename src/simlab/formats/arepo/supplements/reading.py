"""One snapshot of a supplementary catalog, as lazy columns with a row for each object."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from simlab.errors import DataError
from simlab.formats.arepo.supplements.branches import differs
from simlab.formats.arepo.supplements.datasets import Datasets, datasets_of
from simlab.formats.arepo.supplements.finding import Supplement
from simlab.formats.arepo.supplements.layouts import Dims, meaning_of
from simlab.formats.halos.finder import Level
from simlab.formats.table import Field
from simlab.storage.columns import Column, Computed, InMemory, LookedUp, RowNumbers
from simlab.units.system import FieldInfo, UnitSystem


@dataclass(frozen=True)
class Contents:
    level: Level
    # Each row's object, or its host.
    ids: Column
    fields: dict[str, Field] = field(default_factory=dict)
    # Columns that have no row per object, such as a grid of wavelengths.
    shared: dict[str, Field] = field(default_factory=dict)
    # The further axes of those fields for which they are known.
    dims: dict[str, Dims] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)


def _check_fits(datasets: Datasets, ids: np.ndarray, level: Level, count: int) -> None:
    if ids.max(initial=-1) >= count:
        raise DataError(
            f"{datasets.file.path} lists {level} {ids.max()}, but the catalog has only {count:,}. It is "
            "from another run or snapshot. simlab.open_supplement opens it by itself."
        )


def read_supplement(
    supplement: Supplement, number: int | None, units: UnitSystem, count_of: Callable[[Level], int] | None
) -> Contents:
    """Aligned with a catalog that has count_of(level) objects, or without one for the objects that it lists."""
    if supplement.methods:
        supplement.part(number)  # says which snapshots there are, if this is not one
        return _matches(supplement.methods, number, units, count_of)
    datasets = datasets_of(supplement, number)
    if supplement.layout.rows:
        return _own_rows(datasets, units, count_of)
    level, id_columns = datasets.id_columns()
    listed = {ending: datasets.distinct_ids(name) for ending, name in id_columns.items()}
    if listed:
        ids = np.setdiff1d(np.concatenate(list(listed.values())), -1)
        if count_of:
            _check_fits(datasets, ids, level, count_of(level))
        objects: Column = RowNumbers(count_of(level)) if count_of else InMemory(ids)
    else:
        level, count = datasets.dense(count_of)
        objects = RowNumbers(count)
    contents = Contents(level, objects)
    names = [name for name in datasets.places if name not in id_columns.values()]
    _add_fields(contents, datasets, names, listed, units)
    _blank_invalid(contents.fields, supplement.layout.valid_column)
    if supplement.layout.log_bins:
        _add_bins(contents, datasets, units)
    if listed:
        contents.fields[f"in_{supplement.name}"] = whether_listed(supplement.name, ids, objects)
    return contents


def whether_listed(name: str, ids: np.ndarray, objects: Column) -> Field:
    is_listed = Computed(partial(np.less_equal, 0), [_pointers(ids, objects)], bool)
    return Field(is_listed, FieldInfo.fixed(f"Whether {name} lists it"))


def _add_fields(
    contents: Contents, datasets: Datasets, names: list[str], listed: dict[str, np.ndarray], units: UnitSystem
) -> None:
    """`listed` has the file's IDs, by the ending of the fields that they serve. Without any, rows stay in place."""
    catalog = datasets.layout.name
    pointers = {ending: _pointers(own, contents.ids) for ending, own in listed.items()}
    for name in names:
        shape = datasets.places[name].shape
        if len(shape) == 1 and (meaning := meaning_of(catalog, name, ())) and meaning.fits(shape):
            contents.shared[name] = datasets.described(name, datasets.column(name), meaning, units)
            contents.dims[name] = meaning.dims
            continue
        ending = max((ending for ending in listed if name.endswith(ending)), key=len, default=None)
        column = datasets.by_object(name, contents.ids.length if ending is None else len(listed[ending]))
        if column is None or (listed and ending is None):
            contents.left_out.append(name)
            continue
        meaning = meaning_of(catalog, name, column.row_shape)
        column, info = datasets.described(name, column, meaning, units)
        contents.fields[name] = Field(column if ending is None else LookedUp(column, pointers[ending]), info)
        if datasets.along:
            contents.dims[name] = datasets.along
        elif meaning and meaning.fits(column.row_shape):
            contents.dims[name] = meaning.dims


def _own_rows(datasets: Datasets, units: UnitSystem, count_of: Callable[[Level], int] | None) -> Contents:
    """For a catalog whose rows are things such as clouds, of which a subhalo can have any number."""
    layout, hosts = datasets.layout, datasets.ids(datasets.layout.id_column)
    contents = Contents("subhalo", InMemory(hosts))
    _add_fields(contents, datasets, list(datasets.places), {}, units)
    for level, name in layout.hosts.items():
        if len(ids := datasets.ids(name)) != len(hosts):
            raise differs(datasets.file.path, layout, f"has {len(hosts):,} rows and {len(ids):,} of {name}")
        if count_of:
            _check_fits(datasets, ids, level, count_of(level))
        contents.fields[name] = Field(InMemory(ids), contents.fields[name].info)
    return contents


def _add_bins(contents: Contents, datasets: Datasets, units: UnitSystem) -> None:
    layout = datasets.layout
    first, last, count = map(int, layout.log_bins.split())
    edges = np.geomspace(first, last, count + 1)
    for name, values in (("BinInnerRadius", edges[:-1]), ("BinOuterRadius", edges[1:])):
        meaning = meaning_of(layout.name, name, values.shape)
        assert meaning is not None
        contents.shared[name] = Field(InMemory(values), meaning.info(name, units))
        contents.dims[name] = meaning.dims
    for name, (column, _) in contents.fields.items():
        if contents.dims.get(name) == contents.dims["BinInnerRadius"] and column.row_shape != (count,):
            raise differs(
                datasets.file.path, layout, f"has {column.row_shape[0]} bins of {name}, not {count}"
            )


def _matches(
    methods: dict[str, Supplement],
    number: int | None,
    units: UnitSystem,
    count_of: Callable[[Level], int] | None,
) -> Contents:
    """Each method's own file, under the names that the public release gives them."""
    fields = {}
    for method, supplement in methods.items():
        if number in supplement.paths:
            own = read_supplement(supplement, number, units, count_of)
            if not (names := own.fields.keys() & {"SubhaloIndexTo", "DescendantIndex"}):
                raise DataError(
                    f"{supplement.paths[number]} has no SubhaloIndexTo or DescendantIndex. Read it with h5py."
                )
            fields[f"SubhaloIndexDark_{method}"] = own.fields[max(names)]
    return Contents("subhalo", own.ids, fields)


def _row_if(valid: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.where(valid > 0, rows, -1)


def _blank_invalid(fields: dict[str, Field], flag: str) -> None:
    if flag in fields:
        valid = fields[flag].column
        pointers = Computed(_row_if, [valid, RowNumbers(valid.length)], np.int64)
        for name in fields.keys() - {flag}:
            fields[name] = Field(LookedUp(fields[name].column, pointers), fields[name].info)


def _row_of(rising_ids: np.ndarray, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    places = rising_ids.searchsorted(wanted)
    return np.where(np.append(rising_ids, -1)[places] == wanted, np.append(rows, -1)[places], -1)


def _pointers(ids: np.ndarray, objects: Column) -> Column:
    """Where among `ids` each object is, or -1."""
    order = ids.argsort()
    return Computed(partial(_row_of, ids[order], order), [objects], np.int64)
