"""Derived fields that telescopes see. Each is an amount, so that it adds up and projects to a surface density."""

import numpy as np

from simlab.formats.header import Header
from simlab.queries.particles.derived import register
from simlab.queries.particles.physical_fields import (
    BOLTZMANN,
    DENSITY_IN_CGS,
    GAMMA,
    KEV,
    PROTON_MASS,
    HydrogenDensity,
    Temperature,
)
from simlab.units.system import COMPONENTS, KM_IN_CM, KPC_IN_CM, MSUN_IN_G

# Willmer 2018, table 3: Vega for U, B, V and K, and AB for the SDSS bands, as the particles' magnitudes are.
SUN_MAGNITUDES = {"U": 5.61, "B": 5.44, "V": 4.81, "K": 3.27, "g": 5.11, "r": 4.65, "i": 4.53, "z": 4.50}
# Hydrogen atoms per cm3 where star formation starts in Illustris and TNG, and nearly in EAGLE.
_THRESHOLD = 0.106
# The parameters TempClouds, TempSupernova and FactorEVP of Illustris and TNG.
_CLOUD_KELVIN, _SUPERNOVA_KELVIN, _EVAPORATION = 1e3, 5.73e7, 573.0
# P / k in K/cm3 at which half is molecular, and the power of it (Leroy et al. 2008).
_MOLECULAR_PRESSURE, _MOLECULAR_SLOPE = 1.7e4, 0.8
_THOMSON_CM2 = 6.6524587e-25
_ELECTRON_KEV = 510.99895


@register("stars", "Lsun", components="band")
def Luminosity(GFM_StellarPhotometrics: np.ndarray) -> np.ndarray:
    """Luminosity.

    In units of the Sun's in the same band. In the rest frame and without dust,
    from the stored magnitudes and the Sun's of Willmer (2018).
    """
    return 10 ** (-0.4 * (GFM_StellarPhotometrics - [SUN_MAGNITUDES[band] for band in COMPONENTS["band"]]))


@register("gas", "mass", optional=("StarFormationRate", "GFM_Metals"))
def NeutralHydrogenMass(
    Masses: np.ndarray,
    NeutralHydrogenAbundance: np.ndarray,
    InternalEnergy: np.ndarray,
    Density: np.ndarray,
    header: Header,
    StarFormationRate: np.ndarray | None = None,
    GFM_Metals: np.ndarray | None = None,
) -> np.ndarray:
    """Mass of neutral hydrogen, atomic and molecular.

    The stored abundance of star-forming gas is that at an effective temperature, and far too low. In Illustris
    and TNG its place is taken by the share in cold clouds (Springel & Hernquist 2003; Stevens et al. 2019).
    Other runs have their own parameters, so all of their star-forming gas counts as neutral.
    """
    cold = _cold_share(InternalEnergy, Density, header) if header.release in ("tng", "illustris") else 1.0
    neutral = np.where(_is_forming(StarFormationRate, Density, header), cold, NeutralHydrogenAbundance)
    return Masses * neutral * (header.hydrogen_fraction if GFM_Metals is None else GFM_Metals[:, 0])


@register("gas", "mass", optional=("StarFormationRate",))
def AtomicHydrogenMass(
    NeutralHydrogenMass: np.ndarray,
    Pressure: np.ndarray,
    Density: np.ndarray,
    header: Header,
    StarFormationRate: np.ndarray | None = None,
) -> np.ndarray:
    """Mass of atomic hydrogen, H I.

    Only star-forming gas has molecules, in a ratio set by its thermal pressure (Blitz & Rosolowsky 2006, with
    the fit of Leroy et al. 2008). Other models differ by tens of per cent in a galaxy, and more in its centre.
    """
    molecular = (Pressure / _MOLECULAR_PRESSURE) ** _MOLECULAR_SLOPE
    return NeutralHydrogenMass / (1 + molecular * _is_forming(StarFormationRate, Density, header))


@register("gas", "erg/s", optional=("ElectronAbundance", "StarFormationRate"))
def XrayLuminosity(
    Masses: np.ndarray,
    Density: np.ndarray,
    InternalEnergy: np.ndarray,
    header: Header,
    ElectronAbundance: np.ndarray | None = None,
    StarFormationRate: np.ndarray | None = None,
) -> np.ndarray:
    """Bolometric free-free X-ray luminosity.

    The estimate of Navarro, Frenk & White (1995). It has no lines, which outshine it below about 2 keV. As on
    TNG's own server, it is zero in star-forming gas and fades to zero from 10^6 to 10^5.8 K.
    """
    electrons = _electrons(ElectronAbundance, header)
    kelvin = Temperature(InternalEnergy, electrons, header)
    per_gram = (1 + header.hydrogen_fraction * (3 + 4 * electrons)) / (4 * PROTON_MASS)
    power = 1.2e-24 * per_gram**2 * (Masses * MSUN_IN_G) * (Density * DENSITY_IN_CGS)
    hot = np.clip((np.log10(kelvin) - 5.8) / 0.2, 0, 1) * ~_is_forming(StarFormationRate, Density, header)
    return hot * power * np.sqrt(BOLTZMANN / KEV * kelvin)


@register("gas", "kpc2", optional=("ElectronAbundance", "StarFormationRate"))
def ComptonY(
    Masses: np.ndarray,
    Density: np.ndarray,
    InternalEnergy: np.ndarray,
    header: Header,
    ElectronAbundance: np.ndarray | None = None,
    StarFormationRate: np.ndarray | None = None,
) -> np.ndarray:
    """Compton y times area.

    The Thomson cross-section of the free electrons, times kT / m_e c^2 (Sunyaev & Zeldovich 1972). Its sum is
    Y D_A^2, and its projection y. It is not relativistic, and is zero in star-forming gas.
    """
    electrons = _electrons(ElectronAbundance, header)
    count = Masses * (MSUN_IN_G / PROTON_MASS) * header.hydrogen_fraction * electrons
    energy = BOLTZMANN / KEV * Temperature(InternalEnergy, electrons, header) / _ELECTRON_KEV
    return _THOMSON_CM2 / KPC_IN_CM**2 * count * energy * ~_is_forming(StarFormationRate, Density, header)


def _electrons(stored: np.ndarray | None, header: Header) -> np.ndarray:
    """Per hydrogen atom. Where none is stored, hydrogen and helium are fully ionized, as they are in hot gas."""
    fraction = header.hydrogen_fraction
    return np.asarray((1 + fraction) / (2 * fraction)) if stored is None else stored


def _is_forming(rate: np.ndarray | None, density: np.ndarray, header: Header) -> np.ndarray:
    """If a cutout lacks the rate, the density decides. Otherwise its dense gas would outshine the halo."""
    return HydrogenDensity(density, header) > _THRESHOLD if rate is None else rate > 0


def _cold_share(energy: np.ndarray, density: np.ndarray, header: Header) -> np.ndarray:
    """The share of the mass in clouds, from the energy that they and the hot phase have together."""
    fraction, per_kelvin = header.hydrogen_fraction, BOLTZMANN / ((GAMMA - 1) * PROTON_MASS * KM_IN_CM**2)
    cold = per_kelvin * _CLOUD_KELVIN * (1 + 3 * fraction) / 4
    supernova = per_kelvin * _SUPERNOVA_KELVIN * (3 + 5 * fraction) / 4
    hot = cold + supernova / (1 + _EVAPORATION * (HydrogenDensity(density, header) / _THRESHOLD) ** -0.8)
    return np.clip((hot - energy) / (hot - cold), 0, 1)
