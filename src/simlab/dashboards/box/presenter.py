"""Computes what a BoxExplorer shows, and handles its actions."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from simlab.dashboards.box.layer import Layer, components_of
from simlab.dashboards.box.settings import SOURCES, BoxSettings
from simlab.dashboards.box.slab import Slab, black_hole_marks, slab_marks
from simlab.dashboards.core.controls import color_map_control, control
from simlab.dashboards.core.lengths import catalog_length
from simlab.dashboards.core.links import choice_in_link
from simlab.dashboards.core.pictures import PLANES
from simlab.dashboards.core.presenter import Presenter
from simlab.dashboards.core.runner import Request
from simlab.dashboards.core.scripts import coloring, open_run, script
from simlab.dashboards.core.selection import Choice, LinkedSelection
from simlab.dashboards.core.settings import physical_value
from simlab.errors import NotFound
from simlab.model.snapshot import Snapshot
from simlab.model.unwrap import unwrap
from simlab.plotting.colors import DENSITY_MAPS, color_scale
from simlab.plotting.drawings import FIGURE_FORMATS, NAMES, Mark, Picture
from simlab.plotting.text import counted, redshift_text, with_unit
from simlab.runtime.cache import Cache
from simlab.runtime.limits import give_back_memory

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_MARKERS = (0, 10, 30, 100, 300)
# A hidden map keeps a layer of up to this many subhalos in memory.
_MOST_KEPT_HIDDEN = 2_000_000


class _Shown(NamedTuple):
    slab: Slab
    image: xr.DataArray
    # The rows of the slab's layer that a click can select. None where there is no catalog.
    mask: np.ndarray | None


class BoxPresenter(Presenter):
    name = "box"
    part_names = ("picture",)
    actions = ("choose", "pick", "look", "reset", "locate")

    settings: BoxSettings

    def __init__(self, settings: BoxSettings, selection: LinkedSelection, initial: dict[str, Any]) -> None:
        # The slab passes through the anchor. A click on the map does not change it, so that the map does not move.
        self._anchor, self._clicked = selection.choice, selection.choice
        self._layers, self._images, self._visible, self._places = Cache(1), Cache(6), Cache(1), Cache(1)
        self._components = Cache(1)
        super().__init__(settings, selection, {"snapshot": selection.snapshot} | initial)

    def link_values(self) -> dict[str, Any]:
        # With no anchor the slab is in the middle of the box, whichever subhalo is selected when the link opens.
        usual = self._anchor is not None and self._anchor == self.selection.choice
        return super().link_values() | ({} if usual else {"anchor": str(self._anchor or "")})

    def restore(self, values: dict[str, Any]) -> None:
        if "anchor" in values:
            self._anchor = None if values["anchor"] == "" else choice_in_link("box.anchor", values["anchor"])
        super().restore({name: value for name, value in values.items() if name != "anchor"})

    def set_hidden(self, hidden: bool) -> None:
        # The tab that comes to the front may need the memory.
        shown = self.runner.result
        if hidden and shown and shown.mask is not None and len(shown.mask) > _MOST_KEPT_HIDDEN:
            self._layers.clear()
            give_back_memory()
        super().set_hidden(hidden)

    def follow(self, along_tree: bool) -> None:
        with self.runner.batch():
            if self.selection.choice != self._clicked:
                self._go_to_selected()
            self.runner.refresh()

    def _go_to_selected(self) -> None:
        self._anchor, self._clicked = self.selection.choice, None
        self.assign({"snapshot": self.selection.snapshot, "center": None, "position": None})
        self.runner.refresh(reads=True)

    def _on_set(self, **settings: Any) -> None:
        cleared = {"center": None, "position": None} if "axis" in settings else {}
        self.assign(cleared | ({"cmap": None} if "component" in settings else {}) | settings)

    def _on_look(self, center: list[float], width: float) -> None:
        self.assign(
            {"center": [float(f"{value:.6g}") for value in center], "width": f"{max(width, 0.01):.4g}"}
        )

    def _on_reset(self) -> None:
        self.assign({"center": None, "width": None})

    def _on_locate(self) -> None:
        self.selection.subhalo(self.selection.choice)
        self._go_to_selected()
        self.settings.width = self.settings.width or "4"

    def _on_choose(self, id: str) -> None:
        # The ID is from the map on the screen, which may be of another snapshot than the one being drawn.
        if shown := self.runner.result:
            self._clicked = Choice(shown.slab.snap.number, int(id))
            self.selection.choose(self._clicked)

    def _on_pick(self, x: float, y: float) -> None:
        if (shown := self.runner.result) and shown.mask is not None:
            id = shown.slab.nearest(self._layer(shown.slab), shown.mask, x, y)
            if id is not None:
                self._on_choose(str(id))

    def _place_of(self, choice: Choice) -> dict[str, float]:
        sub = self.selection.subhalo(choice)
        place = catalog_length(sub, "SubhaloPos") / sub.scale_factor / 1e3
        return dict(zip("xyz", place.tolist(), strict=True))

    def _slab(self, request: Request, snap: Snapshot) -> Slab:
        settings = request.settings
        a, h = snap.scale_factor, unwrap(snap).source.header.h
        box = snap.box_size / a / 1e3

        def comoving(name: str, usual: float) -> float:
            text = getattr(settings, name)
            request.controls[name] = control(text, hint=f"{usual:.3g} cMpc")
            return usual if text is None else physical_value(text, "Mpc", name, a, h) / a

        anchor = dict.fromkeys("xyz", box / 2)
        if through := self._anchor:
            anchor = self._places.get(through, lambda: self._place_of(through))
        width = min(comoving("width", box), box)
        depth = min(comoving("depth", min(max(box / 4, 10), box)), box)
        usual = [anchor[axis] if width < box else box / 2 for axis in PLANES[settings.axis][0]]
        x, y = settings.center or usual
        middle = (x % box, y % box, comoving("position", anchor[settings.axis]) % box)
        return Slab(snap, settings.axis, middle, width, depth, box)

    def compute(self, request: Request) -> _Shown:
        settings = request.settings
        request.controls = {
            "snapshot": control(settings.snapshot, self.selection.snapshot_options),
            "axis": control(settings.axis, [(axis, axis) for axis in PLANES]),
        }
        request.heading = request.titled("Box")
        snap = self.selection.sim.snapshot(settings.snapshot)
        slab = self._slab(request, snap)
        request.heading = replace(
            request.heading, subtitle=f"{slab.width:.3g} cMpc across at {redshift_text(snap.redshift)}"
        )
        component, source, (image, code) = self._image(request, slab)
        values, extent = image.values, slab.extent
        if source == "index":
            slab = slab.as_indexed(image)
            values, extent = slab.cut_from(values)
        mask, marks, note = self._overlay(request, slab)
        label = with_unit(NAMES[component] + " in subhalos" * (source == "catalog"), image.attrs["units"])
        colors = color_scale(values, label, True, DENSITY_MAPS[component], settings, amounts=True)
        picture = Picture(values, colors, label, extent, slab.middle[:2], slab.width, "cMpc", marks)
        opening = [open_run(snap.simulation), f"snap = sim.snapshot({snap.number})"]
        plot = [
            f"image.plot.imshow({coloring(colors)}, size=5, aspect=1.2)",
            'plt.gca().set(aspect="equal", facecolor="black")',
        ]
        request.show(
            heading=replace(request.heading, note=note),
            controls=request.controls | {"cmap": color_map_control(colors.cmap)},
            picture=picture,
            code=script([*opening, *code, "", *plot]),
            formats=FIGURE_FORMATS,
        )
        return _Shown(slab, image, mask)

    def _layer(self, slab: Slab) -> Layer:
        cut = (slab.axis, slab.middle[2] if slab.depth < slab.box else 0, slab.depth, slab.box)
        if (key := (slab.snap.number, *cut)) not in self._layers:
            self._layers.clear()  # so that two are never in memory together
        return self._layers.get(key, lambda: Layer(slab.snap, *cut))

    def _image(self, request: Request, slab: Slab) -> tuple[str, str, tuple[xr.DataArray, list[str]]]:
        """The component and the source that are used, with the image and its code."""
        settings, snap, output = request.settings, slab.snap, unwrap(slab.snap).source
        request.doing("Reading the catalog")
        has_subhalos = "subhalo" in output.levels
        components = self._components.get(
            snap.number, lambda: components_of(snap) if has_subhalos else list(DENSITY_MAPS)
        )
        component = settings.component if settings.component in components else components[0]
        request.controls["component"] = control(component, [(name, NAMES[name]) for name in components])
        whole = replace(slab, middle=(0, 0, slab.middle[2]), width=slab.box)
        indexed = self._images.get((whole, component, "index"), lambda: whole.from_index(component))
        sources = [*["index"] * bool(indexed), "catalog", *["particles"] * output.has_particles]
        source = settings.source if settings.source in sources else sources[0]
        request.controls["source"] = control(source, [(name, SOURCES[name]) for name in sources])
        request.doing("Drawing the slab")

        def make() -> tuple[xr.DataArray, list[str]]:
            if source == "particles":
                return slab.from_particles(component)
            if not has_subhalos:
                raise NotFound(
                    f'There is no subhalo catalog or index for {snap}. Set "Made from" to "Particles" to draw it.'
                )
            return slab.from_catalog(self._layer(slab), component)

        if indexed and source == "index":
            return component, source, indexed
        return component, source, self._images.get((slab, component, source), make)

    def _overlay(self, request: Request, slab: Slab) -> tuple[np.ndarray | None, list[Mark], str]:
        settings, choice = request.settings, request.choice
        if "subhalo" not in unwrap(slab.snap).source.levels:
            return None, [], "This snapshot has no subhalo catalog, so nothing can be selected."
        layer = self._layer(slab)
        mask, note = self._visible.get(slab, lambda: slab.visible(layer)), ""
        if layer.unflagged is not None:
            request.controls["show_flagged"] = control(settings.show_flagged)
            if not settings.show_flagged and (flagged := np.count_nonzero(mask & ~layer.unflagged)):
                mask, note = mask & layer.unflagged, f" {counted(int(flagged), 'flagged subhalo')} hidden."
        options = [
            (n, f"The {n} most massive" if n else "None") for n in sorted({*_MARKERS, settings.markers})
        ]
        request.controls["markers"] = control(settings.markers, options)
        selected = choice.id if choice and choice.snapshot == slab.snap.number else None
        marks = slab_marks(slab, layer, mask, settings.markers, selected)
        if "SubhaloBHMass" in layer:
            request.controls["show_black_holes"] = control(settings.show_black_holes)
            marks += black_hole_marks(slab, layer, mask) if settings.show_black_holes else []
        count = counted(int(np.count_nonzero(mask)), "subhalo")
        return mask, marks, f"{count} in view.{note} Click to select the nearest subhalo."

    def draw(self, figure: FigureBase) -> None:
        from simlab.plotting import figures  # noqa: PLC0415 (start-up time)

        slab = self.runner.result.slab
        title = f"{self.selection.sim} at {redshift_text(slab.snap.redshift)}, {slab.depth:.3g} cMpc deep"
        figures.draw_picture(figure, self.parts["picture"], title, PLANES[slab.axis][0])
