"""Pictures and charts as plain data. The browser and Matplotlib each draw them from this."""

from __future__ import annotations

from dataclasses import dataclass, field

import matplotlib
import numpy as np

from simlab.analysis.points import with_visible_points

COLORS = {"gas": "#2b9ce8", "dm": "#9a6fe0", "stars": "#f0a020", "black_holes": "#e5487c"}
NAMES = {"gas": "Gas", "stars": "Stars", "dm": "Dark matter", "black_holes": "Black holes"}
SELECTED_COLOR = "#f4511e"
FIGURE_FORMATS = [(".png", "Figure as PNG"), (".pdf", "Figure as PDF")]
_SAMPLE = 100_000


def usable(values: np.ndarray, log: bool) -> np.ndarray:
    """Which values can be plotted on a linear or logarithmic axis."""
    return np.isfinite(values) & (values > 0) if log else np.isfinite(values)


def suits_log(values: np.ndarray) -> bool:
    """Whether the values are not negative and span a range wide enough for a logarithmic axis."""
    kept = usable(values, True)
    if not kept.any() or (values < 0).any():
        return False
    first = np.zeros(0)
    for start in range(0, len(values), _SAMPLE):
        if len(first) < _SAMPLE:
            first = np.append(first, values[start : start + _SAMPLE][kept[start : start + _SAMPLE]])
    return bool(values.max(where=kept, initial=0) > 30 * np.percentile(first[:_SAMPLE], 5))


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

    # "subhalo", "selected", "r200" or "black-hole".
    role: str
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

    def __post_init__(self) -> None:
        if self.colors:
            object.__setattr__(self, "values", with_visible_points(self.values))


@dataclass(frozen=True, eq=False)
class Curve:
    """The points of one line or scatter plot."""

    name: str
    x: np.ndarray
    y: np.ndarray
    color: str | None = None
    dashed: bool = False


@dataclass(frozen=True, eq=False)
class Chart:
    x: Axis
    y: Axis
    lines: list[Curve] = field(default_factory=list)
    points: Curve | None = None
    # Fills the axes; row 0 is at the bottom.
    values: np.ndarray | None = None
    colors: ColorScale | None = None


@dataclass(frozen=True, eq=False)
class Cloud:
    # Positions of shape (n, 3) by component.
    points: dict[str, np.ndarray]
    marks: list[Mark]
    width: float
    # In degrees: the rotation about the z axis, then the angle between the line of sight and that axis.
    angles: tuple[float, float]


@dataclass(frozen=True, eq=False)
class TreeDrawing:
    """The nodes of a merger tree, with the root first. Arrays have one value for each node."""

    axis: Axis
    # Positions on `axis` with their labels. The first ones are preferred where there is no room for all.
    redshifts: list[tuple[float, str]]
    time: np.ndarray
    lane: np.ndarray
    # The index of each node's descendant, and -1 for the root.
    descendant: np.ndarray
    color: list[str]
    bar: ColorScale
    # As a fraction of the largest radius.
    size: np.ndarray
    sizes: Axis
    # The indices of the nodes that result from a major merger.
    major: np.ndarray
