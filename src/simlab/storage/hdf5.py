"""Everything that needs the HDF5 library: opening a file, its attributes, and where a dataset's bytes are."""

import errno
import importlib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import h5py
import numpy as np
from h5py import h5a, h5d, h5f, h5g, h5o, h5t, h5z

from simlab.errors import DataError, SimlabError
from simlab.storage.untrusted import check_if_watched

T = TypeVar("T")

# `simlab check` leaves this out of the errors in its own report.
RECOMMEND_CHECK = "; `simlab check` lists every bad file of a run"
_MOST_VISITED = 8
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# By a file's first bytes: what it is, and the way out.
_NOT_HDF5: dict[tuple[bytes, ...], tuple[str, str]] = {
    (b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): ("an archive", "Unpack it"),
    (b"version ",): ("a Git LFS pointer", "Get its contents with `git lfs pull`"),
    (b"\0\1\0\0", b"\0\0\1\0", b"\x08\0\0\0HEAD", b"\0\0\0\x08HEAD"): (
        "in one of Gadget's binary formats",
        "simlab reads only HDF5, which the codes write with SnapFormat = 3",
    ),
}
# By the sign of a stored integer, or None for a float.
_WIDEST = {
    h5t.SGN_2: (np.int64, h5t.NATIVE_INT64),
    h5t.SGN_NONE: (np.uint64, h5t.NATIVE_UINT64),
    None: (np.float64, h5t.NATIVE_DOUBLE),
}


class DatasetLayout(NamedTuple):
    """`offset` is where the plain values start in the file, or -1 if only the library can read them."""

    offset: int
    dtype: str
    shape: list[int]


def file_error(path: str | Path, error: Exception | None = None) -> DataError:
    """Say why this file cannot be read."""
    remedy = f"Download it again{RECOMMEND_CHECK}"
    try:
        with Path(path).open("rb") as file:
            start = file.read(len(_SIGNATURE))
    except FileNotFoundError:
        cause = "is a link to a file that is not there" if Path(path).is_symlink() else "is missing"
    except PermissionError:
        cause, remedy = "may not be read by this user", "Ask its owner for read permission"
    except OSError as failure:
        cause = f"cannot be read ({failure.strerror})"
    else:
        if not start:
            cause = "is empty"
        elif start.lstrip()[:1] in (b"<", b"{"):
            cause = "is not an HDF5 file but text, probably a web server's error page"
        elif start != _SIGNATURE and not h5py.is_hdf5(path):
            cause = "is not an HDF5 file"
            for beginnings, (kind, way_out) in _NOT_HDF5.items():
                if start.startswith(beginnings):
                    cause, remedy = f"{cause} but {kind}", way_out
        elif error is None or "truncated" in str(error):
            cause = "is truncated"
        elif re.search("filter|plugin", str(error)) and "returned failure" not in str(error):
            cause = "is compressed with a filter that neither HDF5 nor hdf5plugin has"
            remedy = "Set HDF5_PLUGIN_PATH to the folder of that filter, or rewrite the file with h5repack"
        elif re.search(r"\block", str(error)):
            cause = "is locked"
            remedy = "Close the program that is writing it, or set HDF5_USE_FILE_LOCKING=FALSE"
        else:
            cause = f"is damaged ({error})"
    return DataError(f"{path} {cause}. {remedy}.")


def _open(path: str | Path) -> h5py.File:
    check_if_watched(path)
    try:
        # By its name, h5py would first make two lists of settings that only repeat the defaults.
        return h5py.File(h5f.open(os.fsencode(path), h5f.ACC_RDONLY))
    except OSError as error:
        # Lustre and NFS can be mounted without locks. A lock that a writer holds has another errno, and is raised.
        if "unable to lock" in str(error) and error.errno not in (errno.EAGAIN, errno.EACCES):
            return h5py.File(path, "r", locking=False)
        raise


@contextmanager
def opened(path: str | Path) -> Iterator[h5py.File]:
    """The open file. Whatever the library raises while it is open becomes a DataError that names it."""
    try:
        with _open(path) as file:
            yield file
    except SimlabError:
        raise
    except (OSError, KeyError, RuntimeError) as error:
        raise file_error(path, error) from error


_visited: ContextVar[dict[tuple[Any, ...], h5py.File] | None] = ContextVar("visited", default=None)


@contextmanager
def reusing_open_files() -> Iterator[None]:
    """Keeps the last few files that `look` opens open, since opening takes longer than most reads."""
    if _visited.get() is not None:
        yield
        return
    visited: dict[tuple[Any, ...], h5py.File] = {}
    token = _visited.set(visited)
    try:
        yield
    finally:
        _visited.reset(token)
        visited.clear()  # a traceback may hold it


def look(path: str, stamp: list[int], learn: Callable[[h5py.File], T]) -> T:
    """Returns learn(file). The result must hold no HDF5 object, because that would keep the file open."""
    visited, key = _visited.get(), (path, *stamp)
    file = visited.pop(key, None) if visited else None
    try:
        file = _open(path) if file is None else file
        answer = learn(file)
    except BaseException as error:
        if file is not None:
            file.close()
        if isinstance(error, OSError | KeyError | RuntimeError) and not isinstance(error, SimlabError):
            raise file_error(path, error) from error
        raise
    if visited is not None:
        visited[key] = file
        if len(visited) > _MOST_VISITED:
            del visited[next(iter(visited))]
    return answer


