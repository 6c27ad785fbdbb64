"""A set of HDF5 files, and what has been learnt about each, so that none is parsed twice."""

from __future__ import annotations

import atexit
import contextlib
import functools
import json
import os
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py

from simlab.errors import DataError
from simlab.storage import hdf5
from simlab.storage.hdf5 import DatasetLayout
from simlab.storage.index import Index, digest
from simlab.storage.summary import RECORDS, Summary

_SAVE_EVERY_SECONDS = 2.0
_FILES_BEFORE_READING_ALL = 6
# After this many single datasets, all of the group are read: opening the file once is cheaper.
_MISSES_BEFORE_LEARNING_ALL = 8

_MOST_UNSAVED = 256
# Long enough for the conditions of one search, or a burst of searches, to share one check of every file.
_TRUSTED_SECONDS = 5.0

# Sets are kept alive until they are saved. Otherwise a short-lived set would lose what it has read.
_unsaved: dict[FileSet, None] = {}


def stamp_at(path: str) -> list[int]:
    try:
        status = os.stat(path)  # noqa: PTH116 (hundreds of these; Path is slower)
    except OSError as error:
        raise hdf5.file_error(path, error) from error
    return [status.st_size, status.st_mtime_ns]


class File:
    """Answers about one file, remembered for as long as its size and modification time stay the same."""

    def __init__(self, owner: FileSet, number: int, stamp: list[int] | None = None) -> None:
        self.owner = owner
        self.number = number
        self.name = owner.names[number]
        self.path = f"{owner.folder}/{self.name}"
        self.stamp = stamp or stamp_at(self.path)
        self.known: dict[str, Any] = {}
        self._misses = 0
        self._has_asked_index = False

    def forget(self, stamp: list[int]) -> None:
        self.known, self.stamp = {}, stamp

    def _knows(self, key: str) -> bool:
        if key not in self.known and not self._has_asked_index:
            for text in filter(None, self.owner.remembered(self.number)):
                stamp, known = json.loads(text)
                if stamp == self.stamp:
                    self.known.update(known)
                if key in self.known:
                    return True
            self._has_asked_index = True
        return key in self.known

    def remember(self, key: str, learn: Callable[[h5py.File], Any]) -> Any:
        """What `learn` says of the open file, which must be something that JSON can hold."""
        if key not in self.known and not self._knows(key):
            self.known[key] = hdf5.look(self.path, self.stamp, functools.partial(self._with_facts, learn))
            self.owner.note_change(self)
        return self.known[key]

    def _with_facts(self, learn: Callable[[h5py.File], Any], file: h5py.File) -> Any:
        if "facts" not in self.known:
            self.known["facts"] = (
                hdf5.attributes(file, "Header", self.owner.facts) if self.owner.facts else {}
            )
        return learn(file)

    def facts(self) -> dict[str, Any]:
        """The few header attributes that the set asks of every file."""
        return self.remember("facts", lambda _: self.known["facts"])

    def attributes(self, item: str) -> dict[str, Any]:
        return self.remember(f"@{item}", lambda file: hdf5.attributes(file, item))

    def attributes_below(self, group: str) -> dict[str, dict[str, Any]]:
        """The attributes of every dataset below a group. The datasets' layouts are noted at the same time."""

        def learn(file: h5py.File) -> dict[str, dict[str, Any]]:
            if f"*{group}" not in self.known:
                self.known[f"*{group}"] = self._learn_group(group, file)
            return {name: hdf5.attributes(file, f"{group}/{name}") for name in self.known[f"*{group}"]}

        return self.remember(f"@*{group}", learn)

    def members(self) -> list[str]:
        return self.remember("members", list)

    def place(self, dataset: str) -> DatasetLayout | None:
        group = dataset.rpartition("/")[0]
        if not self._knows(f"/{dataset}"):
            if self._is_known_to_lack(dataset):
                return None
            self._misses += 1
            if self._misses > _MISSES_BEFORE_LEARNING_ALL and group:
                self.datasets(group)
        found = self.remember(f"/{dataset}", lambda file: hdf5.locate(file, dataset))
        return DatasetLayout(*found) if found else None

    def _is_known_to_lack(self, dataset: str) -> bool:
        """For a dataset with no known layout: whether its whole group was listed, so that it must be absent."""
        return "surveyed" in self.known or f"*{dataset.rpartition('/')[0]}" in self.known

    def described(self, group: str, name: str) -> tuple[DatasetLayout, dict[str, Any]] | None:
        """The layout and the attributes of a dataset below a group. The file is opened only once for both."""
        dataset = f"{group}/{name}"

        def learn(file: h5py.File) -> dict[str, Any]:
            place = self.known[f"/{dataset}"] = hdf5.locate(file, dataset)
            return hdf5.attributes(file, dataset) if place else {}

        if f"@{dataset}" not in self.known:
            self._misses += 1
        if self._knows(f"@*{group}") or self._misses > _MISSES_BEFORE_LEARNING_ALL:
            attributes = self.attributes_below(group).get(name)
        else:
            attributes = self.remember(f"@{dataset}", learn)
        return (place, attributes) if attributes is not None and (place := self.place(dataset)) else None

    def datasets(self, group: str) -> dict[str, DatasetLayout]:
        """Every dataset below a group ("" for the root), by its path from there."""
        prefix = f"{group}/" if group else ""
        names = self.remember(f"*{group}", functools.partial(self._learn_group, group))
        places = {name: self.known[f"/{prefix}{name}"] for name in names}
        return {name: DatasetLayout(*found) for name, found in places.items() if found}

    def _learn_group(self, group: str, file: h5py.File) -> list[str]:
        prefix, places = f"{group}/" if group else "", hdf5.locate_all(file, group)
        self.known.update({f"/{prefix}{name}": place for name, place in places.items()})
        return list(places)

    def is_surveyed(self) -> bool:
        return self._knows("surveyed")

    def survey(self) -> None:
        """Note the layout of every dataset, opening the file once."""

        def learn(file: h5py.File) -> bool:
            members = self.known["members"] = list(file)
            for member in members:
                self.known[f"/{member}"] = hdf5.locate(file, member)
                if not self.known[f"/{member}"]:
                    self.known[f"*{member}"] = self._learn_group(member, file)
            return True

        self.remember("surveyed", learn)

    def adopt(self, stamp: list[int], known: dict[str, Any]) -> None:
        """Take over what another process has learnt."""
        if stamp == self.stamp:
            self.known.update(known)
            self.owner.note_change(self)


