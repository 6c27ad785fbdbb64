"""The Image tab: a projection of one component. If that is slow, a coarse preview is shown first."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import xarray as xr

from simlab.dashboards.core.pictures import PIXELS, PLANES
from simlab.dashboards.core.runner import Request
from simlab.dashboards.core.scripts import call, coloring, literal
from simlab.dashboards.cutout.scene import Scene, count_of, in_memory, thinned
from simlab.dashboards.cutout.tab import Tab, style_controls
from simlab.measure.images import color_image, project
from simlab.measure.inputs import FieldLike
from simlab.measure.smoothing import has_sizes, smoothing_lengths
from simlab.plotting.colors import DENSITY_MAPS, color_scale
from simlab.plotting.drawings import NAMES, Mark, Picture
from simlab.plotting.text import with_unit
from simlab.runtime.cache import Cache
from simlab.runtime.limits import memory_limit
from simlab.units.system import COMPONENTS

# In particles. A coarse picture comes first above _SLOW, or above _SAMPLE if their neighbours must be found.
_SAMPLE = 150_000
_SLOW = 2_000_000
# Above this count, particles are read in blocks for each picture and not kept in memory.
_MOST_LOADED = 5_000_000
# Shared, because a notebook keeps every viewer that it has ever shown.
_PARTICLES = Cache(6, min(2**30, memory_limit() // 8), keep_oversized=True)

# The first that the stars have is used. Mini snapshots have only ages, and colours must not jump from one to the next.
_LIGHT_FIELDS = ("StellarAge", "GFM_StellarPhotometrics")


class Quantity(NamedTuple):
    label: str
    field: str
    mean: bool = False
    log: bool = True
    cmap: str | None = None
    # The band to show, for a field that has several.
    band: str | None = None
    # Whether the colour bar needs the component's name before the label.
    is_general: bool = True


QUANTITIES = {
    "light": Quantity("Stellar light", "Masses"),
    "density": Quantity("Surface density", "Masses"),
    "temperature": Quantity("Temperature", "Temperature", mean=True, cmap="plasma"),
    "metallicity": Quantity("Metallicity", "GFM_Metallicity", mean=True, cmap="viridis"),
    "velocity": Quantity("Line-of-sight velocity", "Velocities", mean=True, log=False, cmap="RdBu_r"),
    "age": Quantity("Stellar age", "StellarAge", mean=True, log=False, cmap="coolwarm"),
    "star_formation": Quantity("Star formation", "StarFormationRate", cmap="magma"),
    "luminosity": Quantity("r-band light", "Luminosity", cmap="gray", band="r", is_general=False),
    "neutral_hydrogen": Quantity("Neutral hydrogen", "NeutralHydrogenMass", cmap="viridis", is_general=False),
    "atomic_hydrogen": Quantity("Atomic hydrogen", "AtomicHydrogenMass", cmap="viridis", is_general=False),
    "xray": Quantity("Free-free X-rays", "XrayLuminosity", cmap="inferno", is_general=False),
    "compton_y": Quantity("Compton y", "ComptonY", cmap="inferno", is_general=False),
}


def quantities_of(component: str, particles: xr.Dataset) -> list[str]:
    names = [name for name, quantity in QUANTITIES.items() if {quantity.field, "Masses"} <= set(particles)]
    has_light = component == "stars" and any(name in particles for name in _LIGHT_FIELDS)
    return [name for name in names if name != "light" or has_light]


def seen_along(marks: list[Mark], axis: str) -> list[Mark]:
    across, up = list(PLANES[axis][0])
    return [replace(mark, x=getattr(mark, across), y=getattr(mark, up)) for mark in marks]


@dataclass(frozen=True)
class Projection:
    component: str
    quantity: str
    axis: str
    center: tuple[float, float]
    width: float

    def _arguments(self) -> dict[str, Any]:
        offset = dict(zip(PLANES[self.axis][0], self.center, strict=True))
        center = [offset.get(axis, 0.0) for axis in "xyz"] if any(self.center) else None
        return {"width": f"{self.width!r} kpc", "center": center, "axis": self.axis}

    def _fields(self, particles: xr.Dataset) -> list[str]:
        light = [name for name in _LIGHT_FIELDS if name in particles][:1]
        extra = light if self.quantity == "light" else [QUANTITIES[self.quantity].field]
        return [name for name in dict.fromkeys(["Coordinates", "Masses", *extra]) if name in particles]

    def _streamed_smoothing(self, particles: xr.Dataset) -> int | None:
        """0 for very many particles: they need no smoothing, and a neighbour search would not fit in memory."""
        return 0 if count_of(particles) > _MOST_LOADED and not has_sizes(particles) else None

    def _project(self, particles: xr.Dataset, smoothing: Any, pixels: int) -> xr.DataArray:
        options: dict[str, Any] = self._arguments() | {"smoothing": smoothing, "pixels": pixels}
        quantity = QUANTITIES[self.quantity]
        if self.quantity == "light":
            return color_image(particles, from_ages="StellarAge" in particles, **options)
        if self.quantity != "velocity":
            field: FieldLike = quantity.field
            if quantity.band:  # The particles in memory have no `band` coordinate.
                field = particles[quantity.field].isel(band=COMPONENTS["band"].index(quantity.band))
            return project(particles, field, weight="Masses" if quantity.mean else None, **options)
        along = project(particles, particles["Velocities"].sel(axis=self.axis), weight="Masses", **options)
        return along.copy(data=PLANES[self.axis][1] * along.values)

    def code(self, particles: xr.Dataset) -> str:
        quantity, table = QUANTITIES[self.quantity], f"view.{self.component}"
        options = self._arguments() | {"smoothing": self._streamed_smoothing(particles)}
        options["axis"] = None if self.axis == "z" else self.axis
        if self.quantity == "light":
            return call("simlab.color_image", table, from_ages="StellarAge" in particles, **options)
        options["weight"] = "Masses" if quantity.mean else None
        if self.quantity != "velocity":
            band = f'{table}.{quantity.field}.sel(band="{quantity.band}")'
            return call(
                "simlab.project", table, band if quantity.band else literal(quantity.field), **options
            )
        along = call("simlab.project", table, f'{table}.Velocities.sel(axis="{self.axis}")', **options)
        return along if PLANES[self.axis][1] > 0 else f"-{along}"

    def make(self, request: Request, scene: Scene, marks: list[Mark]) -> xr.DataArray:
        request.doing(reading := f"Reading the {NAMES[self.component].lower()}")
        lazy = scene.results.get(self.component, lambda: scene.view.particles(self.component))
        count, fields = count_of(lazy), self._fields(lazy)
        if count > _MOST_LOADED:
            self._preview(request, lazy[fields], marks)
            return self._project(lazy, self._streamed_smoothing(lazy), PIXELS)
        key = (scene.token, self.component)
        basics = _PARTICLES.get(key, lambda: in_memory(lazy[["Coordinates", "Masses"]], reading))
        extra = (
            _PARTICLES.get((*key, self.quantity), lambda: in_memory(lazy[fields[2:]], reading))
            if fields[2:]
            else None
        )
        loaded = basics.assign({name: extra[name].variable for name in fields[2:]}) if extra else basics
        sizes = (scene.subject.token, self.component, "sizes")
        if count > (_SLOW if has_sizes(lazy) else _SAMPLE) and sizes not in _PARTICLES:
            self._preview(request, loaded, marks)
        request.doing("Smoothing")
        smoothing = _PARTICLES.get(sizes, lambda: smoothing_lengths(lazy.assign(basics.data_vars)).compute())
        request.doing("Projecting")
        return self._project(loaded, smoothing, PIXELS)

    def _preview(self, request: Request, particles: xr.Dataset, marks: list[Mark]) -> None:
        sample, step = thinned(particles, _SAMPLE)
        image = self._project(sample, 0, 96)
        if self.quantity != "light" and not QUANTITIES[self.quantity].mean:
            image = image.copy(data=image.values * step)
        request.show(picture=self.picture(image, request.settings, marks))

    def picture(self, image: xr.DataArray, settings: Any, marks: list[Mark]) -> Picture:
        quantity, colors, label = QUANTITIES[self.quantity], None, image.attrs.get("long_name", "")
        if self.quantity != "light":
            label = f"{NAMES[self.component]} {quantity.label.removeprefix('Stellar ').lower()}"
            label = label.replace("Stars", "Stellar") + (", receding" if self.quantity == "velocity" else "")
            label = with_unit(label if quantity.is_general else quantity.label, image.attrs["units"])
            cmap = quantity.cmap or DENSITY_MAPS[self.component]
            colors = color_scale(image.values, label, quantity.log, cmap, settings, amounts=not quantity.mean)
        (x, y), half = self.center, self.width / 2
        extent = (x - half, x + half, y - half, y + half)
        return Picture(image.values, colors, label, extent, self.center, self.width, "kpc", marks)


def image_tab(request: Request, scene: Scene, projection: Projection, marks: list[Mark]) -> Tab:
    marks = seen_along(marks, projection.axis)
    image = scene.results.get(projection, lambda: projection.make(request, scene, marks))
    picture = projection.picture(image, request.settings, marks)
    particles = scene.subject.contents[projection.component]
    plot = f"image.plot.imshow({coloring(picture.colors) + ', ' if picture.colors else ''}size=5, aspect=1.2)"
    code = [*scene.code(), f"image = {projection.code(particles)}", "", plot, 'plt.gca().set_aspect("equal")']
    controls = style_controls(request.settings, picture.colors) if picture.colors else {}
    return Tab(image, {"picture": picture}, code, controls)
