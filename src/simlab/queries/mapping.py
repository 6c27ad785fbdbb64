"""A user's function over many halos or subhalos."""

import functools
import threading
from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any

import numpy as np

from simlab.errors import ArgumentError
from simlab.formats.halos.finder import Level
from simlab.formats.output import Output
from simlab.queries.particles.derived import DERIVED, Derived
from simlab.runtime.parallel import active_client, map_on
from simlab.runtime.progress import track

_BATCHES_PER_THREAD = 8
_LARGEST_BATCH = 256

_one_registry = threading.Lock()


def check_function(function: Any, caller: str) -> None:
    if not callable(function):
        raise ArgumentError(
            f"{caller} takes a function and then the IDs, not a {type(function).__name__} first."
        )


def map_objects(
    output: Output,
    level: Level,
    object_of: Callable[[int], Any],
    function: Callable[[Any], Any],
    ids: np.ndarray,
) -> list[Any]:
    """function(object_of(id)) for each ID, in the order given."""
    apply = functools.partial(_apply, output, level, object_of, function)
    order, what = ids.argsort(kind="stable"), f"Mapping over {level}s"
    if (client := active_client()) and len(ids):
        size = min(
            -(-len(ids) // (_BATCHES_PER_THREAD * max(sum(client.nthreads().values()), 1))), _LARGEST_BATCH
        )
        batches = np.split(ids[order], range(size, len(ids), size))
        task = functools.partial(apply_to_all, apply, DERIVED)
        results = list(chain.from_iterable(track(map_on(client, task, batches), len(batches), what)))
    else:
        # Not on threads: a user's function may draw with matplotlib, or keep state.
        results = [apply(id) for id in track(ids[order].tolist(), len(ids), what)]
    return [results[place] for place in order.argsort().tolist()]


def apply_to_all(
    apply: Callable[[int], Any],
    derived: dict[int | str, dict[str, Derived]],
    ids: Iterable[int],
) -> list[Any]:
    # The worker has not seen the user's derived_field calls, and its next task may be another user's.
    with _one_registry:
        before = dict(DERIVED)
        DERIVED.update(derived)
        try:
            return [apply(int(id)) for id in ids]
        finally:
            DERIVED.clear()
            DERIVED.update(before)


def _apply(
    output: Output, level: Level, object_of: Callable[[int], Any], function: Callable[[Any], Any], id: int
) -> Any:
    try:
        return function(object_of(id))
    except Exception as error:
        error.add_note(f"This happened with {level} {id} of {output}.")
        raise
