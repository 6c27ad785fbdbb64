"""The particles that a CutoutViewer shows, their frame, and the marks for the objects near them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from simlab.analysis.periodic import offsets_from
from simlab.dashboards.core.controls import control
from simlab.dashboards.core.lengths import catalog_length
from simlab.dashboards.core.pictures import subhalo_marks
from simlab.dashboards.core.runner import Request
from simlab.dashboards.core.scripts import call, literal, open_run
from simlab.dashboards.core.settings import physical_value
from simlab.errors import NotFound, SimlabError
from simlab.formats.particle_types import COARSE
from simlab.measure.blockwise import ROWS
from simlab.model.files import Cutout
from simlab.model.objects import Subhalo
from simlab.model.particles import ParticleSource
from simlab.model.unwrap import unwrap
from simlab.plotting.drawings import Mark
from simlab.plotting.text import redshift_text, typed_text
from simlab.runtime.cache import Cache
from simlab.runtime.parallel import map_on_threads

COMPONENTS = ("stars", "gas", "dm")
_MOST_MARKS = 60


def count_of(particles: xr.Dataset) -> int:
    return particles.sizes.get("particle", 0)


def thinned(particles: xr.Dataset, most: int) -> tuple[xr.Dataset, int]:
    """Every nth particle, and n."""
    step = max(-(-count_of(particles) // most), 1)
    return particles.isel(particle=slice(None, None, step)), step


def in_memory(particles: xr.Dataset, what: str) -> xr.Dataset:
    """As `compute`, but in blocks: on several threads, with progress, and without large temporaries."""
    arrays = {name: np.empty(array.shape, array.dtype) for name, array in particles.data_vars.items()}

    def fill(start: int) -> None:
        for name, array in arrays.items():
            array[start : start + ROWS] = particles.variables[name][start : start + ROWS].values

    starts = range(0, count_of(particles), ROWS)
    list(map_on_threads(fill, starts, len(starts), what))
    return particles.copy(data=arrays)


@dataclass(eq=False)
class Subject:
    """A subhalo, its halo, a sphere around it, or a file, in physical units."""

    source: ParticleSource
    subhalo: Subhalo | None
    scope: str
    # In kpc, for a sphere.
    radius: float | None = None

    def __post_init__(self) -> None:
        self._scenes = Cache(3)
        self.token = object()

    @cached_property
    def contents(self) -> dict[str, xr.Dataset]:
        """The components that have particles. A sphere uses its halo's, because counting its own needs a scan."""
        source = self.source
        if self.subhalo and self.scope == "sphere":
            source = self.subhalo.halo if has_host(self.subhalo) else self.subhalo
        tables = {name: source.particles(name) for name in COMPONENTS}
        return {name: table for name, table in tables.items() if count_of(table) and "Coordinates" in table}

    @cached_property
    def coarse(self) -> list[int]:
        """The numbers of a zoom's low-resolution particle types."""
        return [each.number for each in unwrap(self.source).source.types.stored if each.role == COARSE]

    @cached_property
    def mock(self) -> xr.Dataset:
        assert self.subhalo
        return self.subhalo.stellar_mock()

    @cached_property
    def has_mock(self) -> bool:
        """True also for a damaged mock, so that its tab shows the error and the other tabs still work."""
        try:
            return self.scope == "subhalo" and self.mock is not None
        except SimlabError as error:
            return not isinstance(error, NotFound)

    def width(self, request: Request, usual: float) -> float:
        """The width setting in kpc. Its control is added to the request."""
        given = request.settings.width
        request.controls["width"] = control(given, hint=f"{typed_text(usual)} kpc")
        h = next(iter(self.contents.values())).attrs.get("HubbleParam")
        return physical_value(given or usual, "kpc", "width", self.source.scale_factor, h)

    def scene(self, orient: str | None) -> "Scene":
        return self._scenes.get(orient, lambda: Scene(self, orient))

    def code(self) -> tuple[list[str], str]:
        """The lines that open it, and the expression for it after them."""
        if isinstance(self.source, Cutout):
            return [
                f"cutout = {call('simlab.open_cutout', literal(str(self.source.path)), units='physical')}"
            ], "cutout"
        assert self.subhalo
        sub = f"sub = sim.snapshot({self.subhalo.snapshot.number}).subhalo({self.subhalo.id})"
        names = {"subhalo": "sub", "halo": "sub.halo", "sphere": f'sub.sphere("{self.radius!r} kpc")'}
        return [open_run(self.subhalo.simulation), sub], names[self.scope]