class FileSet:
    """Files in one folder that share the index entry `key`. `facts` are header attributes to note from each."""

    def __init__(
        self, folder: Path, names: Sequence[str], index: Index, key: str, facts: tuple[str, ...] = ()
    ) -> None:
        self.folder = folder
        self.names = tuple(names)
        self.index = index
        self.key = key
        self.facts = facts
        self._files: dict[int, File] = {}
        self._changed: dict[int, File] = {}
        self._saved_at = self._trusted_until = time.monotonic()
        # Tells apart two openings of the same folder, between which its files may have changed.
        self.opening = os.urandom(8)

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (self.opening, self.folder, self.names, self.index, self.key, self.facts)

    def __len__(self) -> int:
        return len(self.names)

    @functools.cached_property
    def paths(self) -> list[str]:
        prefix = f"{self.folder}/"
        return [prefix + name for name in self.names]

    def __getitem__(self, number: int) -> File:
        # The summary brings the first file with it.
        if number not in self._files and (number or not self._stored_summary):
            self._files.setdefault(number, File(self, number))
        return self._files[number]

    def as_opened(self, number: int, stamp: list[int]) -> File:
        """A file that is open, with this stamp."""
        if number and number not in self._files:
            self._files[number] = File(self, number, stamp)
        if (file := self[number]).stamp != stamp:
            # What is learnt next is learnt by the file's path, so that must still lead to the open file.
            if stamp_at(file.path) != stamp:
                raise DataError(f"{file.path} changed while it was read. Try again when it is finished.")
            file.forget(stamp)
        return file

    def remembered(self, number: int) -> Iterator[bytes]:
        """The index's JSON records about one file. Each file has its own, so one halo loads few layouts."""
        if len(self._files) < _FILES_BEFORE_READING_ALL:
            return (records[0] for records in self.index.record_versions(*self._entry, [number]))
        return (records[number] for records in self._all_remembered)

    @functools.cached_property
    def _all_remembered(self) -> list[list[bytes]]:
        return list(self.index.record_versions(*self._entry, range(len(self.names))))

    @functools.cached_property
    def _entry(self) -> tuple[str, str]:
        # Two formats may look at the same files, and ask other facts of them.
        return f"{self.key}/{digest(self.facts)[:6]}/layout", digest(self.facts, "/".join(self.names))

    @functools.cached_property
    def _stored_summary(self) -> Summary | None:
        """The stored summary for these file names, if the first file has not changed."""
        stored = self.index.record_versions(f"{self.key}/summary", self._entry[1], RECORDS)
        for summary in map(Summary, stored if len(self) > 1 else ()):
            with contextlib.suppress(DataError):
                first = self._files.get(0) or self._files.setdefault(0, File(self, 0))
                if summary.first_stamp == first.stamp:
                    first.known.update(summary.first_known)
                    return summary
        return None

    @functools.cached_property
    def summary(self) -> Summary | None:
        """The index's summary, if it is still valid. Each file is compared with it when it is read.

        But a file's rows are numbered from the lengths of all before it. So all are compared now if the folder has
        changed, as it does when a file is renamed or replaced.
        """
        summary = self._stored_summary
        if summary and (summary.folder_time == self.folder_time() or summary.stamps == self._stamps()):
            return summary
        return None

    def folder_time(self) -> int:
        return stamp_at(str(self.folder))[1]

    def summary_is_current(self) -> bool:
        """Whether every file matches the summary. A match is trusted for a few seconds."""
        if self.summary and time.monotonic() >= self._trusted_until:
            if self.summary.stamps != self._stamps():
                return False
            self._trusted_until = time.monotonic() + _TRUSTED_SECONDS
        return self.summary is not None

    def store_summary(self, records: Sequence[bytes]) -> None:
        self.index.store_records(f"{self.key}/summary", self._entry[1], records)

    def drop_summary(self) -> None:
        self.index.drop_records(f"{self.key}/summary")
        self.summary = None

    def _stamps(self) -> list[list[int]]:
        stamps = []
        for path in self.paths:
            try:
                status = os.stat(path)  # noqa: PTH116
                stamps.append([status.st_size, status.st_mtime_ns])
            except OSError:
                stamps.append([])
        return stamps

    def signature(self, stamps: list[list[int]] | None = None) -> str:
        """Changes when any of the files does: for index entries worked out from their contents."""
        return digest(self.names, stamps or self._stamps())

    def note_change(self, file: File) -> None:
        if self.index.own is None:
            return
        self._changed[file.number] = file
        _unsaved[self] = None
        if len(_unsaved) > _MOST_UNSAVED:
            save_layouts()
        elif time.monotonic() - self._saved_at > _SAVE_EVERY_SECONDS:
            self.save()

    def save(self) -> None:
        _unsaved.pop(self, None)
        changed, self._changed = self._changed, {}
        self._saved_at = time.monotonic()
        if not changed:
            return
        # Read afresh, to keep what other processes have learnt meanwhile.
        records = Index(self.index.own).load_records(*self._entry, range(len(self)))
        if records is None:
            records, changed = [b""] * len(self), self._files
        for number, file in list(changed.items()):
            stamp, known = json.loads(records[number] or "[null, {}]")
            known = {**known, **file.known} if stamp == file.stamp else dict(file.known)
            records[number] = json.dumps([file.stamp, known], separators=(",", ":")).encode()
        self.index.store_records(*self._entry, records)


@functools.lru_cache(maxsize=64)
def _revive(opening: bytes, *arguments: Any) -> FileSet:
    files = FileSet(*arguments)
    files.opening = opening
    return files


@atexit.register
def save_layouts() -> None:
    """Write what has been learnt since the last write."""
    for files in list(_unsaved):
        files.save()
