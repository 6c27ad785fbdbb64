"""EAGLE's particle files: sorted by position, with the hash table that says which rows each cell has."""

from pathlib import Path

import numpy as np

from simlab.demo import hdf5
from simlab.demo.catalog import Catalog, accretion_rate
from simlab.demo.eagle import headers, hilbert
from simlab.demo.eagle.headers import ELEMENTS, KPC_PER_MPC
from simlab.demo.grouping import Table, take
from simlab.demo.plan import Output, Plan
from simlab.demo.universe import matter
from simlab.demo.universe.galaxies import SEED_MASS
from simlab.demo.universe.gas import virial_temperature
from simlab.demo.universe.snapshot import BLACK_HOLES, DM, GAS, STARS, Snapshot

NO_GROUP = 2**30
_HASH_BITS = {"tiny": 4, "full": 5}
_IN_SNIPSHOTS = (
    "Coordinates Velocity Mass ParticleIDs GroupNumber Density Temperature Metallicity StarFormationRate "
    "SmoothingLength StellarFormationTime InitialMass BH_Mass BH_Mdot"
)


def datasets(catalog: Catalog) -> dict[int, Table]:
    snapshot = catalog.snapshot
    group, subgroup = _group_numbers(catalog)
    extra = {GAS: _gas, STARS: _stars, BLACK_HOLES: _black_holes}
    tables = {}
    for ptype, table in snapshot.particles.items():
        is_type = snapshot.everything["type"] == ptype
        tables[ptype] = {
            "Coordinates": table["position"] / KPC_PER_MPC,
            "Velocity": table["velocity"] / np.sqrt(snapshot.a),
            "ParticleIDs": table["id"],
            "GroupNumber": group[is_type],
            "SubGroupNumber": subgroup[is_type],
        }
        if ptype != DM:
            tables[ptype] |= {"Mass": table["mass"], **extra[ptype](snapshot, table)}
            if snapshot.output.full:
                tables[ptype]["HostHalo_TVir_Mass"] = virial_temperature(
                    snapshot.of_host(snapshot.epoch.v200, table)
                )
    return tables


def near_halos(tables: dict[int, Table]) -> dict[int, Table]:
    """The particles in or near halos, which the particledata files hold."""
    return {ptype: take(table, table["GroupNumber"] != NO_GROUP) for ptype, table in tables.items()}


def snipshot_fields(tables: dict[int, Table], *also: str) -> dict[int, Table]:
    kept = [*_IN_SNIPSHOTS.split(), *also]
    return {ptype: {name: table[name] for name in kept if name in table} for ptype, table in tables.items()}


