"""Detects whether a user's function has changed since a checkpoint was written, even in another process."""

import dis
import functools
import hashlib
import inspect
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simlab.queries.particles.derived import DERIVED

CODE = "its code"
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


def _is_users(module: str | None) -> bool:
    top = (module or "").partition(".")[0]
    file = getattr(sys.modules.get(top), "__file__", None) or ""
    is_library = top == "simlab" or top in sys.stdlib_module_names or file.startswith(_LIBRARY_FOLDERS)
    return top == "__main__" or not is_library


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _words(constants: Any) -> Iterator[str]:
    for constant in constants:
        if isinstance(constant, tuple | frozenset):
            yield from _words(constant)
        elif isinstance(constant, str):
            yield constant


def _digest(value: Any) -> str:
    return hashlib.sha256(value if isinstance(value, bytes) else ascii(value).encode()).hexdigest()[:16]


class _Describer:
    def __init__(self) -> None:
        # The objects are kept, or a later one could be given the same id.
        self._seen: dict[int, Any] = {}

    def parts(self, function: FunctionType) -> dict[str, Any]:
        """Its code without comments or line numbers, and each thing outside it that it names."""
        codes = list(_codes(function.__code__))
        names = {name for code in codes for name in code.co_names}
        words = names | {word for code in codes for word in _words(code.co_consts)}
        # `names` has attributes too: sub.stars has nothing to do with a notebook's variable `stars`.
        loaded = {
            step.argval for code in codes for step in dis.get_instructions(code) if step.opname in _LOADS
        }
        outside = {name: function.__globals__[name] for name in loaded & function.__globals__.keys()}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                outside[name] = cell.cell_contents
        for fields in DERIVED.values():
            for name in words & fields.keys():
                outside[f"the derived field {name}"] = (fields[name].unit, fields[name].function)
        bodies = [
            (code.co_code, code.co_names, [c for c in code.co_consts if not isinstance(c, CodeType)])
            for code in codes
        ]
        own = {CODE: bodies, "a default argument": (function.__defaults__, function.__kwdefaults__)}
        return {
            name: self.of(value, words) for name, value in {**own, **dict(sorted(outside.items()))}.items()
        }

    def of(self, value: Any, words: Set[str]) -> Any:
        """Of a module or a Dataset, only the members among `words` count."""
        if value is None or isinstance(
            value, str | bytes | int | float | complex | np.generic | range | slice
        ):
            return value
        if isinstance(value, os.PathLike) or type(value).__module__.startswith(
            ("simlab.model", "astropy.cosmo")
        ):
            return str(value)
        if isinstance(value, np.ndarray):
            data = self.of(value.tolist(), words) if value.dtype == object else np.asarray(value).tobytes()
            return _digest(data), value.shape, value.dtype.str, str(getattr(value, "unit", ""))
        if isinstance(value, xr.DataArray):
            return self.of(value.variable.copy(deep=False).compute().data, words)
        if isinstance(value, pd.Series | pd.DataFrame | pd.Index):
            return self.of(pd.util.hash_pandas_object(value).to_numpy(), words)
        if id(value) in self._seen:
            return "again"
        self._seen[id(value)] = value
        try:
            return self._compound(value, words)
        finally:
            # Functions and classes are described once. Whether two equal tuples are one object must not matter.
            if not callable(value):
                del self._seen[id(value)]

    def _compound(self, value: Any, words: Set[str]) -> Any:
        if isinstance(value, xr.Dataset):
            named = [name for name in value.variables if name in words or name in value.xindexes]
            return [(name, self.of(value[name], words)) for name in named]
        if isinstance(value, list | tuple):
            return [self.of(item, words) for item in value]
        if isinstance(value, Set):
            return sorted(ascii(self.of(item, words)) for item in value)
        if isinstance(value, dict):
            return self.of(list(value.items()), words)
        if isinstance(value, functools.partial):
            return self.of((value.func, value.args, value.keywords), words)
        if isinstance(value, MethodType):
            return self.of((value.__func__, value.__self__), words)
        if isinstance(value, ModuleType):
            used = sorted(words & vars(value).keys()) if _is_users(value.__name__) else []
            return value.__name__, self.of([vars(value)[name] for name in used], words)
        if isinstance(value, FunctionType) and _is_users(value.__globals__.get("__name__")):
            return self.parts(value)
        if callable(value) and (
            inner := getattr(value, "__wrapped__", None)
        ):  # such as numba's and lru_cache's
            return self.of(inner, words)
        if isinstance(value, type) and _is_users(value.__module__):
            members = {n: v for n, v in vars(value).items() if inspect.isfunction(v) or not n.startswith("_")}
            return self.of((value.__bases__, members), words)
        if _is_users(type(value).__module__):
            return self.of((type(value), getattr(value, "__dict__", None)), words)
        if type(value).__module__.startswith("astropy.units"):
            return str(value)
        return getattr(value, "__qualname__", None) or getattr(value, "__name__", type(value).__qualname__)


def fingerprint(function: Callable[..., Any]) -> dict[str, str]:
    """A digest of its code, and of each setting, helper and derived field that it uses, by name."""
    describer = _Describer()
    if isinstance(function, FunctionType):
        return {name: _digest(part) for name, part in describer.parts(function).items()}
    return {"its code or its arguments": _digest(describer.of(function, set()))}


def changes(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    if before.get(CODE) != now.get(CODE):
        return [CODE]
    return [name for name in {**before, **now} if before.get(name) != now.get(name)]
