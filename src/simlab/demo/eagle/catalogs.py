"""EAGLE's two catalogs: group_tab from the friends-of-friends finder, and eagle_subfind_tab."""

import re
from pathlib import Path

import numpy as np

from simlab.demo import hdf5
from simlab.demo.catalog import Catalog, Members
from simlab.demo.eagle import headers
from simlab.demo.eagle.headers import ELEMENTS, KPC_PER_MPC
from simlab.demo.grouping import Groups, Table, length, starts
from simlab.demo.plan import Output
from simlab.demo.universe import geometry
from simlab.demo.universe.snapshot import GAS, STARS

_APERTURES = (1, 3, 5, 10, 20, 30, 40, 50, 70, 100)  # physical kpc
_BARYONIC = re.compile("Star|Stellar|SF|Gas|BlackHole|BH_|VelDisp")
_CHUNKS = 3


def group_tab(catalog: Catalog) -> dict[str, Table]:
    halos = catalog.halos
    table = {
        "Mass": halos["GroupMass"],
        "GroupMassType": halos["GroupMassType"],
        "GroupLength": halos["GroupLen"].astype(np.int32),
        "GroupLengthType": halos["GroupLenType"].astype(np.int32),
        "GroupOffset": starts(halos["GroupLen"]),
        "CentreOfMass": halos["GroupCM"] / KPC_PER_MPC,
        "Velocity": halos["GroupVel"],
        "StarFormationRate": halos["GroupSFR"],
        "BlackHoleMass": halos["GroupBHMass"],
        "BH_Mdot": halos["GroupBHMdot"] * KPC_PER_MPC,
        "ParticleIDs": _id_list(catalog)["ParticleID"],
    }
    for name, weight in _components(catalog.in_halos).items():
        table[f"{name}/Mass"] = catalog.in_halos.all.sum(weight)
        table[f"{name}/Metallicity"] = catalog.in_halos.metals(weight)[0]
    return {"FOF": table}


def subfind_tab(catalog: Catalog) -> dict[str, Table]:
    halos = catalog.halos
    spheres = {name: column for name, column in halos.items() if name.startswith("Group_")}
    for definition in ("Crit2500", "Mean500", "Mean2500"):
        spheres |= catalog.spherical_overdensity(definition)
    groups = {name: column / KPC_PER_MPC if "_R_" in name else column for name, column in spheres.items()} | {
        "GroupCentreOfPotential": halos["GroupPos"] / KPC_PER_MPC,
        "GroupMass": halos["GroupMass"],
        "GroupLength": halos["GroupLen"].astype(np.int32),
        "GroupOffset": starts(halos["GroupLen"]),
        "NumOfSubhalos": halos["GroupNsubs"].astype(np.int32),
        # A halo without subhalos has the next halo's value and not -1, so the last value is out of range.
        "FirstSubhaloID": starts(halos["GroupNsubs"]).astype(np.int32),
    }
    return {"FOF": groups, "Subhalo": _subhalos(catalog) | _apertures(catalog), "IDs": _id_list(catalog)}


def write_chunks(stem: Path, catalog: Catalog, output: Output, tables: dict[str, Table]) -> None:
    plan, halos = catalog.snapshot.plan, catalog.halos
    # The second chunk is empty, and so lacks every dataset.
    cuts = np.array([0, 3, 3, length(halos)]).clip(0, length(halos))
    edges = {
        "groups": cuts,
        "subgroups": np.append(0, halos["GroupNsubs"].cumsum())[cuts],
        "ids": np.append(0, halos["GroupLen"].cumsum())[cuts],
    }
    counted = [name for name in edges if name != "subgroups" or "Subhalo" in tables]
    for chunk in range(_CHUNKS):
        counts = {"NTask": _CHUNKS} | ({"NumFilesPerSnapshot": _CHUNKS} if "Subhalo" in tables else {})
        counts |= {f"N{name}": int(np.diff(edges[name])[chunk]) for name in counted}
        counts |= {f"TotN{name}": int(edges[name][-1]) for name in counted}
        rows = {name: slice(*edge[chunk : chunk + 2]) for name, edge in edges.items()}
        with hdf5.create(Path(f"{stem}.{chunk}.hdf5")) as file:
            headers.write_metadata(file, plan, output, counts)
            for group, table in tables.items():
                here = rows[{"FOF": "groups", "Subhalo": "subgroups", "IDs": "ids"}[group]]
                part = {
                    name: column[rows["ids"] if name == "ParticleIDs" else here]
                    for name, column in table.items()
                    if here.stop > here.start and not (plan.dark and _BARYONIC.search(name))
                }
                headers.write_table(file, group, part, plan)


