"""The Header, Config and Parameters groups, and the unit attributes of TNG's datasets."""

from typing import Any

import h5py
import numpy as np

from simlab.demo import hdf5
from simlab.demo.plan import NOTICE, Output, Plan

UNITS = {"UnitLength_in_cm": 3.085678e21, "UnitMass_in_g": 1.989e43, "UnitVelocity_in_cm_per_s": 1e5}
GIT = {"Git_commit": "unknown", "Git_date": "unknown"}
DM_PER_TRACER = 16

_SCALINGS = ("a_scaling", "h_scaling", "length_scaling", "mass_scaling", "velocity_scaling", "to_cgs")
# As in the real files, mistakes included (BH_Pressure, BH_Mdot*, BH_CumEgyInjection_*, to_cgs = 0). A field
# that is not listed has no attributes there either.
_FIELDS_BY_SCALING = {
    (1, -1, 1, 0, 0, 3.085678e21): "Coordinates CenterOfMass BirthPos BH_Hsml SubfindHsml",
    (-3, 2, -3, 1, 0, 6.769911178294544e-22): "Density BH_Density SubfindDensity SubfindDMDensity",
    (0, -1, 0, 1, 0, 1.989e43): (
        "Masses GFM_InitialMass GFM_WindHostHaloMass BH_Mass BH_CumMassGrowth_QM BH_CumMassGrowth_RM"
    ),
    (0.5, 0, 0, 0, 1, 1e5): "Velocities BirthVel",
    (0, 0, 0, 0, 1, 1e5): "GFM_WindDMVelDisp SubfindVelDisp",
    (0, 0, 0, 0, 2, 1e10): "InternalEnergy InternalEnergyOld BH_U",
    (-1, 0, 0, 0, 2, 1e10): "Potential",
    (0, 0, -1, 1, 1, 6.302760666210359e25): "StarFormationRate",
    (0, 0, -3, 1, 3, 1): "GFM_AGNRadiation",
    (0, 0, 0, 0, 0, 1): "GFM_CoolingRate",
    (2, -1, 0, 1, 2, 1.989e53): "BH_CumEgyInjection_QM BH_CumEgyInjection_RM",
    (0, 0, 1, -1, 1, 6.445909132449985e26): "BH_Mdot BH_MdotBondi BH_MdotEddington",
    (1, 2, 1, 1, 2, 6.137413542e74): "BH_Pressure",
    (0, 0, 0, 0, 0, 0): (
        "ElectronAbundance GFM_Metallicity GFM_Metals NeutralHydrogenAbundance ParticleIDs BH_Progs "
        "GFM_StellarFormationTime GFM_StellarPhotometrics"
    ),
}
_UNIT_ATTRIBUTES = {
    name: dict(zip(_SCALINGS, map(float, scaling), strict=True))
    for scaling, names in _FIELDS_BY_SCALING.items()
    for name in names.split()
}


def unit_attributes(field: str) -> dict[str, float]:
    return _UNIT_ATTRIBUTES.get(field, {})


def cosmology(plan: Plan) -> dict[str, float]:
    values = plan.cosmology
    return {"HubbleParam": values.h, "Omega0": values.matter, "OmegaLambda": values.dark_energy}


def time_and_box(plan: Plan, output: Output) -> dict[str, Any]:
    return {"Time": output.a, "Redshift": output.redshift, "BoxSize": plan.size.box, "Synthetic": NOTICE}


def snapshot_header(plan: Plan, output: Output, counts: np.ndarray, chunk: int) -> dict[str, Any]:
    """`counts` is (chunks, 6)."""
    mass_table = np.zeros(6)
    mass_table[1] = plan.dm_mass
    physics = int(not plan.dark)
    header = {
        **time_and_box(plan, output),
        **cosmology(plan),
        "NumPart_ThisFile": counts[chunk].astype(np.int32),
        "NumPart_Total": counts.sum(axis=0).astype(np.uint32),
        "NumPart_Total_HighWord": np.zeros(6, np.uint32),
        "MassTable": mass_table,
        "NumFilesPerSnapshot": len(counts),
        "Composition_vector_length": 0,
        **dict.fromkeys(("Flag_Sfr", "Flag_Cooling", "Flag_Feedback"), physics),
        **dict.fromkeys(("Flag_Metals", "Flag_StellarAge", "Flag_DoublePrecision"), 0),
    }
    if plan.suite == "tng":
        mass_table[3] = (plan.matter_per_particle - plan.dm_mass) * DM_PER_TRACER
        header |= {"OmegaBaryon": plan.cosmology.baryons, **UNITS, **GIT}
    return header


def write_settings(file: h5py.File, plan: Plan) -> None:
    """TNG's Config and Parameters: a few of the real files' entries, of each type."""
    switches = ["FOF", "SUBFIND", "PERIODIC", "HAVE_HDF5", "LONGIDS", "EVALPOTENTIAL"]
    if not plan.dark:
        switches += ["VORONOI", "MHD", "COOLING", "USE_SFR", "GFM", "GFM_WINDS", "BLACK_HOLES"]
    values = {"DOUBLEPRECISION": 1.0, "NTYPES": 6.0, "PMGRID": float(plan.size.lattice)}
    hdf5.write_attributes(file, "Config", {**dict.fromkeys(switches, ""), **values})
    parameters = {
        **cosmology(plan),
        **UNITS,
        "OmegaBaryon": plan.cosmology.baryons,
        "BoxSize": plan.size.box,
        "ComovingIntegrationOn": 1,
        "PeriodicBoundariesOn": 1,
        "NumFilesPerSnapshot": plan.size.chunks,
        "SnapshotFileBase": "snap",
        "InitCondFile": "synthetic",
        "SofteningComovingType0": 1.0,
        "SofteningMaxPhysType0": 0.5,
        "SofteningTypeOfPartType1": 0,
    }
    hdf5.write_attributes(file, "Parameters", parameters)
