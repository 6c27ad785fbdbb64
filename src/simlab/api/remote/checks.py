"""Checks a request's arguments. The queries check what a user types, but trust their other arguments."""

import functools
import types
import typing
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError, SimlabError
from simlab.formats.forest import Forest
from simlab.formats.output import Output
from simlab.formats.remote.operations import Arguments, Operation, signature_of
from simlab.queries.catalog import Catalog
from simlab.queries.particles.members import WholeSnapshot
from simlab.queries.particles.regions import ByID, Region
from simlab.queries.particles.selection import Selection
from simlab.queries.serialization import check_type
from simlab.version import __version__

# Where raw downloads are off, a region may hold this many particles of a type, and half of the snapshot's.
REGION_CAP = 10_000_000
# This many are always allowed, because they may be all of a snapshot's black holes.
_FEW = 1000
_WHOLE_NUMBERS = ("number", "part_type", "halo", "node", "tree_id", "group_number", "subgroup_number")

_hints = functools.cache(typing.get_type_hints)


def _fits(value: Any, hint: Any) -> bool:
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if origin is Literal:
        return isinstance(value, str) and value in options
    if origin in (typing.Union, types.UnionType):
        return any(value is None if option is type(None) else _fits(value, option) for option in options)
    if isinstance(hint, type) and (hint in (np.ndarray, xr.Dataset) or hint.__module__.startswith("simlab.")):
        return isinstance(value, hint)
    return True


def _within(name: str, numbers: Any, count: int) -> None:
    numbers = np.asarray(numbers)
    if numbers.dtype.kind != "i" or numbers.ndim > 1 or ((numbers < 0) | (numbers >= count)).any():
        raise ArgumentError(f"{name} must be from 0 to {count - 1}.")


def check_arguments(operation: Operation, arguments: Arguments) -> None:
    try:
        signature_of(operation.function).bind(**arguments)
    except TypeError as error:
        raise ArgumentError(
            f"{operation.name} has other arguments in this server's simlab {__version__} ({error!s:.200}). Upgrade "
            "the side that has the older simlab."
        ) from None
    hints = _hints(operation.function)
    for name, value in arguments.items():
        is_whole = (
            name not in _WHOLE_NUMBERS or type(value) is int or (name, value) == ("subgroup_number", None)
        )
        if not (is_whole and _fits(value, hints.get(name))):
            raise ArgumentError(f"The argument {name} of {operation.name} has the wrong type.")
    if forest := next((each for each in arguments.values() if isinstance(each, Forest)), None):
        for name in arguments.keys() & {"node", "nodes"}:
            _within(name, arguments[name], forest.columns["SnapNum"].length)
    if output := next(filter(None, map(_output_of, arguments.values())), None):
        _check_rows(output, arguments)


def _output_of(value: Any) -> Output | None:
    if isinstance(value, Catalog):
        return value.output
    found = value.source if isinstance(value, Selection) else value
    return found if isinstance(found, Output) else None


def _check_rows(output: Output, arguments: Arguments) -> None:
    if "ids" in arguments:
        arguments["ids"] = Catalog(output).checked_ids(arguments.get("level", "subhalo"), arguments["ids"])
    if "halo" in arguments:
        Catalog(output).one_id("halo", arguments["halo"])
    if "part_type" in arguments:
        _within("part_type", arguments["part_type"], len(output.types.stored) + 1)
    if "ptype" in arguments:
        check_type(output, arguments["ptype"])


def refusal(
    operation: Operation, arguments: Arguments, offers_raw: Callable[[Any], bool]
) -> SimlabError | None:
    """Why the answer's lazy columns may not be read, if they hold particles that only a raw download gives."""
    if operation.name not in ("particles", "owners", "selection"):
        return None
    subject = arguments["selection" if operation.name == "selection" else "output"]
    output = _output_of(subject)
    assert output is not None
    if offers_raw(output.run):
        return None
    cause = f"Raw downloads of {output.run.name} are off, so"
    advice = "Searches, per_subhalo, profiles and images run on the server. The operator can turn on raw_downloads."
    if isinstance(subject, Output | WholeSnapshot):
        return SimlabError(
            f"{cause} a whole snapshot's particles are not sent. Read the particles of an object or a region. {advice} "
            "With a derived field of your own they would run on your machine: use snap.measure for that."
        )
    if isinstance(subject, Region | ByID):
        ptype = arguments["ptype"]
        count = subject.rows(ptype).total
        if count > (cap := min(REGION_CAP, max(subject.whole(ptype).length // 2, _FEW))):
            return SimlabError(
                f"{cause} a region may hold at most {cap:,} of the {ptype} particles, and the {subject} has "
                f"{count:,}. Choose a smaller region. {advice}"
            )
    return None
