"""A snapshot's particles as Arepo's datasets."""

import numpy as np

from simlab.demo.catalog import accretion_rate
from simlab.demo.grouping import Groups, Table
from simlab.demo.universe import geometry, matter
from simlab.demo.universe.galaxies import SEED_MASS
from simlab.demo.universe.gas import hydrogen_density
from simlab.demo.universe.snapshot import BLACK_HOLES, DM, GAS, STARS, TRACERS, Snapshot

_LIGHT_SPEED = 299792.458


def datasets(snapshot: Snapshot, tracers: Table | None) -> dict[int, Table]:
    tables = {ptype: _shared(snapshot, ptype) for ptype in snapshot.particles}
    if not snapshot.plan.dark:
        tables[GAS] |= _gas(snapshot)
        tables[STARS] |= _stars(snapshot)
        tables[BLACK_HOLES] |= _black_holes(snapshot)
    if tracers:
        _add_tracers(snapshot, tracers, tables)
    for table in tables.values():
        for name, column in table.items():
            is_double = name == "Coordinates" and snapshot.plan.suite == "tng" and snapshot.output.full
            if column.dtype.kind == "f" and not is_double:
                table[name] = column.astype(np.float32)
    return tables


def _shared(snapshot: Snapshot, ptype: int) -> Table:
    table, plan = snapshot.particles[ptype], snapshot.plan
    fields = {
        "Coordinates": table["position"],
        "Velocities": table["velocity"] / np.sqrt(snapshot.a),
        "ParticleIDs": table["id"],
    }
    if ptype != DM:
        fields["Masses"] = table["mass"]
    if snapshot.output.full or ptype == BLACK_HOLES:
        fields["Potential"] = table["potential"] * snapshot.a
    if snapshot.output.full:
        dark = table["dm_density"] * plan.dm_mass / plan.matter_per_particle
        fields |= {
            "SubfindDensity": dark + table.get("density", table["dm_density"] - dark),
            "SubfindHsml": np.cbrt(64 * plan.dm_mass / (4 / 3 * np.pi * dark)),
            "SubfindVelDisp": table["dm_dispersion"],
        }
        if plan.suite == "tng":
            fields["SubfindDMDensity"] = dark
    return fields


def _metals(table: Table) -> Table:
    metallicity = table["metallicity"].astype(float)
    sources = matter.metal_sources(metallicity)
    tagged = np.stack(list(sources.values()), 1)
    return {"GFM_Metals": matter.abundances(metallicity, sources["SNIa"]), "GFM_MetalsTagged": tagged}


def _gas(snapshot: Snapshot) -> Table:
    gas, h, a = snapshot.particles[GAS], snapshot.plan.cosmology.h, snapshot.a
    electrons = matter.electron_abundance(gas, h, a)
    energy = matter.internal_energy(gas["temperature"], electrons)
    fields = {
        "Density": gas["density"],
        "ElectronAbundance": electrons,
        "GFM_Metallicity": gas["metallicity"],
        "InternalEnergy": energy,
        "StarFormationRate": gas["sfr"],
    }
    if snapshot.plan.suite == "tng":
        fields["InternalEnergyOld"] = energy
    if not snapshot.output.full:
        return fields

    volume = gas["mass"] / gas["density"]
    radius = np.cbrt(volume / (4 / 3 * np.pi))
    log_t = np.log10(gas["temperature"])
    lines = np.exp(-((log_t - 5.3) ** 2) / 0.8) * (1e-22 + 6e-20 * gas["metallicity"])
    fields |= {
        "GFM_AGNRadiation": 1e-3 * hydrogen_density(gas["density"], h, a) * (gas["subhalo"] >= 0),
        "GFM_CoolingRate": -(lines + 2e-27 * 10 ** (log_t / 2)) * (gas["sfr"] == 0),
        "GFM_WindDMVelDisp": gas["dm_dispersion"] / np.sqrt(3),
        "NeutralHydrogenAbundance": matter.neutral_fraction(gas, h, a),
    }
    if snapshot.plan.suite == "illustris":
        return fields | {"Volume": volume, "SmoothingLength": 2.5 * radius}

    rng, count = snapshot.plan.random("gas fields", a), len(volume)
    strength = matter.magnetic_field_strength(gas, h, a)
    # The field winds around the galaxy's axis, with a tangled part.
    outward = geometry.nearest_image(gas["position"] - snapshot.epoch.position[gas["branch"]], snapshot.box)
    around = geometry.unit(np.cross(snapshot.universe.galaxies.axes[gas["branch"], 2], outward))
    direction = geometry.unit(around * (gas["branch"] >= 0)[:, None] + 0.6 * geometry.directions(rng, count))
    mach = (rng.random(count) < 0.06) * (log_t > 5) * (1.3 + rng.exponential(1.2, count))
    drift = 0.03 * radius[:, None] * rng.normal(size=(count, 3))
    return fields | {
        **_metals(gas),
        "CenterOfMass": geometry.wrap(gas["position"] + drift, snapshot.box),
        "GFM_WindHostHaloMass": snapshot.of_host(snapshot.epoch.m200, gas),
        "MagneticField": direction * strength[:, None],
        "MagneticFieldDivergence": rng.normal(0, 0.01, count) * strength / radius,
        "Machnumber": mach,
        "EnergyDissipation": 0.05 * gas["density"] * radius**2 * (mach * np.sqrt(energy)) ** 3,
    }


