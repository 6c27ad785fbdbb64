"""The client's side of the protocol: requests, lazy columns, and going on after a dropped connection."""

from __future__ import annotations

import functools
import hashlib
import os
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import httpx
import numpy as np

from simlab.errors import DataError, SimlabError
from simlab.formats.remote import frames
from simlab.formats.remote.cache import DiskCache
from simlab.formats.remote.operations import PROTOCOL, Arguments, Kept
from simlab.formats.remote.values import (
    CannotSend,
    Packer,
    error_of,
    little,
    plain_dtype,
    printable,
    split,
    text_of,
    unpack,
)
from simlab.runtime import batching
from simlab.runtime.http import FetchError, GaveUp, Server, TransientError, key_in_environment
from simlab.runtime.limits import ensure_fits
from simlab.runtime.progress import reporting
from simlab.runtime.sizes import size_text
from simlab.runtime.warning import warn
from simlab.storage.columns import Column, Constant
from simlab.storage.rows import Rows

# The number of tries in a row that may fail without progress. Seven take about 12 s.
TRIES = 7
# From this size on, a download is announced. Reading such a column in blocks of `_BULK` or more counts too.
LARGE, _BULK = 200 * 10**6, 2**19
# A request reads at most this many rows of a column, so that the list of them fits in it.
_MOST_SCATTERED = 2**20
_LARGEST_ARGUMENTS = frames.LARGEST_REQUEST // 2
_open: weakref.WeakValueDictionary[bytes, Connection] = weakref.WeakValueDictionary()


def _digest(*parts: Any) -> str:
    found = hashlib.sha256()
    for part in parts:
        found.update(part.encode() if isinstance(part, str) else part)
        found.update(b"\0")
    return found.hexdigest()


