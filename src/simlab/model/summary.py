"""How the public objects show themselves, without reading any bulk data."""

import html
from abc import abstractmethod

from simlab.formats.output import Particles
from simlab.model.unwrap import T, Wrapper


class Summarised(Wrapper[T]):
    """A repr and a notebook table that read no bulk data."""

    @abstractmethod
    def _summary(self) -> dict[str, object]: ...

    def __repr__(self) -> str:
        return "\n".join(
            [f"<simlab: {self}>", *(f"  {key}: {value}" for key, value in self._summary().items())]
        )

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(key)}</th><td style='text-align:left'>{html.escape(str(value))}</td></tr>"
            for key, value in self._summary().items()
        )
        title = str(self)
        return (
            f"<div><strong>{html.escape(title[:1].upper() + title[1:])}</strong><table>{rows}</table></div>"
        )

    def __str__(self) -> str:
        return str(self._inner)


def redshift_text(source: Particles) -> str:
    return f"{abs(round(source.header.redshift, 4)):g}"


def particle_counts(source: Particles) -> dict[str, str]:
    """How many particles there are of each type that has any, with the tracers last."""
    counts, types = {}, source.types
    for ptype in sorted(types.stored, key=lambda ptype: not ptype.is_matter):
        if count := source.particles(ptype.number).readable().total:
            name = ptype.role if types.labels[ptype.number] == ptype.role else f"{ptype} {ptype.role}".strip()
            counts["stars and wind" if name == "stars" and types.has_wind else name] = f"{count:,}"
    return counts
