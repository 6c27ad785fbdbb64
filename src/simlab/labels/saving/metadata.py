"""Attributes and labels as JSON, and the author of a result. What is read back is untrusted."""

import getpass
import os
from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

import numpy as np

from simlab.errors import ArgumentError
from simlab.labels.arithmetic import ORDER, SOURCE_UNITS
from simlab.labels.ids import MEANING, Meaning
from simlab.labels.variables import LABEL, Label
from simlab.units.parse import is_safe_unit
from simlab.units.system import FieldInfo
from simlab.version import __version__


def _user() -> str:
    try:
        return os.environ.get("JUPYTERHUB_USER") or getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def signed(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """With this user as the author, today. Another author goes to `earlier_authors`."""
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    new = {**attrs, "author": _user(), "date": now, "simlab_version": __version__}
    if str(attrs.get("author", new["author"])) != new["author"]:
        earlier = [attrs[key] for key in ("earlier_authors", "author") if key in attrs]
        new["earlier_authors"] = ", ".join(map(str, earlier))
    return new


def packed(value: Any, name: Any = "") -> Any:
    """An attribute as JSON that keeps its type."""
    if hasattr(value, "unit") or isinstance(value, os.PathLike):
        return str(value)
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
        dtype = "U" if value.dtype.kind == "U" else value.dtype.name
        shape = value.shape if isinstance(value, np.ndarray) else None
        return {"numpy": value.ravel().tolist(), "dtype": dtype, "shape": shape}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        items = [packed(item, name) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, Mapping):
        return {"dict": [[packed(key), packed(item, name or key)] for key, item in value.items()]}
    raise ArgumentError(
        f"The attribute {name!r} holds a {type(value).__name__}, and only numbers, text, and lists, dicts and "
        "arrays of them can be saved. Turn it into one of those, or delete it."
    )


def plain_dtype(name: Any) -> np.dtype:
    if name != "U" and np.dtype(str(name)).kind not in "biufc":
        raise ValueError(f"{name!r} is not a numeric type")
    return np.dtype(name)


def unpacked(value: Any) -> Any:
    if isinstance(value, list):
        return [unpacked(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "numpy" in value:
        array = np.array(value["numpy"], plain_dtype(value["dtype"]))
        return array[0] if value["shape"] is None else array.reshape(value["shape"])
    if "tuple" in value:
        return tuple(unpacked(value["tuple"]))
    return {unpacked(key): unpacked(item) for key, item in value["dict"]}


def packed_labels(encoding: Mapping[Any, Any]) -> dict[str, Any]:
    """What simlab keeps in a variable's `encoding`."""
    labels: dict[str, Any] = {}
    if label := encoding.get(LABEL):
        labels["unit"] = {**asdict(label.info), "h": label.h}
    if meaning := encoding.get(MEANING):
        labels["ids"] = {**meaning._asdict(), "pairs": _maybe(sorted, meaning.pairs)}
    if SOURCE_UNITS in encoding:
        labels["source_units"] = encoding[SOURCE_UNITS]
    if ORDER in encoding:
        labels["order"] = encoding[ORDER]
    return labels


def _maybe(kind: Any, value: Any) -> Any:
    return None if value is None else kind(value)


def unpacked_labels(labels: Mapping[str, Any]) -> dict[str, Any]:
    encoding: dict[str, Any] = {}
    if unit := labels.get("unit"):
        info = FieldInfo(
            str(unit["description"]),
            str(unit["units"]),
            _maybe(str, unit["physical_units"]),
            float(unit["factor"]),
            float(unit["a_exponent"]),
            float(unit["h_exponent"]),
            _maybe(str, unit["components"]),
            _maybe(str, unit["epoch"]),
            _maybe(lambda names: tuple(map(str, names)), unit["labels"]),
        )
        h = _maybe(float, unit["h"])
        if (
            abs(info.a_exponent) > 20
            or abs(info.h_exponent) > 20
            or not info.factor
            or not all(map(is_safe_unit, (info.units, info.physical_units or "")))
            or not 1e-3 < (h or 1) < 1e3
        ):
            raise ValueError(f"the unit {info.units[:50]!r} makes no sense")
        encoding[LABEL] = Label(info, h or None)
    if ids := labels.get("ids"):
        encoding[MEANING] = Meaning(
            str(ids["kind"]),
            _maybe(str, ids["run"]),
            _maybe(int, ids["snapshot"]),
            _maybe(int, ids["rows"]),
            bool(ids["of_twin"]),
            _maybe(lambda pairs: frozenset((int(a), int(b)) for a, b in pairs), ids["pairs"]),
        )
    if "source_units" in labels:
        encoding[SOURCE_UNITS] = _maybe(str, labels["source_units"])
    if "order" in labels:
        encoding[ORDER] = tuple(map(int, labels["order"]))
    return encoding
