"""The on-disk index: named arrays that are slow to work out. It is only a cache, so no fault in it is fatal."""

import contextlib
import hashlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from simlab.errors import SimlabError
from simlab.storage.records import read_records, write_records

Arrays = dict[str, np.ndarray]

# Part of every entry's path, so that releases that store different things never read each other's entries.
FORMAT = "v2"
_SIGNATURE = "__signature__"
_ABANDONED_AFTER_SECONDS = 3600


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def cache_root() -> Path:
    if chosen := os.environ.get("SIMLAB_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "simlab"  # noqa: PTH111


@dataclass(frozen=True)
class Index:
    """One run's entries: those in `own`, which is written, and those in the operator's read-only `shared`."""

    own: Path | None = None
    shared: Path | None = None
    # Whether a failure to write is an error, as it is when writing the index is the whole task.
    strict: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker may not be able to write where its client does.
        return Index, (self.own, self.shared)

    @classmethod
    def of_run(cls, folder: Path, name: str) -> Self:
        real = folder.resolve()
        own = cache_root().resolve() / f"{real.name}-{digest(str(real))}"
        shared = os.environ.get("SIMLAB_SHARED_INDEX")
        return cls(None if own.is_relative_to(real) else own, Path(shared, name) if shared else None)

    def _paths(self, name: str) -> list[str]:
        """The operator's index comes first: if it has the entry, the user's own index is not opened."""
        return [f"{folder}/{FORMAT}/{name}" for folder in (self.shared, self.own) if folder]

    def load(self, key: str, signature: str) -> Arrays | None:
        """An intact entry under this key that was made from the same files."""
        for path in self._paths(f"{key}.npz"):
            try:
                with Path(path).open("rb") as file, np.load(file) as entry:
                    if entry[_SIGNATURE].item() == signature:
                        # The archive's checksums are verified as each array is read.
                        return {name: entry[name] for name in entry.files if name != _SIGNATURE}
            except Exception:  # a damaged archive fails in a dozen ways, and each means "rebuild"
                continue
        return None

    def store(self, key: str, signature: str, arrays: Arrays) -> bool:
        """Write an entry atomically. False if there is nowhere to write."""
        signed: dict[str, Any] = {**arrays, _SIGNATURE: np.array(signature)}
        return self._write(f"{key}.npz", lambda file: np.savez(file, allow_pickle=False, **signed))

    def cached(self, key: str, signature: str, build: Callable[[], Arrays]) -> Arrays:
        arrays = self.load(key, signature)
        if arrays is None:
            arrays = build()
            self.store(key, signature, arrays)
        return arrays

    def record_versions(self, key: str, signature: str, numbers: Sequence[int]) -> Iterator[list[bytes]]:
        """Some records of an entry that is too large to read whole, from each copy in which all are intact."""
        for path in self._paths(f"{key}.records"):
            if (records := read_records(path, signature, numbers)) is not None:
                yield records

    def load_records(self, key: str, signature: str, numbers: Sequence[int]) -> list[bytes] | None:
        return next(self.record_versions(key, signature, numbers), None)

    def store_records(self, key: str, signature: str, records: Sequence[bytes]) -> bool:
        return self._write(f"{key}.records", lambda file: write_records(file, signature, records))

    def drop_records(self, key: str) -> None:
        if self.own:
            with contextlib.suppress(OSError):
                (self.own / FORMAT / f"{key}.records").unlink()

    def _write(self, name: str, write: Callable[[IO[bytes]], None]) -> bool:
        if self.own is None:
            return False
        path = self.own / FORMAT / name
        draft = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor, draft = tempfile.mkstemp(dir=path.parent, suffix=".draft")
            with os.fdopen(descriptor, "wb") as file:
                write(file)
            # A shared index is read by other users; its folder decides who.
            Path(draft).chmod(0o644)
            Path(draft).replace(path)
        except OSError as error:
            if self.strict:
                raise SimlabError(
                    f"The index cannot be written in {self.own} ({error.strerror}). Fix that and run the "
                    "command again. The finished parts are kept."
                ) from error
            return False
        finally:
            if draft:
                with contextlib.suppress(OSError):
                    Path(draft).unlink()
        return True

    def sweep(self) -> None:
        """Remove the drafts of writers that were killed. A recent one may belong to a writer at work."""
        for draft in (self.own / FORMAT).rglob("*.draft") if self.own else ():
            with contextlib.suppress(OSError):
                if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                    draft.unlink()
