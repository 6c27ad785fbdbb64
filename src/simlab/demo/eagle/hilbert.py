"""The Peano-Hilbert curve along which EAGLE sorts its particles."""

import numpy as np

# By the top bits of a cell, as 4x + 2y + z: the curve's digit, then where the next level's axes come from
# and which of them are mirrored.
_DIGIT = np.array([0, 7, 1, 6, 3, 4, 2, 5])
_AXES = np.array([(0, 2, 1), (0, 2, 1), (2, 1, 0), (2, 1, 0), (0, 1, 2), (0, 1, 2), (2, 1, 0), (2, 1, 0)])
_MIRRORED = np.array([(0, 0, 0), (0, 1, 1), (0, 0, 0), (1, 0, 1), (1, 1, 0), (1, 1, 0), (0, 0, 0), (1, 0, 1)])


def key_grid(bits: int) -> np.ndarray:
    """The key of every cell, indexed by x, y and z."""
    shape = (2**bits,) * 3
    cells = np.indices(shape).reshape(3, -1).T
    keys = np.zeros(len(cells), np.int64)
    for level in reversed(range(bits)):
        octant = ((cells >> level) & 1) @ (4, 2, 1)
        keys = 8 * keys + _DIGIT[octant]
        cells = np.take_along_axis(cells, _AXES[octant], axis=1) ^ -_MIRRORED[octant]
    return keys.reshape(shape)
