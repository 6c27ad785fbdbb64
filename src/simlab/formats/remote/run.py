"""A run on a server, as one more format."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote, unquote

import numpy as np

from simlab.errors import ArgumentError, NotFound, SimlabError
from simlab.formats.field_table import FieldTable
from simlab.formats.forest import Forest
from simlab.formats.halos.finder import LEVELS, HaloFinder, Level, Membership
from simlab.formats.header import Header
from simlab.formats.output import Output
from simlab.formats.remote import describing
from simlab.formats.remote.connection import Connection, NotSimlab
from simlab.formats.remote.operations import Arguments, Kept, Remote
from simlab.formats.remote.values import CannotSend, printable
from simlab.formats.run import Run
from simlab.formats.table import Field, Table
from simlab.runtime.http import FetchError, Unavailable, is_public, key_in_environment, run_address
from simlab.runtime.warning import warn
from simlab.storage.columns import Column
from simlab.storage.index import Index, cache_root, digest
from simlab.storage.rows import Rows

# A mistyped address should fail at once.
_TRIES_TO_OPEN = 3


def open_remote(address: str, key: str | None) -> RemoteRun:
    """Call it only with an address that the user typed, because the key is sent to that address."""
    url = run_address(address)
    if is_public(url.host):
        raise _only_public(str(url))
    variable, found = key_in_environment(url.host, key)
    if not found:
        raise ArgumentError(
            f"{url.host} needs your key: set the variable {variable}, or pass key=. A hub's Tokens page makes one."
        )
    return _opened(Connection(str(url), found))


def _only_public(url: str) -> NotFound:
    server, name = _parts(url)
    return NotFound(
        f"{server} has only the public web API, so its runs cannot be opened where they are. Download what you "
        f"need with `simlab fetch {name} --server {server}`. If it is a simlab hub, its operator can upgrade it."
    )


def _parts(url: str) -> tuple[str, str]:
    """The API's address, and the run's name there."""
    server, _, name = url.rstrip("/").rpartition("/")
    return f"{server}/", unquote(name)


def _opened(connection: Connection) -> RemoteRun:
    try:
        return RemoteRun(connection)
    except (Unavailable, NotSimlab) as error:
        if getattr(error, "status", 0) == 426:
            raise
        try:
            page = connection.server.json("", tries=1)
        except FetchError:
            page = None
        if isinstance(page, dict) and "num_snapshots" in page:
            raise _only_public(connection.url) from None
        raise NotFound(
            f"There is no run at {connection.url} ({error}). On a hub, the address ends in /services/api/ and the "
            "run's name."
        ) from None


@functools.lru_cache(maxsize=16)
def _revive(connection: Connection) -> RemoteRun:
    return _opened(connection)


def _or_raise(value: Any) -> Any:
    if isinstance(value, SimlabError):
        raise type(value)(*value.args)
    return value


class RemoteRun(Remote):
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._server, self._served_as = _parts(connection.url)
        self._described = described = connection.ask(
            "run", {"run": self}, "never", {Run: self._named}, _TRIES_TO_OPEN
        )
        connection.release = described["release"]
        # A remote run has no folder. This path is never created, and only tells it apart from other runs.
        folder = cache_root() / "remote" / digest(connection.url)
        name = str(described["name"]).replace("/", "_").lstrip(".")
        super().__init__(folder, folder if described["is_main"] else folder / "part", name, False)
        self.index, self.address = Index(), connection.url.rstrip("/")
        self.suite, self.periodic = described["suite"], described["periodic"]
        self.possible_trees = described["possible_trees"]  # type: ignore[misc]

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (self._connection,)

    def _named(self, run: Run) -> tuple[str, str]:
        if not isinstance(run, RemoteRun) or _parts(run._connection.url)[0] != self._server:  # noqa: SLF001
            raise CannotSend(f"{run} is not on that server")
        return "run", run._served_as  # noqa: SLF001

    def ask(self, operation: str, arguments: Arguments, kept: Kept) -> Any:
        return self._connection.ask(operation, arguments, kept, {Run: self._named})

    @classmethod
    def at(cls, folder: Path, partial: bool) -> Self | None:
        return None

    @property
    def title(self) -> str:
        return self._described["title"]

    def evidence(self) -> str | None:
        return _or_raise(self._described["evidence"])

    @property
    def numbers(self) -> list[int]:
        return self._described["numbers"]

    @functools.cached_property
    def _epochs(self) -> dict[int, tuple[float, float]]:
        return describing.epochs(self)

    @functools.cached_property
    def header(self) -> Header:
        return _or_raise(self._described["header"])

    def epoch(self, number: int) -> tuple[float, float] | None:
        return self._epochs.get(number)

    def _open_output(self, number: int) -> Output:
        return RemoteOutput(self, number)

    def need_output(self, number: int) -> Output:
        output = super().need_output(number)
        assert isinstance(output, RemoteOutput)
        output.catalogs  # noqa: B018 (these round trips belong to opening it, and not to its first use)
        return output

    def _find_forest(self, name: str) -> Forest | None:
        return RemoteForest(self, name) if name in describing.describe_trees(self)[0] else None

    def how_to_get_trees(self) -> str:
        return describing.describe_trees(self)[1]

    def subboxes(self) -> dict[int, Path]:
        return {number: self.folder / f"subbox{number}" for number in self._described["subboxes"]}

    def subbox(self, number: int) -> Run:
        name = quote(f"{self._served_as}-Subbox{number}", safe="")
        return _opened(self._connection.beside(f"{self._server}{name}/"))


def _from_server(name: str) -> Any:
    return property(lambda output: _or_raise(output.described[name]))


class RemoteOutput(Output):
    header, types, field_table = _from_server("header"), _from_server("types"), _from_server("field_table")
    has_particles, is_mini = _from_server("has_particles"), _from_server("is_mini")
    joins_zooms, zoom = _from_server("joins_zooms"), _from_server("zoom")

    @functools.cached_property
    def described(self) -> dict[str, Any]:
        described = describing.describe_output(self.run, self.number)
        if not isinstance(header := described["header"], SimlabError) and header.units.assumed:
            warn(
                f"Fields of {self.run.name} that do not state their units are taken to be made of "
                f"{', '.join(getattr(header, base).units for base in header.units.assumed)}. If that is wrong, "
                "tell the server's operator."
            )
        # The server's reader warns of the units and of this note only once, so the client repeats both.
        if isinstance(described["origin"], dict) and (note := described["origin"].get("note")):
            warn(f"In {self}: {printable(note)}")
        return described

    def origin(self) -> dict[str, Any]:
        return dict(_or_raise(self.described["origin"]))

    def version(self) -> str:
        """Covers the particles and the catalog. If the server cannot tell, nothing is cached across openings."""
        return self.described["stamp"] or f"{describing.UNKNOWN}{self.run.opening.hex()}"

    @functools.cached_property
    def catalogs(self) -> dict[Level, Table | SimlabError]:
        return describing.catalogs(self) if self.has_catalog else {}

    @functools.cached_property
    def _tables(self) -> list[Table | SimlabError]:
        return describing.particle_tables(self)

    def _read_particles(self, part_type: int) -> Table:
        if part_type >= len(self._tables):
            return self.field_table.empty_table(f"PartType{part_type}")
        return _or_raise(self._tables[part_type])

    def verify_particles(self) -> None:
        describing.verify(self, None)

    def rows_of_zoom(self, halo: int, part_type: int) -> Rows:
        return describing.rows_of_zoom(self, int(halo), part_type)

    def id_by_numbers(self, level: Level, group_number: int, subgroup_number: int | None) -> int:
        return describing.id_by_numbers(self, level, group_number, subgroup_number)

    # Python 3.11 has one lock for each cached property. A server in this process would wait for the base class's.
    @functools.cached_property
    def levels(self) -> list[Level]:
        return [level for level in LEVELS if any(level in finder.levels for finder in self.finders)]

    @functools.cached_property
    def finders(self) -> list[HaloFinder]:
        return [_Finder(self, *described) for described in self.described["finders"]]


class _Finder(HaloFinder):
    output: RemoteOutput

    def __init__(self, output: RemoteOutput, name: str, levels: tuple[Level, ...]) -> None:
        super().__init__(output)
        self.name, self.levels, self._verified = name, levels, False

    def read_catalog(self, level: Level) -> Table:
        return _or_raise(self.output.catalogs[level])

    def membership(self, level: Level) -> Membership:
        return _Membership(self.output, level)

    def subhalos_of(self, halo: int) -> Rows:
        return describing.subhalos_of(self.output, int(halo))

    def verify(self) -> None:
        if not self._verified:
            describing.verify(
                self.output, next(each for each in self.levels if self.output.finder(each) is self)
            )
            self._verified = True

    def version(self) -> str:
        return self.output.version()


class _Membership(Membership):
    def members(self, ids: np.ndarray, part_type: int) -> tuple[Rows, np.ndarray]:
        return describing.members(self.output, self.level, ids, part_type)

    def owners(self, part_type: int) -> Column | None:
        return describing.owners(self.output, self.level, part_type)


class RemoteForest(describing.ForestOfRun):
    """The server walks it: see `trees.walking`."""

    def __init__(self, run: Run, name: str) -> None:
        super().__init__()
        self.run, self.name, self.path = run, name, Path(run.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.run.forest, (self.name,)

    @functools.cached_property
    def described(self) -> dict[str, Any]:
        return describing.describe_forest(self, self.run.output(self.run.numbers[-1]))

    columns, usual_fields, not_found_hint = (
        _from_server("columns"),
        _from_server("usual_fields"),
        _from_server("not_found_hint"),
    )

    def field(self, name: str, field_table: FieldTable) -> Field | None:
        return self.described["fields"].get(name)

    def locate(self, output: Output, ids: np.ndarray) -> np.ndarray:
        return describing.locate(self, output, ids)

    def descendant(self, nodes: Rows) -> np.ndarray:
        return describing.descendant_nodes(self, nodes.numbers())
