"""Writes synthetic runs in each suite's real layout."""

from simlab.demo.run import write_demo

__all__ = ["write_demo"]


def __dir__() -> list[str]:
    """Keeps the private submodules out of tab completion."""
    return __all__
