"""readEagle's two calls: `from simlab.compat import read_eagle as E` in place of `import eagle as E`.

Values are what the files' own attributes imply, as they were with readEagle. simlab.open corrects those
attributes where they are known to be wrong; here they give a warning.
"""

import difflib
import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import ArgumentError, DataError, FieldError, NotFound, UnitError
from simlab.formats.chunks import ChunkFiles, first_of, listing
from simlab.formats.eagle.headers import field_table_for, header_of
from simlab.formats.eagle.output import EagleCatalog
from simlab.formats.eagle.run import PRODUCTS, product_files
from simlab.formats.field_table import FieldTable
from simlab.formats.gadget.chunks import LoneParticleFile, ParticleFiles
from simlab.formats.header import Header
from simlab.runtime.limits import ensure_fits
from simlab.runtime.warning import warn
from simlab.storage import hdf5
from simlab.storage.chunk_map import ChunkMap, FileColumn
from simlab.storage.files import File
from simlab.storage.index import Index
from simlab.storage.rows import starts_of

__all__ = ["readArray", "readAttribute"]


def __dir__() -> list[str]:
    return __all__


_PRODUCT_OF = {
    "FOF": "group_tab",
    "FOF_PARTICLES": "group_tab",
    "PARTDATA": "particledata",
    "SUBFIND": "subfind_tab",
    "SUBFIND_GROUP": "subfind_tab",
    "SUBFIND_PARTICLES": "subfind_tab",
}
# For each file type: its product, and whether it belongs to the snipshots.
_FILE_TYPES = {
    "SNAPSHOT": ("snapshot", False),
    "SNIPSHOT": ("snapshot", True),
    **{name: (product, False) for name, product in _PRODUCT_OF.items()},
    **{f"SNIP_{name}": (product, True) for name, product in _PRODUCT_OF.items()},
}


def readArray(
    file_type: str,
    directory: str | os.PathLike[str],
    tag: str,
    array: str,
    *,
    noH: bool = True,
    physicalUnits: bool = True,
    useCGS: bool = False,
    numThreads: int = 1,
    verbose: bool = False,
) -> np.ndarray:
    """Read one dataset from all files of an EAGLE output, as readEagle does.

    Parameters
    ----------
    file_type
        The kind of file, such as "SNAPSHOT", "PARTDATA" or "SUBFIND".
    directory
        The folder of the run, or one file, such as an extract of a region.
    tag
        The output, such as "028_z000p000".
    array
        The path of the dataset in the files, such as "/PartType4/Mass".
    noH
        Whether to multiply by the dataset's power of h.
    physicalUnits
        Whether to multiply by the dataset's power of a.
    useCGS
        Whether to convert to cgs units. The result is then float64.
    numThreads
        It is accepted for compatibility and has no effect.
    verbose
        Whether to print what was read.
    """
    chunks, name = _chunk_files(file_type, directory, tag), _inner_path(array)
    if (nothing := _empty(chunks, file_type, name)) is not None:
        return nothing
    column, file = _column(chunks, name)
    values = column.read_all()
    stored, header = file.attributes(name), header_of(file)
    asked = {"aexp-scale-exponent": physicalUnits, "h-scale-exponent": noH, "CGSConversionFactor": useCGS}
    given = {attribute: first_of(stored, [attribute]) for attribute, wanted in asked.items() if wanted}
    if lacking := [
        attribute for attribute, value in given.items() if value is None and values.dtype.kind == "f"
    ]:
        raise UnitError(
            f"{name} in {file.path} has no {lacking[0]}, so it cannot be converted. For the stored values, "
            "give noH=False, physicalUnits=False."
        )
    a_exponent, h_exponent = given.get("aexp-scale-exponent") or 0, given.get("h-scale-exponent") or 0
    if h_exponent and header.h is None:
        raise UnitError(f"{file.path} has no HubbleParam, so h cannot be removed. Give noH=False.")
    factor = header.scale_factor**a_exponent * (header.h or 1) ** h_exponent
    factor *= given.get("CGSConversionFactor") or 1
    _warn_if_known_wrong(file, file_type, name, given)
    if verbose:
        print(
            f"Read {len(values):,} rows of {name} from {len(chunks.files)} files, and multiplied by {factor:g}."
        )
    if factor == 1:
        return values
    # A mass in grams overflows float32.
    if values.dtype.kind != "f" or (useCGS and values.dtype != np.float64):
        ensure_fits(8 * values.size, f"Converting {name}")
        values = values.astype(np.float64)
    values *= factor
    return values


def readAttribute(file_type: str, directory: str | os.PathLike[str], tag: str, attribute: str) -> Any:
    """Read one attribute from the first file of an EAGLE output, as readEagle does.

    Parameters
    ----------
    file_type, directory, tag
        The same as for `readArray`.
    attribute
        The path of the attribute in the files, such as "/Header/BoxSize".

    Returns
    -------
    The value as it is stored.
    """
    item, _, name = _inner_path(attribute).rpartition("/")
    path = _chunk_files(file_type, directory, tag).files[0].path
    with hdf5.opened(path) as file:
        stored = file[item or "/"].attrs if (item or "/") in file else {}
        if name not in stored:
            raise _not_there(f"attribute {attribute!r}", path, name, list(stored))
        value = stored[name]
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _inner_path(path: str) -> str:
    if not isinstance(path, str) or not path.strip("/ "):
        raise ArgumentError(f'Give a path within the files, such as "/Subhalo/Mass", not {path!r}.')
    return "/".join(filter(None, path.strip().split("/")))


