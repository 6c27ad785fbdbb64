"""The base class of the code that turns a dashboard's settings into the parts of its view."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import traitlets

from simlab.dashboards.core.links import write_link
from simlab.dashboards.core.parts import Parts
from simlab.dashboards.core.runner import Request, Runner
from simlab.dashboards.core.selection import LinkedSelection
from simlab.dashboards.core.settings import assign_checked
from simlab.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase


class Presenter:
    """Computes the parts, and handles the user's actions. It holds no widget, so it also works with no notebook."""

    # The key of its view in static/mount.js, and the start of the names of saved files.
    name: ClassVar[str]
    # The parts that it publishes, besides those that every dashboard has.
    part_names: ClassVar[tuple[str, ...]] = ()
    # The browser may call `_on_NAME` for each of these, and for "set".
    actions: ClassVar[tuple[str, ...]] = ()
    # In inches.
    figure_size: ClassVar[tuple[float, float]] = (5.6, 4.6)

    def __init__(
        self, settings: traitlets.HasTraits, selection: LinkedSelection, initial: dict[str, Any]
    ) -> None:
        self.settings, self.selection = settings, selection
        self.parts = Parts(("heading", "controls", "code", "formats", *self.part_names, "status"))
        self.runner = Runner(self.parts, lambda: (settings.trait_values(), selection.choice), self.compute)
        self.assign(initial)
        settings.observe(self._setting_changed)
        selection.followers.add(self)

    def compute(self, request: Request) -> Any:
        """Show each part through the request, and return what the dashboard's public properties read."""
        raise NotImplementedError

    def draw(self, figure: FigureBase) -> None:
        """Draw the last result in Matplotlib."""
        raise NotImplementedError

    def export(self, path: Path) -> None:
        """Write the last result in one of its formats other than a figure."""
        raise NotImplementedError

    def members(self) -> list[Presenter]:
        """The presenters that share one widget."""
        return [self]

    def link(self) -> str:
        values = {member.name: member.link_values() for member in self.members()}
        return write_link(self.selection, self.front_tab(), values)

    def front_tab(self) -> str | None:
        """The tab of the explorer that shows this dashboard. None if any does."""
        return self.name

    def link_values(self) -> dict[str, Any]:
        """What differs from a new dashboard on the same selection, for `restore`."""
        traits: dict[str, Any] = self.settings.traits()
        usual = {name: trait.default_value for name, trait in traits.items()}
        usual["snapshot"] = self.selection.snapshot
        return {name: value for name in traits if (value := getattr(self.settings, name)) != usual[name]}

    def restore(self, values: dict[str, Any]) -> None:
        """Apply the values of a link."""
        self.assign(values)

    def follow(self, along_tree: bool) -> None:
        self.runner.refresh(reads=True)

    def assign(self, values: dict[str, Any]) -> None:
        assign_checked(self.settings, values)

    def act(self, action: str, options: dict[str, Any], token: str | None = None) -> None:
        """Do an action from the browser. An error is shown there, not raised."""
        with self.runner.answering(token), self.runner.batch():
            if action in ("set", *self.actions):
                getattr(self, f"_on_{action}")(**options)

    def wait(self) -> None:
        self.runner.wait()

    def set_hidden(self, hidden: bool) -> None:
        self.runner.set_hidden(hidden)

    def wait_if_visible(self) -> None:
        if not self.runner.hidden:
            self.wait()

    def outcome(self) -> Any:
        """Wait for the result of `compute` and return it, or raise its error."""
        self.wait()
        if self.runner.closed:
            raise ArgumentError("This dashboard is closed. Create a new dashboard.")
        if self.runner.failure is not None:
            raise self.runner.failure
        return self.runner.result

    def close(self) -> None:
        self.runner.close()
        self.selection.followers.discard(self)

    def _setting_changed(self, change: Any) -> None:
        self.runner.refresh(reads=self.settings.trait_metadata(change["name"], "reads", False))

    def _on_set(self, **settings: Any) -> None:
        self.assign(settings)