def describe(sub: Subhalo) -> str:
    return f"{redshift_text(sub.redshift)} · snapshot {sub.snapshot.number}"


def has_host(sub: Subhalo) -> bool:
    return int(unwrap(sub).value("SubhaloGrNr")) >= 0


def host_r200(sub: Subhalo) -> float:
    return float(catalog_length(sub.halo, "Group_R_Crit200")) if has_host(sub) else 0.0


class Scene:
    def __init__(self, subject: Subject, orient: str | None) -> None:
        self.subject, self.orient = subject, orient
        self.view = subject.source.centered(orient=orient)
        # Images and profiles. The particles are in a cache that all viewers share.
        self.results = Cache(6)
        self.token = object()
        self._widths: dict[str, float] = {}

    def code(self) -> list[str]:
        lines, name = self.subject.code()
        return [*lines, f"view = {call(f'{name}.centered', orient=self.orient)}"]

    def width(self, component: str) -> float:
        """A field of view, in kpc, that contains most of the component."""
        if component not in self._widths:
            width = self._catalog_width(component) or self._sampled_width(component)
            self._widths[component] = float(f"{width:.2g}")
        return self._widths[component]

    def _catalog_width(self, component: str) -> float:
        sub, scope = self.subject.subhalo, self.subject.scope
        if sub is None:
            return 0
        if scope != "subhalo":
            return 2 * self.subject.radius if self.subject.radius else 2.4 * host_r200(sub)
        stars, own = (
            float(catalog_length(sub, "SubhaloHalfmassRadType", ptype)) for ptype in ("stars", component)
        )
        return {"stars": 9 * stars, "gas": min(16 * stars, 8 * own) or 5 * own, "dm": 5 * own}[component]

    def _sampled_width(self, component: str) -> float:
        sample, _ = thinned(self.view.particles(component, ["Coordinates"]), 20_000)
        radii = np.linalg.norm(sample["Coordinates"].values, axis=1)
        return 2.5 * float(np.percentile(radii, 85)) or 1.0

    def _placed(self, positions: np.ndarray) -> np.ndarray:
        frame = self.view.frame
        selection = unwrap(self.subject.source)
        period = selection.period and selection.period * selection.conversion.length_factor
        return offsets_from(positions, frame.center, period) @ frame.rotation.T

    @cached_property
    def marks(self) -> list[Mark]:
        """The marks, in three dimensions. All are read at once, so that showing or hiding some reads nothing."""
        marks = []
        if sub := self.subject.subhalo:
            if r200 := host_r200(sub):
                x, y, z = self._placed(catalog_length(sub.halo, "GroupPos")[None])[0].tolist()
                marks.append(Mark("r200", x, y, r200, z=z, text="R200"))
            marks += self._neighbours(sub)
        holes = self.view.black_holes
        if count_of(holes) and "Coordinates" in holes:
            masses = holes["Masses"].values if "Masses" in holes else np.zeros(count_of(holes))
            places = holes["Coordinates"].values[np.argsort(-masses)[:_MOST_MARKS]]
            marks += [Mark("black-hole", x, y, least=5, z=z) for x, y, z in places.tolist()]
        return marks

    def _neighbours(self, sub: Subhalo) -> list[Mark]:
        try:
            table: Any = sub.halo.subhalos
        except SimlabError:
            return []  # An unfinished download may hold this subhalo's row but not the rows of its neighbours.
        wanted = ("SubhaloPos", "SubhaloMass", "SubhaloMassType", "SubhaloFlag")
        table = table[[name for name in wanted if name in table]].load()
        mass = table["SubhaloMass"].values * (table["SubhaloFlag"].values if "SubhaloFlag" in table else 1)
        rows = np.argsort(-mass, kind="stable")[: min(_MOST_MARKS, np.count_nonzero(mass))]
        table = table.isel(subhalo=rows).sel(part_type="stars")
        ids, total, stars = (table[name].values for name in ("subhalo", "SubhaloMass", "SubhaloMassType"))
        return subhalo_marks(ids, total, stars, self._placed(table["SubhaloPos"].values))
