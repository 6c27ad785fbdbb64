"""Movies: a figure that changes from frame to frame, written as GIF or MP4."""

import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, FigureBase
from PIL import Image

from simlab.analysis import starlight
from simlab.analysis.points import with_visible_points
from simlab.errors import ArgumentError, DataError, NotFound
from simlab.labels.arguments import real
from simlab.plotting.colors import DENSITY_MAPS, color_scale
from simlab.plotting.drawings import NAMES, ColorScale, Picture, suits_log
from simlab.plotting.figures import OUTLINED, draw_picture, new_figure
from simlab.plotting.text import redshift_text, with_unit
from simlab.queries.history.stills import BANDS, LIGHT, Stills
from simlab.runtime.progress import track
from simlab.storage.writing import written_atomically

# The side of the picture in inches. Its pixels then set the resolution of the whole figure.
_SIDE = 4.8
_FPS = (0.1, 50.0)


def video_encoder() -> str | None:
    """The path of ffmpeg."""
    if found := shutil.which("ffmpeg"):
        return found
    with suppress(ImportError, RuntimeError):
        import imageio_ffmpeg  # noqa: PLC0415 (optional)

        return imageio_ffmpeg.get_ffmpeg_exe()
    return None


def check_movie(path: Path, fps: Any = 1, cmap: Any = None, vmin: Any = None, vmax: Any = None) -> None:
    """Check the arguments before the slow reading starts."""
    if path.suffix.lower() not in (".gif", ".mp4"):
        raise ArgumentError(f"A movie's name ends in .mp4 or .gif, and this is {path.name}.")
    if path.suffix.lower() == ".mp4" and not video_encoder():
        raise NotFound(
            "An .mp4 file needs ffmpeg, which is not installed. Install it, for example with `pip install "
            "imageio-ffmpeg`, or end the name in .gif."
        )
    if not _FPS[0] <= real(fps) <= _FPS[1]:
        raise ArgumentError(f"fps must be from {_FPS[0]:g} to {_FPS[1]:g} frames a second, not {fps!r}.")
    if cmap is not None and not (isinstance(cmap, str) and cmap in matplotlib.colormaps):
        raise ArgumentError(
            f'cmap must name one of Matplotlib\'s colour maps, such as "magma", not {cmap!r}.'
        )
    ends = [real(end) for end in (vmin, vmax) if end is not None]
    if not np.isfinite(ends).all() or (np.diff(ends) <= 0).any():
        raise ArgumentError(
            f"vmin and vmax must be increasing numbers in physical units, not {vmin!r} and {vmax!r}."
        )


