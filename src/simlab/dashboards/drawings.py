"""Pictures and charts as plain data. The browser and Matplotlib each draw them from this."""

from __future__ import annotations

from dataclasses import dataclass, field

import matplotlib
import numpy as np

COLORS = {"gas": "#2b9ce8", "dm": "#9a6fe0", "stars": "#f0a020", "black_holes": "#e5487c"}
NAMES = {"gas": "Gas", "stars": "Stars", "dm": "Dark matter", "black_holes": "Black holes"}
FIGURE_FORMATS = [(".png", "Figure as PNG"), (".pdf", "Figure as PDF")]


def usable(values: np.ndarray, log: bool) -> np.ndarray:
    """Which values have a place on an axis."""
    return np.isfinite(values) & (values > 0) if log else np.isfinite(values)


def suits_log(values: np.ndarray) -> bool:
    kept = values[usable(values, True)]
    return bool(kept.size and not (values < 0).any() and kept.max() > 30 * np.percentile(kept[:100_000], 5))


@dataclass(frozen=True)
class Axis:
    label: str
    range: tuple[float, float]
    log: bool = False

    @classmethod
    def around(cls, label: str, values: np.ndarray, log: bool, margin: float = 0.04) -> Axis:
        kept = values[usable(values, log)]
        ends = np.array([kept.min(), kept.max()] if kept.size else [1, 1], float)
        low, high = np.log10(ends) if log else ends
        pad = margin * (high - low) if high > low else 0.5 * (1 if log else abs(high) or 1)
        ends = np.array([low - pad, high + pad])
        return cls(label, tuple((10**ends if log else ends).tolist()), log)

    def fraction(self, values: np.ndarray | float) -> np.ndarray:
        """From 0 at one end to 1 at the other. Zero lies infinitely far below a logarithmic axis."""
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = np.log10(self.range) if self.log else self.range
            return ((np.log10(values) if self.log else np.asarray(values)) - low) / (high - low)


@dataclass(frozen=True)
class ColorScale:
    axis: Axis
    cmap: str

    def palette(self) -> np.ndarray:
        """256 rows of RGB. Row 0 is for "no value"."""
        colors = matplotlib.colormaps[self.cmap](np.linspace(0, 1, 255), bytes=True)[:, :3]
        return np.vstack([np.zeros((1, 3), np.uint8), colors])

    def levels(self, values: np.ndarray) -> np.ndarray:
        scaled = 1.5 + 254 * np.clip(self.axis.fraction(values), 0, 1)
        return np.where(np.isnan(scaled), 0, scaled).astype(np.uint8)


@dataclass(frozen=True)
class Mark:
    """A circle of `radius` in the picture's unit, at least `least` pixels. With an `id`, a click selects it."""

    kind: str
    x: float
    y: float
    radius: float = 0.0
    least: float = 0.0
    z: float = 0.0
    id: str | None = None
    text: str = ""
    title: str = ""
    rows: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True, eq=False)
class Picture:
    # Row 0 is at the bottom. With no colour scale, RGB from 0 to 1.
    values: np.ndarray
    colors: ColorScale | None
    label: str
    extent: tuple[float, float, float, float]
    center: tuple[float, float]
    width: float
    unit: str
    marks: list[Mark] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    x: np.ndarray
    y: np.ndarray
    color: str | None = None
    dashed: bool = False


@dataclass(frozen=True, eq=False)
class Chart:
    x: Axis
    y: Axis
    lines: list[Series] = field(default_factory=list)
    points: Series | None = None
    # Fills the axes; row 0 is at the bottom.
    values: np.ndarray | None = None
    colors: ColorScale | None = None


@dataclass(frozen=True, eq=False)
class Cloud:
    # Positions of shape (n, 3) by component.
    points: dict[str, np.ndarray]
    marks: list[Mark]
    width: float
    # About the z axis, then away from looking down it, in degrees.
    angles: tuple[float, float]
