"""NFW and power-law fits to radial profiles.

Fits are least squares in the logarithm. A shell's variance is its shot noise plus one scatter common to all
shells, as large as it takes to bring chi-squared per degree of freedom down to 1. So a smooth halo is fitted
with Poisson weights, a lumpy one with nearly equal weights, and the errors are honest for both.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # It loads `optimize`, which takes 12 MB, when that is first used.
from numpy.typing import NDArray
from scipy.special import exprel

from simlab.errors import ArgumentError

Floats = NDArray[np.float64]

FEWEST_SHELLS = 3
# A scale radius this many times outside the fitted radii has no effect on them.
_UNSEEN = 100.0


@dataclass(frozen=True)
class Fit:
    parameters: Floats
    covariance: Floats
    scatter: float

    def error_of(self, function: Callable[[Floats], float]) -> float:
        """The standard error of a function of the parameters, to first order."""
        steps = 1e-5 * np.eye(len(self.parameters))
        slopes = (
            np.array([function(self.parameters + s) - function(self.parameters - s) for s in steps]) / 2e-5
        )
        return float(np.sqrt(slopes @ self.covariance @ slopes))


def _fit(model: Callable[[Floats], Floats], observed: Floats, counts: Floats, guess: Floats) -> Fit:
    def solve(scatter: float) -> tuple[Floats, Floats, float]:
        sigma = np.sqrt(1 / counts + scatter**2)
        best = scipy.optimize.least_squares(lambda p: (model(p) - observed) / sigma, guess, method="lm")
        return best.x, best.jac, 2 * best.cost / (len(observed) - len(guess))

    scatter = 0.0
    if solve(0.0)[2] > 1:
        enough = 2 * np.abs(model(guess) - observed).max() * np.sqrt(len(observed))
        scatter = scipy.optimize.brentq(lambda s: solve(s)[2] - 1, 0.0, enough, rtol=1e-6)
    parameters, jacobian, _ = solve(scatter)
    return Fit(parameters, np.linalg.pinv(jacobian.T @ jacobian).astype(np.float64), scatter)


def _nfw_shape(x: Floats | float) -> Floats:
    x = np.asarray(x)
    # The closed form loses all precision at small x.
    return np.where(x < 1e-4, x**2 * (0.5 - 2 * x / 3), np.log1p(x) - x / (1 + x))


def nfw_mass(parameters: Floats, radius: Floats | float) -> Floats:
    """Mass inside a radius. The parameters are the natural logs of the scale density and the scale radius."""
    density, scale = np.exp(np.clip(parameters, -150, 150))
    return 4 * np.pi * density * scale**3 * _nfw_shape(radius / scale)


def nfw_radius(parameters: Floats, mean_density: float) -> float:
    """The radius inside which the mean density has the given value."""

    def excess(log_x: float) -> float:
        return float(np.log(3 * _nfw_shape(np.exp(log_x)) / mean_density) + parameters[0] - 3 * log_x)

    return float(np.exp(scipy.optimize.brentq(excess, -200, 200, xtol=1e-13) + parameters[1]))


def fit_nfw_shells(inner: Floats, outer: Floats, masses: Floats, counts: Floats) -> Fit:
    """Fit the mass in each shell, which has none of the bias of a density placed at a shell's middle."""

    def model(parameters: Floats) -> Floats:
        shells = nfw_mass(parameters, outer) - nfw_mass(parameters, inner)
        return np.log(np.maximum(shells, 1e-300))

    observed = np.log(masses)
    guess = np.array([0.0, np.log(outer[len(outer) // 2])])
    guess[0] = np.mean(observed - model(guess))
    return _fit(model, observed, counts, guess)


def check_nfw_turns(fit: Fit, outer: Floats) -> None:
    """Reject a fit whose scale radius went to zero or infinity."""
    if not np.log(outer[0] / _UNSEEN) < fit.parameters[1] < np.log(outer[-1] * _UNSEEN):
        raise ArgumentError(
            "No NFW profile fits: the slope does not change from -1 to -3 anywhere near these radii. Check the "
            "centre, widen the range, or use fit_power_law."
        )


def fit_line_in_logs(radii: Floats, values: Floats, counts: Floats, pivot: float) -> Fit:
    """A power law. The parameters are the natural log of the value at the pivot, and the slope."""
    x, observed = np.log(radii / pivot), np.log(values)
    return _fit(lambda p: p[0] + p[1] * x, observed, counts, np.polyfit(x, observed, 1)[::-1])


def fit_power_law_shells(
    inner: Floats, outer: Floats, densities: Floats, counts: Floats, pivot: float
) -> Fit:
    """As fit_line_in_logs, for densities that are means over shells rather than values at their middles."""
    depth = np.log(outer / np.maximum(inner, 1e-30 * outer))

    def model(parameters: Floats) -> Floats:
        log_density, slope = parameters
        mean_over_outer = exprel(np.minimum(-(3 + slope) * depth, 700)) / exprel(-3 * depth)
        return log_density + slope * np.log(outer / pivot) + np.log(mean_over_outer)

    guess = fit_line_in_logs((inner + outer) / 2, densities, counts, pivot).parameters
    return _fit(model, np.log(densities), counts, guess)
