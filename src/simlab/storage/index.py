"""The on-disk index: named arrays that are slow to work out. It is only a cache, so no fault in it is fatal."""

import contextlib
import hashlib
import os
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

Arrays = dict[str, np.ndarray]

# Part of every entry's path, so that releases that store different things never read each other's entries.
FORMAT = "v1"
_SIGNATURE = "__signature__"


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _own_root() -> Path:
    if chosen := os.environ.get("SIMLAB_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "simlab"  # noqa: PTH111


@dataclass(frozen=True)
class Index:
    """One run's entries: those in `own`, which is written, and those in the operator's read-only `shared`."""

    own: Path | None = None
    shared: Path | None = None

    @classmethod
    def of_run(cls, folder: Path, name: str) -> Self:
        real = folder.resolve()
        own = _own_root().resolve() / f"{real.name}-{digest(str(real))}"
        shared = os.environ.get("SIMLAB_SHARED_INDEX")
        return cls(None if own.is_relative_to(real) else own, Path(shared, name) if shared else None)

    def versions(self, key: str, signature: str) -> Iterator[Arrays]:
        """The intact entries under this key that were made from the same files, the user's own first."""
        for folder in filter(None, (self.own, self.shared)):
            try:
                with (folder / FORMAT / f"{key}.npz").open("rb") as file, np.load(file) as entry:
                    if entry[_SIGNATURE].item() != signature:
                        continue
                    # The archive's checksums are verified as each array is read.
                    arrays = {name: entry[name] for name in entry.files if name != _SIGNATURE}
            except (OSError, ValueError, KeyError, EOFError, TypeError, RuntimeError, zipfile.BadZipFile):
                continue
            yield arrays

    def load(self, key: str, signature: str) -> Arrays | None:
        return next(self.versions(key, signature), None)

    def store(self, key: str, signature: str, arrays: Arrays) -> bool:
        """Write an entry whole or not at all. False if there is nowhere to write."""
        if self.own is None:
            return False
        path = self.own / FORMAT / f"{key}.npz"
        draft = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor, draft = tempfile.mkstemp(dir=path.parent, suffix=".draft")
            with os.fdopen(descriptor, "wb") as file:
                np.savez(file, allow_pickle=False, **arrays, **{_SIGNATURE: np.array(signature)})
            # A shared index is read by other users; its folder decides who.
            Path(draft).chmod(0o644)
            Path(draft).replace(path)
        except OSError:
            return False
        finally:
            if draft:
                with contextlib.suppress(OSError):
                    Path(draft).unlink()
        return True

    def cached(self, key: str, signature: str, build: Callable[[], Arrays]) -> Arrays:
        arrays = self.load(key, signature)
        if arrays is None:
            arrays = build()
            self.store(key, signature, arrays)
        return arrays
