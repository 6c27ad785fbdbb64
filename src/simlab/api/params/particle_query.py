"""The particle types and fields that a query asks for, as in ?gas=Masses&stars=all."""

from collections.abc import Collection, Iterable

from simlab.api.reference import taking
from simlab.errors import ArgumentError
from simlab.formats.particle_types import WEB_TYPES
from simlab.labels.arguments import no_such_field

# By type number: the fields, or None for all.
Wanted = dict[int, list[str] | None]

_SPELLINGS = {
    **WEB_TYPES,
    "star": 4,
    "bh": 5,
    **{f"parttype{number}": number for number in WEB_TYPES.values()},
}
DESCRIBED = dict.fromkeys(WEB_TYPES, "The fields of this particle type, separated by commas, or all.")
TAKES_TYPES = taking(**DESCRIBED)


def wanted_in(query: Iterable[tuple[str, str]]) -> Wanted:
    lists: dict[int, list[str]] = {}
    for key, text in query:
        if key.lower() not in _SPELLINGS:
            raise ArgumentError(
                f"{key[:100]!r} is not a particle type. Use {', '.join(WEB_TYPES)}, "
                "as in ?gas=Coordinates,Masses&stars=all."
            )
        lists.setdefault(_SPELLINGS[key.lower()], []).extend(names_in(key, text))
    return {
        number: None if "all" in names else list(dict.fromkeys(names))
        for number, names in sorted(lists.items())
    }


def names_in(key: str, text: str) -> list[str]:
    if names := text.replace(",", " ").split():
        return names
    raise ArgumentError(f"{key} names no field. List the fields, separated by commas.")


def chosen(names: list[str] | None, available: Collection[str], where: str) -> list[str]:
    for name in names or ():
        if name not in available:
            raise no_such_field(name, available, where)
    return list(available) if names is None else names


def request_text(wanted: Wanted) -> str:
    """The value of the CutoutRequest attribute in a file's Header."""
    return "+".join(f"PartType{number}={','.join(names or ['all'])}" for number, names in wanted.items())
