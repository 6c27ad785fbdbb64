"""What a request's path names, and the links that lead to things."""

import asyncio
import re
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import Depends, Path, Request

from simlab.api.keys import PARAMETER
from simlab.api.library import Served
from simlab.errors import ArgumentError
from simlab.model.objects import Halo, Subhalo
from simlab.model.snapshot import Snapshot

Objects = Literal["subhalos", "halos"]
_SNAPSHOT = r"^(\d{1,9}|z=[-+]?(\d{1,9}\.?\d{0,20}|\.\d{1,20})([eE][-+]?\d{1,2})?)$"
_ANYWHERE = (PARAMETER, "format")


def root_url(request: Request) -> str:
    return f"{request.url.scheme}://{request.url.netloc}{request.app.state.prefix}"


def parameters(request: Request, *without: str) -> list[tuple[str, str]]:
    """The query, less what every address takes."""
    return [item for item in request.query_params.multi_items() if item[0] not in (*_ANYWHERE, *without)]


def only_parameters(request: Request, *known: str) -> None:
    """An option that was passed over would give a picture or a number that is not the one asked for."""
    for name, _ in parameters(request, *known):
        raise ArgumentError(f"There is no parameter {name[:100]!r} here. There are: {', '.join(known)}.")


# Nothing is looked up until a route, in its own thread, asks for it.
@dataclass
class RunPlace:
    request: Request
    name: str

    @property
    def served(self) -> Served:
        return self.request.app.state.library.find(self.request.state.user, self.name)

    @property
    def url(self) -> str:
        return self.url_of(self.name)

    def file_url(self, address: str, below: str = "files") -> str:
        return f"{self.url}{below}/{quote(address)}"

    def url_of(self, name: str) -> str:
        return f"{root_url(self.request)}{quote(name, safe='')}/"


@dataclass
class SnapshotPlace:
    run: RunPlace
    text: str

    @property
    def snapshot(self) -> Snapshot:
        simulation = self.run.served.simulation
        if not re.fullmatch(_SNAPSHOT, self.text, re.ASCII):
            raise ArgumentError("A snapshot is a number, such as 99, or a redshift, such as z=2.")
        if self.text.startswith("z="):
            return simulation.snapshot(z=float(self.text[2:]))
        return simulation.snapshot(int(self.text))

    @property
    def url(self) -> str:
        return f"{self.run.url}snapshots/{self.snapshot.number}/"


@dataclass
class ObjectPlace:
    at: SnapshotPlace
    objects: Objects
    id: int

    @property
    def request(self) -> Request:
        return self.at.run.request

    @property
    def object(self) -> Halo | Subhalo:
        return self.subhalo if self.objects == "subhalos" else self.at.snapshot.halo(self.id)

    @property
    def subhalo(self) -> Subhalo:
        return self.at.snapshot.subhalo(self.id)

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
Id = Annotated[int, Path(description="Its row in the catalog, from 0.")]


# Each is flat, because FastAPI takes about as long over a nested dependency as we take over a small reply.
async def _run(request: Request, simulation: Name) -> RunPlace:
    return RunPlace(request, simulation)


async def _snapshot(request: Request, simulation: Name, snapshot: Epoch) -> SnapshotPlace:
    return SnapshotPlace(RunPlace(request, simulation), snapshot)


async def _object(
    request: Request, simulation: Name, snapshot: Epoch, objects: Objects, id: Id
) -> ObjectPlace:
    return ObjectPlace(await _snapshot(request, simulation, snapshot), objects, id)


async def _subhalo(request: Request, simulation: Name, snapshot: Epoch, id: Id) -> ObjectPlace:
    return await _object(request, simulation, snapshot, "subhalos", id)


async def _halo(request: Request, simulation: Name, snapshot: Epoch, id: Id) -> ObjectPlace:
    return await _object(request, simulation, snapshot, "halos", id)


async def _heavy(request: Request) -> AsyncIterator[None]:
    """Pictures and profiles take seconds and much memory, so they queue, without holding a thread."""
    turns: asyncio.Semaphore = request.app.state.heavy_turns
    async with turns:
        yield


InRun = Annotated[RunPlace, Depends(_run)]
InSnapshot = Annotated[SnapshotPlace, Depends(_snapshot)]
AtObject = Annotated[ObjectPlace, Depends(_object)]
AtSubhalo = Annotated[ObjectPlace, Depends(_subhalo)]
AtHalo = Annotated[ObjectPlace, Depends(_halo)]
HEAVY = [Depends(_heavy, scope="function")]

RUN = "/{simulation}"
SNAPSHOT = f"{RUN}/snapshots/{{snapshot}}"
OBJECT = f"{SNAPSHOT}/{{objects}}/{{id}}"
SUBHALO = f"{SNAPSHOT}/subhalos/{{id}}"
