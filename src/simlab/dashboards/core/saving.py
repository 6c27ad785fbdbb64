"""What a dashboard shows, as a Matplotlib figure or a file."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from matplotlib.figure import Figure, FigureBase

from simlab.dashboards.core.presenter import Presenter
from simlab.errors import ArgumentError
from simlab.plotting.figures import draw_message, new_figure, write_figure


def figure_of(presenter: Presenter) -> Figure:
    presenter.outcome()
    figure = new_figure(presenter.figure_size)
    presenter.draw(figure)
    return figure


def draw_or_explain(presenter: Presenter, figure: FigureBase) -> None:
    """Does not wait for the result, and does not raise its error."""
    with presenter.runner.frozen() as ready:
        if ready:
            presenter.draw(figure)
        else:
            draw_message(figure, presenter.parts["status"]["error"] or "Still loading.")


def save(presenter: Presenter, path: Path) -> None:
    presenter.outcome()
    suffix, suffixes = path.suffix.lower(), [suffix for suffix, _ in presenter.parts["formats"]]
    if suffix not in suffixes:
        raise ArgumentError(f"Cannot save {path.name}: the name must end in {' or '.join(suffixes)}.")
    if suffix in (".png", ".pdf"):
        write_figure(figure_of(presenter), path, suffix, dpi=300)
    else:
        presenter.export(path)


def save_in_working_folder(presenter: Presenter, suffix: str) -> Path:
    presenter.outcome()
    shown = getattr(presenter.settings, "snapshot", presenter.parts["heading"].subhalo)
    stem = presenter.name if shown is None else f"{presenter.name}-{shown}"
    return new_file(stem, suffix, lambda path: save(presenter, path))


def new_file(stem: str, suffix: str, write: Callable[[Path], object]) -> Path:
    """Write in the working folder, under a new name, so that no file is replaced."""
    stem = stem.replace("/", "-")
    path, count = Path.cwd() / f"{stem}{suffix}", 1
    while path.exists():
        count += 1
        path = path.with_name(f"{stem}_{count}{suffix}")
    try:
        write(path)
    except OSError as error:
        with suppress(OSError):
            path.unlink()
        raise ArgumentError(f"{path} could not be written: {error.strerror}.") from error
    return path