class Connection:
    """One opening of one run. `url` is the run's, and ends in a slash."""

    def __init__(self, url: str, key: str, opening: bytes | None = None, release: str = "") -> None:
        self.url, self._key = url, key
        self.opening = opening or os.urandom(8)
        # The server's simlab, once it is known. Another may give other answers.
        self.release = release
        self._cache = DiskCache()
        # The cache's entries that the server has confirmed since this opening.
        self._confirmed: set[str] = set()
        self._servers: dict[int, Server] = {}
        _open[self.opening], batching.in_use = self, True

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (self.url, self.opening, self.release)

    def beside(self, url: str) -> Connection:
        """A connection to another run of the same server."""
        return Connection(url, self._key)

    @property
    def server(self) -> Server:
        # A forked process must not talk over its parent's sockets.
        if (process := os.getpid()) not in self._servers:
            self._servers[process] = server = Server(httpx.URL(self.url), self._key)
            server.on_wait = warn
            weakref.finalize(self, server.close)
        return self._servers[process]

    def ask(
        self,
        operation: str,
        arguments: Arguments,
        kept: Kept,
        own: Mapping[type, Callable[[Any], tuple[Any, ...]]],
        tries: int | None = None,
    ) -> Any:
        packer = Packer({**own, range: _listed, Column: lambda column: ("loaded", column.read_all())})
        plain = {name: packer.pack(value) for name, value in arguments.items()}
        if len(text := text_of(plain)) > frames.LARGEST_JSON // 2 or packer.size > _LARGEST_ARGUMENTS:
            raise CannotSend(f"they take {size_text(packer.size + len(text))}")
        arrays = b"".join(packer.blocks)
        key = _digest(self.url, self.release, operation, text, arrays)
        call = _Call(self, operation, plain, arrays, key, kept, set() if kept == "never" else self._confirmed)
        held = self._cache.get(call.key)
        if held is None or not call.trusts(key):
            answer = self._transfer(call, {}, b"", bytearray(held or b""), tries or TRIES)
            # A fault on the server can be put right with no change to its files.
            if b'{"error":["DataError"' not in answer:
                self._keep(call, key, answer, held)
        else:
            answer = held
        try:
            told, blocks = split(answer)
            call.version = str(told["version"])
            made: dict[str, Any] = {
                # A field that answers to two names has one column.
                "column": functools.cache(functools.partial(RemoteColumn, call)),
                "constant": _constant,
                "range": range,
            }
            value, warnings = unpack(told["value"], blocks, made), list(map(printable, told["warnings"]))
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise FetchError(
                f"The answer of {self.url} cannot be read ({error}). The server has simlab {self.release}: "
                "upgrade to it."
            ) from None
        for message in warnings:
            warn(message)
        return value

    def _keep(self, call: _Call, key: str, data: bytearray | memoryview, held: bytearray | None) -> None:
        if held is None or held != data:
            self._cache.put(key, data)
        call.confirmed.add(key)

    def held(self, call: _Call, part: _Part) -> np.ndarray | None:
        data = self._cache.get(part.key) if call.trusts(part.key) else None
        return part.array(data) if data is not None and len(data) == part.size else None

    def read(self, call: _Call, parts: list[_Part]) -> list[np.ndarray]:
        """Reads the parts in one request. Cached parts go first, so that the server can confirm and omit them."""
        held = {
            part.key: data for part in parts if (data := self._cache.get(part.key)) and len(data) == part.size
        }
        ordered = sorted(parts, key=lambda part: part.key not in held)
        rows = {part.rows_key: part.rows for part in ordered}
        packer = Packer({}, len(call.arrays))
        asked = {
            "version": call.version,
            "rows": packer.pack(list(rows.values())),
            "read": [[part.column.number, list(rows).index(part.rows_key)] for part in ordered],
        }
        try:
            answer = self._transfer(
                call, asked, b"".join(packer.blocks), bytearray().join(held.values()), TRIES
            )
        except DataError:
            self._cache.drop(call.key)  # what it says of its columns may be what is out of date
            raise
        if len(answer) != sum(part.size for part in parts):
            raise FetchError(
                f"{self.url} sent {len(answer):,} bytes, which is not what was asked for. Try again."
            )
        found, start = {}, 0
        for part in ordered:
            piece = memoryview(answer)[start : (start := start + part.size)]
            self._keep(call, part.key, piece, held.get(part.key))
            found[part.key] = part.array(piece)
        return [found[part.key] for part in parts]

    def _transfer(
        self, call: _Call, asked: Arguments, rows: bytes, answer: bytearray, tries: int
    ) -> bytearray:
        """`answer` holds the bytes that the client has already. The server omits them if its answer starts so."""
        announced = bool(asked)  # columns announce themselves

        def attempt() -> bytearray:
            nonlocal announced
            digest, size = hashlib.sha256(answer), -1
            request = {"arguments": call.arguments, **asked, "have": [len(answer), digest.hexdigest()]}
            body = b"".join([text_of(request), b"\0", call.arrays, rows])
            with self.server.opened(f"remote/{PROTOCOL}/{call.operation}", body=body) as reply:
                if reply.headers.get("content-type") != frames.MEDIA_TYPE:
                    raise NotSimlab(f"{self.url} does not answer as a simlab server does")
                arriving = frames.read_frames(reply.iter_bytes())
                for kind, value in arriving:
                    if kind == frames.START:
                        if value[0] != len(answer):
                            answer.clear()
                            digest = hashlib.sha256()
                        ensure_fits(2 * (size := value[1]), "The server's answer")
                        if not announced and (announced := size - len(answer) >= LARGE):
                            warn(f"This downloads {size_text(size - len(answer))} from {self.url}.")
                    elif kind == frames.DATA:
                        if len(answer) + len(value) > size:
                            raise frames.Damaged("the reply is too long")
                        answer.extend(value)
                        digest.update(value)
                        report("Downloading", len(answer) / size)
                    elif kind == frames.PROGRESS:
                        report(f"{printable(value[0])}, on the server", float(value[1]))
                    elif kind == frames.WARNING:
                        warn(printable(value[0]))
                    elif kind == frames.ERROR:
                        raise error_of(*value)
                    elif kind == frames.END:
                        if len(answer) != size or digest.hexdigest() != value[0]:
                            answer.clear()
                            raise frames.Damaged("the reply does not match its checksum")
                        # Only a connection that is read to its end is used again.
                        next(arriving, None)
                        return answer
            raise frames.Damaged("the reply ended early")

        def guarded() -> bytearray:
            try:
                return attempt()
            except frames.Damaged as damage:
                raise TransientError(str(damage)) from None

        try:
            with reporting("Asking the server") as report:
                return self.server.retry(guarded, answer.__len__, tries)
        except GaveUp as error:
            advice = (
                "Check the address and the network."
                if error.outage
                else "Tell its operator if this continues."
            )
            raise GaveUp(f"No whole answer came from {self.url}: {error}. {advice}", error.outage) from None


