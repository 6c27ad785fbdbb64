"""A subhalo's orbit around a host."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from simlab.analysis.orbits import Path
from simlab.analysis.periodic import wrap
from simlab.errors import ArgumentError, FieldError, NotFound
from simlab.formats.chunks import spans_text
from simlab.formats.remote.operations import served
from simlab.formats.table import Field
from simlab.labels.timeline import timeline, variables_of
from simlab.queries.history.finding import clock_of, located, tree_attrs, with_skipped
from simlab.queries.history.tree_fields import Nodes
from simlab.queries.particles.members import Members
from simlab.runtime.progress import working
from simlab.runtime.warning import warn
from simlab.storage.columns import InMemory
from simlab.storage.rows import Rows
from simlab.trees import walking
from simlab.units.cosmology import Cosmology
from simlab.units.system import FieldInfo

_INFALLS = ("R200", "halo")


def central_of(subhalo: Members) -> Members:
    halo = int(subhalo.value("SubhaloGrNr"))
    central = int(subhalo.catalog.subhalos_of(halo).starts[0]) if halo >= 0 else subhalo.id
    if central == subhalo.id:
        raise ArgumentError(
            f"The {subhalo} is a central, so it has no host to orbit. Choose a satellite "
            "(snap.search(IsCentral=False)), or pass another subhalo as host=."
        )
    return Members(subhalo.catalog, "subhalo", central)


class _Branch:
    """A main branch, earliest first."""

    def __init__(self, subhalo: Members, tree_kind: str | None) -> None:
        self.output = subhalo.source
        self.forest, node = located(subhalo, tree_kind)
        self.nodes = walking.main_branches(self.forest, np.array([node]))[0].numbers()[::-1]
        self.numbers = self.forest.subhalos(Rows.of(self.nodes))[0].astype(np.int64)

    def read(self, name: str, numbers: np.ndarray, a: np.ndarray | None = None) -> np.ndarray:
        """A field at some of its snapshots: physical, if their scale factors are given."""
        rows = Rows.of(self.nodes[self.numbers.searchsorted(numbers)])
        column, info = Nodes(self.output, self.forest, rows).field(name)
        if a is None:
            return column.read_all()
        return (column.read_all().T * (info.factor_without_a(self.output.header.h) * a**info.a_exponent)).T


@served("orbit")
@working("Following the orbit")
def orbit(
    subhalo: Members, host: Members, infall: str, interpolate: bool, tree_kind: str | None
) -> xr.Dataset:
    output, header = subhalo.source, subhalo.source.header
    if infall not in _INFALLS:
        raise ArgumentError(f'infall must be "R200" or "halo", not {infall!r}.')
    if host.source.run.location != output.run.location:
        raise ArgumentError(f"The host must be in {output.run}, and is the {host}.")
    if (cosmology := header.cosmology) is None:
        raise NotFound(f"An orbit needs the cosmology, and no file of {output.run} gives it.")
    ours, theirs = _Branch(subhalo, tree_kind), _Branch(host, tree_kind)
    seen = np.intersect1d(ours.numbers, theirs.numbers)
    if not len(seen) or np.isin(ours.nodes, theirs.nodes).any():
        cause = "are the same galaxy" if len(seen) else "have no snapshot in common on their main branches"
        raise ArgumentError(f"The {subhalo} and the {host} {cause}. Choose another host.")

    clock = clock_of(output)
    a, _, ages = clock.times(seen)
    # A length in the unit of positions is this many comoving kpc.
    comoving = header.physical_factor(header.length) / header.scale_factor
    positions, velocities = (
        ours.read(name, seen, a) - theirs.read(name, seen, a) for name in ("SubhaloPos", "SubhaloVel")
    )
    if (unknown := np.isnan(positions + velocities).any(axis=1) | np.isnan(ages)).any():
        raise NotFound(
            f"The orbit passes through snapshots {spans_text(seen[unknown].tolist())}, and no file of "
            f"{output.run} gives their times, positions and velocities. Download their catalogs."
        )
    offsets = wrap(positions / a[:, None], output.period and output.period * comoving) * a[:, None]
    expansion = np.array([cosmology.hubble_rate(each) for each in a])
    path = Path(ages, offsets, velocities + expansion[:, None] * offsets)
    radii = _host_radii(theirs, seen, a, ages)

    entered, when = (
        _entered_radius(path, radii) if infall == "R200" else _entered_halo(ours, theirs, seen, ages)
    )
    if entered is None:
        warn(
            f"The infall time of the {subhalo} is not known, because the host's {infall} is unknown before the "
            "subhalo was first seen inside. It needs the halo catalogs of the earlier snapshots"
            + (', and a host that is a central in them. Try infall="halo".' if infall == "R200" else ".")
        )
    times, distances = path.pericenters(~(path.distances > radii))

    numbers = seen
    if interpolate:
        numbers = with_skipped(output.run, seen)
        a, _, filled = clock.times(numbers)
        path, radii = path.at(filled), np.interp(filled, ages, radii)

    def length(kpc: np.ndarray, at: np.ndarray, description: str, **more: str) -> Field:
        info = replace(header.length, description=description, **more)  # type: ignore[arg-type]
        return Field(InMemory((kpc.T / (info.factor_without_a(header.h) * at**info.a_exponent)).T), info)

    def fixed(values: object, *info: str) -> Field:
        return Field(InMemory(np.atleast_1d(values)), FieldInfo.fixed(*info))  # type: ignore[call-overload]

    along = {
        "Distance": length(path.distances, a, "Distance from the host"),
        "RadialVelocity": fixed(path.radial_velocities, "Radial velocity, with the Hubble flow", "km/s"),
        "Offset": length(path.offsets, a, "Position relative to the host", components="axis"),
        "Velocity": fixed(
            path.velocities, "Velocity relative to the host, with the Hubble flow", "km/s", "axis"
        ),
        "HostR200": length(radii, a, "The host's Group_R_Crit200"),
    }
    then = _scale_factors(cosmology, np.append(times, when), a[0], a[-1])
    passages = {
        "PericenterDistance": length(distances, then[:-1], "Least distance", epoch="PericenterScaleFactor"),
        "PericenterSnapshot": fixed(seen[np.abs(ages - times[:, None]).argmin(axis=1)], "Nearest snapshot"),
        "PericenterRedshift": fixed(1 / then[:-1] - 1, "Redshift of the pericentre"),
        "PericenterAge": fixed(times, "Age of the universe at the pericentre", "Gyr"),
    }
    arrival = {
        "InfallSnapshot": fixed(
            -1 if entered in (None, -1) else seen[entered], "First snapshot inside, or -1"
        ),
        "InfallRedshift": fixed(1 / then[-1] - 1, "Redshift of first infall"),
        "InfallAge": fixed(when, "Age of the universe at first infall", "Gyr"),
    }
    marks = {"interpolated": fixed(~np.isin(numbers, seen), "Whether either branch skips this snapshot")}
    h = header.h
    coords = {
        "snapshot": pd.Index(numbers, name="snapshot"),
        **variables_of(clock.of_snapshots(numbers) | (marks if interpolate else {}), ("snapshot",), h),
        **variables_of(
            {"PericenterScaleFactor": fixed(then[:-1], "Scale factor of the pericentre")}, ("pericenter",), h
        ),
    }
    variables = {
        **variables_of(along, ("snapshot",), h),
        **variables_of(passages, ("pericenter",), h),
        **{name: one[0] for name, one in variables_of(arrival, ("infall",), h).items()},
    }
    origin = {"subhalo_id": subhalo.id, "host_id": host.id, "host_snapshot": host.source.number}
    return timeline(
        variables, coords, tree_attrs(output, ours.forest, **origin, infall=infall), subhalo.units
    )


def _host_radii(host: _Branch, numbers: np.ndarray, a: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """R200 belongs to a halo's central. Halo finders swap that role for a snapshot or two, which is bridged."""
    try:
        radii = host.read("Group_R_Crit200", numbers, a)
        known = (radii > 0) & (host.read("GroupFirstSub", numbers) == host.read("SubfindID", numbers))
    except FieldError:
        known = np.zeros(len(numbers), bool)
    return np.interp(ages, ages[known], radii[known], np.nan, np.nan) if known.any() else ages * np.nan


