"""Computes what a CutoutViewer shows, and handles its actions."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from simlab.dashboards.core.controls import control
from simlab.dashboards.core.parts import Heading
from simlab.dashboards.core.pictures import PLANES
from simlab.dashboards.core.presenter import Presenter
from simlab.dashboards.core.runner import Request
from simlab.dashboards.core.scripts import script
from simlab.dashboards.core.selection import Choice, LinkedSelection
from simlab.dashboards.core.settings import physical_value
from simlab.dashboards.cutout.cloud import cloud_tab
from simlab.dashboards.cutout.image import QUANTITIES, Projection, image_tab, quantities_of
from simlab.dashboards.cutout.mock import mock_tab
from simlab.dashboards.cutout.phase import phase_density, phase_tab
from simlab.dashboards.cutout.profiles import PROFILES, profiles_tab, with_masses
from simlab.dashboards.cutout.scene import Scene, Subject, count_of, describe, host_r200
from simlab.dashboards.cutout.settings import ORIENTS, SCOPES, TABS, CutoutSettings
from simlab.dashboards.cutout.tab import Tab, style_controls
from simlab.errors import ArgumentError, NotFound
from simlab.model.files import Cutout
from simlab.model.objects import Subhalo
from simlab.plotting.drawings import FIGURE_FORMATS, NAMES, Mark
from simlab.plotting.text import counted, redshift_text
from simlab.runtime.cache import Cache

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

# A component with fewer particles than this is the default only if no other has more.
_ENOUGH_TO_SEE = 100


class _Shown(NamedTuple):
    name: str
    tab: Tab
    scene: Scene
    axis: str


class CutoutPresenter(Presenter):
    name = "cutout"
    part_names = ("picture", "chart", "cloud")
    actions = ("choose", "look", "reset")

    settings: CutoutSettings

    def __init__(
        self,
        settings: CutoutSettings,
        selection: LinkedSelection,
        initial: dict[str, Any],
        file: Cutout | None,
    ) -> None:
        self._file = file
        self._subjects = Cache(4)
        super().__init__(settings, selection, initial)

    def front_tab(self) -> None:
        return None

    def follow(self, along_tree: bool) -> None:
        # The width stays along a tree, to compare a galaxy with its past. Another galaxy gets its own.
        with self.runner.batch():
            if not along_tree and self.settings.scope != "halo":
                self.settings.width = None
            self.settings.center = (0, 0)
            super().follow(along_tree)

    def _on_set(self, **settings: Any) -> None:
        if settings.keys() & {"tab", "component", "quantity", "band"}:
            settings = dict.fromkeys(("vmin", "vmax", "cmap")) | settings
        if settings.keys() & {"scope", "radius", "orient"}:
            settings = {"center": (0, 0)} | ({} if "orient" in settings else {"width": None}) | settings
        self.assign(settings)

    def _on_look(self, center: list[float], width: float) -> None:
        width = min(max(width, 1e-3), 1e6)
        self.assign({"center": [float(f"{value:.5g}") for value in center], "width": f"{width:.4g}"})

    def _on_reset(self) -> None:
        self.assign({"center": (0, 0), "width": None})

    def _on_choose(self, id: str) -> None:
        # The ID is from the picture on the screen, which may be of another snapshot than the one being drawn.
        shown, snapshot = self.runner.result, self.selection.snapshot
        if shown and all(self.parts[name] is part for name, part in shown.tab.parts.items()):
            snapshot = shown.scene.subject.subhalo.snapshot.number
        self.selection.choose(Choice(snapshot, int(id)))

    def _subject(self, request: Request, sub: Subhalo | None) -> Subject:
        if file := self._file:
            return self._subjects.get("file", lambda: Subject(file, None, "file"))
        assert sub
        settings = request.settings
        request.controls["scope"] = control(settings.scope, SCOPES.items())
        if settings.scope == "subhalo":
            return self._subjects.get(sub, lambda: Subject(sub, sub, "subhalo"))
        if settings.scope == "halo":
            return self._subjects.get(sub.halo, lambda: Subject(sub.halo, sub, "halo"))
        request.controls["radius"] = control(settings.radius)
        usual = self._subjects.get((sub, "radius"), lambda: f"{float(f'{host_r200(sub) or 100:.2g}'):g} kpc")
        request.controls["radius"]["hint"] = usual
        radius = physical_value(
            settings.radius or usual, "kpc", "radius", sub.scale_factor, sub.simulation.cosmology.h
        )
        return self._subjects.get((sub, radius), lambda: Subject(sub.sphere(radius), sub, "sphere", radius))

    def compute(self, request: Request) -> _Shown:
        request.heading = Heading("Cutout")
        sub = None if self._file else self.selection.subhalo(request.choice)
        if sub:
            request.heading = request.titled(f"Subhalo {sub.id}", describe(sub))
        elif self._file:
            request.heading = Heading(self._file.path.name, redshift_text(self._file.redshift))
        request.doing("Finding the particles")
        subject = self._subject(request, sub)
        if not subject.contents:
            raise NotFound(f"There are no positions of gas, dark matter or stars in {subject.source}.")
        shown = self._show(request, subject)
        formats = [*FIGURE_FORMATS, (".hdf5", "Particles as HDF5")]
        request.show(
            heading=replace(request.heading, note=shown.tab.note),
            controls=request.controls | shown.tab.controls,
            code=script(shown.tab.code),
            formats=formats,
            **dict.fromkeys(self.part_names) | shown.tab.parts,
        )
        return shown

    def _scene(self, request: Request, subject: Subject) -> tuple[Scene, str]:
        can_rotate = any(
            {"Velocities", "Masses"} <= set(table) and count_of(table) > 10
            for table in subject.contents.values()
        )
        orients = [name for name in ORIENTS if can_rotate or name in PLANES]
        orient = request.settings.orient
        if orient not in orients:
            orient = "face-on" if can_rotate else "z"
        request.controls["orient"] = control(orient, [(name, ORIENTS[name]) for name in orients])
        request.doing("Centring")
        return (subject.scene(None), orient) if orient in PLANES else (subject.scene(orient), "z")

    def _show(self, request: Request, subject: Subject) -> _Shown:
        settings = request.settings
        scene, axis = self._scene(request, subject)
        massive = with_masses(scene)
        offered = {"image": massive, "profiles": massive, "phase": phase_density(scene), "3d": True}
        offered["mock"] = subject.has_mock
        tabs = [name for name in TABS if offered[name]]
        name = settings.tab if settings.tab in tabs else tabs[0]
        request.controls["tab"] = control(name, [(tab, TABS[tab][0]) for tab in tabs], panel=TABS[name][1])
        if name in ("profiles", "phase", "mock"):
            del request.controls["orient"]
        if name == "profiles":
            request.controls["profile"] = control(settings.profile, PROFILES.items())
            tab = profiles_tab(request, scene)
        elif name == "phase":
            request.controls |= style_controls(settings)
            tab = phase_tab(request, scene)
        elif name == "mock":
            del request.controls["scope"]
            tab = mock_tab(request, subject)
        elif name == "3d":
            usual = scene.width(next(iter(subject.contents))) * (2 if subject.scope == "subhalo" else 1)
            width = subject.width(request, usual)
            tab = cloud_tab(request, scene, width, self._marks(request, scene))
            for setting in ("show_r200", "show_black_holes"):
                request.controls.pop(setting, None)
        else:
            tab = self._image(request, scene, axis, massive)
        return _Shown(name, tab, scene, axis)

    def _image(self, request: Request, scene: Scene, axis: str, components: list[str]) -> Tab:
        settings, contents = request.settings, scene.subject.contents
        quantities = {name: quantities_of(name, contents[name]) for name in components}
        component = settings.component
        if component not in components:
            fitting = [name for name in components if settings.quantity in quantities[name]] or components
            wide = scene.subject.scope in ("halo", "sphere")
            component = max(
                fitting,
                key=lambda name: (
                    min(count_of(contents[name]), _ENOUGH_TO_SEE),
                    not (wide and name == "stars"),
                ),
            )
        quantity = (
            settings.quantity if settings.quantity in quantities[component] else quantities[component][0]
        )
        request.controls["component"] = control(component, [(name, NAMES[name]) for name in components])
        request.controls["quantity"] = control(
            quantity, [(name, QUANTITIES[name].label) for name in quantities[component]]
        )
        if quantity != "light":
            request.controls |= style_controls(settings)
        width = scene.subject.width(request, scene.width(component))
        projection = Projection(component, quantity, axis, settings.center, width)
        tab = image_tab(request, scene, projection, self._marks(request, scene))
        if scene.subject.scope != "sphere":
            tab.note = counted(count_of(contents[component]), "particle") + ". "
        if settings.component not in (None, component):
            tab.note += f"This object has no {NAMES[settings.component].lower()}."
        return tab

    def _marks(self, request: Request, scene: Scene) -> list[Mark]:
        switches = {"r200": "show_r200", "subhalo": "show_satellites", "black-hole": "show_black_holes"}
        own = str(request.choice.id) if request.choice else None
        marks = []
        for mark in scene.marks:
            shown = getattr(request.settings, switches[mark.role])
            if mark.id and mark.id == own:
                if scene.subject.scope == "halo" and shown:
                    marks.append(replace(mark, role="selected"))
                continue
            request.controls[switches[mark.role]] = control(shown)
            if shown:
                marks.append(mark)
        return marks

    def draw(self, figure: FigureBase) -> None:
        from simlab.plotting import figures  # noqa: PLC0415 (start-up time)

        heading, shown = self.parts["heading"], self.runner.result
        run = "" if self._file else f"{self.selection.sim} · "
        title, parts = f"{run}{heading.title} · {heading.subtitle}", shown.tab.parts
        if "picture" in parts:
            figures.draw_picture(figure, parts["picture"], title, PLANES[shown.axis][0])
        elif "cloud" in parts:
            figures.draw_cloud(figure, parts["cloud"], title)
        else:
            figures.draw_chart(ax := figure.add_subplot(), parts["chart"])
            figures.set_title(ax, title)

    def export(self, path: Path) -> None:
        if self._file and path.resolve() == self._file.path.resolve():
            raise ArgumentError(f"{path} is the file being shown. Save it under another name.")
        self.runner.result.scene.subject.source.save(path)
