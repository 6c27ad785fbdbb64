"""A format's particle types: their names, what each is for, and which of their rows are wind."""

from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Integral
from typing import NamedTuple

import numpy as np

from simlab.errors import ArgumentError
from simlab.formats.table import Table
from simlab.storage.columns import Column, Computed

# Where a run has these types, it has them under these numbers, as in every code of the Gadget family.
GAS, DM, STARS, BLACK_HOLES = 0, 1, 4, 5
# The types that the Illustris web API knows, by its names for them.
WEB_TYPES = {"gas": GAS, "dm": DM, "stars": STARS, "bhs": BLACK_HOLES}

# Two of the roles. Coarse matter is the heavy dark matter round a zoom's region.
COARSE, TRACERS = "coarse", "tracers"
USUAL_ROLES = ("gas", "dm", "", TRACERS, "stars", "black_holes")
# The names that every run answers to, if only with no rows.
NAMES = ("gas", "dm", "stars", "wind", "black_holes", "tracers")
_OTHER_SPELLINGS = {
    **dict.fromkeys(("darkmatter", "dark_matter"), "dm"),
    **dict.fromkeys(("bh", "bhs", "blackhole", "blackholes", "black_hole"), "black_holes"),
    "star": "stars",
    "tracer": "tracers",
}
_FORMATION_TIME = "GFM_StellarFormationTime"


class ParticleType(NamedTuple):
    # As the user names it. A number stands for every row of a stored type.
    name: str | int
    # The N of the group PartTypeN.
    number: int
    # What the stored type holds: one of USUAL_ROLES, COARSE, or another such as "neutrinos". "" if not known.
    role: str
    # True for only the wind among its rows, False for only the others, and None for all rows.
    wind: bool | None = None

    def __str__(self) -> str:
        return self.name if isinstance(self.name, str) else f"type {self.name}"

    @property
    def is_matter(self) -> bool:
        """Tracers have no position, no place in a halo's rows, and a mass that must stay out of sums."""
        return self.role != TRACERS


@dataclass(frozen=True)
class ParticleTypes:
    """A run's types. The usual six always exist, perhaps with no rows, so that one script suits any run."""

    # By type number. Any number of them.
    roles: tuple[str, ...] = USUAL_ROLES
    # Whether wind is stored among the stars.
    has_wind: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "roles", (*self.roles, *USUAL_ROLES[len(self.roles) :]))

    @cached_property
    def stored(self) -> tuple[ParticleType, ...]:
        return tuple(ParticleType(number, number, role) for number, role in enumerate(self.roles))

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A name for each stored type, as along `part_type` in a catalog."""
        return tuple(map(self._label, self.stored))

    def _label(self, ptype: ParticleType) -> str:
        if ptype.role not in ("", COARSE) and self.roles.count(ptype.role) == 1:
            return ptype.role
        return "unused" if (ptype.number, ptype.role) == (2, "") else f"type{ptype.number}"

    @cached_property
    def _by_name(self) -> dict[str | int, ParticleType]:
        # A usual name that this run does not have gets a number that no file has, and so has no rows.
        named: dict[str | int, ParticleType] = {
            role: ParticleType(role, len(self.roles), role) for role in USUAL_ROLES if role
        }
        for ptype in self.stored:
            number, role = ptype.number, ptype.role
            named[number] = named[f"parttype{number}"] = named[f"type{number}"] = ptype
            if role and self.roles.count(role) == 1:
                named[role] = ptype._replace(name=role)
            elif role:
                named.pop(role, None)
        named["wind"] = named["stars"]._replace(name="wind", wind=True)
        named["stars"] = named["stars"]._replace(wind=False)
        return named | {other: named[name] for other, name in _OTHER_SPELLINGS.items()}

    def is_stored(self, ptype: ParticleType) -> bool:
        """False for a usual name that none of these types has: "tracers", where type 3 is coarse matter."""
        return ptype.number < len(self.roles)

    def __getitem__(self, name: object) -> ParticleType:
        """The type that a user's name or number stands for."""
        found = None
        if isinstance(name, str):
            found = self._by_name.get(name) or self._by_name.get(name.strip().lower().replace(" ", "_"))
        elif isinstance(name, Integral) and not isinstance(name, bool):
            found = self._by_name.get(int(name))
        if found is None and isinstance(name, str) and name and name in self.roles:
            numbers = " and ".join(str(ptype.number) for ptype in self.stored if ptype.role == name)
            raise ArgumentError(f"Types {numbers} are all {name}. Ask for each by its number.")
        if found is None:
            names = dict.fromkeys((*NAMES, *filter(self._by_name.__contains__, self.roles)))
            raise ArgumentError(
                f"There is no particle type {name!r}. Use one of {', '.join(names)}, or a number from 0 to "
                f"{len(self.roles) - 1}."
            )
        return found

    def wind_in(self, ptype: ParticleType, table: Table) -> Column | None:
        """For stars or wind: whether each row of their stored type is wind. None if no row is known to be."""
        if ptype.wind is None or not self.has_wind or _FORMATION_TIME not in table.fields:
            return None
        return Computed(partial(np.greater_equal, 0), [table.fields[_FORMATION_TIME].column], np.bool_)

    def wind_note(self, ptype: ParticleType, table: Table) -> dict[str, str]:
        """An attribute for results over stars that could not be told from wind."""
        if ptype.wind is False and self.has_wind and _FORMATION_TIME not in table.fields:
            return {
                "note": f"May include wind: {_FORMATION_TIME}, which tells them apart, is not in the file."
            }
        return {}
