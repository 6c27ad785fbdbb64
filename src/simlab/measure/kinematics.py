"""How an object rotates."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from simlab.analysis.cylinders import outward_velocity, rotational_velocity, specific_spin
from simlab.analysis.enclosed import enclosed_curve
from simlab.analysis.orientation import norms
from simlab.errors import ArgumentError
from simlab.labels.arguments import Length
from simlab.labels.lazy import mapped_data
from simlab.labels.variables import labelled_variable
from simlab.measure.blockwise import by_row, reduce_blocks
from simlab.measure.inputs import COUNT, FieldLike, ParticleInputs, check_frame, types_of
from simlab.measure.profiles import GRAVITY
from simlab.measure.structure import inside_sphere, radial_scan
from simlab.units.system import FieldInfo

Matter = xr.Dataset | Sequence[xr.Dataset]
Sums = dict[str, Any]

# The usual cut for a thin disc (Marinacci et al. 2014).
_DISC_CIRCULARITY = 0.7
# Fewer particles have no relative motion.
_FEWEST = 2


class _Moving(ParticleInputs):
    """Centred particles with velocities."""

    def __init__(self, dataset: xr.Dataset, caller: str) -> None:
        super().__init__(dataset, caller)
        if not self.is_centered:
            raise ArgumentError(
                f"{caller} needs a centre, a rest frame and an axis, and these particles are in the box's "
                'coordinates. Take them from a view, as in sub.centered(orient="face-on").stars.'
            )
        _, self.velocities, speed = self.lookup("Velocities")
        if self.velocities.shape != self.positions.shape:
            raise ArgumentError(f"{caller} needs Velocities over (particle, axis), as Coordinates are.")
        self.to_kpc, self.to_km_s = self.factor(self.length, "Coordinates"), self.factor(speed, "Velocities")


@dataclass(frozen=True)
class _Circularity:
    """Computes circularities from positions and velocities in the units of the Dataset."""

    radii: np.ndarray
    # The mass inside each, in the unit that makes G = 1.
    enclosed: np.ndarray

    @classmethod
    def among(cls, matter: Matter, moving: _Moving) -> _Circularity:
        types = types_of(matter, moving.caller)
        first = types[0]
        check_frame(first, moving)
        scan, to_kpc = radial_scan(types, np.zeros(3), "Masses"), first.factor(first.length, "Coordinates")
        # In kpc, so that the shells are the same in code and physical units.
        radii, masses = enclosed_curve(lambda work, combine: scan(partial(_scaled, to_kpc, work), combine))
        if not masses[-1] > 0:
            raise ArgumentError("matter has no mass. Pass every type: [view.dm, view.gas, view.stars].")
        gravity = GRAVITY * first.factor(first.field("Masses").info, "Masses")
        return cls(
            radii / moving.to_kpc,
            masses * gravity / (moving.to_kpc * moving.to_km_s**2),
        )

    def __call__(self, positions: np.ndarray, velocities: np.ndarray) -> np.ndarray:
        shape, positions = positions.shape[:-1], positions.reshape(-1, 3)
        radii = norms(positions)
        circular = np.sqrt(radii * np.interp(radii, self.radii, self.enclosed))
        spins = specific_spin(velocities.reshape(-1, 3), positions)
        return (spins / np.where(circular > 0, circular, np.nan)).reshape(shape)


def _scaled(factor: float, work: Callable[..., Any], radii: np.ndarray, masses: np.ndarray) -> Any:
    return work(factor * radii, masses)


def circularity(particles: xr.Dataset, matter: Matter) -> xr.DataArray:
    """Compute each particle's circularity, j_z / (r v_c(r)) (Scannapieco et al. 2009).

    Parameters
    ----------
    particles
        Particles of one type from a face-on view, such as `view.stars`.
    matter
        All the mass that sets the circular velocity, such as `[view.dm, view.gas, view.stars]`.

    Returns
    -------
    The values over `particle`. They are 1 for circular orbits in the disc, and NaN exactly at the centre.
    """
    moving = _Moving(particles, "circularity")
    dim = moving.positions.dims[0]
    rule = partial(by_row, _Circularity.among(matter, moving).__call__, dim)
    data = mapped_data(rule, "Circularity", moving.positions, moving.velocities, ndim=1)
    return moving.array(
        "Circularity", labelled_variable([str(dim)], data, FieldInfo.fixed("Circularity")), {}
    )


def kinematics(
    particles: xr.Dataset,
    within: Length | None = None,
    *,
    weight: FieldLike | None = "Masses",
    matter: Matter | None = None,
) -> xr.Dataset:
    """Measure the rotation and the velocity dispersion about the z axis of a view.

    Parameters
    ----------
    particles
        Particles of one type from a face-on view, such as `view.stars`.
    within
        Only particles within this distance of the centre are used. The default is all particles.
    weight
        The field that weights each particle. With None, all particles have the same weight.
    matter
        All the mass that sets the circular velocity, such as `[view.dm, view.gas, view.stars]`. The default
        is the mass of `particles` alone.

    Returns
    -------
    The values are in physical units. They are NaN for fewer than 2 particles.

    kappa_rot
        The fraction of the kinetic energy that is in rotation (Sales et al. 2012).
    kappa_co
        The same fraction, counting only co-rotating particles (Correa et al. 2017).
    rotation, dispersion, v_over_sigma
        The mean rotational velocity and the dispersion of one cylindrical component in km/s, and their ratio
        (Dubois et al. 2016).
    total_dispersion
        The dispersion of one Cartesian component in km/s, including rotation, as in `SubhaloVelDisp`.
    disc_to_total
        1 minus twice the counter-rotating fraction (Thob et al. 2019).
    spin, tilt
        The specific angular momentum over `axis` in kpc km/s, and its angle from the z axis in degrees.
    spin_parameter
        j / (sqrt(2) R v_c(R)), where R is `within` or else the largest radius (Bullock et al. 2001).
    circularity, thin_disc_fraction
        The mean circularity, and the fraction with a circularity above 0.7. They need `matter`.
    n_particles
        The number of particles that were used.
    """
    moving = _Moving(particles, "kinematics")
    limit, rule = moving.aperture(within), None if matter is None else _Circularity.among(matter, moving)
    masses = moving.field("Masses")
    variables = [moving.positions, moving.weights(weight), moving.velocities, masses.variable]
    sums = reduce_blocks(partial(_sums, limit, rule), variables, "Measuring the rotation", _added)
    count, radius = sums.pop("count"), sums.pop("outermost") if within is None else limit
    mass = sums.pop("mass") * moving.factor(masses.info, "Masses")
    total = sums["weight"] if count >= _FEWEST and sums["weight"] > 0 else math.nan
    mean = {name: np.asarray(value) / total for name, value in sums.items()}

    speed, backward = moving.to_km_s, int(mean["spin"][2] < 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        dispersion, total_dispersion = (
            speed * np.sqrt(np.maximum(mean["energy"] - mean[name] @ mean[name], 0) / 3)
            for name in ("cylindrical", "cartesian")
        )
        rotation, spin = speed * mean["cylindrical"][1], speed * moving.to_kpc * mean["spin"]
        if rule is None:
            circular = np.sqrt(GRAVITY * mass * radius * moving.to_kpc)
        else:
            circular = np.sqrt(radius * np.interp(radius, rule.radii, rule.enclosed)) * speed * moving.to_kpc
        results = {
            "kappa_rot": (mean["rotating"].sum() / mean["energy"], "1", "Kinetic energy in rotation"),
            "kappa_co": (mean["rotating"][backward] / mean["energy"], "1", "Kinetic energy in co-rotation"),
            "rotation": (rotation, "km/s", "Mean rotational velocity"),
            "dispersion": (dispersion, "km/s", "Velocity dispersion about the rotation"),
            "v_over_sigma": (np.abs(rotation) / dispersion, "1", "Rotation over dispersion"),
            "total_dispersion": (total_dispersion, "km/s", "Velocity dispersion, rotation included"),
            "disc_to_total": (1 - 2 * mean["senses"][1 - backward], "1", "Disc over total"),
            "spin": (spin, "kpc km/s", "Specific angular momentum"),
            "tilt": (
                np.degrees(np.arccos(spin[2] / np.linalg.norm(spin))),
                "deg",
                "Angle of the spin from z",
            ),
            "spin_parameter": (np.linalg.norm(spin) / (math.sqrt(2) * circular), "1", "Spin parameter"),
        }
        if rule is not None:
            placed, summed, in_disc = mean["circularity"]
            results["circularity"] = (summed / placed, "1", "Mean circularity")
            results["thin_disc_fraction"] = (in_disc / placed, "1", "Fraction with circularity above 0.7")
    labelled = {
        name: moving.label(["axis"] * np.ndim(value), value, FieldInfo.fixed(title, unit))
        for name, (value, unit, title) in results.items()
    }
    return moving.result({**labelled, "n_particles": moving.label((), count, COUNT, "Particles")}, {})


def _sums(limit: float, rule: _Circularity | None, *block: np.ndarray) -> Sums:
    positions, weights, velocities, masses = inside_sphere(limit, *block)
    velocities = velocities.astype(np.float64)
    if not np.isfinite(velocities).all():
        raise ArgumentError("Some Velocities are NaN or infinite. Leave those rows out with .isel().")

    def total(values: np.ndarray) -> Any:
        return np.einsum("i,i...->...", weights, values)

    turning = rotational_velocity(velocities, positions)
    senses = np.column_stack([turning > 0, turning < 0])
    sums = {
        "count": len(weights),
        "outermost": norms(positions).max(initial=0),
        "mass": np.nansum(masses, dtype=np.float64),
        "weight": weights.sum(),
        "energy": total(np.einsum("ij,ij->i", velocities, velocities)),
        "rotating": total(senses * turning[:, None] ** 2),
        "senses": total(senses),
        "cartesian": total(velocities),
        "cylindrical": total(
            np.column_stack([outward_velocity(velocities, positions), turning, velocities[:, 2]])
        ),
        "spin": total(np.cross(positions, velocities)),
    }
    if rule is not None:
        each = rule(positions, velocities)
        terms = [np.isfinite(each), np.nan_to_num(each), each > _DISC_CIRCULARITY]
        sums["circularity"] = total(np.column_stack(terms))
    return sums


def _added(one: Sums, other: Sums) -> Sums:
    return {
        name: max(one[name], other[name]) if name == "outermost" else one[name] + other[name] for name in one
    }