def _first(inside: np.ndarray, known: np.ndarray) -> int | None:
    """The index at which it is first inside: -1 for never, and None if that is not known."""
    if not inside.any():
        return -1 if known[-1] else None
    first = int(inside.argmax())
    return first if not first or known[first - 1] else None


def _entered_radius(path: Path, radii: np.ndarray) -> tuple[int | None, float]:
    first = _first(path.distances <= radii, radii > 0)
    if first is None or first < 0:
        return first, np.nan
    return first, path.crossing(first - 1, radii) if first else path.times[0]


def _entered_halo(
    ours: _Branch, theirs: _Branch, numbers: np.ndarray, ages: np.ndarray
) -> tuple[int | None, float]:
    own, hosts = (branch.read("SubhaloGrNr", numbers) for branch in (ours, theirs))
    # -1 means no halo if the catalog is available, and unknown otherwise.
    here = np.array(
        [ours.output.run.has(n) and ours.output.run.output(n).has_catalog for n in numbers.tolist()]
    )
    first = _first((own == hosts) & (own >= 0), here | (hosts >= 0))
    return first, np.nan if first is None or first < 0 else ages[first]


def _scale_factors(cosmology: Cosmology, ages: np.ndarray, first: float, last: float) -> np.ndarray:
    a = np.geomspace(first, last, 2048)
    return np.where(np.isnan(ages), np.nan, np.interp(ages, cosmology.age(a), a))
