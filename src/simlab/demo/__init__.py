"""Writes synthetic runs in each suite's real layout."""

from simlab.demo.run import write_demo

__all__ = ["write_demo"]
