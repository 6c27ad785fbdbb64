import numpy as np
import pytest

from simlab.runtime.cache import Cache


def fill(cache, **sizes):
    for key, size in sizes.items():
        assert cache.get(key, lambda size=size: np.zeros(size, np.uint8)).nbytes == size


def stored(cache):
    return "".join(key for key in "abcd" if key in cache)


@pytest.mark.parametrize("limits", [(2, None), (10, 25)])
def test_the_value_used_longest_ago_is_removed_first(limits):
    cache = Cache(*limits)
    fill(cache, a=10, b=10)
    assert cache.get("a", pytest.fail).nbytes == 10
    fill(cache, c=10)
    assert stored(cache) == "ac"
    cache.clear()
    assert not stored(cache)


def test_an_oversized_value_is_returned_but_not_stored():
    cache = Cache(10, 25)
    fill(cache, a=30)
    assert not stored(cache)


def test_an_oversized_value_that_is_kept_is_freed_before_the_next_is_made():
    cache = Cache(10, 25, keep_oversized=True)
    fill(cache, a=10, b=30)
    assert stored(cache) == "b"
    assert cache.get("c", lambda: np.array(len(stored(cache)))) == 0
