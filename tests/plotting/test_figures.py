from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.transforms import Bbox

from simlab.plotting.colors import color_scale
from simlab.plotting.drawings import Axis, ColorScale, Picture
from simlab.plotting.figures import add_color_bar, draw_picture, new_figure, set_axes


@pytest.mark.parametrize("log", [True, False])
@pytest.mark.parametrize("ends", [(1.01e6, 1.02e6), (3e6, 4.5e6), (1000.1, 1000.2), (1e5, 9e5)])
def test_the_labels_of_a_narrow_range_differ_and_do_not_overlap(ends, log):
    figure, axis = new_figure((7, 3)), Axis("", ends, log)
    ax = figure.subplots()
    set_axes(ax, axis, None)
    add_color_bar(ax, ColorScale(axis, "magma"))
    FigureCanvasAgg(figure).draw()
    for ticks in (ax.xaxis, ax.child_axes[0].yaxis):
        pairs = zip(ticks.get_majorticklocs(), ticks.get_majorticklabels(), strict=True)
        labels = [label for value, label in pairs if ends[0] <= value <= ends[1]]
        assert len({label.get_text() for label in labels}) == len(labels) >= 2
        boxes = [label.get_window_extent() for label in labels]
        assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_a_few_particles_can_be_seen_and_the_labels_are_inside_the_figure():
    values = np.zeros((512, 512))
    values[[11, 200, 510], [11, 300, 0]] = 4.7e8, 5e8, 5.6e8
    colors = color_scale(values, "Surface density", True, "gray", SimpleNamespace(cmap=None), amounts=True)
    figure = new_figure((5.6, 4.6))
    ax = draw_picture(
        figure, Picture(values, colors, "", (-900, 900, -900, 900), (0, 0), 1800, "kpc"), "Title"
    )
    shown = ax.images[0].get_array()
    assert (shown[[13, 200, 510], [11, 297, 2]] > 200).all() and not shown[100].any()
    FigureCanvasAgg(figure).draw()
    assert Bbox.union([figure.bbox, ax.get_tightbbox()]).bounds == figure.bbox.bounds
