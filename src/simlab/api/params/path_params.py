"""The run, snapshot and object that a request's path names, and their URLs."""

import asyncio
import re
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import Depends, Path, Request

from simlab.api.auth.keys import PARAMETER
from simlab.api.data.runs import OpenRun
from simlab.errors import ArgumentError
from simlab.formats.halos.finder import Level
from simlab.formats.output import Output
from simlab.queries.catalog import Catalog
from simlab.queries.particles.members import Members
from simlab.queries.runs import snapshot_number
from simlab.runtime.limits import give_back_memory

Objects = Literal["subhalos", "halos"]
_LEVELS: dict[Objects, Level] = {"subhalos": "subhalo", "halos": "halo"}
_SNAPSHOT = r"^(\d{1,9}|z=[-+]?(\d{1,9}\.?\d{0,20}|\.\d{1,20})([eE][-+]?\d{1,2})?)$"
_COMMON_PARAMETERS = (PARAMETER, "format")


def root_url(request: Request) -> str:
    return f"{request.url.scheme}://{request.url.netloc}{request.app.state.prefix}"


def parameters(request: Request, *without: str) -> list[tuple[str, str]]:
    """The query parameters, without those that every route takes."""
    return [
        item for item in request.query_params.multi_items() if item[0] not in (*_COMMON_PARAMETERS, *without)
    ]


def only_parameters(request: Request, *known: str) -> None:
    """Rejects unknown parameters. Ignoring one would give a result that the user did not ask for."""
    for name, _ in parameters(request, *known):
        raise ArgumentError(
            f"There is no parameter {name[:100]!r} here. The parameters are: {', '.join(known)}."
        )


# Nothing is looked up until a route, in its own thread, asks for it.
@dataclass
class RunPath:
    request: Request
    name: str

    @property
    def served(self) -> OpenRun:
        return self.request.app.state.runs.find(self.request.state.user.groups, self.name)

    @property
    def url(self) -> str:
        return self.url_of(self.name)

    def file_url(self, address: str, below: str = "files") -> str:
        return f"{self.url}{below}/{quote(address)}"

    def url_of(self, name: str) -> str:
        return f"{root_url(self.request)}{quote(name, safe='')}/"


@dataclass
class SnapshotPath:
    run: RunPath
    text: str

    @property
    def output(self) -> Output:
        run = self.run.served.run
        if not re.fullmatch(_SNAPSHOT, self.text, re.ASCII):
            raise ArgumentError("A snapshot is a number, such as 99, or a redshift, such as z=2.")
        if self.text.startswith("z="):
            return run.need_output(snapshot_number(run, None, float(self.text[2:])))
        return run.need_output(int(self.text))

    @property
    def url(self) -> str:
        return f"{self.run.url}snapshots/{self.output.number}/"


@dataclass
class ObjectPath:
    at: SnapshotPath
    objects: Objects
    id: int

    @property
    def request(self) -> Request:
        return self.at.run.request

    @property
    def members(self) -> Members:
        """The halo or subhalo, in code units. Raises NotFound if the catalog has no such ID."""
        catalog, level = Catalog(self.at.output), _LEVELS[self.objects]
        return Members(catalog, level, catalog.one_id(level, self.id))

    @property
    def url(self) -> str:
        return f"{self.at.url}{self.objects}/{self.id}/"


Name = Annotated[str, Path(description="A run's name.")]
Epoch = Annotated[
    str,
    Path(
        description="A snapshot's number, or z=REDSHIFT for the nearest within 0.1.",
        json_schema_extra={"pattern": _SNAPSHOT},
    ),
]
Id = Annotated[int, Path(description="The object's row in the catalog, counted from 0.")]


# These do not use Depends on each other: a nested dependency takes about as long as a small reply.
async def _run(request: Request, simulation: Name) -> RunPath:
    return RunPath(request, simulation)


async def _snapshot(request: Request, simulation: Name, snapshot: Epoch) -> SnapshotPath:
    return SnapshotPath(RunPath(request, simulation), snapshot)


async def _object(
    request: Request, simulation: Name, snapshot: Epoch, objects: Objects, id: Id
) -> ObjectPath:
    return ObjectPath(await _snapshot(request, simulation, snapshot), objects, id)


async def _subhalo(request: Request, simulation: Name, snapshot: Epoch, id: Id) -> ObjectPath:
    return await _object(request, simulation, snapshot, "subhalos", id)


async def _halo(request: Request, simulation: Name, snapshot: Epoch, id: Id) -> ObjectPath:
    return await _object(request, simulation, snapshot, "halos", id)


async def heavy_slot(request: Request) -> AsyncIterator[None]:
    """A request that needs seconds and much memory waits its turn, in a queue that uses no thread."""
    slots: asyncio.Semaphore = request.app.state.heavy_slots
    async with slots:
        try:
            yield
        finally:
            give_back_memory()


InRun = Annotated[RunPath, Depends(_run)]
InSnapshot = Annotated[SnapshotPath, Depends(_snapshot)]
AtObject = Annotated[ObjectPath, Depends(_object)]
AtSubhalo = Annotated[ObjectPath, Depends(_subhalo)]
AtHalo = Annotated[ObjectPath, Depends(_halo)]
HEAVY = [Depends(heavy_slot, scope="function")]

RUN = "/{simulation}"
SNAPSHOT = f"{RUN}/snapshots/{{snapshot}}"
OBJECT = f"{SNAPSHOT}/{{objects}}/{{id}}"
SUBHALO = f"{SNAPSHOT}/subhalos/{{id}}"
