"""Supplementary catalogs, one in each of the layouts that the releases use. Each has a few of the real columns."""

from pathlib import Path

import numpy as np

from simlab.demo import hdf5
from simlab.demo.catalog import Catalog
from simlab.demo.grouping import Groups, Table, ratio, take
from simlab.demo.universe import geometry, matter
from simlab.demo.universe.snapshot import DM, STARS, Snapshot

_PHOTOMETRY = "Subhalo_StellarPhot_p07c_cf00dust_res_conv_ns1_rad30pkpc"
_FEWEST_STARS = 100


class BoundStars:
    """The bound stars of every subhalo, in physical kpc about its centre and at rest."""

    def __init__(self, catalog: Catalog) -> None:
        snapshot, subhalos = catalog.snapshot, catalog.subhalos
        self.snapshot, self.kpc = snapshot, snapshot.a / snapshot.plan.cosmology.h
        stars = snapshot.particles[STARS]
        self.stars = stars = take(stars, (stars["subhalo"] >= 0) & (stars["birth"] > 0))
        self.mass, label = stars["mass"].astype(float), stars["subhalo"]
        self.each = each = Groups(label, len(subhalos["SubhaloPos"]))
        self.offset = self.kpc * geometry.nearest_image(
            stars["position"] - subhalos["SubhaloPos"][label], snapshot.box
        )
        self.radius = geometry.norm(self.offset)
        self.half_radius = self.kpc * subhalos["SubhaloHalfmassRadType"][label, STARS]
        self.spin = np.cross(self.offset, stars["velocity"] - each.mean(stars["velocity"], self.mass)[label])
        self.axis = geometry.unit(each.mean(self.spin, self.mass))[label]
        self.magnitudes = matter.magnitudes(stars, snapshot.plan.cosmology, snapshot.a)
        self.resolved = np.flatnonzero(each.sizes() >= _FEWEST_STARS).astype(np.int32)

    def circularity(self) -> np.ndarray:
        """Angular momentum about the galaxy's axis, over that of a circular orbit at the same radius."""
        speed = self.snapshot.epoch.circular_speed(self.stars["branch"], self.radius / self.kpc)
        return ratio((self.spin * self.axis).sum(axis=1), self.radius * speed)

    def mass_fraction(self, chosen: np.ndarray) -> np.ndarray:
        return self.each.mean(chosen, self.mass)


def write_matching(folder: Path, snapshot: Snapshot) -> None:
    """The ID of each subhalo in the Dark run."""
    number = snapshot.output.number
    match = snapshot.dark_numbering.subhalo_of[snapshot.numbering.subhalos].astype(np.int32)
    if snapshot.plan.suite == "tng":
        table = {f"Snapshot_{number}/SubhaloIndexDark_{method}": match for method in ("LHaloTree", "SubLink")}
    else:
        table = {f"Snap_{number:03d}_SubhaloIndexDark": match}
    hdf5.add_to_file(folder / "subhalo_matching_to_dark.hdf5", table)


def write_catalogs(folder: Path, catalog: Catalog, galaxies: BoundStars) -> None:
    number = catalog.snapshot.output.number
    group_per_snapshot = {
        "stellar_circs": _circularities(galaxies),
        "star_formation_rates": _formation_rates(galaxies),
        "stellar_assembly": _assembly(galaxies),
        "morphs_kinematic_bars": _components(galaxies),
    }
    for name, table in group_per_snapshot.items():
        columns = {f"Snapshot_{number}/{field}": column for field, column in table.items()}
        hdf5.add_to_file(folder / f"{name}.hdf5", columns)
    file_per_snapshot = {
        "stellar_sizes/stellar_sizes": _sizes(galaxies),
        f"stellar_photometry/{_PHOTOMETRY}": _photometry(galaxies),
        "halo_structure/halo_structure": _halo_structure(catalog),
    }
    for stem, table in file_per_snapshot.items():
        hdf5.add_to_file(folder / f"{stem}_{number:03d}.hdf5", table)


def _for_resolved(galaxies: BoundStars, table: Table, id_column: str = "SubfindID") -> Table:
    rows = galaxies.resolved
    return {id_column: rows} | {name: column[rows].T.astype(np.float32) for name, column in table.items()}


def _circularities(galaxies: BoundStars) -> Table:
    each, circularity = galaxies.each, galaxies.circularity()
    in_disc = galaxies.mass_fraction(circularity > 0.7)
    table = {
        "SpecificAngMom": geometry.norm(each.mean(galaxies.spin, galaxies.mass)),
        "CircAbove07Frac": in_disc,
        "CircAbove07MinusBelowNeg07Frac": in_disc - galaxies.mass_fraction(circularity < -0.7),
        "CircTwiceBelow0Frac": 2 * galaxies.mass_fraction(circularity < 0),
    }
    products = (galaxies.offset[:, :, None] * galaxies.offset[:, None, :]).reshape(-1, 9)
    tensor = each.mean(products, galaxies.mass * (galaxies.radius < 2 * galaxies.half_radius))
    axes = np.sqrt(np.linalg.eigvalsh(tensor[galaxies.resolved].reshape(-1, 3, 3)))
    return _for_resolved(galaxies, table) | {"MassTensorEigenVals": axes.astype(np.float32)}


