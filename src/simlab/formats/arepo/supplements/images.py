"""Published images and data cubes: FITS files for each subhalo, of which each set is a line of tables/images.csv."""

import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import DataError
from simlab.formats.arepo.supplements.layouts import Dims, meaning_of
from simlab.formats.chunks import listing
from simlab.formats.field_table import table_lines
from simlab.formats.run import Run
from simlab.storage.columns import Column
from simlab.storage.fits import opened_fits
from simlab.storage.rows import Rows

_PLACEHOLDERS = {"{snapshot}": r"(?P<snapshot>z?\d+)", "{id}": r"(?P<id>\d+)", "{view}": "(?P<view>.+?)"}
_PLACEHOLDERS |= {"{name}": "(?P<name>.+)", "*": ".*"}
# What ** stands for at most: the folders that an archive unpacks into.
_DEEPEST = 2
# The specification rounds its pixel sizes.
_SAME_PIXEL = 0.03


@dataclass(frozen=True)
class ImageSet:
    name: str
    # Under postprocessing/, in any case. A file holds all of one view, or only the variable that {name} names.
    paths: str
    # The one snapshot, if the paths have none; or the snapshot for each redshift that they have, as in "z3=25".
    snapshots: str
    # The start of the keywords that name a cube's planes, as in EXT1.
    plane_keyword: str
    # A pixel's width, where it is published.
    pixel: str
    cite: str
    description: str

    def folder(self, run: Run) -> Path:
        return run.folder / "postprocessing" / self.paths.partition("/")[0]

    def example(self, run: Run, number: int, id: int | str) -> Path:
        when = next((word for word, each in self._redshifts.items() if each == number), f"{number:03d}")
        path = self.paths.split()[0].replace("**/", "").format(snapshot=when, id=id, view="VIEW", name="NAME")
        return run.folder / "postprocessing" / path

    @property
    def _redshifts(self) -> dict[str, int]:
        return {word: int(number) for word, number in re.findall(r"(\w+)=(\d+)", self.snapshots)}

    def _snapshot(self, word: str | None) -> int:
        if word is None:
            return int(self.snapshots)
        return int(word) if word.isdigit() else self._redshifts.get(word.lower(), -1)

    def files(self, run: Run, number: int | None = None, id: int | None = None) -> Iterator["ImageFile"]:
        """The files of one snapshot and subhalo. With no `number`, at least one file of each snapshot."""

        def below(path: Path, steps: list[str], said: dict[str, str]) -> Iterator[ImageFile]:
            step, *ahead = steps
            for name in sorted(listing(path)):
                if not (match := _pattern(step).fullmatch(name)):
                    continue
                words = said | match.groupdict()
                if (id is not None and int(words.get("id", id)) != id) or (
                    number is not None and "snapshot" in words and self._snapshot(words["snapshot"]) != number
                ):
                    continue
                if ahead:
                    for file in below(path / name, ahead, words) if not name.endswith(".fits") else ():
                        yield file
                        if number is None and "snapshot" in words:
                            break
                elif (own := self._snapshot(words.get("snapshot"))) >= 0 and number in (None, own):
                    yield ImageFile(path / name, own, int(words["id"]), words.get("view"), words.get("name"))

        for template in self.paths.split() if run.location == run.folder else ():
            for depth in range(_DEEPEST + 1 if "**" in template else 1):
                steps = template.replace("**/", "*/" * depth).split("/")
                yield from below(run.folder / "postprocessing", steps, {})


@functools.cache
def _pattern(step: str) -> re.Pattern[str]:
    pieces = re.split(r"({\w+}|\*)", step)
    return re.compile("".join(_PLACEHOLDERS.get(each) or re.escape(each) for each in pieces), re.IGNORECASE)


@functools.cache
def image_sets() -> dict[str, ImageSet]:
    return {line["name"]: ImageSet(**line) for line in table_lines("images")}


@dataclass(frozen=True)
class ImageFile:
    path: Path
    snapshot: int
    id: int
    view: str | None
    name: str | None


@dataclass(frozen=True)
class Image:
    """One array of a FITS file."""

    column: Column
    dims: Dims
    description: str
    # As the file or the specification spells it. Empty if neither does.
    unit: str
    # For the axes that have a scale: each pixel's centre, and its unit.
    scales: dict[str, tuple[np.ndarray, str]] = field(default_factory=dict)


class _Planes(Column):
    __slots__ = ("number", "path")

    def __init__(self, path: Path, number: int, hdu: Any) -> None:
        # Its type follows from BSCALE and BZERO too, so astropy is asked.
        super().__init__(hdu.shape[0], hdu.section[:1].dtype.newbyteorder("="), hdu.shape[1:])
        self.path, self.number = path, number

    def read(self, rows: Rows) -> np.ndarray:
        values, at = self.allocate(rows.total, self.path.name), 0
        with opened_fits(self.path, "FITS file") as hdus:
            for start, count in zip(rows.starts.tolist(), rows.counts.tolist(), strict=True):
                values[at : at + count] = hdus[self.number].section[start : start + count]
                at += count
        return values


