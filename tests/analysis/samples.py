"""Particles drawn from distributions whose answers are known, and files to hold them."""

import json

import numpy as np

import simlab
from tests import handmade

SUITES = ["tng", "illustris", "eagle"]
H, OMEGA_MATTER = 0.6774, 0.3089


def write_cutout(path, box=75000.0, a=1.0, **types):
    """A file as the web API serves it: write_cutout(path, stars={"Coordinates": ..., "Masses": ...})."""
    numbered = {
        {"gas": 0, "dm": 1, "stars": 4}[kind]: {
            name: np.asarray(values, np.float64) for name, values in fields.items()
        }
        for kind, fields in types.items()
    }
    return handmade.write_cutout(path, numbered, a=a, box=box)


def manifest(run):
    return json.loads((run / "demo.json").read_text())


def early_snapshot(run, units="code"):
    """One with every field, far enough from z = 0 that a wrong power of a shows."""
    sim = simlab.open(run, units=units)
    return min(
        map(sim.snapshot, manifest(run)["full_snapshots"]), key=lambda snapshot: abs(snapshot.redshift - 1)
    )


def directions(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1)[:, None]


def nfw_radii(rng, count, concentration):
    """In units of the outer radius."""
    x = np.geomspace(1e-4, concentration, 4000)
    mass = np.log1p(x) - x / (1 + x)
    return np.interp(rng.random(count) * mass[-1], mass, x) / concentration


def disc(rng, count):
    """Positions and velocities of a warm exponential disc of scale length 3 that spins about +z."""
    radius, angle = rng.gamma(2, 3, count), rng.uniform(0, 2 * np.pi, count)
    positions = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), rng.normal(0, 0.3, count)])
    velocities = 200 * np.column_stack([-np.sin(angle), np.cos(angle), np.zeros(count)])
    return positions, velocities + rng.normal(0, 20, (count, 3))
