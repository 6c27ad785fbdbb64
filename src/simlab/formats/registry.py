"""The list of formats, and detecting the format of a folder."""

import functools
import importlib
import warnings
from collections.abc import Iterator
from pathlib import Path

from simlab.errors import ArgumentError, DataError
from simlab.formats.chunks import sharing_listings
from simlab.formats.run import Run
from simlab.storage.hdf5 import reusing_open_files

ENTRY_POINT = "simlab.formats"
# As in pyproject.toml, in the order of asking. They are listed here too, so that a run of ours opens without a
# search through every installed package, and also where an editable install is older than the source.
BUILT_IN = {
    "arepo": "simlab.formats.arepo.run:ArepoRun",
    "eagle": "simlab.formats.eagle.run:EagleRun",
    "swift": "simlab.formats.swift.run:SwiftRun",
    "gadget4": "simlab.formats.gadget4.run:Gadget4Run",
}


@functools.cache
def _installed() -> dict[str, str]:
    from importlib.metadata import entry_points  # noqa: PLC0415 (slow, and seldom needed)

    found = {point.name: point.value for point in entry_points(group=ENTRY_POINT)}
    return {name: found[name] for name in sorted(found) if name not in BUILT_IN}


def _load(target: str) -> type[Run]:
    module, _, name = target.partition(":")
    found = getattr(importlib.import_module(module.strip()), name.strip())
    if not (isinstance(found, type) and issubclass(found, Run)):
        raise TypeError(f"{target} is not a subclass of simlab.formats.run.Run")
    return found


@functools.cache
def _from_package(name: str) -> type[Run] | str:
    """The format, or why it cannot be loaded. A broken package must not stop other formats from working."""
    try:
        return _load(_installed()[name])
    except Exception as error:
        why = (
            f"The format {name!r} cannot be loaded from {_installed()[name]} ({type(error).__name__}: {error}). "
            "Repair or uninstall its package."
        )
        warnings.warn(why, stacklevel=2)
        return why


def formats() -> Iterator[type[Run]]:
    """The built-in formats, then those of other packages. Each is imported only when it is reached."""
    yield from map(_load, BUILT_IN.values())
    yield from (found for found in map(_from_package, _installed()) if not isinstance(found, str))


def format_named(name: object) -> type[Run]:
    if isinstance(name, str):
        if target := BUILT_IN.get(name.strip().lower()):
            return _load(target)
        for known in _installed():
            if known.lower() == name.strip().lower():
                if isinstance(found := _from_package(known), str):
                    raise DataError(found)
                return found
    raise ArgumentError(
        f"{name!r:.80} is not a known format. Use one of {', '.join([*BUILT_IN, *_installed()])}, or leave it out. "
        "Illustris, IllustrisTNG and CAMELS are in the format arepo."
    )


@sharing_listings()
@reusing_open_files()
def run_at(folder: Path, partial: bool) -> Run | None:
    """The run, in the first format that has evidence for it, or else in a format that reads unknown codes."""
    unknown = None
    for run in filter(None, (each.at(folder, partial) for each in formats())):
        try:
            if run.evidence():
                return run
        except DataError:
            pass  # a damaged file is reported when it is used
        if unknown is None and run.reads_unknown_codes:
            unknown = run
    return unknown
