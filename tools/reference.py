"""Writes docs/reference.md from the code: `python -m tools.reference`.

The page is the public surface, so a change to what users may rely on shows in its diff. Types come from the
annotations. A docstring is Markdown, and may have NumPy's sections, such as Parameters and Returns, without types.
"""

import dataclasses
import functools
import inspect
import re
import textwrap
from pathlib import Path

import typer.main

import simlab
from simlab import dashboards
from simlab.cli import build_app
from simlab.compat import read_eagle
from simlab.dashboards.core.dashboard import Dashboard
from simlab.dashboards.explorer import Explorer
from simlab.demo import write_demo
from simlab.labels.accessor import DataArrayAccessor, DatasetAccessor
from simlab.labels.frame import Frame
from simlab.model.files import Cutout
from simlab.model.particles import CenteredView, ParticleSource
from simlab.model.regions import Box, Sphere
from tools.type_names import annotations, literal, setting_words, words

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"

INTRODUCTION = """\
# Reference

<!-- Generated from the code by `python -m tools.reference`. -->

This page lists every public function, class and command. They keep working in every later release, and so do the
[settings](settings.md) and the [web API](web-api.md). Anything else that you can import from `simlab` is private.

In the headings, `sim` is a Simulation, `snap` is a Snapshot and `sub` is a Subhalo. `x` is any object that has
particles: a snapshot, a halo, a subhalo, a sphere, a box, a centred view or a cutout file.

## Types

Some arguments accept several forms. A plain number is in the units of the data, which are code units or physical units.

| Type | Accepted forms | Examples |
|---|---|---|
| length | A number, a string with a unit, an astropy Quantity or a catalog value | `30`, `"30 kpc"`, `"2 cMpc/h"` |
| position | One length for each axis | `[100, 200, 300]`, `sub.properties.SubhaloPos` |
| range | The lowest and the highest value, each with or without a unit | `("1 kpc", "100 kpc")` |
| bins | The number of bins, or a list of the bin edges | `30`, `[1, 2, 5, 10]` |
| IDs | A list or an array of integers | `[0, 5, 12]`, `snap.search(...).subhalo` |"""

# These are set on each object, where inspection does not see them: the type and the description of each.
ATTRIBUTES = {
    Explorer: {
        "tree": ("[TreeWalker](#treewalker)", "The dashboard of the merger tree."),
        "search": ("[SubhaloSearch](#subhalosearch)", "The dashboard that searches the catalog."),
        "box": ("[BoxExplorer](#boxexplorer)", "The dashboard that maps the box."),
        "viewer": ("[CutoutViewer](#cutoutviewer)", "The dashboard of the selected subhalo's particles."),
    },
}
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
INDENTED = re.compile(r"(?<=\n\n)(?:    .*\n+)+")


def _paragraphs(*texts):
    return "\n\n".join(filter(None, texts))


def _markdown(text):
    """Fences each indented block, which is an example."""
    fenced = INDENTED.sub(
        lambda block: f"```py\n{textwrap.dedent(block[0]).strip()}\n```\n\n", f"\n\n{text}\n"
    )
    return fenced.strip()


def _docstring(thing):
    """The text before the first section, and the sections by their titles."""
    about, *rest = SECTION.split(inspect.cleandoc(thing.__doc__ or "") + "\n")
    return _markdown(about), {title: text.rstrip() for title, text in zip(rest[::2], rest[1::2], strict=True)}


def _items(section):
    """Each line that is not indented, with the indented text below it as one line."""
    found = re.findall(r"^(\S.*)((?:\n+ .*)*)", section, re.MULTILINE)
    return [(head.rstrip(), " ".join(text.split())) for head, text in found]


def _section_text(section):
    """A section is either prose, or names with a description below each."""
    items = _items(section)
    if not any(text for _, text in items) or "\n\n    " in section:
        return _markdown(textwrap.dedent(section))
    blocks = [f"- `{head.replace(', ', '`, `')}`: {text}" if text else head for head, text in items]
    return re.sub(r"^([^-].*)\n(?=- )", r"\1\n\n", "\n".join(blocks), flags=re.MULTILINE)


