"""A few objects of all sizes, each with what the catalog says of it and with its members, in physical units."""

from dataclasses import dataclass

import numpy as np

from simlab.formats.halos.finder import PREFIX, Level
from simlab.formats.header import Header
from simlab.formats.output import Output
from simlab.formats.table import Table
from simlab.storage.rows import Rows

_SAMPLE = 8
_MOST_PARTICLES = 10**6
_STATED = ("Mass", "MassType", "Pos", "Vel", "HalfmassRad", "Vmax", "VmaxRad", "_M_Crit200", "_R_Crit200")


@dataclass(frozen=True)
class Sampled:
    id: int
    # By the ends of the catalog's names, as "Pos" for GroupPos. "Center" is what radii are measured from.
    stated: dict[str, np.ndarray]
    # Those of Masses, Coordinates and Velocities that all types have.
    members: dict[str, np.ndarray]
    count: int

    def has(self, *names: str) -> bool:
        return all(name in self.stated or name in self.members for name in names)


def physical(header: Header, table: Table, name: str, rows: Rows) -> np.ndarray | None:
    """None if the field is absent, or its unit is not known."""
    if name not in table.fields:
        return None
    column, info = table.fields[name]
    if info.physical_units is None or (info.h_exponent and header.h is None):
        return None
    return column.read(rows).astype(np.float64) * header.physical_factor(info)


def first_rows(catalog: Table) -> Rows:
    """Where the largest objects usually are."""
    rows = catalog.readable()
    return rows.take(Rows.span(0, min(rows.total, 2**16)))


def spread_over(length: int, count: int) -> np.ndarray:
    return np.unique(np.linspace(0, length - 1, min(count, length)).astype(np.int64))


def sample_ids(output: Output, level: Level) -> np.ndarray:
    """The largest objects that are quick to read, and others at growing intervals, as catalogs go by size."""
    catalog = output.catalog(level)
    if not (rows := catalog.readable()).total:
        return np.zeros(0, np.int64)
    places = np.unique(np.geomspace(1, rows.total, 4 * _SAMPLE).round().astype(np.int64) - 1)
    ids = rows.take(Rows.of(places)).numbers()
    if (name := f"{PREFIX[level]}Len") not in catalog.fields:
        return ids[spread_over(len(ids), _SAMPLE)]
    lengths = catalog.read(name, Rows.of(ids))
    ids = ids[(lengths > 0) & (lengths <= _MOST_PARTICLES)]
    first = catalog.read(name, leading := first_rows(catalog))
    quick = np.flatnonzero((first > 0) & (first <= _MOST_PARTICLES // 10))
    return np.union1d(
        ids[spread_over(len(ids), _SAMPLE)], leading.numbers()[quick[first[quick].argsort()[-3:]]]
    )


def sampled(output: Output, level: Level) -> list[Sampled]:
    header, catalog, prefix = output.header, output.catalog(level), PREFIX[level]
    if not len(ids := sample_ids(output, level)):
        return []
    read = {end: physical(header, catalog, prefix + end, Rows.of(ids)) for end in _STATED}
    has_members = output.has_particles and any(
        prefix + end in catalog.fields for end in ("Len", "LenType", "Mass")
    )
    places, members = _members(output, level, ids) if has_members else (ids[:0], {})
    objects = []
    for place, id in enumerate(ids.tolist()):
        stated = {end: values[place] for end, values in read.items() if values is not None}
        if members and "Pos" in stated:
            stated["Center"] = (
                stated["Pos"] if level == "subhalo" else _halo_center(output, id, stated["Pos"])
            )
        own = places == place
        objects.append(Sampled(id, stated, {name: each[own] for name, each in members.items()}, own.sum()))
    return objects


def _halo_center(output: Output, halo: int, position: np.ndarray) -> np.ndarray:
    """A halo's own position may be its centre of mass, while its spheres are drawn round its central."""
    if "subhalo" in output.levels and "SubhaloGrNr" in (subhalos := output.catalog("subhalo")).fields:
        central = Rows.of(output.finder("subhalo").subhalos_of(halo).numbers()[:1])
        if central.total and (found := physical(output.header, subhalos, "SubhaloPos", central)) is not None:
            return found[0]
    return position


def _members(output: Output, level: Level, ids: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each member's place in `ids`, and its values."""
    header, places, parts = output.header, [ids[:0]], []
    for number in (each.number for each in output.types.stored if each.is_matter):
        table = output.particles(number)
        if not table.length or output.owners(level, number) is None:
            continue
        rows, counts = output.members(level, ids, number)
        if not rows.total:
            continue
        part = {name: physical(header, table, name, rows) for name in ("Masses", "Coordinates", "Velocities")}
        if "Masses" not in table.fields and (mass := header.particle_mass(number)):
            part["Masses"] = np.full(rows.total, mass * header.physical_factor(header.mass))
        parts.append({name: values for name, values in part.items() if values is not None})
        places.append(np.repeat(np.arange(len(ids)), counts))
    names = [name for name in parts[0] if all(name in part for part in parts)] if parts else []
    return np.concatenate(places), {name: np.concatenate([part[name] for part in parts]) for name in names}
