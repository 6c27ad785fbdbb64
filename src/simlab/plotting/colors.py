"""Choosing a picture's colour scale."""

from typing import Any

import numpy as np

from simlab.errors import ArgumentError
from simlab.plotting.drawings import Axis, ColorScale, usable

# An automatic colour scale may leave this share of the mass below it.
_FAINT = 0.003
_MOST_DECADES = 4
DENSITY_MAPS = {"dm": "magma", "gas": "inferno", "stars": "bone"}


def distinct_from_empty(low: float, high: float, values: np.ndarray) -> float:
    """The lower end of a logarithmic scale. A few particles of similar mass must not get the colour of empty pixels."""
    return low if values.all() else min(low, high / 100)


def color_scale(
    values: np.ndarray, label: str, log: bool, cmap: str, settings: Any, amounts: bool = False
) -> ColorScale:
    """A scale that covers most of the values. The settings `vmin` and `vmax` replace its ends."""
    kept = values[::2, ::2][usable(values[::2, ::2], log)]
    kept = kept if kept.size else values[usable(values, log)]
    low, high = np.percentile(kept, [1, 99.95 if log else 99]).tolist() if kept.size else (1, 10)
    if log and amounts and kept.size:
        # The faint edges of smoothed particles cover much of a picture, and would reduce the contrast of the rest.
        rising = np.sort(kept)
        low = float(rising[np.searchsorted(np.cumsum(rising), _FAINT * rising.sum())])
        low = distinct_from_empty(low, high, values)
    if log:
        low = max(low, high / 10**_MOST_DECADES)
    elif low < 0:
        low, high = -max(-low, high), max(-low, high)
    if high <= low:
        low, high = Axis.around("", np.array([high]), log).range
    vmin, vmax = getattr(settings, "vmin", None), getattr(settings, "vmax", None)
    low, high = (
        float(f"{end:.4g}") if given is None else given for end, given in ((low, vmin), (high, vmax))
    )
    if high <= low or (log and low <= 0):
        need = "increase and stay above zero, because it is logarithmic" if log else "increase"
        raise ArgumentError(
            f"The colour range {low:g} to {high:g} must {need}. Leave an end empty for its automatic value."
        )
    return ColorScale(Axis(label, (low, high), log), settings.cmap or cmap)
