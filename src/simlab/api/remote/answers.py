"""From a request to the bytes of its answer. This runs in a worker thread."""

import hashlib
import math
import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import simlab.api.remote.offered  # noqa: F401 (it registers the operations)
from simlab.api.auth.keys import User
from simlab.api.data.cache import answers
from simlab.api.data.runs import RunRegistry
from simlab.api.remote.checks import check_arguments, refusal
from simlab.errors import ArgumentError, DataError, SimlabError, TooLarge
from simlab.formats.output import Output
from simlab.formats.remote.describing import unchanged_output
from simlab.formats.remote.frames import LARGEST_READ
from simlab.formats.remote.operations import Operation, names_in, signature_of
from simlab.formats.remote.values import (
    CannotSend,
    Packer,
    bytes_of,
    little,
    plain_dtype,
    split,
    text_of,
    unpack,
)
from simlab.formats.run import Run
from simlab.queries.serialization import with_particles
from simlab.runtime.limits import ensure_fits
from simlab.runtime.sizes import size_text
from simlab.runtime.warning import collected_warnings
from simlab.storage.columns import BLOCK, Column, Constant, Selected
from simlab.storage.rows import Rows

# The exceptions that reading a malformed message can raise.
_MALFORMED = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    OverflowError,
    RecursionError,
    AssertionError,
)
_BLOCK_BYTES = 2**22
_MOST_READS, _MOST_AXES = 10_000, 32
# The memory that one number in a request may need: it is widened to 8 bytes, and then checked, sorted and summed.
_BYTES_PER_NUMBER = 48


def _malformed(error: Exception) -> SimlabError:
    if isinstance(error, SimlabError):
        return error
    return ArgumentError(f"The request is not a message of this protocol ({error!s:.200}).")


@dataclass(frozen=True)
class Answer:
    message: list[Any]
    version: str
    columns: list[Column]
    refusal: SimlabError | None
    # The snapshots that the request names, as the arguments of `unchanged_output`.
    outputs: list[tuple[Any, ...]]
    # Whether it stays valid until their files change.
    lasts: bool
    nbytes: int


@dataclass(frozen=True)
class Payload:
    size: int
    blocks: Callable[[], Iterator[memoryview]]
    deflate: bool