def read_images(images: ImageSet, file: ImageFile) -> tuple[dict[str, Image], list[str]]:
    """Its arrays by name, and the names of its tables, which are left out."""
    found: dict[str, Image] = {}
    with opened_fits(file.path, "FITS file") as hdus:
        for number, hdu in enumerate(hdus):
            if hdu.is_image and hdu.shape and all(hdu.shape):
                _check_subject(file, hdu.header)
                name = str(hdu.header.get("EXTNAME", "")).strip().upper()
                # Where the table knows no name like it, the first array is the one that the file is for.
                if not found and (file.name or not name or not meaning_of(images.name, name, ())):
                    name = file.name or "Image"
                elif not name or name in found or file.name:
                    name = f"{file.name or name or 'Image'}_{number}"
                found[name] = _image(images, file.path, name, _Planes(file.path, number, hdu), hdu.header)
        tables = [hdu.name or "a table" for hdu in hdus if not hdu.is_image]
    if not found:
        raise _differs(images, file.path, "has no image")
    return found, tables


def _differs(images: ImageSet, path: Path, how: str) -> DataError:
    return DataError(f"{path} {how}, unlike the published {images.name}. Read it with astropy.io.fits.")


def _check_subject(file: ImageFile, header: Any) -> None:
    said = str(header.get("SUBHALO", file.id)), str(header.get("SNAPNUM", file.snapshot))
    if all(map(str.isdigit, said)) and tuple(map(int, said)) != (file.id, file.snapshot):
        raise DataError(
            f"{file.path} is of subhalo {said[0]} at snapshot {said[1]}, by its header. Restore its original name."
        )


def _image(images: ImageSet, path: Path, name: str, column: Column, header: Any) -> Image:
    shape, meaning = (column.length, *column.row_shape), meaning_of(images.name, name, ())
    if meaning and meaning.dims:
        dims = dict(meaning.dims)
        if not meaning.fits(shape):
            axes = ", ".join(f"{len(labels)} of {dim}" if labels else dim for dim, labels in dims.items())
            raise _differs(images, path, f"has {name} of shape {shape}, not ({axes})")
    else:
        names = [*(f"{name}_plane{axis or ''}" for axis in range(len(shape) - 2)), "y", "x"]
        dims = dict.fromkeys(names if len(shape) > 1 else [f"{name}_component"], ())
    if images.plane_keyword and (stacked := next(iter(dims))) in ("band", "quantity"):
        keys = filter(None, map(re.compile(rf"{images.plane_keyword}(\d+)").fullmatch, header))
        dims[stacked] = tuple(
            str(header[key[0]]).strip() for key in sorted(keys, key=lambda key: int(key[1]))
        )
        if len(dims[stacked]) != shape[0]:
            raise _differs(
                images, path, f"has {shape[0]} planes of {name}, and names for {len(dims[stacked])}"
            )
    unit = str(header.get("BUNIT", "")).strip() or (meaning.unit if meaning else "")
    scales = {}
    for number, (dim, size) in enumerate(zip(reversed(dims), reversed(shape), strict=True), 1):
        if dim in ("x", "y") and (
            pixel := _pixel(images, path, header, number, bool(meaning and meaning.dims))
        ):
            scales[dim] = (np.arange(size) - (size - 1) / 2) * pixel[0], pixel[1]
        elif dim == "wavelength" and {f"CRVAL{number}", f"CDELT{number}"} <= {*header}:
            steps = np.arange(1, size + 1) - header.get(f"CRPIX{number}", 1)
            if "LOG" not in str(header.get(f"CTYPE{number}")):
                values = header[f"CRVAL{number}"] + steps * header[f"CDELT{number}"]
                scales[dim] = values, str(header.get(f"CUNIT{number}", "")).strip()
    description = meaning.description if meaning and meaning.description else name
    # A stack of different quantities has no one unit, whatever its header has kept from the cube.
    return Image(column, dims, description, "" if "quantity" in dims else unit, scales)


def _pixel(images: ImageSet, path: Path, header: Any, axis: int, is_known: bool) -> tuple[float, str] | None:
    """A pixel's width in kpc or arcsec. The published width applies only to arrays that the table lists."""
    from astropy import units as u

    kind = str(header.get(f"CTYPE{axis}", "")).strip()
    # SKIRT has long put the unit in CTYPE. On the sky, FITS takes degrees for granted.
    text = str(header.get(f"CUNIT{axis}", "")).strip() or (
        "deg" if kind.startswith(("RA--", "DEC-")) else kind
    )
    step = math.hypot(*(header.get(f"CD{row}_{axis}", 0) for row in (1, 2))) or abs(
        header.get(f"CDELT{axis}", 0)
        * math.hypot(*(header.get(f"PC{row}_{axis}", row == axis) for row in (1, 2)))
    )
    unit = u.Unit(text, parse_strict="silent")
    widths = [step * unit] if step and unit.is_equivalent((u.kpc, u.arcsec)) else []
    widths += [u.Quantity(images.pixel)] if images.pixel and is_known else []
    if not widths:
        return None
    if widths[0].unit.is_equivalent(widths[-1].unit) and abs(widths[0] / widths[-1] - 1) > _SAME_PIXEL:
        raise _differs(images, path, f"has pixels of {widths[0].to(widths[-1].unit):.4g}, not {images.pixel}")
    usual = "kpc" if widths[0].unit.is_equivalent(u.kpc) else "arcsec"
    return float(widths[0].to_value(usual)), usual
