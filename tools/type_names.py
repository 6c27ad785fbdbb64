"""Turns the annotations of a public function into the words that the reference shows."""

import ast
import collections.abc
import functools
import inspect
import os
import sys
import types
import typing
from typing import Annotated, Any, Literal

# What is annotated as Any accepts several forms. The key is the argument's name, or "function.argument".
ANY = {
    "readAttribute.return": "number, str or numpy.ndarray",
    "widget.return": "ipywidgets widget",
}
# Classes by their names in the code. Those of simlab link to their sections of the reference.
CLASSES = {
    "Simulation": "[Simulation](#simulation)",
    "Snapshot": "[Snapshot](#snapshot)",
    "Halo": "[Halo](#halo)",
    "Subhalo": "[Subhalo](#subhalo)",
    "Sphere": "[Sphere](#sphere)",
    "Box": "[Box](#box)",
    "CenteredView": "[centred view](#centred-view)",
    "Frame": "[Frame](#frame)",
    "Cutout": "[cutout file](#cutout-file)",
    "SnapshotPart": "[set of particles](#every-set-of-particles)",
    "Explorer": "[Explorer](#explorer)",
    "Dashboard": "[dashboard](#every-dashboard)",
    "FLRW": "astropy cosmology",
    "Quantity": "astropy Quantity",
    "Figure": "Matplotlib figure",
    "Client": "Dask client",
    "NoneType": "None",
}
# The dashboards' settings, by the name of the function that checks a value.
CHECKS = {
    "checked_ranges": "dict with [range](#types) values",
    "color_map": "name of a Matplotlib colour map",
    "count": "int",
    "number": "float",
    "pair": "pair of float",
    "word": "str",
    "words": "list of str",
}


@functools.cache
def _names_in(module):
    """A module's names, with those that it imports only for type checkers."""
    names = dict(vars(sys.modules[module]))
    for node in ast.parse(inspect.getsource(sys.modules[module])).body:
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            exec(compile(ast.Module(node.body, []), module, "exec"), names)
    return names


def annotations(function):
    function = inspect.unwrap(function)
    return typing.get_type_hints(function, _names_in(function.__module__), include_extras=True)


def _either(choices):
    *first, last = dict.fromkeys(choices)
    return f"{', '.join(first)} or {last}" if first else last


def _choices(annotation):
    origin, inner = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return [choice for member in inner for choice in _choices(member)]
    if origin is Annotated:
        return [f"[{inner[1]}](#types)"]
    if origin is Literal:
        return [f"`{literal(value)}`" for value in inner]
    if origin is Any:
        return ["any value"]
    if origin is os.PathLike:
        return ["pathlib.Path"]
    if origin is collections.abc.Callable:
        return ["function"]
    if origin in (list, collections.abc.Sequence, collections.abc.Iterable):
        return ["list" if inner in ((), (Any,)) else f"list of {_grouped(inner[0])}"]
    if origin in (dict, collections.abc.Mapping):
        return ["dict" if not inner or inner[1] is Any else f"dict with {_grouped(inner[1])} values"]
    if origin is tuple and inner:
        pair = len(inner) == 2 and inner[0] == inner[1]
        return [f"{'pair' if pair else 'tuple'} of {_grouped(inner[0])}"]
    if origin.__name__ in CLASSES:
        return [CLASSES[origin.__name__]]
    package = origin.__module__.partition(".")[0]
    if package == "simlab":
        raise ValueError(f"{origin} is not public. Give it words in CLASSES of {__file__}.")
    return [origin.__name__ if package == "builtins" else f"{package}.{origin.__name__}"]


def _grouped(annotation):
    choices = _choices(annotation)
    return choices[0] if len(choices) == 1 else f"({_either(choices)})"


def literal(value):
    return repr(value).replace("'", '"')


def words(annotation, function, name):
    """`name` is an argument of the function of that name, or "return"."""
    if annotation is Any:
        return ANY.get(f"{function}.{name}") or ANY.get(name) or "any value"
    return _either(_choices(annotation))


def setting_words(setting):
    check = setting._check  # noqa: SLF001 (private to users)
    given = inspect.getclosurevars(check).nonlocals
    if "allowed" in given:
        return (
            "bool"
            if given["allowed"] == (True, False)
            else _either(f"`{literal(v)}`" for v in given["allowed"])
        )
    if "unit" in given:
        return f"float in {given['unit']}, str with a unit or astropy Quantity"
    return CHECKS[check.__name__]
