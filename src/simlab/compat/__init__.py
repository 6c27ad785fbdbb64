"""The calls of older readers, so that a script written for one changes only its import."""

from simlab.compat import read_eagle

__all__ = ["read_eagle"]
