from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simlab.analysis.periodic import offsets_from, wrap


def test_neighbours_across_the_edge():
    assert offsets_from([[98.0] * 3, [1.0] * 3], [99.0] * 3, 100).tolist() == [[-1] * 3, [2] * 3]


def test_no_box_means_no_wrapping():
    assert wrap([-98, 2], None).tolist() == [-98, 2]
    assert offsets_from([1.0], 99.0, None).tolist() == [-98]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_near_offsets_keep_every_bit_and_the_input_is_untouched(dtype):
    offsets = np.array([1e-20, -0.1, 74999], dtype)
    wrapped = wrap(offsets, 75000.0)
    assert wrapped.dtype == dtype
    assert wrapped.tolist() == [offsets[0], offsets[1], -1]
    assert offsets[2] == 74999


def test_empty_and_scalar():
    assert wrap(np.empty((0, 3)), 10).shape == (0, 3)
    assert wrap(9.0, 10) == offsets_from(9.0, 0.0, 10) == -1


@given(st.floats(0, 67.75, width=32), st.floats(0, 67.75, width=32))
def test_float32_positions_lose_nothing(position, center):
    box = 67.77
    exact = min(abs(Fraction(position) - Fraction(center) + turn * Fraction(box)) for turn in (-1, 0, 1))
    assert abs(offsets_from(np.float32([position]), np.float32(center), box)[0]) == pytest.approx(
        exact, abs=2e-14
    )