def write_chunks(stem: Path, plan: Plan, output: Output, tables: dict[int, Table]) -> None:
    bits, chunks = _HASH_BITS[plan.size_name], max(3, plan.size.chunks // 2)
    grid, cell = hilbert.key_grid(bits), plan.size.box / KPC_PER_MPC / 2**bits
    keys = {
        ptype: grid[tuple((table["Coordinates"] / cell).astype(int).T)] for ptype, table in tables.items()
    }
    in_cell = {ptype: np.bincount(key, minlength=grid.size).astype(np.uint32) for ptype, key in keys.items()}
    rows = {ptype: np.argsort(key, kind="stable") for ptype, key in keys.items()}

    # Each file has a part of the curve. The second part is short, so that it lacks stars and black holes.
    edges = np.linspace(0, grid.size, chunks).astype(int)
    emptiest = edges[1] + np.argmin(np.sum(list(in_cell.values()), axis=0)[edges[1] : edges[2] - 2])
    edges = np.concatenate([[0, emptiest, emptiest + 1], edges[2:]])
    first_row = {ptype: np.append(0, count.cumsum(dtype=int))[edges] for ptype, count in in_cell.items()}
    counts = np.zeros((chunks, 6), np.int32)
    for ptype in tables:
        counts[:, ptype] = np.diff(first_row[ptype])

    for chunk in range(chunks):
        with hdf5.create(Path(f"{stem}.{chunk}.hdf5")) as file:
            totals = {
                "NumFilesPerSnapshot": chunks,
                "NumPart_ThisFile": counts[chunk],
                "NumPart_Total": counts.sum(axis=0).astype(np.uint32),
                "NumPart_Total_HighWord": np.zeros(6, np.uint32),
            }
            headers.write_metadata(file, plan, output, totals)
            hdf5.write_attributes(file, "HashTable", {"HashBits": bits})
            for ptype in np.flatnonzero(counts.sum(axis=0)).tolist():
                index = {
                    "FirstKeyInFile": edges[:-1],
                    "LastKeyInFile": edges[1:] - 1,
                    "NumKeysInFile": np.diff(edges) * (counts[:, ptype] > 0),
                    "NumParticleInCell": in_cell[ptype][edges[chunk] : edges[chunk + 1]],
                }
                index = {name: column.astype(np.uint32) for name, column in index.items()}
                hdf5.write_table(file.create_group(f"HashTable/PartType{ptype}"), index, plan.compressed)
                if counts[chunk, ptype]:
                    here = rows[ptype][first_row[ptype][chunk] : first_row[ptype][chunk + 1]]
                    headers.write_table(file, f"PartType{ptype}", take(tables[ptype], here), plan)


def _group_numbers(catalog: Catalog) -> tuple[np.ndarray, np.ndarray]:
    """GroupNumber and SubGroupNumber of all particles. A non-member inside R200 gets minus the halo's number."""
    everything, near = catalog.snapshot.everything, catalog.surroundings
    halo, subhalo = everything["halo"], everything["subhalo"]
    group = np.full(len(halo), NO_GROUP)
    inside = near["radius"] < catalog.halos["Group_R_Mean200"][near["halo"]]
    group[near["row"][inside]] = -(near["halo"][inside] + 1)
    first = np.append(catalog.halos["GroupFirstSub"], 0)[halo]
    return (
        np.where(halo >= 0, halo + 1, group).astype(np.int32),
        np.where(subhalo >= 0, subhalo - first, NO_GROUP).astype(np.int32),
    )


def _chemistry(snapshot: Snapshot, table: Table) -> Table:
    metallicity = table["metallicity"].astype(float)
    fields = {"Metallicity": metallicity, "SmoothedMetallicity": metallicity}
    if not snapshot.output.full:
        return fields
    sources = matter.metal_sources(metallicity)
    for element, fraction in zip(ELEMENTS, matter.abundances(metallicity, sources["SNIa"]).T, strict=False):
        fields[f"ElementAbundance/{element}"] = fields[f"SmoothedElementAbundance/{element}"] = fraction
    fields["IronMassFracFromSNIa"] = sources["FeSNIa"]
    return fields | {f"MetalMassFracFrom{name}": sources[name] for name in ("SNIa", "SNII", "AGB")}


def _gas(snapshot: Snapshot, gas: Table) -> Table:
    electrons = matter.electron_abundance(gas, snapshot.plan.cosmology.h, snapshot.a)
    energy, density = matter.internal_energy(gas["temperature"], electrons), gas["density"] * KPC_PER_MPC**3
    return _chemistry(snapshot, gas) | {
        "Density": density,
        "Temperature": gas["temperature"],
        "InternalEnergy": energy,
        "Entropy": 2 / 3 * energy / (density / snapshot.a**3) ** (2 / 3),
        "StarFormationRate": gas["sfr"],
        "OnEquationOfState": (gas["sfr"] > 0) * snapshot.a,
        "SmoothingLength": np.cbrt(58 * gas["mass"] / (4 / 3 * np.pi * density)),
    }


def _stars(snapshot: Snapshot, stars: Table) -> Table:
    return _chemistry(snapshot, stars) | {
        "InitialMass": stars["initial_mass"],
        "StellarFormationTime": stars["birth"],
        "SmoothingLength": snapshot.star_smoothing / KPC_PER_MPC,
    }


def _black_holes(snapshot: Snapshot, holes: Table) -> Table:
    around = matter.gas_around_black_holes(snapshot.epoch, holes["branch"])
    return {
        "BH_Mass": holes["hole_mass"],
        "BH_Mdot": accretion_rate(holes["growth"], snapshot.plan.cosmology.h) * KPC_PER_MPC,
        "BH_CumlAccrMass": np.maximum(holes["hole_mass"] - SEED_MASS * holes["seeds"], 0),
        "BH_CumlNumSeeds": holes["seeds"].astype(np.uint32),
        "BH_FormationTime": holes["birth"],
        "BH_Density": around["density"] * KPC_PER_MPC**3,
        "BH_SoundSpeed": around["sound_speed"],
        "BH_AccretionLength": around["reach"] / KPC_PER_MPC,
        "SmoothingLength": around["reach"] / KPC_PER_MPC,
    }