def _parameters(function):
    return [p for p in inspect.signature(function).parameters.values() if p.name != "self"]


def _call(name, function):
    bare = [p.replace(annotation=p.empty) for p in _parameters(function)]
    call = name + str(inspect.Signature(bare)).replace("'", '"')
    # Lines break between arguments, and never inside a default value such as (16, 84).
    call = re.sub(r"(?<==)\(.*?\)", lambda default: default[0].replace(" ", "\0"), call)
    lines = textwrap.wrap(call, 88, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)
    return "```py\n" + "\n".join(lines).replace("\0", " ") + "\n```"


def _parameter_list(function, section):
    described = {name.strip("*: \\"): text for names, text in _items(section) for name in names.split(",")}
    types, lines = annotations(function), []
    for p in _parameters(function):
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        kind = {"*": "several values", "**": "keywords"}.get(stars) or words(
            types[p.name], function.__name__, p.name
        )
        if p.default is None:
            kind = kind.removesuffix(" or None")
            kind = kind if " or " in kind else " or ".join(kind.rsplit(", ", 1))
            kind += "; optional"
        elif p.default is not p.empty:
            kind += f"; default `{literal(p.default)}`"
        text = described.pop(p.name, "")
        lines.append(f"- **`{stars}{p.name}`** ({kind})" + (text and f": {text}"))
    if described:
        raise ValueError(f"The docstring of {function.__qualname__} describes no argument by {[*described]}.")
    return _paragraphs("**Parameters**", "\n".join(lines)) if lines else ""


def _result(function):
    return words(annotations(function)["return"], function.__name__, "return")


def _other_sections(sections):
    return [_paragraphs(f"**{title}**", _section_text(text)) for title, text in sections.items()]


def _function(name, function):
    about, sections = _docstring(function)
    parameters = _parameter_list(function, sections.pop("Parameters", ""))
    result, text = _result(function), _section_text(sections.pop("Returns", ""))
    returns = _paragraphs(f"**Returns** {result}", text)
    return _paragraphs(
        f"### `{name}`", _call(name, function), about, parameters, returns, *_other_sections(sections)
    )


def _attribute(name, kind, *about):
    return _paragraphs(f"### `{name}`", f"**Type** {kind}", *about)


def _property(name, member):
    about, sections = _docstring(member)
    returns = _section_text(sections.pop("Returns", ""))
    getter = member.fget if isinstance(member, property) else member.func
    return _attribute(name, _result(getter), about, returns, *_other_sections(sections))


def _members(kind, prefix, told_elsewhere):
    entries = {name: _attribute(f"{prefix}.{name}", *told) for name, told in ATTRIBUTES.get(kind, {}).items()}
    if dataclasses.is_dataclass(kind):
        described = dict(_items(_docstring(kind)[1]["Attributes"]))
        for name, annotation in annotations(kind).items():
            entries[name] = _attribute(f"{prefix}.{name}", words(annotation, prefix, name), described[name])
    for owner in reversed(kind.__mro__):
        if owner.__module__.startswith("simlab") and owner not in told_elsewhere:
            for name, member in vars(owner).items():
                if name.startswith("_") or any(name in vars(other) for other in told_elsewhere):
                    continue
                if isinstance(member, property | functools.cached_property):
                    entries[name] = _property(f"{prefix}.{name}", member)
                elif inspect.isfunction(member):
                    entries[name] = _function(f"{prefix}.{name}", member)
    return entries.values()


def _about_class(kind, constructor):
    """`constructor` is the name that users call to make one, if they do."""
    about, sections = _docstring(kind)
    # Each attribute has an entry of its own.
    sections.pop("Attributes", None)
    parameters = sections.pop("Parameters", "")
    if constructor:
        about = _paragraphs(
            _call(constructor, kind.__init__), about, _parameter_list(kind.__init__, parameters)
        )
    return _paragraphs(about, *_other_sections(sections))


