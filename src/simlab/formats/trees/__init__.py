"""Merger tree files: where a subhalo is in them, and where their links lead."""