def _id_list(catalog: Catalog) -> Table:
    """All types together: halo by halo, subhalo by subhalo, the most bound first and the unbound last."""
    members = catalog.in_halos.table
    subhalo = np.where(members["subhalo"] >= 0, members["subhalo"], np.iinfo(np.int32).max)
    order = np.lexsort((members["energy"], subhalo, members["halo"]))
    energy = members["energy"] * members["mass"]
    return {"ParticleID": members["id"][order], "Particle_Binding_Energy": energy[order]}


def _components(members: Members) -> dict[str, np.ndarray]:
    """The mass of each particle in stars, star-forming gas and other gas."""
    ptype, forming = members.table["type"], members.table["sfr"] > 0
    chosen = {"Stars": ptype == STARS, "SF": forming, "NSF": (ptype == GAS) & ~forming}
    return {name: members.mass * rows for name, rows in chosen.items()}


def _dispersion(members: Members, weight: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(weight)
    each, motion = Groups(members.all.label[rows], members.all.count), members.motion[rows]
    variance = each.mean(motion**2, weight[rows]) - each.mean(motion, weight[rows]) ** 2
    return np.sqrt(np.maximum(variance.mean(axis=1), 0))


def _subhalos(catalog: Catalog) -> Table:
    subhalos, members, a = catalog.subhalos, catalog.in_subhalos, catalog.snapshot.a
    halo, each, components = subhalos["SubhaloGrNr"], members.all, _components(members)
    physical = members.offset * a / KPC_PER_MPC
    spin = np.cross(physical, members.motion)
    projected = members.half_mass_radii(geometry.norm(members.offset[:, :2]))
    moments = (physical[:, :, None] * physical[:, None, :]).reshape(-1, 9) * members.mass[:, None]
    table = {
        "GroupNumber": (halo + 1).astype(np.int32),
        "SubGroupNumber": (np.arange(len(halo)) - catalog.halos["GroupFirstSub"][halo]).astype(np.int32),
        "SubLength": subhalos["SubhaloLen"].astype(np.int32),
        "SubLengthType": subhalos["SubhaloLenType"].astype(np.int32),
        "SubOffset": catalog.first_particles()[1].sum(axis=1),
        "IDMostBound": subhalos["SubhaloIDMostbound"],
        "CentreOfPotential": subhalos["SubhaloPos"] / KPC_PER_MPC,
        "CentreOfMass": subhalos["SubhaloCM"] / KPC_PER_MPC,
        "Velocity": subhalos["SubhaloVel"],
        "Mass": subhalos["SubhaloMass"],
        "MassType": subhalos["SubhaloMassType"],
        "MassTwiceHalfMassRad": subhalos["SubhaloMassInRadType"],
        "HalfMassRad": subhalos["SubhaloHalfmassRadType"] * a / KPC_PER_MPC,
        "HalfMassProjRad": projected * a / KPC_PER_MPC,
        "InertiaTensor": each.sum(moments),
        "Vmax": subhalos["SubhaloVmax"],
        "VmaxRadius": subhalos["SubhaloVmaxRad"] / KPC_PER_MPC,
        "StarFormationRate": subhalos["SubhaloSFR"],
        "BlackHoleMass": subhalos["SubhaloBHMass"],
        "BlackHoleMassAccretionRate": subhalos["SubhaloBHMdot"] * KPC_PER_MPC,
        "StellarVelDisp": _dispersion(members, components["Stars"]),
        "GasSpin": each.mean(spin, components["SF"] + components["NSF"]),
        "KineticEnergy": each.sum(0.5 * members.mass * geometry.norm(members.motion) ** 2),
    }
    for name, weight in components.items():
        metallicity, fractions = members.metals(weight)
        table |= {f"{name}/Mass": each.sum(weight), f"{name}/Spin": each.mean(spin, weight)}
        table[f"{name}/Metallicity"] = table[f"{name}/SmoothedMetallicity"] = metallicity
        if catalog.snapshot.output.full:
            table |= {f"{name}/ElementAbundance/{e}": f for e, f in zip(ELEMENTS, fractions.T, strict=False)}
    return table


def _apertures(catalog: Catalog) -> Table:
    members, snapshot = catalog.in_subhalos, catalog.snapshot
    radius = members.radius * snapshot.a / snapshot.plan.cosmology.h
    stars = _components(members)["Stars"]
    table: Table = {}
    for size in _APERTURES if snapshot.output.full else (30,):
        inside = radius <= size
        measured = {
            "Mass": members.by_type(members.mass * inside),
            "SFR": members.all.sum(members.table["sfr"] * inside),
            "VelDisp": _dispersion(members, stars * inside),
        }
        table |= {f"ApertureMeasurements/{name}/{size:03d}kpc": column for name, column in measured.items()}
    return table
