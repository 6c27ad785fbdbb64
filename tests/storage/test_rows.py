"""Range arithmetic against plain lists of row numbers."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from simlab.storage.columns import InMemory, LookedUp, Repeated, Selected
from simlab.storage.rows import Rows

ranges = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 9)), max_size=8)
masks = st.lists(st.booleans(), max_size=40).map(lambda mask: np.array(mask, bool))


def rows_of(pairs, shift=0):
    return Rows([start + shift for start, _ in pairs], [count for _, count in pairs])


def listed(pairs, shift=0):
    return [shift + row for start, count in pairs for row in range(start, start + count)]


@given(ranges, st.sampled_from([0, 2**31 - 5, 2**32 - 5, 2**53]))
def test_ranges_stand_for_their_rows(pairs, shift):
    rows = rows_of(pairs, shift)
    assert rows.numbers().tolist() == listed(pairs, shift)
    assert Rows.of(listed(pairs, shift)).numbers().tolist() == listed(pairs, shift)
    assert rows.rising == (listed(pairs) == sorted(set(listed(pairs))))


@given(ranges, st.data())
def test_a_selection_of_a_selection(pairs, data):
    numbers = listed(pairs, 2**33)
    positions = data.draw(st.lists(st.integers(0, len(numbers) - 1))) if numbers else []
    taken = rows_of(pairs, 2**33).take(Rows.of(positions))
    assert taken.numbers().tolist() == [numbers[position] for position in positions]


@given(ranges, st.integers(1, 12))
def test_blocks_cover_the_rows_once_and_in_order(pairs, size):
    blocks = list(rows_of(pairs).blocks(size))
    assert all(0 < block.total <= size for block in blocks)
    assert Rows.joined(blocks).numbers().tolist() == listed(pairs)


@given(masks)
def test_rising_rows_behave_as_their_mask(mask):
    rows, every = Rows.where(mask), np.arange(len(mask))
    assert rows.numbers().tolist() == np.flatnonzero(mask).tolist()
    assert rows.complement(len(mask)).numbers().tolist() == np.flatnonzero(~mask).tolist()
    assert rows.holds(every).tolist() == mask.tolist()
    assert rows.count_before(every).tolist() == (np.cumsum(mask) - mask).tolist()


@given(st.lists(st.integers(0, 6), min_size=1, max_size=12), st.data())
def test_repeated_values_read_as_numpy_repeats_them(counts, data):
    values = np.arange(len(counts)) + 2**60
    whole = np.repeat(values, counts)
    chosen = data.draw(st.lists(st.integers(0, len(whole) - 1))) if len(whole) else []
    column = Selected(Repeated(values, np.array(counts)), Rows.of(chosen))
    assert column.read_all().tolist() == whole[chosen].tolist()


@given(st.lists(st.integers(-1, 4)))
def test_a_pointer_to_nothing_never_reads_the_last_row(pointers):
    ids = np.arange(5, dtype=np.uint64) + np.uint64(2**60)
    found = LookedUp(InMemory(ids), InMemory(np.array(pointers, np.int64))).read_all()
    assert found.tolist() == [-1 if pointer < 0 else 2**60 + pointer for pointer in pointers]