def _stars(snapshot: Snapshot) -> Table:
    stars, plan = snapshot.particles[STARS], snapshot.plan
    fields = {
        "GFM_InitialMass": stars["initial_mass"],
        "GFM_Metallicity": stars["metallicity"],
        "GFM_StellarFormationTime": stars["birth"],
    }
    if snapshot.output.full:
        fields["GFM_StellarPhotometrics"] = matter.magnitudes(stars, plan.cosmology, snapshot.a)
    if plan.suite == "tng":
        fields["StellarHsml"] = snapshot.star_smoothing
        if snapshot.output.full:
            fields |= _metals(stars) | _birthplaces(snapshot)
    return fields


def _birthplaces(snapshot: Snapshot) -> Table:
    """The centre and motion of the galaxy that each star was born in, at that time."""
    stars, times = snapshot.particles[STARS], np.linspace(0.05, 1, 39)
    birth = np.where(stars["birth"] > 0, stars["birth"], snapshot.a)
    position, velocity = (
        np.stack(part) for part in zip(*map(snapshot.universe.orbits.state, times), strict=True)
    )
    place = np.interp(birth, times, np.arange(len(times))).clip(0, len(times) - 1.001)
    step, branch = place.astype(int), stars["birth_branch"]
    moved = geometry.nearest_image(position[step + 1, branch] - position[step, branch], snapshot.box)
    return {
        "BirthPos": geometry.wrap(position[step, branch] + moved * (place - step)[:, None], snapshot.box),
        "BirthVel": velocity[step, branch] / np.sqrt(birth)[:, None],
    }


def _black_holes(snapshot: Snapshot) -> Table:
    holes, h, a = snapshot.particles[BLACK_HOLES], snapshot.plan.cosmology.h, snapshot.a
    mass = holes["hole_mass"].astype(float)
    accreted = np.maximum(mass - SEED_MASS * holes["seeds"], 0)
    rate = accretion_rate(holes["growth"], h)
    around = matter.gas_around_black_holes(snapshot.epoch, holes["branch"])
    host_mass = snapshot.of_host(snapshot.epoch.m200, holes)
    fields = {
        "BH_Mass": mass,
        "BH_Mdot": rate,
        "BH_Density": around["density"],
        "BH_U": around["energy"],
        "BH_Pressure": 2 / 3 * around["density"] * around["energy"],
        "BH_Hsml": around["reach"],
        "BH_Progs": holes["seeds"].astype(np.uint32),
        "BH_CumMassGrowth_QM": 0.95 * accreted,
        "BH_CumEgyInjection_QM": 0.95 * accreted * 0.025 * _LIGHT_SPEED**2,
    }
    if snapshot.plan.suite == "illustris":
        seeds = np.full(len(mass), SEED_MASS)
        return fields | {"BH_Mass_bubbles": mass, "BH_Mass_ini": seeds, "HostHaloMass": host_mass}
    return fields | {
        "BH_BPressure": matter.magnetic_field_strength(around, h, a) ** 2 / (8 * np.pi),
        "BH_CumMassGrowth_RM": 0.05 * accreted,
        "BH_CumEgyInjection_RM": 0.05 * accreted * 0.2 * _LIGHT_SPEED**2,
        "BH_HostHaloMass": host_mass,
        "BH_MdotBondi": rate,
        "BH_MdotEddington": accretion_rate(mass / 0.09, h),
    }


def _add_tracers(snapshot: Snapshot, tracers: Table, tables: dict[int, Table]) -> None:
    tables[TRACERS] = {"TracerID": tracers["id"], "ParentID": tracers["parent_id"]}
    if snapshot.plan.suite != "illustris":
        return
    for ptype in (GAS, STARS, BLACK_HOLES):
        parents = Groups(tracers["index"], len(tables[ptype]["Masses"])).where(tracers["type"] == ptype)
        tables[ptype]["NumTracers"] = parents.sizes().astype(np.uint32)
    # Real files hold the highest temperature and density so far. The present values stand in for them.
    quantities = np.zeros((len(tracers["id"]), 13))
    quantities[:, 0] = np.nan_to_num(tracers["temp"])
    quantities[:, 2] = quantities[:, 3] = np.nan_to_num(tracers["density"])
    quantities[:, 1] = quantities[:, 4] = snapshot.a
    tables[TRACERS]["FluidQuantities"] = quantities