def _chunk_files(file_type: str, directory: str | os.PathLike[str], tag: str) -> ChunkFiles:
    if file_type not in _FILE_TYPES:
        raise ArgumentError(f"{file_type!r} is not a file type. They are: {', '.join(_FILE_TYPES)}.")
    product, snip = _FILE_TYPES[file_type]
    top = Path(directory).expanduser().absolute()
    if top.is_file():
        return LoneParticleFile(top)
    folder, names = product_files(top, product, snip, str(tag))
    if not names:
        start = f"{PRODUCTS[product][snip][0]}_"
        tags = sorted(
            name.removeprefix(start) for name in listing(top) if re.fullmatch(rf"{start}\d+_z.*", name)
        )
        hint = f"The tags here are: {', '.join(tags)}." if tags else f"Give the folder that holds {start}TAG."
        raise NotFound(f"There are no {file_type} files in {folder}. {hint}")
    cls = ParticleFiles if product in ("snapshot", "particledata") else EagleCatalog
    key = (folder / names[min(names)].partition(".")[0]).relative_to(top).as_posix()
    return cls(folder, names, Index.of_run(top, top.name), key, partial=False)


def _is_counted(chunks: ChunkFiles, group: str) -> bool:
    return bool(re.fullmatch(r"PartType\d", group)) or group in getattr(chunks, "counters", ())


def _field_table(header: Header, file_type: str) -> FieldTable:
    return field_table_for(header, "FOF_group_tab" if _FILE_TYPES[file_type][0] == "group_tab" else "FOF")


def _empty(chunks: ChunkFiles, file_type: str, name: str) -> np.ndarray | None:
    """Before the first stars or halos, the files have no datasets for them."""
    group, _, field = name.partition("/")
    if not _is_counted(chunks, group) or chunks.chunk_map(group).starts[-1]:
        return None
    table = _field_table(header_of(chunks.reference), file_type).empty_table(group)
    return table.read(field) if field in table.fields else None


def _column(chunks: ChunkFiles, name: str) -> tuple[FileColumn, File]:
    """The dataset over all chunks, and the first file that has it."""
    chunks.verify()
    files = [chunks.files[number] for number in range(len(chunks.files))]
    layouts = [file.place(name) for file in files]
    holders = [(file, layout) for file, layout in zip(files, layouts, strict=True) if layout and layout.shape]
    group = name.partition("/")[0]
    if not holders and name == "PartType1/Mass":
        raise FieldError(
            "Dark matter particles have no Mass. Read /Header/MassTable with readAttribute, and use entry 1."
        )
    if not holders:
        known = sorted({f"{group}/{other}" for file in files for other in file.datasets(group)})
        raise _not_there(f"dataset {name!r}", chunks.files.folder, name, known or files[0].members())
    counts = np.array([layout.shape[0] if layout and layout.shape else 0 for layout in layouts])
    if _is_counted(chunks, group):
        # Only a chunk with no rows may lack the dataset.
        for chunk in np.flatnonzero((np.diff(chunks.chunk_map(group).starts) > 0) & (counts == 0))[:1]:
            raise DataError(f"{files[chunk].path} has no {name}, though other chunks do. Download it again.")
    chunk_map = ChunkMap(chunks.files, np.arange(len(files)), starts_of(counts), chunks.shared_facts)
    return FileColumn(chunk_map, name, holders[0][1]), holders[0][0]


def _not_there(what: str, where: object, name: str, known: list[str]) -> FieldError:
    near = difflib.get_close_matches(name[:200], known, 4)
    hint = f" Did you mean {' or '.join(near)}?" if near else known and f" There are: {', '.join(known)}."
    return FieldError(f"There is no {what} in {where}.{hint or ''}")


def _warn_if_known_wrong(file: File, file_type: str, name: str, applied: dict[str, Any]) -> None:
    header, (group, _, field) = header_of(file), name.partition("/")
    if (entry := _field_table(header, file_type).entry(group, field)) is None:
        return
    for symbol, attribute, base, ours in (
        ("a", "aexp-scale-exponent", header.scale_factor, entry.a_exponent),
        ("h", "h-scale-exponent", header.h or 1, entry.h_exponent),
    ):
        theirs = applied.get(attribute)
        if (
            theirs is not None
            and not math.isnan(ours)
            and not math.isclose(base**theirs, base**ours, rel_tol=1e-5)
        ):
            warn(
                f"{name} was multiplied by {symbol}^{theirs:g}, as its attributes say and as readEagle did. That "
                f"exponent is known to be wrong or is disputed: simlab.open applies {symbol}^{ours:g}."
            )
