"""Writes synthetic runs in each suite's real layout."""
