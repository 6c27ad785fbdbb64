"""The metadata of a run and of a snapshot. The public API has a database; here they come from file headers."""

from collections.abc import Callable
from typing import Any

from simlab.api.data.cache import cached
from simlab.api.data.raw_files import file_set
from simlab.api.data.runs import OpenRun
from simlab.errors import DataError, NotFound
from simlab.formats.chunked import catalog_files, particle_files
from simlab.formats.halos.finder import LEVELS
from simlab.formats.header import Header
from simlab.formats.output import Output
from simlab.formats.particle_types import BLACK_HOLES, DM, GAS, STARS
from simlab.units.system import FieldInfo

_SOFTENED = {"dm": DM, "stars": STARS, "blackholes": BLACK_HOLES, "gas": GAS}


def _particle_count(output: Output | None, ptype: int) -> int:
    return output.particle_count(ptype) if output else 0


def _object_counts(output: Output) -> list[int]:
    """Halos, then subhalos."""
    return [output.finder(level).count(level) if level in output.levels else 0 for level in LEVELS]


def subhalo_count(output: Output) -> int | None:
    try:
        return _object_counts(output)[1]
    except DataError:
        return None  # one broken catalog must not hide the other snapshots


def _size(served: OpenRun, name: str) -> float:
    return float(sum(path.stat().st_size for path in file_set(served, name).values() if path.exists()))


@cached
def snapshot_facts(served: OpenRun, output: Output) -> dict[str, Any]:
    particles, catalog, number = output.has_particles, output.has_catalog, output.number
    names = {"gas": "gas", "dm": "dm", "trmc": "tracers", "stars": "stars", "bhs": "black_holes"}
    types = {theirs: output.types[ours].number for theirs, ours in names.items()}
    halos, subhalos = _object_counts(output)
    return {
        "number": number,
        "redshift": output.header.redshift,
        **{f"num_{name}": output.particle_count(n) if particles else None for name, n in types.items()},
        "num_groups_fof": halos,
        "num_groups_subfind": subhalos,
        "num_groups_rockstar": 0,
        "filesize_snapshot": _size(served, f"snapshot-{number}") if particles else 0.0,
        "filesize_groupcat": _size(served, f"groupcat-{number}") if catalog else 0.0,
        "filesize_rockstar": 0.0,
    }


def _latest(served: OpenRun, count: Callable[[Output], object]) -> Output | None:
    """The last output that can be counted."""
    run = served.run
    for number in reversed(run.numbers):
        try:
            count(run.output(number))
        except (DataError, NotFound):
            continue
        return run.output(number)
    return None