class MoviePanel:
    """Shows one of the stills at a time, all on one colour scale."""

    def __init__(
        self,
        figure: FigureBase,
        stills: Stills,
        title: str,
        cmap: Any = None,
        vmin: Any = None,
        vmax: Any = None,
    ) -> None:
        self._stills, self._colors = stills, None
        if stills.field == LIGHT:
            # The late frames, since a young galaxy is brighter by far and would leave them dark.
            late = list(stills.images.values())[len(stills.images) // 2 :]
            self._brightest = float(np.median([starlight.brightest(image, BANDS) for image in late]))
        else:
            self._colors = _one_scale(stills, cmap, vmin, vmax)
        half, blank = stills.width / 2, next(iter(stills.images.values()))
        picture = Picture(
            blank if self._colors else np.moveaxis(0 * blank, 0, -1),
            self._colors,
            stills.description,
            (-half, half, -half, half),
            (0, 0),
            stills.width,
            stills.length_units,
        )
        ax = draw_picture(figure, picture, title)
        self._image = ax.images[0]
        self._time = ax.text(0.04, 0.96, "", va="top", fontsize=11, transform=ax.transAxes, **OUTLINED)

    def show(self, number: int) -> None:
        values = self._stills.images.get(number)
        self._image.set_visible(values is not None)
        if values is None:
            self._time.set_text(f"Snapshot {number} cannot be shown")
            return
        if colors := self._colors:
            self._image.set_data(colors.palette()[colors.levels(with_visible_points(values))])
        else:
            self._image.set_data(starlight.to_rgb(values, BANDS, self._brightest).clip(0, 1))
        header = self._stills.outputs[number].header
        age = f"   {header.cosmology.age(header.scale_factor):.1f} Gyr" if header.cosmology else ""
        self._time.set_text(redshift_text(header.redshift) + age)


def _one_scale(stills: Stills, cmap: Any, vmin: Any, vmax: Any) -> ColorScale:
    values = np.concatenate([image[::4, ::4] for image in stills.images.values()])
    ends = [None if end is None else real(end) for end in (vmin, vmax)]
    log = suits_log(values.ravel()) if stills.is_mean else not (values < 0).any()
    log = log and all(end > 0 for end in ends if end is not None)
    usual = "viridis" if stills.is_mean else DENSITY_MAPS.get(stills.ptype.role, "magma")
    name = NAMES.get(stills.ptype.role, str(stills.ptype))
    label = with_unit(f"{name}: {stills.description}", stills.units)
    settings = SimpleNamespace(cmap=cmap, vmin=ends[0], vmax=ends[1])
    return color_scale(values, label, log, usual, settings, amounts=not stills.is_mean)


def write_stills(path: Path, stills: Stills, title: str, fps: float, cmap: Any, vmin: Any, vmax: Any) -> None:
    figure = new_figure((_SIDE + (0.8 if stills.field == LIGHT else 1.7), _SIDE + 0.9))
    pixels = next(iter(stills.images.values())).shape[-1]
    screen = MoviePanel(figure, stills, title, cmap, vmin, vmax)
    write_movie(path, figure, screen.show, list(stills.images), fps, max(pixels / _SIDE, 80))


def write_movie(
    path: Path, figure: Figure, show: Callable[[int], None], steps: list[int], fps: float, dpi: float
) -> None:
    """Write a frame after show(step) for each step. The file is written atomically."""
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    # The layout is computed once, so that the axes do not move. It needs two passes to converge.
    for _ in range(2):
        figure.draw_without_rendering()
    figure.set_layout_engine("none")

    def frame(step: int) -> Image.Image:
        show(step)
        canvas.draw()
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    frames = map(frame, track(steps, len(steps), "Drawing the movie"))
    with written_atomically(path) as draft:
        if path.suffix.lower() == ".gif":
            _write_gif(draft, frames, [frame(step) for step in steps[:: -(len(steps) // 4 or 1)]], real(fps))
        else:
            _write_mp4(draft, frames, canvas.get_width_height(), real(fps))


def _palette(samples: list[Image.Image]) -> Image.Image:
    """One palette for all frames, so that no colour flickers. Common colours get fine steps."""
    pixels = np.concatenate([np.asarray(sample)[::2] for sample in samples]).reshape(-1, 3)
    colored = Image.fromarray(pixels[None, (pixels.max(axis=1) > 6) & (pixels.min(axis=1) < 246)])
    colors = [0, 0, 0, 255, 255, 255]
    for count, method in ((144, Image.Quantize.MEDIANCUT), (110, Image.Quantize.MAXCOVERAGE)):
        colors += (colored.quantize(count, method).getpalette() or [])[: 3 * count]
    palette = Image.new("P", (1, 1))
    palette.putpalette(colors)
    return palette


def _write_gif(path: Path, frames: Iterator[Image.Image], samples: list[Image.Image], fps: float) -> None:
    palette = _palette(samples)
    first, *others = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(path, "GIF", save_all=True, append_images=others, duration=round(1000 / fps), loop=0)


def _write_mp4(path: Path, frames: Iterator[Image.Image], size: tuple[int, int], fps: float) -> None:
    source = f"-f rawvideo -pix_fmt rgb24 -s {size[0]}x{size[1]} -r {fps} -i -"
    # Browsers and slide programs play H.264 only in yuv420p, which needs even sides.
    video = "-vf crop=trunc(iw/2)*2:trunc(ih/2)*2 -c:v libx264 -crf 18 -pix_fmt yuv420p -movflags +faststart"
    command = [str(video_encoder()), *f"-y -loglevel error {source} {video} -f mp4".split(), f"file:{path}"]
    path.touch()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as ffmpeg:
        assert ffmpeg.stdin
        with suppress(BrokenPipeError):  # its own message says why
            for frame in frames:
                ffmpeg.stdin.write(frame.tobytes())
        said = ffmpeg.communicate()[1].decode(errors="replace").strip()
    if ffmpeg.returncode:
        raise DataError(
            f"ffmpeg could not write the movie: {said[-300:] or ffmpeg.returncode}. A .gif file does not need "
            "ffmpeg."
        )
