"""EAGLE's file names, metadata groups and dataset attributes."""

import re
from functools import cache
from typing import Any

import h5py
import numpy as np

from simlab.demo import hdf5
from simlab.demo.plan import NOTICE, Output, Plan

KPC_PER_MPC = 1000.0
ELEMENTS = ("Hydrogen", "Helium", "Carbon", "Nitrogen", "Oxygen", "Neon", "Magnesium", "Silicon", "Iron")

_LENGTH, _MASS, _SPEED = 3.085678e24, 1.989e43, 1e5
_DENSITY = _MASS / _LENGTH**3
_UNITS = {
    "UnitLength_in_cm": _LENGTH,
    "UnitMass_in_g": _MASS,
    "UnitVelocity_in_cm_per_s": _SPEED,
    "UnitTime_in_s": _LENGTH / _SPEED,
    "UnitDensity_in_cgs": _DENSITY,
    "UnitEnergy_in_cgs": _MASS * _SPEED**2,
    "UnitPressure_in_cgs": _DENSITY * _SPEED**2,
}
_CONSTANTS = {
    "BOLTZMANN": 1.38066e-16,
    "C": 2.9979e10,
    "CM_PER_MPC": _LENGTH,
    "GAMMA": 5 / 3,
    "GRAVITY": 6.672e-8,
    "HUBBLE": 3.2407789e-18,
    "PROTONMASS": 1.6726e-24,
    "SEC_PER_MEGAYEAR": 3.155e13,
    "SEC_PER_YEAR": 3.155e7,
    "SOLAR_MASS": 1.989e33,
    "Z_Solar": 0.012663729,
}
# (pattern of the dataset's path, a exponent, h exponent, cgs factor); the first match counts. The exponents
# that the EAGLE team documents as wrong are wrong here too. The values follow the team's corrections.
_SCALINGS = (
    (r"/HalfMass(Proj)?Rad$", 1, -1, _LENGTH),  # values are physical
    (r"VelDisp", 0.5, 0, _SPEED),  # values are physical
    (r"InertiaTensor", 2, -3, _MASS * _LENGTH**2),  # values are physical
    (r"^FOF/Velocity", 0.5, 0, _SPEED),  # values go as 1 / a
    (r"^Subhalo/(Velocity|Vmax)$|SoundSpeed", 0, 0, _SPEED),
    (r"Velocity$", 0.5, 0, _SPEED),
    (r"Coordinates|CentreOf|SmoothingLength|AccretionLength|Group_R_|VmaxRadius", 1, -1, _LENGTH),
    (r"Spin$", 0, -1, _LENGTH * _SPEED),
    (r"BH_Mdot|AccretionRate", 0, -1, _MASS * _SPEED / _LENGTH),
    (r"StarFormationRate|/SFR/", 0, 0, 1.989e33 / 3.155e7),
    (r"Density$", -3, 2, _DENSITY),
    (r"Entropy$", 0, -4 / 3, _SPEED**2 * _DENSITY ** (-2 / 3)),
    (r"InternalEnergy", 0, 0, _SPEED**2),
    (r"Energy$", 0, -1, _MASS * _SPEED**2),
    (r"TVir|Frac", 0, 0, 1),
    (r"Mass|Group_M_", 0, -1, _MASS),
    (r"", 0, 0, 1),
)


def tag(output: Output) -> str:
    return f"{output.number:03d}_z" + f"{output.redshift:07.3f}".replace(".", "p")


@cache
def dataset_attributes(path: str) -> dict[str, Any]:
    a, h, cgs = next(scaling for pattern, *scaling in _SCALINGS if re.search(pattern, path))
    return {
        "CGSConversionFactor": float(cgs),
        "VarDescription": f"{path.partition('/')[2]} (synthetic)",
        "aexp-scale-exponent": np.float32(a),
        "h-scale-exponent": np.float32(h),
    }


def write_table(file: h5py.File, group: str, table: dict[str, np.ndarray], plan: Plan) -> None:
    """Floats are stored in single precision, except particle coordinates."""
    stored = {
        name: column.astype(np.float32) if column.dtype.kind == "f" and name != "Coordinates" else column
        for name, column in table.items()
    }
    hdf5.write_table(
        file.require_group(group), stored, plan.compressed, lambda name: dataset_attributes(f"{group}/{name}")
    )


def write_metadata(file: h5py.File, plan: Plan, output: Output, counts: dict[str, Any]) -> None:
    cosmology, box = plan.cosmology, plan.size.box / KPC_PER_MPC
    rate = float(cosmology.expansion_rate(output.a))
    flags = ("Cooling", "DoublePrecision", "Feedback", "Metals", "Sfr", "StellarAge")
    header = {
        "BoxSize": box,
        "Time": output.a,
        "ExpansionFactor": output.a,
        "Redshift": output.redshift,
        "E(z)": rate,
        "H(z)": rate * cosmology.h * _CONSTANTS["HUBBLE"],
        "HubbleParam": cosmology.h,
        "Omega0": cosmology.matter,
        "OmegaBaryon": cosmology.baryons,
        "OmegaLambda": cosmology.dark_energy,
        "MassTable": np.array([0, plan.dm_mass, 0, 0, 0, 0]),
        "RunLabel": '"Eagle',
        "Synthetic": NOTICE,
        "Flag_IC_Info": 3,
    }
    hdf5.write_attributes(file, "Header", header | {f"Flag_{name}": 0 for name in flags} | counts)
    hdf5.write_attributes(file, "Units", _UNITS)
    hdf5.write_attributes(file, "Constants", _CONSTANTS)
    options = ("PERIODIC ", "PEANOHILBERT ", "SUBFIND ", "EAGLE ")
    hdf5.write_attributes(file, "Config", {f"Config_option_{n:03d}": text for n, text in enumerate(options)})
    elements = {"BG_NELEMENTS": len(ELEMENTS), "ElementNames": np.array(ELEMENTS, "S")}
    hdf5.write_attributes(file, "Parameters/ChemicalElements", elements)
    # Single precision, in which the mass unit overflows.
    settings = {
        "BoxSize": box,
        "HubbleParam": cosmology.h,
        "UnitLength_in_cm": _LENGTH,
        "UnitMass_in_g": np.inf,
    }
    hdf5.write_attributes(file, "RuntimePars", {name: np.float32(value) for name, value in settings.items()})
