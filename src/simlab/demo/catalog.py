"""Halo and subhalo properties, measured from the particles and named as TNG names them."""

from functools import cached_property

import numpy as np

from simlab.demo.grouping import Groups, Table, order_by, ratio, starts, take
from simlab.demo.universe import geometry, matter
from simlab.demo.universe.cosmology import MSUN_YR_PER_CODE_RATE, G
from simlab.demo.universe.snapshot import DM, GAS, STARS, Snapshot


def accretion_rate(growth: np.ndarray, h: float) -> np.ndarray:
    """From code mass per Gyr to Arepo's unit."""
    return growth * 10 / h / MSUN_YR_PER_CODE_RATE


class Members:
    """The particles of every halo, or of every subhalo, sorted outwards from each one's centre."""

    def __init__(self, snapshot: Snapshot, level: str, centres: np.ndarray) -> None:
        everything = snapshot.everything
        rows = np.flatnonzero(everything[level] >= 0)
        label = everything[level][rows]
        offset = geometry.nearest_image(everything["position"][rows] - centres[label], snapshot.box)
        radius = geometry.norm(offset)
        order = order_by(label, radius)
        self.rows, self.offset, self.radius = rows[order], offset[order], radius[order]
        self.table = take(everything, self.rows)
        self.mass = self.table["mass"]
        self.all = Groups(label[order], len(centres))
        self.velocity = self.all.mean(self.table["velocity"], self.mass)
        self.motion = self.table["velocity"] - self.velocity[self.all.label]
        self.centre_of_mass = geometry.wrap(centres + self.all.mean(self.offset, self.mass), snapshot.box)

    def of_type(self, ptype: int) -> Groups:
        return self.all.where(self.table["weighed_as"] == ptype)

    def inside(self, radius: np.ndarray) -> np.ndarray:
        return self.radius <= radius[self.all.label]

    def by_type(self, values: np.ndarray, column: str = "weighed_as") -> np.ndarray:
        return Groups(self.all.label * 6 + self.table[column], self.all.count * 6).sum(values).reshape(-1, 6)

    def half_mass_radii(self, radius: np.ndarray) -> np.ndarray:
        pairs = Groups(self.all.label * 6 + self.table["weighed_as"], self.all.count * 6)
        return pairs.half_mass_radius(radius, self.mass).reshape(-1, 6)

    def metals(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean metallicity and element fractions."""
        rows = np.flatnonzero(weight)
        chosen, metallicity = Groups(self.all.label[rows], self.all.count), self.table["metallicity"][rows]
        mean, type_ia = chosen.mean(
            np.stack([metallicity, matter.type_ia_metals(metallicity)], 1), weight[rows]
        ).T
        return mean, matter.abundances(mean, type_ia) * (chosen.sizes() > 0)[:, None]


class Catalog:
    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        numbering, epoch = snapshot.numbering, snapshot.epoch
        self._halo_of_subhalo = numbering.halo_of[numbering.subhalos]
        subhalo_counts = np.bincount(self._halo_of_subhalo, minlength=len(numbering.halos))
        self._first_subhalo = np.where(subhalo_counts > 0, starts(subhalo_counts), -1)

        everything = snapshot.everything
        deepest = Groups(everything["subhalo"], len(numbering.subhalos)).argmin(everything["potential"])
        subhalo_centres = everything["position"][deepest]
        self.halo_centres = geometry.wrap(epoch.position[numbering.halos], snapshot.box)
        self.halo_centres[subhalo_counts > 0] = subhalo_centres[self._first_subhalo[subhalo_counts > 0]]

        self.in_halos = Members(snapshot, "halo", self.halo_centres)
        self.in_subhalos = Members(snapshot, "subhalo", subhalo_centres)
        self.halos = self._measure_halos() | {"GroupNsubs": subhalo_counts}
        self.subhalos = self._measure_subhalos() | {"SubhaloPos": subhalo_centres}

    @cached_property
    def surroundings(self) -> Table:
        """Every particle near each halo, member or not, sorted outwards."""
        snapshot = self.snapshot
        reach = 2.1 * snapshot.epoch.r200[snapshot.numbering.halos]
        halo, row = geometry.pairs_within(snapshot.tree, self.halo_centres, reach)
        offset = geometry.nearest_image(
            snapshot.everything["position"][row] - self.halo_centres[halo], snapshot.box
        )
        near = {"halo": halo, "row": row, "radius": geometry.norm(offset)}
        near = take(near, order_by(halo, near["radius"]))
        mass = snapshot.everything["mass"][near["row"]]
        near["enclosed"] = Groups(near["halo"], len(reach)).running_sum(mass)
        is_last = np.diff(near["halo"], append=-1) != 0
        near["next_radius"] = np.where(is_last, reach[near["halo"]], np.roll(near["radius"], -1))
        return near

    def spherical_overdensity(self, definition: str) -> Table:
        """Mass and radius of the largest sphere with the mean density of, say, "Crit200"."""
        cosmology, a, near = self.snapshot.plan.cosmology, self.snapshot.a, self.surroundings
        if definition == "TopHat200":  # Bryan and Norman (1998)
            x = cosmology.mean_density / cosmology.critical_density(a) - 1
            density = (18 * np.pi**2 + 82 * x - 39 * x**2) * cosmology.critical_density(a)
        else:
            reference = cosmology.critical_density(a) if definition[:4] == "Crit" else cosmology.mean_density
            density = int(definition[4:]) * reference
        radius = np.cbrt(near["enclosed"] / (4 / 3 * np.pi * density))
        fits = (near["radius"] <= radius) & (radius < near["next_radius"])
        best = Groups(near["halo"], len(self.halo_centres)).where(fits).argmin(-radius)
        return {
            f"Group_M_{definition}": np.append(near["enclosed"], 0)[best],
            f"Group_R_{definition}": np.append(radius, 0)[best],
        }

    def first_particles(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each halo and each subhalo starts in the snapshot, by type."""
        halo_start, running = starts(self.halos["GroupLenType"]), starts(self.subhalos["SubhaloLenType"])
        halo = self._halo_of_subhalo
        return halo_start, halo_start[halo] + running - running[self._first_subhalo[halo]]

    def _totals(self, members: Members, prefix: str) -> Table:
        table, mass = members.table, members.mass
        columns = {
            "Len": members.all.sizes(),
            "LenType": members.by_type(np.ones(len(mass)), "type").astype(np.int64),
            "Mass": members.all.sum(mass),
            "MassType": members.by_type(mass),
            "CM": members.centre_of_mass,
            "SFR": members.all.sum(table["sfr"]),
            "BHMass": members.all.sum(table["hole_mass"]),
            "BHMdot": accretion_rate(members.all.sum(table["growth"]), self.snapshot.plan.cosmology.h),
            "WindMass": members.all.sum(mass * (table["type"] != table["weighed_as"])),
        }
        weights = {"Gas": mass * (table["type"] == GAS), "Star": mass * (table["weighed_as"] == STARS)}
        for name, weight in weights.items():
            columns[f"{name}Metallicity"], columns[f"{name}MetalFractions"] = members.metals(weight)
        return {prefix + name: column for name, column in columns.items()}

    def _measure_halos(self) -> Table:
        halos = self._totals(self.in_halos, "Group") | {
            "GroupPos": self.halo_centres,
            "GroupVel": self.in_halos.velocity * self.snapshot.a,
            "GroupFirstSub": self._first_subhalo,
        }
        for definition in ("Crit200", "Crit500", "Mean200", "TopHat200"):
            halos |= self.spherical_overdensity(definition)
        return halos

    def _measure_subhalos(self) -> Table:
        members, a = self.in_subhalos, self.snapshot.a
        table, mass, each = members.table, members.mass, members.all
        # Softened, or the central particle alone would set the peak.
        speed = np.sqrt(G * each.running_sum(mass) / (a * np.maximum(members.radius, 3.0)))
        peak = each.argmin(-speed)
        half_radii = members.half_mass_radii(members.radius)
        columns = {
            "GrNr": self._halo_of_subhalo,
            "Parent": self._parents(),
            "Vel": members.velocity,
            "VelDisp": np.sqrt(each.mean(geometry.norm(members.motion) ** 2, mass) / 3),
            "Spin": each.mean(np.cross(members.offset * a, members.motion), mass),
            "Vmax": speed[peak],
            "VmaxRad": members.radius[peak],
            "HalfmassRad": each.half_mass_radius(members.radius, mass),
            "HalfmassRadType": half_radii,
            "IDMostbound": table["id"][each.argmin(table["energy"])],
            "Flag": members.of_type(DM).sizes() > 0,
        }
        gas, stars = mass * (table["type"] == GAS), mass * (table["weighed_as"] == STARS)
        apertures = {
            "Rad": 2 * half_radii[:, STARS],
            "HalfRad": half_radii[:, STARS],
            "MaxRad": columns["VmaxRad"],
        }
        weights = {("Gas", "Sfr"): gas * (table["sfr"] > 0), ("Gas", "SfrWeighted"): table["sfr"]}
        for name, radius in apertures.items():
            inside = members.inside(radius) & (radius > 0)[each.label]
            columns[f"MassIn{name}"] = each.sum(mass * inside)
            columns[f"MassIn{name}Type"] = members.by_type(mass * inside)
            columns[f"SFRin{name}"] = each.sum(table["sfr"] * inside)
            # The plain metallicities are those within twice the stellar half-mass radius.
            suffix = "" if name == "Rad" else name
            weights |= {("Gas", suffix): gas * inside, ("Star", suffix): stars * inside}
        for (prefix, suffix), weight in weights.items():
            columns[f"{prefix}Metallicity{suffix}"], columns[f"{prefix}MetalFractions{suffix}"] = (
                members.metals(weight)
            )
        if not self.snapshot.plan.dark:
            columns |= self._light_and_fields(half_radii[:, STARS])
        return self._totals(members, "Subhalo") | {f"Subhalo{name}": value for name, value in columns.items()}

    def _parents(self) -> np.ndarray:
        """The subhalo that each one orbits, counted from the first of its halo."""
        snapshot, first = self.snapshot, self._first_subhalo[self._halo_of_subhalo]
        branch = snapshot.numbering.subhalos
        host = snapshot.numbering.subhalo_of[snapshot.epoch.forest.host[branch]]
        nested = snapshot.epoch.is_satellite[branch] & (host >= 0) & (host < np.arange(len(branch)))
        return np.where(nested, host - first, 0)

    def _light_and_fields(self, half_radius: np.ndarray) -> Table:
        snapshot, members = self.snapshot, self.in_subhalos
        cosmology, count = snapshot.plan.cosmology, members.all.count
        stars, gas = snapshot.particles[STARS], snapshot.particles[GAS]
        flux = Groups(stars["subhalo"], count).sum(
            10 ** (-0.4 * matter.magnitudes(stars, cosmology, snapshot.a))
        )
        visible_radius = 3 * half_radius
        columns = {
            "StellarPhotometrics": np.where(flux > 0, -2.5 * np.log10(flux + 1e-300), matter.NO_LIGHT),
            "StellarPhotometricsRad": visible_radius,
            "StellarPhotometricsMassInRad": members.of_type(STARS).sum(
                members.mass * members.inside(visible_radius)
            ),
        }
        # Gas comes first among all particles, so its rows there are its rows in its own table.
        is_gas = members.table["type"] == GAS
        cells = members.rows[is_gas]
        volume = (gas["mass"] / gas["density"])[cells]
        square = matter.magnetic_field_strength(gas, cosmology.h, snapshot.a)[cells] ** 2
        each = Groups(members.all.label[is_gas], count)
        for name, chosen in (("Halo", each), ("Disk", each.where(members.inside(2 * half_radius)[is_gas]))):
            mean_square = ratio(chosen.sum(square * volume), chosen.sum(volume))
            columns[f"Bfld{name}"] = np.where(chosen.sizes() > 0, np.sqrt(mean_square), np.nan)
        return columns