class Question:
    def __init__(self, operation: Operation, body: bytes, runs: RunRegistry, user: User) -> None:
        self._operation, self._runs, self._user = operation, runs, user
        self._raw: dict[Run, bool] = {}
        self._outputs: list[tuple[Any, ...]] = []
        try:
            asked, self._arrays = split(body)
            _check_arrays(asked, len(self._arrays))
            self._arguments = dict(asked["arguments"].items())
            length, digest = asked.get("have", (0, ""))
            self.have = int(length), str(digest)
            self._version = str(asked.get("version"))
            rows = unpack(list(asked.get("rows", ())), self._arrays, {})
            self.reads: list[tuple[int, Rows]] = [(int(n), rows[place]) for n, place in asked.get("read", ())]
            if len(self.reads) > _MOST_READS or not all(isinstance(each, Rows) for _, each in self.reads):
                raise ValueError(f"it reads up to {_MOST_READS:,} columns, each by its rows")
            # The rows come after the arguments' arrays.
            own = self._arrays[: max((end for _, _, end in _arrays_in(self._arguments)), default=0)]
            self._key = user, operation.name, text_of(self._arguments), hashlib.sha256(own).digest()
        except _MALFORMED as error:
            raise _malformed(error) from None

    def _run(self, name: Any) -> Run:
        found = self._runs.find(self._user.groups, str(name))
        self._raw[found.run] = found.config.raw_downloads
        return found.run

    def _output(self, *named: Any) -> Output:
        self._outputs.append(named)
        return unchanged_output(*named)

    def _compute(self) -> Answer:
        operation = self._operation
        own: dict[str, Any] = {"run": self._run, "output": self._output, "loaded": np.asarray}
        try:
            with collected_warnings():  # The client has already shown these.
                arguments = {name: unpack(each, self._arrays, own) for name, each in self._arguments.items()}
                if (first := next(iter(signature_of(operation.function).parameters))) in arguments:
                    arguments[first] = with_particles(arguments[first])
            check_arguments(operation, arguments)
        except _MALFORMED as error:
            raise _malformed(error) from None
        columns: list[Column] = []
        numbers: dict[tuple[int, int], int] = {}

        def lazy(column: Column) -> tuple[Any, ...]:
            described = column.length, little(column.dtype).str, *column.row_shape
            source, rows = (column.source, column.rows) if isinstance(column, Selected) else (column, None)
            if isinstance(source, Constant):
                return "constant", source.value, *described
            # A field with two names is sent once.
            if (number := numbers.setdefault((id(source), id(rows)), len(columns))) == len(columns):
                columns.append(column)
            return "column", number, *described

        packer = Packer({Column: lazy, range: lambda r: ("range", r.start, r.stop, r.step)})
        with collected_warnings() as warnings:
            try:
                plain = packer.pack(operation.function(**arguments))
            except CannotSend as cause:
                raise ArgumentError(f"A part of the answer cannot be sent: {cause}.") from None
        value = self._runs.without_paths(text_of(plain).decode())
        digest = hashlib.sha256(value.encode())
        for block in packer.blocks:
            digest.update(block)
        said = text_of([self._runs.without_paths(each) for each in warnings]).decode()
        text = f'{{"version":"{digest.hexdigest()[:32]}","warnings":{said},"value":{value}}}\0'.encode()
        return Answer(
            [text, *packer.blocks],
            digest.hexdigest()[:32],
            columns,
            refusal(operation, arguments, self._raw.__getitem__),
            self._outputs,
            operation.kept == "files" and not any("/" in name for name in names_in(list(arguments.values()))),
            len(text) + packer.size + _held_by(columns),
        )

    def _answer(self) -> Answer:
        """It is cached, for the reads of its columns and for a client that has lost its connection."""
        if kept := self.kept():
            for named in kept.outputs:
                unchanged_output(*named)
            return kept
        answers.put(self._key, answer := self._compute())
        if self.reads and answer.version != self._version:
            raise DataError("This has changed on the server since you opened it. Open the run again.")
        return answer

    def kept(self) -> Answer | None:
        kept = answers.find(self._key)
        return kept if kept and (kept.version == self._version if self.reads else kept.lasts) else None

    def payload(self) -> Payload:
        answer = self._answer()
        if not self.reads:
            return Payload(sum(map(len, answer.message)), lambda: _in_blocks(answer.message), True)
        if answer.refusal:
            raise SimlabError(*answer.refusal.args)
        parts = []
        for number, rows in self.reads:
            if not 0 <= number < len(answer.columns):
                raise ArgumentError(f"The answer has no column {number}.")
            if (rows.starts + rows.counts).max(initial=0) > (column := answer.columns[number]).length:
                raise ArgumentError(f"That column has only {column.length:,} rows.")
            parts.append((column, rows))
        if (size := sum(rows.total * max(column.row_bytes, 1) for column, rows in parts)) > LARGEST_READ:
            raise TooLarge(f"A request reads up to {size_text(LARGEST_READ)}, and this is {size_text(size)}.")
        return Payload(size, lambda: _read(parts), False)


def _arrays_in(plain: Any) -> Iterator[tuple[int, int, int]]:
    """How many values each has, and where its bytes start and end."""
    if isinstance(plain, dict) and plain.keys() == {"array"}:
        dtype, shape, start = plain["array"]
        if len(shape) > _MOST_AXES or (count := math.prod(map(int, shape))) < 0:
            raise ValueError("an array has an impossible shape")
        yield count, start, start + plain_dtype(dtype).itemsize * count
    elif isinstance(plain, dict | list):
        for item in plain.values() if isinstance(plain, dict) else plain:
            yield from _arrays_in(item)


def _check_arrays(asked: Any, size: int) -> None:
    """Each is copied, so a short request that named the same bytes many times could fill any memory."""
    arrays = list(_arrays_in(asked))
    if sum(end - start for _, start, end in arrays) > size:
        raise ValueError("its arrays are longer than it is")
    count = sum(count for count, _, _ in arrays)
    ensure_fits(_BYTES_PER_NUMBER * count, f"A request with {count:,} numbers", "Ask for less at once.")


def _held_by(columns: list[Column]) -> int:
    """The memory behind them. Pickling finds each array once and, with `buffer_callback`, does not copy it."""
    arrays: list[pickle.PickleBuffer] = []
    return len(pickle.dumps(columns, 5, buffer_callback=arrays.append)) + sum(a.raw().nbytes for a in arrays)


def _in_blocks(message: list[Any]) -> Iterator[memoryview]:
    for part in (memoryview(each) for each in message):
        yield from (part[start : start + _BLOCK_BYTES] for start in range(0, len(part), _BLOCK_BYTES))


def _read(parts: list[tuple[Column, Rows]]) -> Iterator[memoryview]:
    for column, rows in parts:
        for block in rows.blocks(min(max(_BLOCK_BYTES // max(column.row_bytes, 1), 1), BLOCK)):
            yield bytes_of(column.read(block).astype(column.dtype, copy=False))
