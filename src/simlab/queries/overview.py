"""A summary of a run from its headers alone, for `simlab info`. A damaged file does not hide the others."""

import contextlib
from collections.abc import Iterator
from typing import Any

from simlab.errors import DataError, SimlabError
from simlab.formats.chunked import catalog_files, particle_files
from simlab.formats.chunks import ChunkFiles, spans_text
from simlab.formats.discovery import open_run
from simlab.formats.field_table import table_lines
from simlab.formats.halos.finder import LEVELS, Level
from simlab.formats.header import Header, NotCosmological
from simlab.formats.output import Output
from simlab.formats.particle_types import DM
from simlab.formats.remote.operations import served
from simlab.formats.run import Run
from simlab.queries.extras.supplement_list import list_supplements
from simlab.units.cosmology import Cosmology

Listing = tuple[list[str], list[list[Any]]]


def _header(run: Run) -> Header | None:
    try:
        return run.header
    except DataError:
        return None


def _trees(run: Run) -> list[str]:
    try:
        return run.tree_kinds()
    except DataError:
        return []


def _finders(run: Run) -> list[str]:
    names = []
    for number in run.numbers:
        with contextlib.suppress(DataError):
            names += [finder.name for finder in run.output(number).finders]
    return list(dict.fromkeys(names))


def _evidence(run: Run, header: Header | None) -> str:
    try:
        code = run.evidence()
    except DataError:
        code = None
    release = f"for {run.title}, {header.evidence}" if header and header.evidence else None
    return "; ".join(filter(None, (code, release))) or "none: the files do not show which code wrote them"


def _zoom(run: Run) -> str:
    words = {"single": "only a part of the box is resolved", "joined": "many zooms, which overlap in one box"}
    try:
        return words.get(run.output(run.numbers[-1]).zoom, "")
    except SimlabError:
        return ""


def _box(header: Header) -> str:
    length, side = header.length, f"{header.box_in_cmpc:.4g} cMpc"
    if (length.a_exponent, length.h_exponent) != (1, -1):
        return side
    return f"{header.box_size * length.factor / 1000:g} cMpc/h" + (f" = {side}" if header.h else "")


def _units(header: Header) -> str:
    text = f"{header.length.units}, {header.mass.units}, {header.velocity.units}"
    if not header.units.assumed:
        return f"{text}, from {header.units_source}" if header.units_source else text
    if not header.units_source:
        return f"{text}, ASSUMED: the files do not state them"
    return f"{text}, from {header.units_source}; {', '.join(header.units.assumed)} ASSUMED where not stated"


def _cosmology(cosmology: Cosmology) -> str:
    shown = {"h": cosmology.h, "Omega_m": cosmology.omega_matter, "Omega_Lambda": cosmology.omega_lambda}
    if (cosmology.w0, cosmology.wa) != (-1, 0):
        shown.update(w0=cosmology.w0, wa=cosmology.wa)
    text = ", ".join(f"{name} = {value:g}" for name, value in shown.items())
    return text + (f", neutrinos of {sum(masses):g} eV" if (masses := cosmology.neutrino_masses) else "")


def facts(run: Run) -> dict[str, str]:
    return {"Path": run.address or str(run.location), **_facts(run)}


@served("facts")
def _facts(run: Run) -> dict[str, str]:
    header = _header(run)
    found = {"Suite": run.title}
    if header and "Synthetic" in header.stored:
        found["Suite"] = f"synthetic, in the layout of {found['Suite']}"
    found["Evidence"] = _evidence(run, header)
    if header:
        found["Box"] = _box(header) + ("" if run.periodic else ", of which this is a part")
        found["Units"] = _units(header)
        if cosmology := header.cosmology:
            found["Cosmology"] = _cosmology(cosmology)
            if mass := header.particle_mass(DM):
                found["DM particle"] = f"{mass * header.physical_factor(header.mass):.3g} Msun"
    if zoom := _zoom(run):
        found["Zoom"] = zoom
    found["Halo finder"] = ", ".join(_finders(run)) or "none"
    found["Trees"] = ", ".join(_trees(run)) or "none"
    if subboxes := run.subboxes():
        found["Subboxes"] = spans_text(subboxes)
    if (path := run.snipshots()) and path != run.location:
        found["Snipshots"] = spans_text(open_run(path).numbers)
    return found


def _state(is_here: bool, series: ChunkFiles | None, whole: str) -> str:
    if series is None:
        return whole if is_here else "-"
    try:
        present, count = len(series.chunks), series.chunk_count
    except DataError:
        return "damaged"
    return whole if present == count else f"{present} of {count} chunks"


def _count(output: Output, level: Level) -> int | str:
    try:
        return output.finder(level).count(level)
    except SimlabError:
        return "-"


def _snapshot_row(run: Run, number: int) -> list[Any]:
    output = run.output(number)
    try:
        redshift = f"{abs(round(output.header.redshift, 3)):.3f}"
        particles = _state(output.has_particles, particle_files(output), "full")
        row = [number, redshift, "mini" if particles == "full" and output.is_mini else particles]
        row.append(_state(output.has_catalog, catalog_files(output), "yes"))
    except NotCosmological:
        return [number, "-", "not cosmological, so not read", "-", "-", "-"]
    except SimlabError:
        return [number, "?", "damaged: run simlab check", "?", "-", "-"]
    return [*row, *(_count(output, level) for level in LEVELS)]


@served("listing")
def snapshots(run: Run) -> Listing:
    headings = ["Snapshot", "Redshift", "Particles", "Catalog", "Halos", "Subhalos"]
    return headings, [_snapshot_row(run, number) for number in run.numbers]


def supplements(run: Run) -> Listing:
    rows = [
        [row.Index, spans_text(row.snapshots) or "?", row.description]
        for row in list_supplements(run).itertuples()
    ]
    return ["Supplement", "Snapshots", "Holds"], rows


@served("citations", "never")
def citations(run: Run) -> list[str]:
    return list(_citations(run))


def _citations(run: Run) -> Iterator[str]:
    header = _header(run)
    if header and "Synthetic" in header.stored:
        yield "Nothing: this run is synthetic, and not for science."
        return
    yield from run.papers
    if not run.papers and all(line["suite"] != run.suite for line in table_lines("citations")):
        yield "The run and its code: ask its authors."
    # A line applies to every run of its suite, or to those with one of the box sizes, finders or trees that it names.
    features = {*_trees(run), *_finders(run), f"{header.box_size:g}" if header else ""}
    for line in table_lines("citations"):
        if line["suite"] in ("", run.suite) and (
            not line["applies_to"] or features & set(line["applies_to"].split())
        ):
            yield f"{line['topic']}: {line['papers']}"
    for name, papers in list_supplements(run)["cite"].items():
        if papers:
            yield f"{name}, if you use it: {papers}"
