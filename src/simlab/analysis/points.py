"""Making the few points of a nearly empty picture large enough to see."""

import numpy as np

# With up to this many particles, no smoothing length can be found, and each fills one pixel.
_MOST_POINTS = 32
_PIXELS_PER_RADIUS = 128


def with_visible_points(picture: np.ndarray) -> np.ndarray:
    """Draw each of a few filled pixels as a disc, for display only. The picture is over (y, x) or (y, x, rgb)."""
    radius = picture.shape[1] // _PIXELS_PER_RADIUS
    filled = (np.abs(picture) > 0).reshape(*picture.shape[:2], -1)
    if not radius or np.count_nonzero(filled) > _MOST_POINTS * filled.shape[2]:
        return picture
    filled, result = filled.any(axis=2), picture.copy()
    rows, columns = np.indices(filled.shape, sparse=True)
    for y, x in np.argwhere(filled):
        result[((rows - y) ** 2 + (columns - x) ** 2 < radius**2) & ~filled] = picture[y, x]
    return result