class NotSimlab(FetchError):
    """Something answers at the address, but not in this protocol."""


@functools.lru_cache(maxsize=16)
def _revive(url: str, opening: bytes, release: str) -> Connection:
    """A pickle never holds the key. Another process finds it as the first did, in its environment."""
    if found := _open.get(opening):
        return found
    variable, key = key_in_environment(httpx.URL(url).host)
    if not key:
        raise SimlabError(
            f"This process has no key for {url}. Set {variable} before starting it or the cluster."
        )
    return Connection(url, key, opening, release)


def _listed(numbers: range) -> tuple[Any, ...]:
    if len(numbers) > _LARGEST_ARGUMENTS // 8:
        raise CannotSend(f"it has {len(numbers):,} numbers")
    return "loaded", np.arange(numbers.start, numbers.stop, numbers.step)


def _constant(value: float, length: int, dtype: str, *row_shape: int) -> Constant:
    return Constant(length, value, plain_dtype(dtype), row_shape)


@dataclass(eq=False)
class _Call:
    """The server keeps nothing for a client, so each read of a lazy column names again the call that gave it."""

    connection: Connection
    operation: str
    arguments: Arguments
    arrays: bytes
    key: str
    kept: Kept
    # The cache's entries that the server has confirmed. If the answer is never kept, only since this call.
    confirmed: set[str]
    # Changes when the answer does.
    version: str = ""
    announced: set[int] = field(default_factory=set)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "confirmed": set()}

    def trusts(self, key: str) -> bool:
        return self.kept == "files" or key in self.confirmed

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Call) and (self.key, self.version) == (other.key, other.version)

    def __hash__(self) -> int:
        return hash(self.key)

    def __call__(self, parts: list[_Part]) -> list[np.ndarray]:
        return self.connection.read(self, parts)


class _Part:
    """Some rows of a column."""

    def __init__(self, call: _Call, column: RemoteColumn, rows: Rows) -> None:
        self.column, self.rows, self.size = column, rows, rows.total * column.row_bytes
        self.rows_key = _digest(rows.starts.tobytes(), rows.counts.tobytes())
        self.key = _digest(call.key, call.version, str(column.number), self.rows_key)

    def array(self, data: bytearray | memoryview) -> np.ndarray:
        stored = np.frombuffer(data, little(self.column.dtype))
        return stored.astype(self.column.dtype).reshape(self.rows.total, *self.column.row_shape)


class RemoteColumn(Column):
    __slots__ = ("call", "number")

    def __init__(self, call: _Call, number: int, length: int, dtype: str, *row_shape: int) -> None:
        super().__init__(length, plain_dtype(dtype).newbyteorder("="), row_shape)
        self.call, self.number = call, number

    def read(self, rows: Rows) -> np.ndarray:
        if not rows.total * self.row_bytes:
            return self.allocate(rows.total)
        step = max(frames.LARGEST_READ // 4 // self.row_bytes, 1)
        step = min(step, _MOST_SCATTERED) if len(rows.starts) > _MOST_SCATTERED else step
        return self._part(rows) if rows.total <= step else self.read_in_blocks(rows, step)

    def _part(self, rows: Rows) -> np.ndarray:
        call, whole = self.call, self.length * self.row_bytes
        if (held := call.connection.held(call, part := _Part(call, self, rows))) is not None:
            return held
        if (batch := batching.current()) and batch.in_all >= LARGE:
            if not batch.is_announced:
                warn(
                    f"This downloads up to {size_text(batch.in_all)} from {call.connection.url}. Before load(), "
                    'choose the fields that you need: data[["Masses", "Coordinates"]].'
                )
            batch.is_announced = True
        elif whole >= LARGE and part.size >= _BULK and self.number not in call.announced:
            warn(
                f"This downloads up to {size_text(whole)} from {call.connection.url}: a field of {self.length:,} "
                "rows. Searches, regions, per_subhalo, profiles and images run on the server instead."
            )
            call.announced.add(self.number)
        return batching.fetched(call, part.key, part, part.size + 96 * len(rows.starts))
