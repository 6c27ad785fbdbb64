"""Whether an output makes physical sense. This needs no knowledge of the code that wrote it."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from simlab.errors import NotFound
from simlab.formats.check.sample import Sampled, first_rows, physical, sampled, spread_over
from simlab.formats.halos.finder import PREFIX, Level
from simlab.formats.halos.order import periodic_distances, spread_out_radius
from simlab.formats.output import Output
from simlab.storage.rows import Rows

# In kpc (km/s)^2 / Msun.
_G = 4.30091e-6
# Below this many members, finders differ too much in how they define a radius.
_WELL_RESOLVED = 100
# Each is far above rounding and finders' conventions, and below a factor of h.
_MASS_TOLERANCE, _M200_TOLERANCE, _SPEED_TOLERANCE, _RADIUS_TOLERANCE = 0.01, 0.05, 0.1, 0.2
# A group holds most of its sphere, but not all. A file may lack the baryons.
_SPHERE_TOLERANCE, _DENSITY_TOLERANCE = 0.2, 0.25
_WAY_OUT = "The catalog is from another run, or a unit is misread: do not trust results from it."


class Physics:
    """Tests a sample of one output's objects. A test whose fields are not in the files is left out."""

    def __init__(self, output: Output) -> None:
        self.output = output
        # The number of objects whose members were compared with the catalog.
        self.tested = 0

    def problems(self) -> Iterator[str]:
        output = self.output
        if output.header.units.assumed and output.has_particles:
            yield from self._density_problems()
        for level in output.levels:
            try:
                output.catalog(level)
            except NotFound:
                continue
            if level == "halo":
                yield from self._m200_problems()
            # Further problems would nearly always have the same cause.
            yield from islice(self._object_problems(level), 1)

    def _density_problems(self) -> Iterator[str]:
        """Wrongly guessed units are wrong in the catalog too, so only the cosmology can show them."""
        output, header, total = self.output, self.output.header, 0.0
        if header.cosmology is None or not output.run.periodic or output.zoom:
            return
        for number in (each.number for each in output.types.stored if each.is_matter):
            if not (table := output.particles(number)).length:
                continue
            masses = physical(header, table, "Masses", Rows.of(spread_over(table.length, 512)))
            from_header = header.particle_mass(number) * header.physical_factor(header.mass)
            total += table.length * (from_header if masses is None else masses.mean())
        critical = 3 * header.cosmology.hubble_rate(1.0) ** 2 / (8 * math.pi * _G)
        expected = header.cosmology.omega_matter * critical * (1000 * header.box_in_cmpc) ** 3
        if total and _differ(total, expected, _DENSITY_TOLERANCE):
            yield (
                f"The particles of {output} have {total / expected:.3g} times the mass that its cosmology puts in "
                "its box. Unless some were left out, the assumed units are wrong: add UnitLength_in_cm, "
                "UnitMass_in_g and UnitVelocity_in_cm_per_s to the Header."
            )

    def _m200_problems(self) -> Iterator[str]:
        header, halos = self.output.header, self.output.catalog("halo")
        rows = first_rows(halos)
        masses, radii = (physical(header, halos, f"Group_{of}_Crit200", rows) for of in "MR")
        if masses is None or radii is None or header.cosmology is None:
            return
        heaviest = np.flatnonzero((masses > 0) & (radii > 0))
        heaviest = heaviest[masses[heaviest].argsort()[-20:]]
        implied = 100 * header.cosmology.hubble_rate(header.scale_factor) ** 2 * radii[heaviest] ** 3 / _G
        if ratio := _median_if_not_1(masses[heaviest] / implied, _M200_TOLERANCE):
            yield (
                f"In {self.output}, Group_M_Crit200 is {ratio} times the mass that Group_R_Crit200 implies. "
                "A unit is misread, or the catalog was made with another cosmology."
            )

    def _object_problems(self, level: Level) -> Iterator[str]:
        objects, prefix = sampled(self.output, level), PREFIX[level]
        filled = [one for one in objects if one.count and one.members]
        self.tested += len(filled)
        for one in filled:
            for name, values in one.members.items():
                if not np.isfinite(values).all():
                    yield (
                        f"In {self.output}, members of {level} {one.id} have {name} that are not numbers. The "
                        "snapshot is damaged: download it again."
                    )
            for fault in self._faults(one, prefix):
                yield f"In {self.output}, the members of {level} {one.id} {fault}. {_WAY_OUT}"
        for fault in self._trends(objects, filled, prefix):
            yield f"In {self.output}, {fault}. {_WAY_OUT}"

    @property
    def _to_kpc(self) -> float:
        return self.output.header.physical_factor(self.output.header.length)

    def _radii(self, one: Sampled, center: str) -> np.ndarray:
        box = self.output.header.box_size * self._to_kpc
        return periodic_distances(one.members["Coordinates"], one.stated[center], box)

    def _faults(self, one: Sampled, prefix: str) -> Iterator[str]:
        """Faults that one object is enough to show, whatever the finder's conventions."""
        own, stated = one.members, one.stated
        if one.has("Masses", "Mass") and _differ(own["Masses"].sum(), stated["Mass"], _MASS_TOLERANCE):
            yield f"have {own['Masses'].sum():.4g} Msun, but its {prefix}Mass is {stated['Mass']:.4g} Msun"
        if one.has("Coordinates", "Pos"):
            distance = np.median(self._radii(one, "Pos"))
            if distance > spread_out_radius(self.output, one.count) * self._to_kpc:
                yield f"lie {distance:.4g} kpc from its {prefix}Pos, too far for {one.count:,} particles"

    def _trends(self, objects: list[Sampled], filled: list[Sampled], prefix: str) -> Iterator[str]:
        """A wrong unit is wrong in every object, so the median shows it, and one odd object raises no alarm."""
        by_type = [one.stated for one in objects if one.has("Mass", "MassType") and one.stated["Mass"] > 0]
        if ratio := _median_if_not_1(
            [np.nansum(each["MassType"]) / each["Mass"] for each in by_type], _MASS_TOLERANCE
        ):
            yield f"{prefix}MassType adds up to {ratio} times {prefix}Mass"
        moving = [one for one in filled if one.has("Masses", "Velocities", "Vel")]
        if ratio := _median_if_not_1(
            [each for each in map(_speed_ratio, moving) if each is not None], _SPEED_TOLERANCE
        ):
            yield f"members move at {ratio} times their object's {prefix}Vel"
        ratios: dict[str, list[float]] = {"HalfmassRad": [], "Vmax": [], "_M_Crit200": []}
        for one in filled:
            if one.count >= _WELL_RESOLVED and one.has("Masses", "Coordinates", "Center"):
                for name, value in self._measured(one).items():
                    if one.stated.get(name, 0) > 0:
                        ratios[name].append(value / float(one.stated[name]))
        for name, what, tolerance in (
            ("HalfmassRad", "half-mass radius", _RADIUS_TOLERANCE),
            ("Vmax", "circular velocity at SubhaloVmaxRad", _RADIUS_TOLERANCE),
            ("_M_Crit200", "mass within Group_R_Crit200", _SPHERE_TOLERANCE),
        ):
            if ratio := _median_if_not_1(ratios[name], tolerance):
                yield f"the members' {what} is {ratio} times their object's {prefix}{name}"

    def _measured(self, one: Sampled) -> dict[str, float]:
        """What the catalog should say of an object, by the ends of its fields' names."""
        radii = self._radii(one, "Center")
        order = radii.argsort()
        radii, enclosed = radii[order], one.members["Masses"][order].cumsum()

        def within(radius: np.ndarray) -> float:
            # The radius is often a member's own, rounded.
            return enclosed[max(radii.searchsorted(1.0001 * radius) - 1, 0)]

        found = {"HalfmassRad": radii[enclosed.searchsorted(enclosed[-1] / 2)]}
        if one.stated.get("VmaxRad", 0) > 0:
            found["Vmax"] = math.sqrt(_G * within(one.stated["VmaxRad"]) / one.stated["VmaxRad"])
        if one.stated.get("_R_Crit200", 0) > 0:
            found["_M_Crit200"] = within(one.stated["_R_Crit200"])
        return found


def _speed_ratio(one: Sampled) -> float | None:
    """The members' mean velocity over the catalog's, along the latter. None if the object is too slow to tell."""
    velocities, stated = one.members["Velocities"], one.stated["Vel"]
    mean = np.average(velocities, 0, one.members["Masses"])
    if not math.hypot(*stated) > 0.2 * math.hypot(*velocities.std(axis=0)):
        return None
    return float(mean @ stated / (stated @ stated))


def _median_if_not_1(ratios: list[float] | np.ndarray, tolerance: float) -> str:
    median = float(np.median(ratios)) if len(ratios) else 1.0
    return f"{median:.3g}" if _differ(median, 1, tolerance) else ""


def _differ(ours: float, theirs: float | np.ndarray, tolerance: float) -> bool:
    """False for NaN, which means that the finder did not work it out."""
    return bool(np.abs(ours - theirs) > tolerance * np.abs(theirs))