def check_whole(path: str) -> None:
    """Compare the file's size with the one in its superblock: thirty times quicker than opening it."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            block, size = os.pread(descriptor, 56, 0), os.fstat(descriptor).st_size
        finally:
            os.close(descriptor)
    except OSError as error:
        raise file_error(path, error) from error
    if len(block) == 56 and block.startswith(_SIGNATURE) and block[8] < 4:
        width_at, end_at = ((13, 40), (13, 44), (9, 28), (9, 28))[block[8]]
        if block[width_at] == 8 and int.from_bytes(block[end_at : end_at + 8], "little") <= size:
            return
    with opened(path):
        pass


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        items = [_plain(item) for item in value]
        return items[0] if len(items) == 1 else items
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str | int | float) else None


def attributes(file: h5py.File, item: str, names: Iterable[str] | None = None) -> dict[str, Any]:
    """An item's attributes as plain Python values; none if there is no such item.

    Bytes become text, and an array loses its axes of length 1: some tools write every attribute as an array.
    """
    found = _opened_item(file.id, item)
    if found is None:
        return {}
    if names is None:
        stored: list[bytes] = []
        h5a.iterate(found, stored.append)
        return {name: _attribute(file, item, found, name) for name in map(_text, stored) if name}
    return {name: _attribute(file, item, found, name) for name in names if h5a.exists(found, name.encode())}


def _text(name: bytes) -> str | None:
    try:
        return name.decode()
    except UnicodeDecodeError:
        return None


def _attribute(file: h5py.File, item: str, found: Any, name: str) -> Any:
    # Counts and times are read from every chunk, and h5py's general way takes three times as long.
    attribute = h5a.open(found, name.encode())
    stored = attribute.get_type()
    kind = stored.get_class()
    shape = attribute.shape
    if kind == h5t.STRING and shape == () and not stored.is_variable_str():
        text = np.zeros((), f"S{stored.get_size()}")
        attribute.read(text, stored)
        padding = b" " if stored.get_strpad() == h5t.STR_SPACEPAD else b""
        return _plain(text.item().partition(b"\0")[0].rstrip(padding))
    if kind not in (h5t.INTEGER, h5t.FLOAT) or shape is None:
        try:
            return _plain(file[item].attrs[name])
        except (TypeError, OSError):
            return None  # h5py cannot read this type, and the other attributes are still wanted
    dtype, as_type = _WIDEST[stored.get_sign() if kind == h5t.INTEGER else None]
    values = np.empty(shape, dtype)
    attribute.read(values, as_type)
    return values.squeeze().tolist()


def _opened_item(parent: Any, name: str) -> Any:
    try:
        return h5o.open(parent, name.encode())
    except KeyError:
        return None


def locate(file: h5py.File, name: str) -> DatasetLayout | None:
    return _place(file, name, _opened_item(file.id, name))


def locate_all(file: h5py.File, group: str) -> dict[str, DatasetLayout | None]:
    """Every dataset below a group ("" for the root), by its path from there."""
    parent, prefix = _opened_item(file.id, group or "/"), f"{group}/" if group else ""
    places = {}
    for name in h5py.Group(parent) if isinstance(parent, h5g.GroupID) else ():
        item = _opened_item(parent, name)
        if isinstance(item, h5g.GroupID):
            places.update(
                {f"{name}/{inner}": place for inner, place in locate_all(file, prefix + name).items()}
            )
        elif isinstance(item, h5d.DatasetID):
            places[name] = _place(file, prefix + name, item)
    return places


def _place(file: h5py.File, name: str, dataset: Any) -> DatasetLayout | None:
    if not isinstance(dataset, h5d.DatasetID) or (shape := dataset.shape) is None:
        return None
    offset = dataset.get_offset()
    if offset is None:
        _check_sources(file, name)
        _load_filters(dataset)
    try:
        dtype = dataset.dtype
    except (TypeError, ValueError):
        # Such as Gadget-4's IDs of 48 bits. The library widens them as it reads.
        stored = dataset.get_type()
        if (kind := stored.get_class()) not in (h5t.INTEGER, h5t.FLOAT):
            return None
        offset, dtype = None, np.dtype(_WIDEST[stored.get_sign() if kind == h5t.INTEGER else None][0])
    # A link can lead into another file, and a file with a user block gives unwritten datasets an offset.
    plain = (
        offset is not None
        and dtype.kind in "biuf"
        and dataset.fileno == file.id.fileno
        and dataset.get_storage_size() > 0
    )
    return DatasetLayout(offset if plain else -1, dtype.str, list(shape))


def _load_filters(dataset: Any) -> None:
    """Blosc, LZ4, Zstandard and others, which register themselves with the library when imported."""
    settings = dataset.get_create_plist()
    if not all(h5z.filter_avail(settings.get_filter(i)[0]) for i in range(settings.get_nfilters())):
        importlib.import_module("hdf5plugin")


def _check_sources(file: h5py.File, name: str) -> None:
    """The library reads a virtual dataset's missing sources as zeros."""
    dataset = file[name]
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if source.file_name != ".":
            check_whole(str(Path(file.filename).parent / source.file_name))
