"""Arguments and answers as JSON, followed by the bytes of their arrays. Nothing in a message is code.

Only the types that are registered here can be made from one. Each layer registers its own with `register_type`.
"""

import json
import math
from collections.abc import Callable, Mapping, Set
from dataclasses import astuple, fields
from typing import Any, NamedTuple

import numpy as np

from simlab import errors
from simlab.formats.field_table import FieldTable
from simlab.formats.header import Header
from simlab.formats.particle_types import ParticleType, ParticleTypes
from simlab.formats.table import Field, Table
from simlab.storage.rows import Rows
from simlab.units.cosmology import Cosmology
from simlab.units.parse import is_safe_unit
from simlab.units.system import FieldInfo, UnitSystem

_ARRAY_KINDS = "biufUS"
_ERRORS = {name: each for name, each in vars(errors).items() if isinstance(each, type)}


class CannotSend(Exception):
    """A value does not fit in a message. The text says why."""


class _Codec(NamedTuple):
    """How one type is sent: `parts` turns a value into simpler values."""

    name: str
    parts: Callable[[Any], Any]


_BY_TYPE: dict[type, _Codec] = {}
_BY_NAME: dict[str, Callable[..., Any]] = {}


def register_type(cls: type, name: str, parts: Callable[[Any], Any], make: Callable[..., Any]) -> None:
    """Allow a type in messages. `make` rebuilds a value from its parts, which are untrusted and must be checked."""
    _BY_TYPE[cls], _BY_NAME[name] = _Codec(name, parts), make


