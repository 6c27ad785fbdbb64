import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simlab.analysis.binning import INSIDE, Bins, extent, running_percentiles, totals


@given(st.lists(st.sampled_from([0, 1, 2, 2.5, 4, 4.1, -1, np.inf, -np.inf]), max_size=30))
def test_totals_equal_numpy_on_the_edges(values):
    bins, values = Bins.spanning(0, 4, 4, log=False), np.array(values, dtype=float)
    counts, sums = totals([bins, bins], [values, values[::-1]], [None, np.arange(len(values))])
    assert (counts[INSIDE, INSIDE] == np.histogram2d(values, values[::-1], bins.edges)[0]).all()
    assert sums.sum() == np.arange(len(values)).sum()


def test_nan_is_in_no_bin():
    (sums,) = totals([Bins.spanning(1, 100, 2, log=True)], [[0.5, 2, 2, 200, np.nan]], [[1, 2, 3, 4, 8]])
    assert sums.tolist() == [1, 5, 0, 4, 8]


@pytest.mark.parametrize(("value", "log"), [(3.0, True), (3.0, False), (0.0, False), (-2.0, False)])
def test_one_value_still_makes_bins(value, log):
    edges = Bins.spanning(value, value, 4, log).edges
    assert edges[0] < value < edges[-1]


def test_extent_skips_what_cannot_be_binned():
    values = [np.nan, -1, 0, 2, 5, np.inf]
    assert (extent(values, positive=True).tolist(), extent(values, positive=False).tolist()) == (
        [2, 5],
        [-1, 5],
    )


def test_running_percentiles_leave_thin_bins_blank():
    x, y = [0.5] * 4 + [1.5, 9], [3, 1, 2, np.nan, 7, 7]
    result, counts = running_percentiles(Bins.spanning(0, 3, 3, log=False), x, y, [50, 100], fewest=2)
    np.testing.assert_array_equal(result, [[2, np.nan, np.nan], [3, np.nan, np.nan]])
    assert counts.tolist() == [3, 1, 0]
