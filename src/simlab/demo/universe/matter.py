"""Properties derived from a particle's other properties: abundances, ionisation, magnetic field and light."""

import numpy as np

from simlab.demo.grouping import Table
from simlab.demo.universe.cosmology import SOLAR_METALLICITY, Cosmology
from simlab.demo.universe.epoch import Epoch
from simlab.demo.universe.gas import hydrogen_density

# Fractions of the metals from each source: C, N, O, Ne, Mg, Si, Fe and all other metals.
_CORE_COLLAPSE = np.array([0.15, 0.055, 0.49, 0.125, 0.05, 0.045, 0.04, 0.045])
_TYPE_IA = np.array([0.03, 0.0, 0.10, 0.0, 0.01, 0.14, 0.57, 0.15])

NO_LIGHT = 1e37
_LOG_AGES = np.array([-2.5, -2.0, -1.0, 0.0, 0.5, 1.0, 1.2])  # Gyr
# Rough absolute magnitudes of a population born with one solar mass, in U, B, V, K (Vega), g, r, i, z (AB).
_MAGNITUDES = np.array(
    [
        [-1.00, 0.10, 0.30, 0.60, 0.05, 0.45, 0.75, 0.95],
        [0.05, 0.80, 0.80, -0.40, 0.68, 0.88, 0.93, 0.93],
        [2.17, 2.47, 2.35, 0.95, 2.30, 2.35, 2.35, 2.30],
        [4.62, 4.42, 3.90, 1.60, 4.09, 3.71, 3.51, 3.35],
        [6.20, 5.83, 5.00, 2.10, 5.38, 4.70, 4.36, 4.11],
        [7.40, 6.85, 5.90, 2.70, 6.35, 5.55, 5.16, 4.87],
        [7.90, 7.27, 6.27, 3.00, 6.75, 5.91, 5.50, 5.19],
    ]
)
VEGA_TO_AB = np.array([0.79, -0.09, 0.02, 1.85, 0, 0, 0, 0])
_DIMMING_PER_DEX_OF_METALS = np.array([0.75, 0.5, 0.35, -0.25, 0.44, 0.29, 0.21, 0.1])


def type_ia_metals(metallicity: np.ndarray) -> np.ndarray:
    """The part of the metallicity that came late, from type Ia supernovae."""
    return 0.14 * metallicity**2 / (metallicity + 0.5 * SOLAR_METALLICITY)


def metal_sources(metallicity: np.ndarray) -> Table:
    """The mass fraction of metals from each source, and of iron from each type of supernova."""
    type_ia = type_ia_metals(metallicity)
    rest = metallicity - type_ia
    return {
        "SNIa": type_ia,
        "SNII": 0.88 * rest,
        "AGB": 0.12 * rest,
        "NSNS": 0.08 * metallicity,
        "FeSNIa": 0.57 * type_ia,
        "FeSNII": 0.04 * rest,
    }


def abundances(metallicity: np.ndarray, type_ia: np.ndarray) -> np.ndarray:
    """Mass fractions of H, He, C, N, O, Ne, Mg, Si, Fe and other metals. It is linear, so it works on means."""
    metals = np.outer(metallicity - type_ia, _CORE_COLLAPSE) + np.outer(type_ia, _TYPE_IA)
    return np.column_stack([0.76 - 2.5 * metallicity, 0.24 + 1.5 * metallicity, metals])


def neutral_fraction(gas: Table, h: float, a: float) -> np.ndarray:
    density = hydrogen_density(gas["density"], h, a)
    shielded = 1 / (1 + (0.01 / density) ** 1.3) / (1 + (gas["temperature"] / 2e4) ** 4)
    return np.where(gas["temperature"] < 500, 1.0, np.where(gas["sfr"] > 0, 0.9, shielded))


def electron_abundance(gas: Table, h: float, a: float) -> np.ndarray:
    helium = 0.079 * (1 + 1 / (1 + (3e4 / gas["temperature"]) ** 3))
    return (1 - neutral_fraction(gas, h, a)) * (1 + helium)


def internal_energy(temperature: np.ndarray, electrons: np.ndarray | float) -> np.ndarray:
    """In (km/s)^2."""
    molecular_weight = 4 / (1 + 3 * 0.76 + 4 * 0.76 * electrons)
    return 1.5 * 1.38065e-16 * temperature / (molecular_weight * 1.67262178e-24) / 1e10


def magnetic_field_strength(gas: Table, h: float, a: float) -> np.ndarray:
    """In Arepo's comoving units: frozen into the gas, and some microgauss in a disc."""
    gauss = 6e-6 * hydrogen_density(gas["density"], h, a) ** (2 / 3)
    return gauss * a**2 / (h * 2.6019e-6)


def magnitudes(stars: Table, cosmology: Cosmology, a: float) -> np.ndarray:
    age = cosmology.age(a) - cosmology.age(np.abs(stars["birth"]))
    log_age = np.log10(np.maximum(age, 1e-3))
    per_sun = np.stack([np.interp(log_age, _LOG_AGES, band) for band in _MAGNITUDES.T], axis=1)
    metals = np.log10(stars["metallicity"] / 0.02).clip(-1.5, 0.4)
    suns = stars["initial_mass"].astype(float) * 1e10 / cosmology.h
    light = per_sun + np.outer(metals, _DIMMING_PER_DEX_OF_METALS) - 2.5 * np.log10(suns)[:, None]
    return np.where(stars["birth"][:, None] > 0, light, NO_LIGHT)


def gas_around_black_holes(epoch: Epoch, branch: np.ndarray) -> Table:
    """The gas that the black hole of each branch accretes."""
    reach = 0.4 * epoch.galaxy_radius[branch]
    energy = 0.1 * epoch.v200[branch] ** 2
    supply = epoch.galaxies.formation_rate(epoch.a) + 1e-3 * epoch.stellar_mass
    return {
        "reach": reach,
        "density": 0.1 * supply[branch] / (4 / 3 * np.pi * reach**3),
        "energy": energy,
        "sound_speed": np.sqrt(10 / 9 * energy),
    }
