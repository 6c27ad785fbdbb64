"""A flat Lambda-CDM background and the constants that go with the code units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

G = 43018.7  # kpc (km/s)^2 / (1e10 Msun)
_KM_S_PER_KPC_GYR = 0.977792
CRITICAL_DENSITY = 3 * 0.1**2 / (8 * np.pi * G)
HYDROGEN_PER_CM3 = 307.61  # in gas of unit density, at a = h = 1
MSUN_YR_PER_CODE_RATE = 10.227
SOLAR_METALLICITY = 0.0127


@dataclass(frozen=True)
class Cosmology:
    h: float
    matter: float
    baryons: float

    @property
    def dark_energy(self) -> float:
        return round(1 - self.matter, 10)

    @property
    def baryon_fraction(self) -> float:
        return self.baryons / self.matter

    @property
    def mean_density(self) -> float:
        return self.matter * CRITICAL_DENSITY

    def expansion_rate(self, a: Any) -> Any:
        """H / H0."""
        return np.sqrt(self.matter / a**3 + self.dark_energy)

    def critical_density(self, a: Any) -> Any:
        """The critical density, in comoving units."""
        return CRITICAL_DENSITY * self.expansion_rate(a) ** 2 * a**3

    def age(self, a: Any) -> Any:
        return self._time_scale * np.arcsinh(np.sqrt(self.dark_energy / self.matter) * a**1.5)

    def scale_factor(self, age: Any) -> Any:
        return (np.sinh(age / self._time_scale) * np.sqrt(self.matter / self.dark_energy)) ** (2 / 3)

    def peculiar_velocity(self, moved: np.ndarray, earlier: float, a: float) -> np.ndarray:
        """In km/s, of something that moved by this comoving offset between two scale factors."""
        return moved * (a / self.h * _KM_S_PER_KPC_GYR / (self.age(a) - self.age(earlier)))

    def r200(self, mass: Any, a: Any) -> Any:
        return np.cbrt(mass / (4 / 3 * np.pi * 200 * self.critical_density(a)))

    @property
    def _time_scale(self) -> float:
        return 2 * 9.77792 / (3 * self.h * self.dark_energy**0.5)
