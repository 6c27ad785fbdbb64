"""Pieces of the Python behind "Show code"."""

import json
from collections.abc import Iterable
from typing import Any

from simlab.dashboards.drawings import Axis, ColorScale
from simlab.model.simulation import Simulation


def literal(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, list | tuple):
        items = ", ".join(map(literal, value))
        return f"[{items}]" if isinstance(value, list) else f"({items})"
    return repr(float(value)) if isinstance(value, float) else str(value)


def call(function: str, *arguments: str, **keywords: Any) -> str:
    """`arguments` are code already; `keywords` are values, and those that are None are left out."""
    named = [f"{name}={literal(value)}" for name, value in keywords.items() if value is not None]
    return f"{function}({', '.join([*arguments, *named])})"


def open_run(sim: Simulation) -> str:
    return "sim = " + call(
        "simlab.open", literal(str(sim.path)), units="physical", partial=sim.partial or None
    )


def ends(axis: Axis) -> str:
    return ", ".join(f"{end:.4g}".replace("e+", "e") for end in axis.range)


def coloring(colors: ColorScale) -> str:
    return f"cmap={literal(colors.cmap)}, norm={'LogNorm' if colors.axis.log else 'Normalize'}({ends(colors.axis)})"


def script(lines: Iterable[str]) -> str:
    """The lines, under the imports that they need."""
    body = "\n".join(lines)
    imports = {
        "plt.": "import matplotlib.pyplot as plt",
        "np.": "import numpy as np",
        "xr.": "import xarray as xr",
        "simlab.": "import simlab",
        "LogNorm(": "from matplotlib.colors import LogNorm",
        "Normalize(": "from matplotlib.colors import Normalize",
    }
    return "\n".join([*(line for used, line in imports.items() if used in body), "", body, ""])
