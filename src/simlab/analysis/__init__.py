"""Frames, projections, profiles and fits, in NumPy."""
