"""The cosmic web: a lattice of particles moved by a coarse particle-mesh gravity solver."""

import itertools

import numpy as np
from scipy import fft, ndimage

from simlab.demo.plan import Plan

_STEPS = np.linspace(0.02**0.5, 1, 17) ** 2
_SIGMA_8 = 0.9
# The spectrum is damped outside these wavenumbers (h/Mpc). Longer waves would collapse this small box into one
# lump, and shorter ones would break its filaments into halos, which forest.py adds instead.
_K_MIN, _K_MAX = 1.0, 3.5


def at_time(path: np.ndarray, a: float) -> np.ndarray:
    """Interpolates anything that has one entry per step of the solver."""
    step = int(np.clip(np.searchsorted(_STEPS, a) - 1, 0, len(_STEPS) - 2))
    share = (a - _STEPS[step]) / (_STEPS[step + 1] - _STEPS[step])
    return path[step] * (1 - share) + path[step + 1] * share


def evolve(plan: Plan) -> np.ndarray:
    """Positions (step, particle, axis). They are not wrapped, so that paths are continuous."""
    size, cosmology = plan.size, plan.cosmology
    cells, cell = size.lattice, size.box / size.lattice
    lattice = np.indices((cells,) * 3).reshape(3, -1).T + 0.25
    # Growth is proportional to a early on, and is about a fifth lower than that today.
    displacement = _displacement_today(plan) / cell * _STEPS[0] / 0.78
    position = lattice + displacement
    momentum = displacement * _STEPS[0] ** 2 * cosmology.expansion_rate(_STEPS[0])

    waves, inverse_square = _waves(cells, cells)
    gradients = [(1j * np.sin(k) * inverse_square).astype(np.complex64) for k in waves]
    path, kicked_to = [position], _STEPS[0]
    for start, end in itertools.pairwise(_STEPS):
        middle = (start + end) / 2
        source = fft.rfftn(1.5 * cosmology.matter * _overdensity(position, cells))
        force = np.stack([_sample(fft.irfftn(source * gradient), position) for gradient in gradients], axis=1)
        momentum = momentum + force * (middle - kicked_to) / (start**2 * cosmology.expansion_rate(start))
        position = position + momentum * (end - start) / (middle**3 * cosmology.expansion_rate(middle))
        path.append(position)
        kicked_to = middle
    # The particles that are kept start anywhere in their cells, so that the lattice is not visible.
    jitter = plan.random("jitter").uniform(-0.5, 0.5, lattice.shape)
    moves = (np.stack(path, axis=1) - lattice[:, None]).astype(np.float32)
    moves = _between_neighbours(moves.reshape(cells, cells, cells, -1), jitter).reshape(moves.shape)
    return np.ascontiguousarray(((lattice + jitter + moves.swapaxes(0, 1)) * cell), np.float32)


def _between_neighbours(values: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Extrapolates each lattice point's values linearly to a point `shift` cells away."""
    shifted = values.copy()
    for axis, along in enumerate(shift.T.astype(np.float32).reshape(3, *values.shape[:3], 1)):
        neighbour = np.where(along > 0, np.roll(values, -1, axis), np.roll(values, 1, axis))
        shifted += np.abs(along) * (neighbour - values)
    return shifted


def smoothed_overdensity(
    plan: Plan, sources: np.ndarray, position: np.ndarray, width: float = 0.8
) -> np.ndarray:
    """Density over the mean of the sources, at these positions. `width` is in lattice spacings."""
    cells = plan.size.lattice
    scale = cells / plan.size.box
    grid = ndimage.gaussian_filter(_overdensity(sources * scale, cells), width, mode="wrap")
    return np.maximum(_sample(grid, position * scale), 0.02)


def _power(k: np.ndarray) -> np.ndarray:
    """The cold dark matter spectrum of Bardeen et al. (1986), unnormalised; k in h/Mpc."""
    q = np.maximum(k, 1e-6) / 0.18
    tail = (1 + 3.89 * q + (16.1 * q) ** 2 + (5.46 * q) ** 3 + (6.71 * q) ** 4) ** -0.25
    return k**0.965 * (np.log1p(2.34 * q) / (2.34 * q) * tail) ** 2


def _displacement_today(plan: Plan) -> np.ndarray:
    k = np.geomspace(1e-3, 30, 1000)
    window = 3 * (np.sin(8 * k) - 8 * k * np.cos(8 * k)) / (8 * k) ** 3
    variance = np.trapezoid(k**2 * _power(k) * window**2, k) / (2 * np.pi**2)

    cells, box = plan.size.lattice, plan.size.box / 1000
    waves, inverse_square = _waves(cells, box)
    k = np.sqrt(waves[0] ** 2 + waves[1] ** 2 + waves[2] ** 2)
    damping = np.exp(-((k / _K_MAX) ** 2)) * -np.expm1(-((k / _K_MIN) ** 2))
    power = _power(k) * damping * _SIGMA_8**2 / variance
    noise = fft.rfftn(plan.random("web").normal(size=(cells,) * 3))
    # Random phases but fixed amplitudes: every seed then gives a box of typical structure.
    contrast = noise / np.abs(noise) * np.sqrt(power / box**3) * cells**3
    return 1000 * np.stack([fft.irfftn(1j * k * inverse_square * contrast).ravel() for k in waves], axis=1)


def _waves(cells: int, box: float) -> tuple[list[np.ndarray], np.ndarray]:
    k = 2 * np.pi * fft.fftfreq(cells, box / cells)
    waves = [k[:, None, None], k[None, :, None], np.abs(k[None, None, : cells // 2 + 1])]
    square = waves[0] ** 2 + waves[1] ** 2 + waves[2] ** 2
    square[0, 0, 0] = np.inf
    return waves, 1 / square


def _overdensity(position: np.ndarray, cells: int) -> np.ndarray:
    """Cloud-in-cell density over its mean; positions are in cells."""
    low = np.floor(position.T).astype(np.int64)
    share = position.T - low
    sides = [
        [(low[axis] % cells * stride, 1 - share[axis]), ((low[axis] + 1) % cells * stride, share[axis])]
        for axis, stride in enumerate((cells**2, cells, 1))
    ]
    corners = list(itertools.product(*sides))
    index = np.concatenate([i + j + k for (i, _), (j, _), (k, _) in corners])
    weight = np.concatenate([u * v * w for (_, u), (_, v), (_, w) in corners])
    grid = np.bincount(index, weight, cells**3) * (cells**3 / len(position))
    return grid.reshape((cells,) * 3).astype(np.float32)


def _sample(grid: np.ndarray, position: np.ndarray) -> np.ndarray:
    return ndimage.map_coordinates(grid, position.T, order=1, mode="grid-wrap")
