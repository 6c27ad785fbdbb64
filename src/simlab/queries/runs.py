"""Which runs there are, and which snapshots a run has."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simlab.errors import ArgumentError, DataError, NotFound, SimlabError
from simlab.formats.chunks import spans_text
from simlab.formats.discovery import data_folder, runs_in
from simlab.formats.epochs import redshifts_near
from simlab.formats.output import Output
from simlab.formats.remote.operations import served
from simlab.formats.run import Run
from simlab.labels.arguments import integer, real
from simlab.labels.variables import AGE, REDSHIFT, SCALE_FACTOR, labelled_variable
from simlab.units.system import FieldInfo

_REDSHIFT_TOLERANCE = 0.1


def simulations() -> pd.DataFrame:
    """List the runs in the folder `$SIMLAB_DATA`.

    Returns
    -------
    A row for each run, indexed by name, with `suite`, `snapshots` (their number), `last_redshift`, `box_cMpc`
    and `path`.
    """
    folder = data_folder()
    if folder is None or not folder.is_dir():
        cause = "is not set" if folder is None else f"is {folder}, which is not a folder"
        raise NotFound(
            f"SIMLAB_DATA {cause}. Set it to the folder that holds your runs, or open one by its path."
        )
    rows = {}
    for run in runs_in(folder):
        row: dict[str, Any] = {"suite": run.suite, "snapshots": len(run.numbers), "path": str(run.location)}
        try:
            header = run.output(run.numbers[-1]).header
            row["last_redshift"] = round(header.redshift, 3) + 0.0
            row["box_cMpc"] = round(header.box_in_cmpc, 2)
        except DataError:
            pass  # it is still listed, and opening it says what is wrong
        rows[run.name] = row
    columns = ["suite", "snapshots", "last_redshift", "box_cMpc", "path"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="name"), columns)


def _is_mini(output: Output) -> bool:
    try:
        return output.is_mini
    except SimlabError:
        return False


@served("snapshots")
def snapshot_table(run: Run) -> xr.Dataset:
    """When each snapshot is, and what of it is here."""
    outputs = [run.output(number) for number in run.headers]
    a = np.array([header.scale_factor if header else np.nan for header in run.headers.values()])
    z = np.array([header.redshift if header else np.nan for header in run.headers.values()])
    cosmology = run.header.cosmology if any(run.headers.values()) else None
    particles = np.array([output.has_particles for output in outputs])
    columns = {
        "Redshift": (z, REDSHIFT),
        "ScaleFactor": (a, SCALE_FACTOR),
        "Age": (cosmology.age(a) if cosmology else a * np.nan, AGE),
        "HasParticles": (particles, FieldInfo.fixed("Whether there are particle files")),
        "HasCatalog": (
            np.array([output.has_catalog for output in outputs]),
            FieldInfo.fixed("Whether there is a halo catalog"),
        ),
        "IsMini": (
            np.array([_is_mini(output) for output in outputs]),
            FieldInfo.fixed("Whether the particles have fewer fields than in a full snapshot"),
        ),
    }
    variables = {name: labelled_variable(["snapshot"], *column) for name, column in columns.items()}
    return xr.Dataset(variables, {"snapshot": list(run.headers)}, {"simulation": run.name})


def snapshot_number(run: Run, number: Any, z: Any) -> int:
    """The number that a user gave, or that of the snapshot nearest to redshift `z`, or else the last."""
    if z is not None:
        if number is not None:
            raise ArgumentError("Give a snapshot's number or its redshift, not both.")
        return _nearest(run, z)
    if isinstance(number, float):
        raise ArgumentError(f"A snapshot's number is a whole number. For a redshift, write z={number}.")
    return next(run.latest()) if number is None else integer(number, "A snapshot's number")


@served("snapshot_at")
def _nearest(run: Run, redshift: float) -> int:
    if not math.isfinite(z := real(redshift)):
        raise ArgumentError(f"z must be a redshift, not {redshift!r}.")
    by_distance = redshifts_near(run, z)
    if by_distance and abs(by_distance[0][1] - z) <= _REDSHIFT_TOLERANCE + 1e-9:
        return by_distance[0][0]
    near = ", ".join(f"{number} (z = {abs(its):.2f})" for number, its in by_distance[:2])
    broken = set(run.numbers) - dict(by_distance).keys()
    raise NotFound(
        f"{run.name} has no snapshot within {_REDSHIFT_TOLERANCE} of z = {z:g}. The nearest: {near or 'none'}."
        + (f" These cannot be read: {spans_text(broken)}; run `simlab check`." if broken else "")
    )