def _formation_rates(galaxies: BoundStars) -> Table:
    snapshot, cosmology = galaxies.snapshot, galaxies.snapshot.plan.cosmology
    age = 1000 * (snapshot.epoch.time - cosmology.age(galaxies.stars["birth"]))
    suns = galaxies.stars["initial_mass"] * 1e10 / cosmology.h
    apertures = {"r5pkpc": 5, "r30pkpc": 30, "InRad": 2 * galaxies.half_radius, "all": np.inf}
    table = {}
    for name, edge in apertures.items():
        for span in (10, 50, 100, 200, 1000):
            formed = galaxies.each.sum(suns * (age < span) * (galaxies.radius < edge))
            table[f"SFR_MsunPerYrs_in_{name}_{span}Myrs"] = formed / (span * 1e6)
    return _for_resolved(galaxies, table)


def _assembly(galaxies: BoundStars) -> Table:
    in_situ = galaxies.stars["birth_branch"] == galaxies.snapshot.numbering.subhalos[galaxies.each.label]
    parts = {"InSitu": in_situ, "ExSitu": ~in_situ, "Total": True}
    return {
        f"StellarMass{name}": galaxies.each.sum(galaxies.mass * chosen).astype(np.float32)
        for name, chosen in parts.items()
    }


def _components(galaxies: BoundStars) -> Table:
    """Mass share, mean relative energy and mean circularity, with the galaxy axis last."""
    each, circularity, energy = galaxies.each, galaxies.circularity(), galaxies.stars["energy"]
    relative = energy / np.abs(energy[each.argmin(energy)[each.label]])
    inner, hot = galaxies.radius < galaxies.half_radius, circularity <= 0.4
    parts = {
        "ThinDisc": circularity > 0.7,
        "ThickDisc": ~hot & (circularity <= 0.7),
        "Bulge": hot & inner,
        "Halo": hot & ~inner,
    }
    table = {"StellarMass": each.sum(galaxies.mass) * 1e10 / galaxies.snapshot.plan.cosmology.h}
    for name, chosen in parts.items():
        means = each.mean(np.stack([relative, circularity], axis=1), galaxies.mass * chosen)
        table[name] = np.column_stack([galaxies.mass_fraction(chosen), means])
    return _for_resolved(galaxies, table, "SubhaloID")


def _sizes(galaxies: BoundStars) -> Table:
    """Projected half-mass and half-light radii, (weight, view, subhalo), and -1 for galaxies with too few stars."""
    snapshot, rows = galaxies.snapshot, np.flatnonzero(np.isin(galaxies.each.label, galaxies.resolved))
    each = Groups(galaxies.each.label[rows], galaxies.each.count)
    axis, offset = galaxies.axis[rows], galaxies.offset[rows]
    age = snapshot.epoch.time - snapshot.plan.cosmology.age(galaxies.stars["birth"][rows])
    weights = [
        galaxies.mass[rows],
        galaxies.mass[rows] * np.exp(-age),
        *10 ** (-0.4 * galaxies.magnitudes[rows].T),
    ]
    views = [axis, *(geometry.unit(np.cross(axis, other)) for other in np.eye(3)), np.eye(3)[2]]
    sizes = np.full((len(weights), len(views), each.count), -1, np.float32)
    for view, line_of_sight in enumerate(views):
        projected = geometry.norm(np.cross(offset, line_of_sight))
        for row, weight in enumerate(weights):
            share = weight / each.sum(weight)[each.label]
            sizes[row, view, galaxies.resolved] = each.half_mass_radius(projected, share)[galaxies.resolved]
    # The real order of the edge-on views: largest, smallest, random.
    sizes[:, 1:4] = np.sort(sizes[:, 1:4], axis=1)[:, [2, 0, 1]]
    return {"Rhalf": sizes}


def _photometry(galaxies: BoundStars) -> Table:
    """(subhalo, band, view). There is no dust, so the twelve views agree; the bands only approximate the real ones."""
    flux = galaxies.each.sum(10 ** (-0.4 * galaxies.magnitudes) * (galaxies.radius < 30)[:, None])
    total = np.where(flux > 0, -2.5 * np.log10(flux + 1e-300), np.nan) + matter.VEGA_TO_AB
    by_view = np.repeat(total[:, [0, 4, 5, 6, 7, 2, 7, 3], None], 12, axis=2)
    return {"subhaloIDs": np.arange(len(flux), dtype=np.int32), _PHOTOMETRY: by_view.astype(np.float32)}


def _halo_structure(catalog: Catalog) -> Table:
    snapshot, members, m200 = catalog.snapshot, catalog.in_halos, catalog.halos["Group_M_Crit200"]
    each = members.of_type(DM).where(members.inside(catalog.halos["Group_R_Crit200"]))
    measured = each.sizes() >= 30
    variance = each.mean(members.motion**2, members.mass) - each.mean(members.motion, members.mass) ** 2
    table = {
        "M200c": np.log10(np.maximum(m200, 1e-9) * 1e10 / snapshot.plan.cosmology.h),
        "sigma_1D": np.sqrt(variance.clip(0)),
        "sigma_3D": np.sqrt(variance.clip(0).mean(axis=1)),
        "c200c": snapshot.epoch.concentration[snapshot.numbering.halos],
    }
    table = {
        name: np.where(measured, column.T, np.nan).T.astype(np.float32) for name, column in table.items()
    }
    return table | {"GroupFlag": measured.astype(np.int32)}
