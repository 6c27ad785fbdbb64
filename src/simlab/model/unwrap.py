"""Gives simlab's own packages the Run or Selection behind a public object."""

from typing import Generic, TypeVar

T = TypeVar("T", covariant=True)


class Wrapper(Generic[T]):
    """A public object. What it wraps stays private, so that only the documented members are a promise."""

    def __init__(self, inner: T) -> None:
        self._inner = inner


def unwrap(public: Wrapper[T]) -> T:
    """A Simulation gives its Run, a Snapshot a WholeSnapshot, and a Halo or Subhalo its Members."""
    return public._inner  # noqa: SLF001 (the one place that does this)
