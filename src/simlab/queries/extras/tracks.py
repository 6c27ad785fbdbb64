"""The tracks through time of the tracers that end up in a halo or subhalo."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simlab.errors import ArgumentError
from simlab.formats.arepo.tracks import PARENTS, Tracks
from simlab.formats.particle_types import ParticleTypes
from simlab.formats.remote.operations import served
from simlab.formats.table import Field, Table
from simlab.labels.arguments import Fields, field_names, no_such_field
from simlab.labels.timeline import run_attrs, timeline, variables_of
from simlab.queries.history.finding import clock_of
from simlab.queries.particles.members import Members
from simlab.runtime.progress import working
from simlab.storage.columns import Repeated
from simlab.storage.rows import Rows
from simlab.units.system import FieldInfo

_PARENT_TYPE = FieldInfo.fixed("Type of the parent at the last snapshot: 0 gas, 4 star or wind, 5 black hole")


def _part_types(types: ParticleTypes, parents: Any) -> list[int]:
    if parents is None:
        return list(PARENTS)
    listed = parents if isinstance(parents, Iterable) and not isinstance(parents, str) else [parents]
    named = [types[name] for name in listed]
    if wrong := [ptype.name for ptype in named if ptype.number not in PARENTS or ptype.wind]:
        raise ArgumentError(
            f'Tracks are listed by parents in "gas", "stars" or "black_holes", not {wrong[0]!r}.'
        )
    return sorted({ptype.number for ptype in named})


@served("tracer_tracks", server_only=True)
@working("Finding tracers")
def tracer_tracks(owner: Members, fields: Fields, parents: Any) -> xr.Dataset:
    part_types, names = _part_types(owner.source.types, parents), field_names(fields)
    tracks, header = Tracks(owner.source), owner.source.header
    extents = [tracks.extent(owner.level, owner.id, part_type) for part_type in part_types]
    starts, counts = np.array(extents, np.int64).reshape(-1, 2).T
    rows = Rows(starts, counts)

    of_tracers = {**Table(0, tracks.ids()).select(rows).fields}
    of_tracers["ParentType"] = Field(Repeated(np.array(part_types, np.int8), counts), _PARENT_TYPE)
    names = [name for name in (tracks.quantities if names is None else names) if name not in of_tracers]
    if unknown := [name for name in names if name not in tracks.quantities]:
        raise no_such_field(
            unknown[0], tracks.quantities, f"the tracer tracks of {owner.source.run} that are here"
        )
    over_time = Table(0, {name: tracks.quantity(name) for name in names}).select(rows).fields

    variables = variables_of(of_tracers, ("tracer",), header.h)
    variables |= variables_of(over_time, ("tracer", "snapshot"), header.h)
    times = variables_of(clock_of(owner.source).of_snapshots(tracks.snapshots), ("snapshot",), header.h)
    coords = {"snapshot": pd.Index(tracks.snapshots, name="snapshot"), **times}
    origin = {
        "simulation": owner.source.run.name,
        "start_snapshot": owner.source.number,
        f"{owner.level}_id": owner.id,
    }
    return timeline(variables, coords, {**origin, **run_attrs(header)}, owner.units)
