"""What the pictures of a cutout and of the box share: axes and marks."""

import numpy as np

from simlab.plotting.drawings import Mark
from simlab.plotting.text import amount

PIXELS = 512
# The horizontal and vertical axes for each line of sight, and the sign of a velocity away from the viewer.
PLANES = {"x": ("yz", -1), "y": ("xz", 1), "z": ("xy", -1)}


def subhalo_marks(ids: np.ndarray, total: np.ndarray, stars: np.ndarray, places: np.ndarray) -> list[Mark]:
    """A ring for each subhalo. Its size grows with the total mass, and its tooltip has both masses, in Msun."""
    sizes = np.clip(4 + 1.5 * np.log10(np.maximum(total, 1) / 1e10), 3.5, 9)
    marks = []
    for id, (x, y, z), size, mass, stellar in zip(ids, places.tolist(), sizes, total, stars, strict=True):
        facts: tuple[tuple[str, str], ...] = (("Total mass", amount(mass, "Msun")),)
        if stellar:
            facts += (("Stellar mass", amount(stellar, "Msun")),)
        marks.append(Mark("subhalo", x, y, least=size, z=z, id=str(id), title=f"Subhalo {id}", rows=facts))
    return marks