@cached
def run_facts(served: OpenRun) -> dict[str, Any]:
    run = served.run
    particles = _latest(served, lambda output: output.particle_count(DM))
    catalog = _latest(served, lambda output: output.finder("halo").count("halo"))
    snapshot_chunks = particle_files(particles) if particles else None
    catalog_chunks = catalog_files(catalog) if catalog else None
    header, cosmology = run.header, run.header.cosmology
    source = snapshot_chunks or catalog_chunks
    config, parameters = (
        source.reference.attributes(name) if source else {} for name in ("Config", "Parameters")
    )
    dm = _particle_count(particles, DM)
    has_gas = bool(_particle_count(particles, GAS)) if particles else None
    ids = snapshot_chunks.reference.place(f"PartType{DM}/ParticleIDs") if snapshot_chunks else None
    model, physics = run.model_names() or (None, None)
    mass_gas = 0.0 if has_gas is False else None
    if has_gas and cosmology and cosmology.omega_baryon and header.particle_mass(DM):
        mass_gas = (
            header.particle_mass(DM)
            * cosmology.omega_baryon
            / (cosmology.omega_matter - cosmology.omega_baryon)
        )
    types = run.output(run.numbers[-1]).types
    tracers = _particle_count(particles, types["tracers"].number)
    zoom = bool(particles and particles.zoom)
    processes = {
        "cooling": bool(header.stored.get("Flag_Cooling", True)),
        "starformation": bool(header.stored.get("Flag_Sfr", True)),
        "winds": "GFM_WINDS" in config or "VORONOI" not in config,
        **run.processes(),
    }
    if synthetic := header.stored.get("Synthetic"):
        physics = "None (synthetic)"
    elif has_gas is False:
        physics = "Dark matter only"
    return {
        "name": served.name,
        "description": synthetic or f"{served.name}, served by simlab.",
        "name_alt": served.name,
        "boxsize": header.box_size,
        "z_start": 1 / parameters["TimeBegin"] - 1 if parameters.get("TimeBegin") else None,
        "z_final": round(header.redshift, 10) + 0.0,
        "cosmology": model,
        "omega_0": cosmology and cosmology.omega_matter,
        "omega_L": cosmology and cosmology.omega_lambda,
        "omega_B": cosmology and cosmology.omega_baryon,
        "hubble": header.h,
        "physics_model": physics,
        **{f"has_{name}": has_gas and is_on for name, is_on in processes.items()},
        "has_blackholes": has_gas
        and ("BLACK_HOLES" in config or bool(_particle_count(particles, BLACK_HOLES))),
        "mass_gas": mass_gas,
        "mass_dm": (header.particle_mass(DM) or None) if particles else None,
        **_softenings(parameters),
        "num_dm": dm if particles else None,
        "num_tr_mc": tracers,
        "num_tr_vel": 0,
        "longids": ids.dtype.endswith("8") if ids else None,
        "is_uniform": not zoom,
        "is_zoom": zoom,
        "is_subbox": not run.periodic,
        "num_files_snapshot": snapshot_chunks.chunk_count if snapshot_chunks else 0,
        "num_files_groupcat": catalog_chunks.chunk_count if catalog_chunks else 0,
        "num_files_rockstar": 0,
        "num_files_lhalotree": len(file_set(served, "lhalotree")),
        "num_files_sublink": len(file_set(served, "sublink")),
        "num_files_ctrees": 0,
        "filesize_lhalotree": _size(served, "lhalotree"),
        "filesize_sublink": _size(served, "sublink"),
        "filesize_ctrees": 0.0,
        "filesize_ics": _size(served, "ics.hdf5"),
        "filesize_simulation": _size(served, "simulation.hdf5"),
        "has_fof": catalog is not None,
        "has_subfind": catalog is not None,
        "has_rockstar": False,
        "has_lhalotree": bool(file_set(served, "lhalotree")),
        "has_sublink": bool(file_set(served, "sublink")),
        "has_ctrees": False,
        "permission_required": int(bool(served.config.locks)),
        "num_snapshots": len(run.numbers),
        **stated_units(header, {"length": header.length, "mass": header.mass, "velocity": header.velocity}),
    }


def stated_units(header: Header, infos: dict[str, FieldInfo]) -> dict[str, dict[str, str]]:
    """The public API implies TNG's units, so a reply for any other run states its units."""
    if header.release in ("illustris", "tng"):
        return {}
    return {"units": {name: info.units for name, info in infos.items() if info.units != "1"}}


def _softenings(parameters: dict[str, Any]) -> dict[str, float | None]:
    def length(which: str, ptype: int) -> float | None:
        # Arepo's word, and Gadget-4's.
        word = "Type" if "SofteningTypeOfPartType0" in parameters else "Class"
        return parameters.get(f"Softening{which}{word}{parameters.get(f'Softening{word}OfPartType{ptype}')}")

    return {
        **{f"softening_{name}_comoving": length("Comoving", number) for name, number in _SOFTENED.items()},
        **{f"softening_{name}_max_phys": length("MaxPhys", number) for name, number in _SOFTENED.items()},
        "softening_gas_factor": parameters.get("GasSoftFactor"),
        "softening_gas_comoving_min": parameters.get("MinimumComovingHydroSoftening"),
    }
