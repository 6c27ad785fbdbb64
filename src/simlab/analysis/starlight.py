"""The light of star particles, and its display in colour."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from simlab.analysis.points import with_visible_points

Floats = NDArray[np.float64]

# Magnitude of a solar mass of stars at 1 Gyr, and its fading per dex of age. These are straight lines through
# the photometry of 266 stars of TNG50-4, aged 0.3 to 13 Gyr, which scatter round them by 0.1 (i) to 0.4 (U).
_FADING = {
    "U": (5.02, 1.95),
    "B": (4.77, 1.92),
    "V": (4.15, 1.74),
    "K": (1.72, 1.62),
    "g": (4.40, 1.86),
    "r": (3.91, 1.66),
    "i": (3.70, 1.56),
    "z": (3.54, 1.53),
}
_YOUNGEST_GYR = 0.01
_WHITE_GYR = 1.5
# The ratio of the brightest pixels to the level where the stretch changes from linear to logarithmic.
_CONTRAST = 300.0
# Real colours differ by tenths of a magnitude, which a screen shows as shades of grey.
_SATURATION = 1.5


def light_of(magnitudes: NDArray[np.floating]) -> Floats:
    """In units of the light of magnitude 0."""
    return 10 ** (-0.4 * magnitudes.astype(np.float64))


def magnitudes_of(light: np.ndarray) -> Floats:
    """NaN where there is no light, as in the catalogs."""
    return -2.5 * np.log10(light, out=np.full(light.shape, np.nan), where=light > 0)


def from_magnitudes(columns: Sequence[int], magnitudes: NDArray[np.floating]) -> list[Floats]:
    """Luminosities in some columns. A missing magnitude is dark."""
    return [np.nan_to_num(light_of(magnitudes[:, column])) for column in columns]


def from_ages(bands: Sequence[str], masses: Floats | float, ages: Floats | float) -> list[Floats]:
    """Rough luminosities of stars whose ages are in Gyr. A missing age is dark."""
    dex = np.log10(np.maximum(ages, _YOUNGEST_GYR), dtype=np.float64)
    return [np.nan_to_num(masses * 10 ** (-0.4 * (_FADING[b][0] + _FADING[b][1] * dex))) for b in bands]


def _balanced(images: Floats, bands: Sequence[str]) -> Floats:
    return np.moveaxis(images, 0, -1) / from_ages(bands, 1.0, _WHITE_GYR)


def brightest(images: Floats, bands: Sequence[str]) -> float:
    """The brightness that is shown as full."""
    brightness = _balanced(images, bands).max(axis=-1)
    return float(np.percentile(brightness[brightness > 0], 99.95)) if brightness.any() else 0.0


def to_rgb(images: Floats, bands: Sequence[str], full: float | None = None) -> Floats:
    """Three images as (y, x, rgb) in 0..1. Only brightness is stretched, so bright regions keep their colour."""
    balanced, full = _balanced(images, bands), full or brightest(images, bands)
    if not full:
        return np.zeros_like(balanced)
    brightness = balanced.max(axis=-1, keepdims=True)
    shown = np.minimum(np.arcsinh(_CONTRAST * brightness / full) / np.arcsinh(_CONTRAST), 1)
    return with_visible_points(shown * (balanced / np.where(brightness > 0, brightness, 1)) ** _SATURATION)
