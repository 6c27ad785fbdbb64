"""A run's card for the hub's home page: `python -m simlab.dashboards.run_card RUN` prints it as JSON.

The hub runs this in a sandbox, so that its own process never opens a run's files.
"""

import base64
import io
import json
import sys
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.image import imsave
from scipy.ndimage import gaussian_filter

from simlab.errors import SimlabError
from simlab.model import simulation
from simlab.model.simulation import Simulation
from simlab.model.snapshot import Snapshot
from simlab.model.unwrap import unwrap
from simlab.plotting.text import redshift_text
from simlab.queries import overview

_PIXELS = 720
_MOST_POINTS = 5_000_000
# Each place is blurred until about this many points contribute to it.
_NEIGHBOURS = 3


def card(sim: Simulation) -> dict[str, Any]:
    """If the last snapshot is damaged, the card has no picture."""
    run = unwrap(sim)
    facts = overview.facts(run)
    found = {"kind": facts["Suite"], "citations": list(overview.citations(run))}
    shown: dict[str, str] = {title: facts[title] for title in ("Box", "DM particle") if title in facts}
    with suppress(SimlabError, IndexError):
        first, last = (redshift_text(run.output(run.numbers[end]).header.redshift) for end in (0, -1))
        span = last if first == last else f"{first} to {last.removeprefix('z = ')}"
        shown["Snapshots"] = f"{len(run.numbers)}, at {span}"
    with suppress(SimlabError):
        found |= _picture(sim.snapshot())
    return found | {"facts": shown | {"Trees": facts["Trees"]}}


def _picture(snap: Snapshot) -> dict[str, str]:
    places, what = _points(snap)
    places = places[np.isfinite(places).all(axis=1)]
    if not len(places):
        return {}
    jpeg = io.BytesIO()
    density = _density(places / float(snap.box_size) % 1)
    low, high = np.percentile(density, (1, 99.97))
    imsave(jpeg, density, vmin=low, vmax=high, cmap="magma", format="jpeg", pil_kwargs={"quality": 88})
    caption = f"{what} at {redshift_text(snap.redshift)}"
    return {"picture": base64.b64encode(jpeg.getvalue()).decode(), "caption": caption}


def _points(snap: Snapshot) -> tuple[np.ndarray, str]:
    """The dark matter of a small run. In a large one, the subhalos trace it at a thousandth of the reading."""
    with suppress(SimlabError):
        if 0 < snap.dm.sizes.get("particle", 0) <= _MOST_POINTS:
            return snap.dm["Coordinates"].values, "Dark matter"
    return snap.subhalos["SubhaloPos"][:_MOST_POINTS].values, "Subhalos"


def _density(places: np.ndarray) -> np.ndarray:
    """Log counts in a slab of the unit box round its densest place, the whole width and half the height."""
    coarse = np.histogramdd(places, 16, [(0, 1)] * 3)[0]
    places = (places - (np.array(np.unravel_index(coarse.argmax(), coarse.shape)) + 0.5) / 16 + 0.5) % 1
    # A thinner slab shows the filaments better, if there are enough points for it.
    depth = np.clip(200_000 / len(places), 0.15, 1)
    x, y, _ = places[np.abs(places[:, 2] - 0.5) <= depth / 2].T
    counts = np.histogram2d(y, x, _PIXELS, [(0, 1)] * 2)[0]
    image = gaussian_filter(counts, 24, mode="wrap")
    for sigma in (12, 6, 3, 1.5, 0.8):
        weight = 1 - np.exp(-((4 * np.pi * sigma**2 * image / _NEIGHBOURS) ** 2) / 4)
        image += weight * (gaussian_filter(counts, sigma, mode="wrap") - image)
    return np.log10(image + 0.03 * counts.mean())[_PIXELS // 4 : -_PIXELS // 4][::-1]


def main(name: str) -> None:
    try:
        found = card(simulation.open(name))
    except SimlabError as error:
        found = {"problem": str(error)[:400]}
    json.dump(found, sys.stdout)


if __name__ == "__main__":
    main(sys.argv[1])