def _class(title, kind, prefix, constructor=None):
    shares_particles = issubclass(kind, ParticleSource) and kind is not ParticleSource
    return _paragraphs(
        f"## {title}",
        _about_class(kind, constructor),
        "It also has the members of [every set of particles](#every-set-of-particles)." * shares_particles,
        *_members(kind, prefix, (ParticleSource,) if shares_particles else ()),
    )


def _dashboard(kind):
    name = kind.__name__
    settings = [
        f"| `{key}` | {setting_words(setting)}{'; optional' * setting.allow_none} |"
        for key, setting in kind.class_traits().items()
    ]
    return _paragraphs(
        f"## {name}",
        _about_class(kind, f"simlab.dashboards.{name}" if name in dashboards.__all__ else None),
        "These are its settings. [Dashboards](dashboards.md) explains what they do.",
        "\n".join(["| Setting | Type |", "|---|---|", *settings]),
        "It also has the members of [every dashboard](#every-dashboard).",
        *_members(kind, name, (Dashboard,)),
    )


def _functions(module, names):
    found = {name: getattr(module, name) for name in names}
    return [_function(f"{module.__name__}.{name}", f) for name, f in found.items() if inspect.isfunction(f)]


def _errors():
    for name in sorted(simlab.__all__):
        if inspect.isclass(kind := getattr(simlab, name)) and issubclass(kind, Exception):
            bases = " and ".join(f"`{base.__name__}`" for base in kind.__bases__)
            yield _paragraphs(f"### `simlab.{name}`", _docstring(kind)[0], f"It is a subclass of {bases}.")


def _commands(command, path):
    if hasattr(command, "commands"):
        for name, inner in sorted(command.commands.items()):
            yield from () if inner.hidden else _commands(inner, f"{path} {name}")
        return
    usage, lines = [path], []
    for p in command.params:
        if not getattr(p, "hidden", False):
            word = p.name.upper() if p.param_type_name == "argument" else max(p.opts, key=len)
            usage.append(word if p.required else f"[{word}]")
            lines += [f"- **`{word}`**: {' '.join(p.help.split())}"] if p.help else []
    usage = "\n".join(textwrap.wrap(" ".join(usage), 88, subsequent_indent="    ", break_on_hyphens=False))
    yield _paragraphs(
        f"### `{path}`", f"```text\n{usage}\n```", _markdown(command.help or ""), "\n".join(lines)
    )


def page():
    views = [getattr(dashboards, name) for name in dashboards.__all__ if name[0].isupper()]
    sections = [
        INTRODUCTION,
        "## Functions",
        *_functions(simlab, sorted(dir(simlab))),
        _function("simlab.demo.write_demo", write_demo),
        _class("Simulation", simlab.Simulation, "sim"),
        _class("Every set of particles", ParticleSource, "x"),
        _class("Snapshot", simlab.Snapshot, "snap"),
        _class("Halo", simlab.Halo, "halo"),
        _class("Subhalo", simlab.Subhalo, "sub"),
        _class("Sphere", Sphere, "sphere"),
        _class("Box", Box, "box"),
        _class("Centred view", CenteredView, "view"),
        _class("Frame", Frame, "frame"),
        _class("Cutout file", Cutout, "cutout"),
        _class("On a Dataset", DatasetAccessor, "dataset.simlab"),
        _class("On a DataArray", DataArrayAccessor, "array.simlab"),
        _class("Every dashboard", Dashboard, "dashboard"),
        *map(_dashboard, [Explorer, *views]),
        _class("Exercise", simlab.Exercise, "exercise", "simlab.Exercise"),
        "## readEagle's calls",
        *_functions(read_eagle, read_eagle.__all__),
        "## Errors",
        *_errors(),
        "## Commands",
        *_commands(typer.main.get_command(build_app()), "simlab"),
    ]
    return _paragraphs(*sections) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