class Packer:
    """Turns values into what JSON holds, and collects their arrays.

    `own` has, by type, what only one side sends: it gives a name and then the parts.
    """

    def __init__(self, own: Mapping[type, Callable[[Any], tuple[Any, ...]]], start: int = 0) -> None:
        self._own = own
        self.size = start
        self.blocks: list[Any] = []

    def pack(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if type(value) is list:
            return [self.pack(item) for item in value]
        name, *parts = self._parts(value)
        return {name: [self.pack(part) for part in parts]}

    def _parts(self, value: Any) -> tuple[Any, ...]:
        for cls in type(value).__mro__:
            if cls in self._own:
                return self._own[cls](value)
            if codec := _BY_TYPE.get(cls):
                return codec.name, *codec.parts(value)
        if type(value) is np.ndarray and value.dtype.kind in "OT":
            return "objects", value.ravel().tolist(), list(value.shape)
        if type(value) is np.ndarray and value.dtype.kind in _ARRAY_KINDS:
            start, self.size = self.size, self.size + value.nbytes
            self.blocks.append(bytes_of(value))
            return "array", little(value.dtype).str, list(value.shape), start
        if isinstance(value, Mapping):
            return "dict", list(value), list(value.values())
        if isinstance(value, Set):
            return "set", sorted(value, key=repr)
        if type(value).__module__.startswith("astropy.") and isinstance(value, np.ndarray):
            return "quantity", np.asarray(value), _unit_text(value.unit)  # type: ignore[attr-defined]
        raise CannotSend(f"it is a {type(value).__name__}")


def little(dtype: np.dtype) -> np.dtype:
    return dtype.newbyteorder("<")


def bytes_of(array: np.ndarray) -> memoryview:
    return np.ascontiguousarray(array, little(array.dtype)).reshape(-1).view(np.uint8).data


def text_of(plain: Any) -> bytes:
    return json.dumps(plain, separators=(",", ":")).encode()


def split(message: bytes | bytearray) -> tuple[Any, memoryview]:
    """A message's JSON, parsed, and the bytes of its arrays. A zero byte separates the two."""
    end = found if (found := message.find(0)) >= 0 else len(message)
    # One NaN for all, so that descriptions that hold it compare equal.
    plain = json.loads(message[:end], parse_constant=lambda text: math.nan if text == "NaN" else float(text))
    return plain, memoryview(message)[end + 1 :]


def unpack(plain: Any, arrays: memoryview, own: Mapping[str, Callable[..., Any]]) -> Any:
    if isinstance(plain, list):
        return [unpack(item, arrays, own) for item in plain]
    if not isinstance(plain, dict):
        return plain
    ((name, parts),) = plain.items()
    if name == "array":
        return _array(arrays, *parts)
    if (make := own.get(name) or _BY_NAME.get(name)) is None:
        raise ValueError(f"{name[:50]!r} is no type of value")
    return make(*unpack(list(parts), arrays, own))


def plain_dtype(text: str) -> np.dtype:
    if (dtype := np.dtype(str(text))).kind not in _ARRAY_KINDS or not dtype.itemsize:
        raise ValueError(f"{text!r:.50} is no type of array")
    return dtype


def _array(arrays: memoryview, dtype: str, shape: list[int], start: int) -> np.ndarray:
    # An empty array could otherwise have any number of rows to loop over.
    if min(shape, default=0) < 0 or math.prod(side or 1 for side in shape) > max(len(arrays), 2**16):
        raise ValueError("an array is longer than its message")
    stored = np.frombuffer(arrays, plain_dtype(dtype), math.prod(shape), start)
    return stored.astype(stored.dtype.newbyteorder("=")).reshape(shape)


def _unit_text(unit: Any) -> str:
    try:
        if _quantity(1, str(unit)).unit == unit:
            return str(unit)
    except ValueError:
        pass
    raise CannotSend(f"astropy cannot write the unit {unit} as text")


def _quantity(values: Any, unit: str) -> Any:
    from astropy.units import Quantity

    if not is_safe_unit(unit):
        raise ValueError(f"{unit!r:.50} is no unit")
    return Quantity(values, unit)


def _objects(items: list[Any], shape: list[int]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape if items else 0)


def _rows_parts(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each range's step from the last, and its count. Most are small, so the few that are not are listed apart."""
    numbers = np.concatenate([np.diff(rows.starts, prepend=0), rows.counts])
    choices = []
    for dtype in (np.int8, np.int16, np.int32, np.int64):
        apart = np.flatnonzero((narrow := numbers.astype(dtype)) != numbers)
        choices.append((narrow, apart, numbers[apart]))
    return min(choices, key=lambda arrays: sum(each.nbytes for each in arrays))


def _rows(narrow: np.ndarray, apart: np.ndarray, wide: np.ndarray) -> Rows:
    if not all(each.ndim == 1 and each.dtype.kind == "i" for each in (narrow, apart, wide)):
        raise ValueError("rows are lists of whole numbers")
    numbers = narrow.astype(np.int64)
    numbers[apart] = wide
    steps, counts = numbers.reshape(2, -1)
    starts = steps.cumsum()
    if (
        (starts < 0).any()
        or (counts < 0).any()
        or max(starts.max(initial=0), counts.sum(dtype=float)) > 2**60
    ):
        raise ValueError("rows are out of range")
    return Rows(starts, counts)


def error_parts(error: errors.SimlabError) -> tuple[str, str]:
    return next(cls.__name__ for cls in type(error).__mro__ if cls in _ERRORS.values()), str(error)


def error_of(name: str, message: str) -> errors.SimlabError:
    return _ERRORS.get(name, errors.SimlabError)(printable(message))


def printable(text: str) -> str:
    """A server's words are shown in a terminal, which acts on control characters."""
    return "".join(letter for letter in str(text)[:10_000] if letter.isprintable() or letter == "\n")


def _members(value: Any) -> list[Any]:
    return [getattr(value, each.name) for each in fields(value)]


def _field_table(name: str, *others: Any) -> FieldTable:
    if not name.isidentifier():
        raise ValueError("a table of fields goes by its name")
    return FieldTable(name, *others)


_BY_NAME.update(
    dict=lambda keys, values: dict(zip(keys, values, strict=True)),
    set=set,
    objects=_objects,
    quantity=_quantity,
)
register_type(tuple, "tuple", tuple, lambda *items: items)
register_type(np.generic, "scalar", lambda value: [np.asarray(value)], lambda array: array[()])
register_type(np.str_, "text", lambda value: [str(value)], str)
register_type(bytes, "bytes", lambda value: [value.decode("latin-1")], lambda text: text.encode("latin-1"))
register_type(Rows, "rows", _rows_parts, _rows)
register_type(errors.SimlabError, "error", error_parts, error_of)
register_type(FieldInfo, "unit", astuple, FieldInfo)
register_type(Field, "field", tuple, Field)
register_type(Table, "table", _members, Table)
register_type(ParticleType, "type", tuple, ParticleType)
register_type(ParticleTypes, "types", _members, ParticleTypes)
register_type(Cosmology, "cosmology", _members, Cosmology)
register_type(UnitSystem, "unit_system", _members, UnitSystem)
register_type(Header, "header", _members, Header)
# A format's own table or subclass is not on this machine. It would only improve a message, or describe an empty type.
register_type(
    FieldTable,
    "field_table",
    lambda table: (
        table.name if isinstance(table.name, str) else "arepo",
        table.suite,
        table.units,
        table.types,
    ),
    _field_table,
)
