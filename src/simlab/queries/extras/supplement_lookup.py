"""Finds a supplement by its name or path: in the run, among published tables, or on a remote run's server."""

import difflib
import os
from pathlib import Path

from simlab.errors import ArgumentError, DataError, NotFound
from simlab.formats.arepo.supplements.finding import Supplement, supplement_at, supplements_of
from simlab.formats.arepo.supplements.images import ImageSet, image_sets
from simlab.formats.contents import content_of
from simlab.formats.output import Output
from simlab.formats.remote.operations import OWN_NAMES, Arguments, run_of, served
from simlab.formats.run import Run
from simlab.labels.arguments import field_names
from simlab.queries.catalog import Catalog
from simlab.queries.results.locations import Published, published_for
from simlab.queries.results.published import PublishedTable, open_published
from simlab.runtime.group_folders import reader
from simlab.storage.untrusted import check_if_shared


@served("supplement_names", server_only=True)
def names_in_run(run: Run) -> set[str]:
    catalogs = {name for each in supplements_of(run).values() for name in (each.name, each.stem)}
    return catalogs | image_sets().keys()


def _is_published_here(run: Run, name: str) -> bool:
    if not published_for(run, set()) or name in (taken := names_in_run(run)):
        return False
    return any(name in (key, each.full_name) for key, each in published_for(run, taken).items())


def _names_a_table_here(run: Run, names: set[str]) -> bool:
    return any(_is_published_here(run, name.partition("/")[0]) for name in names if "/" in name)


OWN_NAMES.append(_names_a_table_here)


def unless_here(arguments: Arguments) -> Arguments | None:
    """None for a user's own file, or a table that was published on this machine: the server has neither."""
    run, name = run_of(next(iter(arguments.values()))), arguments["name"]
    if run is None or not isinstance(name, str) or _is_published_here(run, name):
        return None
    if {"/", "."} & set(name) and os.path.lexists(os.path.expanduser(name)):  # noqa: PTH111
        return None
    return {**arguments, "fields": field_names(arguments["fields"])} if "fields" in arguments else arguments


def unless_field_here(arguments: Arguments) -> Arguments | None:
    return None if _names_a_table_here(arguments["catalog"].output.run, {arguments["name"]}) else arguments


def find_supplement(run: Run, name: str | os.PathLike[str]) -> Supplement | ImageSet | Published | Path:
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
            return path.absolute() if is_result else checked_supplement_at(path)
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


def checked_supplement_at(path: Path) -> Supplement:
    supplement = supplement_at(check_if_shared(path).absolute())
    for file in supplement.paths.values():
        check_if_shared(file)
    return supplement


def opened_table(output: Output, found: Published | Path, version: int | None = None) -> PublishedTable:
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


@served("is_supplement", "never", server_only=True, prepare=unless_here)
def is_supplement(run: Run, name: str) -> bool:
    published = published_for(run, names_in_run(run))
    return name in supplements_of(run) or name in {
        *published,
        *(each.full_name for each in published.values()),
    }


@served("measured_marker", "never", server_only=True, prepare=unless_field_here)
def measured_marker(catalog: Catalog, name: str) -> str | None:
    """For a published "supplement/field", the field that says which objects have a value in it."""
    prefix, _, own = name.partition("/")
    found = find_supplement(catalog.output.run, prefix)
    if not isinstance(found, Published) or own == f"in_{found.name}":
        return None
    return f"{prefix}/in_{found.name}"
