"""Built-in derived fields: the state of the gas, and the ages of stars."""

import math

import numpy as np

from simlab.formats.header import Header
from simlab.queries.particles.derived import register
from simlab.units.cosmology import Cosmology
from simlab.units.system import KM_IN_CM, KPC_IN_CM, MSUN_IN_G

# Arepo's constants, in cgs.
PROTON_MASS = 1.67262178e-24
BOLTZMANN = 1.38065e-16
KEV = 1.602176634e-9
GAMMA = 5 / 3
DENSITY_IN_CGS = MSUN_IN_G / KPC_IN_CM**3


@register("gas", "K")
def Temperature(InternalEnergy: np.ndarray, ElectronAbundance: np.ndarray, header: Header) -> np.ndarray:
    """Temperature (effective if star-forming)."""
    weight = 4 / (1 + header.hydrogen_fraction * (3 + 4 * ElectronAbundance))
    return (GAMMA - 1) * KM_IN_CM**2 * PROTON_MASS / BOLTZMANN * InternalEnergy * weight


@register("gas", "1", dtype=np.bool_)
def StarForming(StarFormationRate: np.ndarray) -> np.ndarray:
    """Whether the gas is forming stars."""
    return StarFormationRate > 0


@register("gas", "1/cm3")
def HydrogenDensity(Density: np.ndarray, header: Header) -> np.ndarray:
    """Hydrogen number density (primordial abundance)."""
    return header.hydrogen_fraction * DENSITY_IN_CGS / PROTON_MASS * Density


@register("gas", "1/cm3")
def ElectronDensity(HydrogenDensity: np.ndarray, ElectronAbundance: np.ndarray) -> np.ndarray:
    """Free electron number density."""
    return HydrogenDensity * ElectronAbundance


@register("gas", "volume")
def Volume(Masses: np.ndarray, Density: np.ndarray) -> np.ndarray:
    """Cell volume: mass over density."""
    return Masses / Density


@register("gas", "length")
def CellRadius(Volume: np.ndarray) -> np.ndarray:
    """Radius of a sphere with the cell's volume."""
    return np.cbrt(3 / (4 * math.pi) * Volume)


@register("gas", "K/cm3")
def Pressure(Density: np.ndarray, InternalEnergy: np.ndarray) -> np.ndarray:
    """Thermal pressure, P / k."""
    return (GAMMA - 1) * DENSITY_IN_CGS * KM_IN_CM**2 / BOLTZMANN * Density * InternalEnergy


# As EAGLE stores it, so that the name means one thing in every suite.
@register("gas", "km2 kpc2/(Msun(2/3) s2)")
def Entropy(Density: np.ndarray, InternalEnergy: np.ndarray) -> np.ndarray:
    """Entropic function, P / rho^(5/3)."""
    return (GAMMA - 1) * InternalEnergy / Density ** (GAMMA - 1)


@register("gas", "keV cm2")
def ElectronEntropy(Temperature: np.ndarray, ElectronDensity: np.ndarray) -> np.ndarray:
    """X-ray entropy, kT / n_e^(2/3)."""
    return BOLTZMANN / KEV * Temperature / ElectronDensity ** (2 / 3)


@register("stars", "Gyr")
def StellarAge(GFM_StellarFormationTime: np.ndarray, header: Header, cosmology: Cosmology) -> np.ndarray:
    """Stellar age (NaN for wind)."""
    age = cosmology.age(header.scale_factor) - cosmology.age(np.abs(GFM_StellarFormationTime))
    # A float32 formation time can round to just after the snapshot's.
    return np.where(GFM_StellarFormationTime > 0, np.maximum(age, 0), np.nan)
