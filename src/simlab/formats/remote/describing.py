"""The operations by which a server shows any format's Run, Output and Forest. They run on the server."""

import time
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from simlab.errors import ArgumentError, DataError, NotFound, SimlabError
from simlab.formats.chunked import ChunkedOutput
from simlab.formats.epochs import epochs_of
from simlab.formats.forest import OTHER_SPELLING, Forest
from simlab.formats.halos.finder import Level
from simlab.formats.header import Header
from simlab.formats.output import Output
from simlab.formats.remote.operations import run_of, served
from simlab.formats.remote.values import register_type
from simlab.formats.run import Run
from simlab.formats.table import Table
from simlab.runtime.warning import warn
from simlab.storage.columns import Column
from simlab.storage.index import digest
from simlab.storage.rows import Rows
from simlab.version import __version__

# The prefix of an output's version when its format cannot tell whether the files have changed.
UNKNOWN = "?"
# Every file of a snapshot is looked at when a client opens it, and then no more often than this.
_TRUSTED_SECONDS = 10.0
# Each output's stamp, and the time at which it was taken.
_stamps: weakref.WeakKeyDictionary[Output, tuple[str, float]] = weakref.WeakKeyDictionary()


def _value_or_error(function: Callable[[], Any]) -> Any:
    """The result or the error. The client raises the error only when it uses that part of the answer."""
    try:
        return function()
    except SimlabError as error:
        return error


@served("run", "never", server_only=True)
def describe_run(run: Run) -> dict[str, Any]:
    for caveat in run.caveats():
        warn(caveat)
    return {
        "release": __version__,
        "name": run.name,
        "suite": run.suite,
        "title": run.title,
        "periodic": run.periodic,
        "evidence": _value_or_error(run.evidence),
        "header": _value_or_error(lambda: run.header),
        "numbers": run.numbers,
        "possible_trees": run.possible_trees,
        "is_main": run.location == run.folder,
        "subboxes": sorted(run.subboxes()),
    }


def _stamp(output: Output) -> str:
    """Changes when its files do. Empty if its format cannot tell."""
    versions = [_value_or_error(each.version) for each in ([output] * output.has_particles + output.finders)]
    is_known = all(isinstance(each, str) and each != output.run.opening.hex() for each in versions)
    if isinstance(output, ChunkedOutput):  # for its offsets
        versions.append(_value_or_error(lambda: [files.signature() for files in output.file_sets()]))
    # Units and the cosmology may come from files beside the snapshot's.
    if isinstance(header := _value_or_error(lambda: output.header), Header):
        versions.append((header.scale_factor, header.box_size, header.units, header.cosmology))
    stamp = digest(versions) if is_known else ""
    _stamps[output] = stamp, time.monotonic()
    return stamp


@served("output", "never", server_only=True)
def describe_output(run: Run, number: int) -> dict[str, Any]:
    output = run.need_output(number)
    named = ("header", "types", "field_table", "has_particles", "is_mini", "joins_zooms", "zoom")
    return {
        **{name: _value_or_error(partial(getattr, output, name)) for name in named},
        "stamp": _stamp(output),
        "origin": _value_or_error(output.origin),
        "finders": [(finder.name, finder.levels) for finder in output.finders],
    }


def unchanged_output(run: Run, number: int, stamp: str) -> Output:
    """The output that a client names. Raises if its files have changed since the client opened it."""
    if type(number) is not int:
        raise ArgumentError("A snapshot's number is a whole number.")
    output = run.need_output(number)
    known, taken = _stamps.get(output, (None, 0.0))
    is_trusted = stamp.startswith(UNKNOWN) or (stamp == known and time.monotonic() - taken < _TRUSTED_SECONDS)
    if not is_trusted and stamp != _stamp(output):
        raise DataError(
            f"The files of {output} have changed on the server since it was opened. Open the run again."
        )
    return output


register_type(
    Output, "output", lambda output: (output.run, output.number, output.version()), unchanged_output
)


@served("catalogs", "files", server_only=True)
def catalogs(output: Output) -> dict[Level, Table | SimlabError]:
    return {level: _value_or_error(partial(output.catalog, level)) for level in output.levels}


@served("particles", "files", server_only=True)
def particle_tables(output: Output) -> list[Table | SimlabError]:
    return [_value_or_error(partial(output.particles, each.number)) for each in output.types.stored]


@served("verify", "files", server_only=True)
def verify(output: Output, level: Level | None) -> None:
    """Verifies the catalog of this level, or with None the particles."""
    return output.verify_particles() if level is None else output.finder(level).verify()


@served("members", "files", server_only=True)
def members(output: Output, level: Level, ids: np.ndarray, part_type: int) -> tuple[Rows, np.ndarray]:
    return output.members(level, ids, part_type)


@served("owners", "files", server_only=True)
def owners(output: Output, level: Level, part_type: int) -> Column | None:
    return output.owners(level, part_type)


@served("subhalos_of", "files", server_only=True)
def subhalos_of(output: Output, halo: int) -> Rows:
    return output.finder("subhalo").subhalos_of(halo)


@served("rows_of_zoom", "files", server_only=True)
def rows_of_zoom(output: Output, halo: int, part_type: int) -> Rows:
    return output.rows_of_zoom(halo, part_type)


@served("id_by_numbers", "files", server_only=True)
def id_by_numbers(output: Output, level: Level, group_number: int, subgroup_number: int | None) -> int:
    return int(output.id_by_numbers(level, group_number, subgroup_number))


@served("epochs", server_only=True)
def epochs(run: Run) -> dict[int, tuple[float, float]]:
    """The scale factor and redshift of each snapshot that trees may pass through, whether it is there or not."""
    numbers = np.arange(
        max(run.numbers[-1], *(n for listed in run.listed_redshifts() for n in listed), 0) + 1
    )
    found = zip(numbers.tolist(), *epochs_of(run).of(numbers).tolist(), strict=True)
    return {number: (a, z) for number, a, z in found if not np.isnan(a)}


@served("trees", server_only=True)
def describe_trees(run: Run) -> tuple[list[str], str]:
    return run.tree_kinds(), run.how_to_get_trees()


def _forest(run: Run, name: str) -> Forest:
    if (forest := run.forest(str(name))) is None:
        raise NotFound(f"{run} has no {name!s:.50} trees.")
    return forest


class ForestOfRun(Forest):
    """A forest that knows its run, as one on a server must."""

    run: Run


run_of.register(ForestOfRun, lambda forest: forest.run)
register_type(ForestOfRun, "forest", lambda forest: (forest.run, forest.name), _forest)


@served("forest", server_only=True)
def describe_forest(forest: Forest, output: Output) -> dict[str, Any]:
    """A forest's columns and fields. Any output will do, since the fields mean the same at all of them."""
    names = [*forest.columns, *OTHER_SPELLING]
    return {
        "columns": dict(forest.columns),
        "fields": {name: forest.field(name, output.field_table) for name in names},
        "usual_fields": forest.usual_fields,
        "not_found_hint": forest.not_found_hint,
    }


@served("locate", server_only=True)
def locate(forest: Forest, output: Output, ids: np.ndarray) -> np.ndarray:
    return forest.locate(output, ids)


@served("descendant_nodes", server_only=True)
def descendant_nodes(forest: Forest, nodes: np.ndarray) -> np.ndarray:
    return forest.descendant(Rows.of(nodes))
