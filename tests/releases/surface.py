"""Everything that a program may rely on, found as a user finds it: from `simlab`, the command and the web API.

`python -m tests.releases.surface RUN > tests/releases/VERSION/surface.json` records a release. RUN is a tiny demo run.
"""

import inspect
import json
import sys
import tempfile
import typing
from pathlib import Path

import typer.main
import xarray as xr
from pydantic import BaseModel

import simlab
from simlab.cli import build_app
from simlab.compat import read_eagle
from simlab.demo import write_demo
from simlab.hub.settings import Settings
from tests.api.servers import serving


def _parameters(function):
    """Each as [name, how it is passed, default]."""
    return [
        [p.name, p.kind.name.lower(), None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(prefix, thing, own=()):
    """The public members that simlab's classes give an object, and the attributes named in `own`."""
    found = {f"{prefix}.{name}": [] for name in own if hasattr(thing, name)}
    for owner in type(thing).__mro__:
        for name, member in vars(owner).items() if owner.__module__.startswith("simlab") else ():
            if not name.startswith("_"):
                called = inspect.isfunction(member)
                found[f"{prefix}.{name}"] = _parameters(getattr(thing, name)) if called else []
    return found


def _functions():
    modules = {
        "simlab": (simlab, [*simlab.__all__, "open"]),
        "simlab.dashboards": (simlab.dashboards, simlab.dashboards.__all__),
        "simlab.compat.read_eagle": (read_eagle, read_eagle.__all__),
    }
    found = {"simlab.demo.write_demo": _parameters(write_demo)}
    for prefix, (module, names) in modules.items():
        for name in names:
            thing = getattr(module, name)
            # Users make dashboards and exercises themselves, and get every other object from a call.
            is_called = inspect.isfunction(thing) or module is simlab.dashboards or thing is simlab.Exercise
            found[f"{prefix}.{name}"] = _parameters(thing) if is_called else []
            if inspect.isclass(thing) and issubclass(thing, Exception):
                found |= {f"{prefix}.{name} is a {base.__name__}": [] for base in thing.__mro__[1:]}
    return found


def _objects(run):
    sim = simlab.open(run)
    snap = sim.snapshot()
    sub = snap.subhalo(0)
    with tempfile.TemporaryDirectory() as folder:
        cutout = simlab.open_cutout(sub.save(Path(folder, "cutout.hdf5"), ["Coordinates"]))
    objects = {
        "sim": sim,
        "snap": snap,
        "halo": sub.halo,
        "sub": sub,
        "sphere": sub.sphere(1),
        "box": snap.box([0, 0, 0], 1),
        "found": snap.find([1]),
        "view": sub.centered(),
        "view.frame": sub.centered().frame,
        "cutout": cutout,
        "exercise": simlab.Exercise(snap, lambda: 1, "Count."),
        "dataset.simlab": sub.gas.simlab,
        "array.simlab": sub.gas.Masses.simlab,
    }
    own = [
        "id",
        "snapshot",
        "simulation",
        "units",
        "path",
        "center",
        "velocity",
        "rotation",
        "hubble_flow",
        "basis",
    ]
    found = {"xarray engine": _parameters(xr.backends.list_engines()["simlab"].open_dataset)}
    for prefix, thing in objects.items():
        found |= _members(prefix, thing, own)
    explorer = simlab.explore(sub)
    for dashboard in (explorer.tree, explorer.search, explorer.box, explorer.viewer):
        found |= _members(type(dashboard).__name__, dashboard)
    found |= _members("explorer", explorer, ["tree", "search", "box", "viewer"])
    explorer.close()
    return found


def _commands(command, path):
    if hasattr(command, "commands"):
        return {
            key: value
            for name, inner in command.commands.items()
            if not inner.hidden
            for key, value in _commands(inner, f"{path} {name}").items()
        }
    shown = [p for p in command.params if not getattr(p, "hidden", False)]
    return {
        path: [
            [name, "positional_only" if p.param_type_name == "argument" else "keyword_only", default]
            for p in shown
            for default in [None if p.required else repr(p.default)]
            for name in [*p.opts, *p.secondary_opts]
        ]
    }


def _routes():
    with serving(list) as client:
        paths = client.json("openapi.json")["paths"]
    return {
        f"{method.upper()} {path}": [
            [p["name"], "keyword_only", None if p.get("required") else repr(p["schema"].get("default"))]
            for p in operation.get("parameters", ())
            if p["in"] != "path"
        ]
        for path, operations in paths.items()
        for method, operation in operations.items()
    }


def _settings(model, prefix):
    found = {}
    for name, field in model.model_fields.items():
        found[f"{prefix}{name}"] = []
        for inner in (field.annotation, *typing.get_args(field.annotation)):
            if inspect.isclass(inner) and issubclass(inner, BaseModel):
                found |= _settings(inner, f"{prefix}{name}.")
    return found


def surface(run):
    """For each name its parameters, of which an attribute has none."""
    commands = _commands(typer.main.get_command(build_app()), "$ simlab")
    return {**_functions(), **_objects(run), **commands, **_routes(), **_settings(Settings, "simlab.toml ")}


if __name__ == "__main__":
    lines = (
        f"{json.dumps(name)}: {json.dumps(value)}" for name, value in sorted(surface(sys.argv[1]).items())
    )
    print("{\n" + ",\n".join(lines) + "\n}")
